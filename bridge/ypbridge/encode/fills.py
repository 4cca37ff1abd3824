"""Templates: an encoded entry as a `%` format, into which a sample is printed.

A template is its format bound, as a method, to a function that all entries with the same slots
share. That takes a quarter of a closure's memory.
"""

from collections.abc import Callable
from functools import lru_cache
from operator import itemgetter
from types import MethodType
from typing import Any

from ypbridge.model.counters import Fill, Slot

Sample = tuple[int, ...]
Printer = Callable[[bytes, Sample], bytes]
#: An encoder's output, in order.
Parts = list[bytes | Slot]
Writer = Callable[[Any, Parts], None]

#: How many different selections of counters keep their shared function.
CACHED_LAYOUTS = 256


def constant(encoded: bytes) -> Fill:
    return MethodType(_unchanged, encoded)


def from_parts(parts: Parts, field: bytes, printer: Callable[[Sample], Printer]) -> Fill:
    """The template with `field` in each slot's place. `printer` is given the slots' indexes."""
    indexes = tuple([part.index for part in parts if type(part) is Slot])
    if not indexes:
        return constant(joined(parts))
    escaped = [part.replace(b"%", b"%%") if type(part) is bytes else field for part in parts]
    return MethodType(printer(indexes), b"".join(escaped))


def joined(parts: Parts) -> bytes:
    """Parts among which there is no slot."""
    return b"".join(parts)  # type: ignore[arg-type]


def picker(indexes: Sample) -> Callable[[Sample], Sample]:
    if len(indexes) == 1:
        return itemgetter(slice(indexes[0], indexes[0] + 1))
    return itemgetter(*indexes)


@lru_cache(CACHED_LAYOUTS)
def decimal_printer(indexes: Sample) -> Printer:
    pick = picker(indexes)
    return lambda form, sample: form % pick(sample)


def _unchanged(encoded: bytes, sample: Sample) -> bytes:
    return encoded

"""Templates: an encoded entry as a `%` format, into which a sample is printed.

A template is its format bound, as a method, to a function that all entries with the same slots
share. That takes a quarter of a closure's memory.
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import chain
from operator import call, itemgetter
from types import MethodType
from typing import Any, cast

from ypbridge.model.counters import Fill, JoinedFill, Slot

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


class _DecimalPrinter:
    def __init__(self, indexes: Sample) -> None:
        self.indexes = indexes
        self.pick = picker(indexes)

    def __call__(self, form: bytes, sample: Sample) -> bytes:
        return form % self.pick(sample)


decimal_printer = lru_cache(CACHED_LAYOUTS)(_DecimalPrinter)


def one_by_one(templates: list[Fill]) -> JoinedFill:
    return lambda samples: list(map(call, templates, samples))


def as_one_text(templates: list[Fill], separator: bytes) -> JoinedFill:
    """One format for all the entries, if they have the same slots and print them in decimal."""
    methods = [template for template in templates if isinstance(template, MethodType)]
    printer, *others = {method.__func__ for method in methods}
    if others or not isinstance(printer, _DecimalPrinter):
        return one_by_one(templates)
    form = separator.join([cast(bytes, method.__self__) for method in methods])
    count = len(printer.indexes)
    in_order = printer.indexes == tuple(range(count))

    def fill(samples: list[Sample]) -> list[bytes]:
        numbers = tuple(chain.from_iterable(samples)) if in_order else ()
        if len(numbers) != count * len(samples):
            numbers = tuple(chain.from_iterable(map(printer.pick, samples)))
        return [form % numbers]

    return fill


def _unchanged(encoded: bytes, sample: Sample) -> bytes:
    return encoded

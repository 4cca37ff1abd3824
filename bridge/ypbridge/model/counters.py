"""Counters, kept apart from the data round them.

An entry holds a `Slot` where a counter belongs, and the numbers are in one tuple beside it. So a
new sample changes no entry, triggers nothing, and leaves every encoded template valid.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

#: Turns one sample into the bytes of one encoded entry.
Fill = Callable[[tuple[int, ...]], bytes]
#: The same for several entries, from a sample of each. It may return them in fewer pieces.
JoinedFill = Callable[[list[tuple[int, ...]]], list[bytes]]


@dataclass(frozen=True, slots=True)
class Slot:
    """Stands for `Counters.values[index]`, an unsigned number that fits in `bits` (32 or 64)."""

    index: int
    bits: int


class Counters:
    """The latest sample of one entry. Its source replaces `values`, and never the layout."""

    __slots__ = ("values",)

    def __init__(self, values: tuple[int, ...] = ()) -> None:
        self.values = values


class Derived(Counters):
    """A sample that is worked out from another, if and when somebody looks at it."""

    __slots__ = ("_derived", "_from", "derive", "source")

    def __init__(
        self, source: Counters, derive: Callable[[tuple[int, ...]], tuple[int, ...]]
    ) -> None:
        self.source = source
        self.derive = derive
        self._from: tuple[int, ...] | None = None

    @property
    def values(self) -> tuple[int, ...]:  # type: ignore[override]
        if (sample := self.source.values) is not self._from:
            self._from, self._derived = sample, self.derive(sample)
        return self._derived


NO_COUNTERS = Counters()


def materialize(value: Any, sample: tuple[int, ...]) -> Any:
    """`value` with each slot replaced by its number, as RFC 7951 writes it."""
    if not sample:
        return value
    kind = type(value)
    if kind is dict:
        return {member: materialize(child, sample) for member, child in value.items()}
    if kind is list:
        return [materialize(child, sample) for child in value]
    if kind is Slot:
        return str(sample[value.index]) if value.bits == 64 else sample[value.index]
    return value

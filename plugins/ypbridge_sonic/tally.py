"""One interface's counters, from reading to reading. No I/O."""

from collections.abc import Callable

from ypbridge.model.counters import Counters
from ypbridge.model.details import Details
from ypbridge.model.interfaces import COUNTER_BITS
from ypbridge_sonic.sai import Origin, Reading

_WIDEST = 2**64 - 1
_LARGEST = {leaf: 2**bits - 1 for leaf, bits in COUNTER_BITS.items()}


class Tally:
    def __init__(self, now: Callable[[], str]) -> None:
        self.discontinuity = now()
        self.counters = _no_counters()
        #: The leaves that `counters` holds for `ietf-interfaces`, and in `wide` for OpenConfig.
        self.leaves: tuple[str, ...] = ()
        self.wide_leaves: tuple[str, ...] = ()
        self._now = now
        # The last value that each counter had, and where those came from.
        self._last: Reading = {}
        self._origin: Origin = ()

    def take(self, reading: Reading, origin: Origin, *, is_whole: bool) -> bool:
        """Returns whether the entry round the counters has to change, after a `reshape`.

        A reading that is not whole is that of `ietf-interfaces` alone.
        """
        last = self._last
        has_moved = bool(origin and self._origin) and origin != self._origin
        if is_break := has_moved or any(n < last.get(leaf, 0) for leaf, n in reading.items()):
            self.discontinuity, last = self._now(), {}
        self._last, self._origin = last | reading, origin or self._origin
        if _narrow(reading) != self.leaves or (is_whole and tuple(reading) != self.wide_leaves):
            return True
        _set(self.counters, tuple([reading[leaf] & _LARGEST[leaf] for leaf in self.leaves]))
        if is_whole:
            _set(self.counters.wide, tuple([each & _WIDEST for each in reading.values()]))
        return is_break

    def reshape(self, reading: Reading) -> None:
        """Makes room for the counters of a whole reading. The entry must be written at once."""
        leaves, wide_leaves = _narrow(reading), tuple(reading)
        if (leaves, wide_leaves) != (self.leaves, self.wide_leaves):
            self.leaves, self.wide_leaves = leaves, wide_leaves
            self.counters = _no_counters()


def _no_counters() -> Details:
    counters = Details()
    counters.wide = Counters()
    return counters


def _narrow(reading: Reading) -> tuple[str, ...]:
    return tuple([leaf for leaf in _LARGEST if leaf in reading])


def _set(counters: Counters, values: tuple[int, ...]) -> None:
    """An unchanged sample stays the same object, which spares encoding it again."""
    if values != counters.values:
        counters.values = values

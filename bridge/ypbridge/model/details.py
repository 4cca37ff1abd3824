"""What a source of interfaces knows beyond `ietf-interfaces`, for OpenConfig to show."""

from collections.abc import Callable

from ypbridge.model.counters import NO_COUNTERS, Counters, Slot
from ypbridge.model.data.tree import Tree

ETHERNET = "openconfig-if-ethernet:ethernet"
AGGREGATION = "openconfig-if-aggregate:aggregation"

_GIGABITS = (1, 5, 10, 25, 40, 50, 100, 200, 400, 600, 800, 1600)
#: OpenConfig's speeds, by bits a second.
ETHERNET_SPEEDS = {n * 10**6: f"SPEED_{n}MB" for n in (10, 100, 2500)} | {
    n * 10**9: f"SPEED_{n}GB" for n in _GIGABITS
}


class Details(Counters):
    """An interface's counters, together with what only OpenConfig has room for.

    It goes to the store in place of `Counters`, so it counts exactly when the source's entry does.
    """

    __slots__ = ("leaves", "listener", "wide")

    def __init__(self, values: tuple[int, ...] = ()) -> None:
        super().__init__(values)
        #: Part of an `openconfig-interfaces` entry, without subinterfaces. It has all the source's
        #: counters, as slots for `wide`. Replace it, `put` the IETF entry, and then `announce`.
        self.leaves: Tree = {}
        self.wide = NO_COUNTERS
        #: Set by the agent while somebody selects OpenConfig.
        self.listener: Callable[[], None] | None = None

    def announce(self) -> None:
        """Makes a change of `leaves` known even if the IETF entry has stayed as it was."""
        if self.listener is not None:
            self.listener()


def ethernet_speed(bits_per_second: int) -> str:
    return f"openconfig-if-ethernet:{ETHERNET_SPEEDS.get(bits_per_second, 'SPEED_UNKNOWN')}"


def wide_slots(*counters: str, first: int = 0) -> Tree:
    """Leaves for `Details`, whose numbers are in this order in its sample, from `first` on."""
    return {name: Slot(index, 64) for index, name in enumerate(counters, first)}

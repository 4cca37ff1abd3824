"""What the kernel knows of a link that only OpenConfig has room for."""

from functools import lru_cache

from ypbridge.model.counters import Counters
from ypbridge.model.data.tree import Tree
from ypbridge.model.details import AGGREGATION, ETHERNET, ethernet_speed, wide_slots
from ypbridge_netlink.messages import SAMPLE_LENGTH, Bond, Sample, Wire

_OF_ALL = (
    *("in-octets", "in-pkts", "in-unicast-pkts", "in-multicast-pkts", "in-errors", "in-discards"),
    *("out-octets", "out-pkts", "out-unicast-pkts", "out-discards", "out-errors"),
    *("in-fcs-errors", "carrier-transitions", "link-transitions"),
)
_COUNTERS = wide_slots(*_OF_ALL)
# Despite their names, OpenConfig defines the last two as dot3StatsCarrierSenseErrors and
# dot3StatsLateCollisions, which count failures to send.
_ETHERNET_COUNTERS = wide_slots(
    "in-crc-errors", "in-carrier-errors", "in-late-collision", first=len(_OF_ALL)
)
_UINT16, _UINT64 = 2**16 - 1, 2**64 - 1
_MAC_BYTES = 6
_NOTHING_COUNTED = (0,) * SAMPLE_LENGTH


class WideCounters(Counters):
    """The numbers for the slots of `leaves`, worked out only if somebody looks at them."""

    __slots__ = ("_carrier_changes", "_from", "_values", "sample", "unicast")

    def __init__(self) -> None:
        self.sample: Sample = _NOTHING_COUNTED
        self.unicast = self._carrier_changes = 0
        self._from: Sample | None = None

    @property
    def values(self) -> tuple[int, ...]:  # type: ignore[override]
        if self.sample is not self._from:
            self._from = self.sample
            self._values = _widened(self.sample, self.unicast, self._carrier_changes)
        return self._values

    def set_carrier_changes(self, count: int) -> None:
        if count != self._carrier_changes:
            self._carrier_changes, self._from = count, None


def _widened(sample: Sample, unicast: int, carrier_changes: int) -> tuple[int, ...]:
    _, rx, tx, rx_bytes, tx_bytes, rx_err, tx_err, rx_drop, tx_drop, mcast = sample[:10]
    crc, frame, missed, carrier, window = sample[10:]
    return (
        rx_bytes,
        # OpenConfig's totals include bad packets. The kernel's leave out what never reached it.
        (rx + rx_err + missed) & _UINT64,
        unicast,
        mcast,
        rx_err,
        (rx_drop + missed) & _UINT64,
        tx_bytes,
        (tx + tx_err) & _UINT64,
        tx,
        tx_drop,
        tx_err,
        crc,
        carrier_changes,
        carrier_changes,
        (crc + frame) & _UINT64,
        carrier,
        window,
    )


@lru_cache(64)  # Most virtual links have the same.
def leaves(
    mtu: int,
    wire: Wire | None,
    is_up: bool,
    burnt_in: bytes,
    member_of: str | None,
    bond: Bond | None,
    members: tuple[str, ...],
) -> Tree:
    ethernet = _wire_leaves(wire, is_up) if wire else {}
    if len(burnt_in) == _MAC_BYTES:
        ethernet["hw-mac-address"] = burnt_in.hex(":")
    if member_of is not None:
        ethernet["openconfig-if-aggregate:aggregate-id"] = member_of
    settings = {"mtu": min(mtu, _UINT16)}
    return {
        "config": settings,
        "state": settings | {"counters": _COUNTERS},
        ETHERNET: {"state": ethernet | {"counters": _ETHERNET_COUNTERS}},
    } | ({AGGREGATION: _aggregation(bond, members)} if bond else {})


def _wire_leaves(wire: Wire, is_up: bool) -> Tree:
    found: Tree = {"auto-negotiate": wire.negotiates}
    if wire.duplex:
        found["duplex-mode"] = wire.duplex
    if is_up and wire.duplex:
        found["negotiated-duplex-mode"] = wire.duplex
    if is_up and wire.speed:
        found["negotiated-port-speed"] = ethernet_speed(wire.speed)
    return found


def _aggregation(bond: Bond, members: tuple[str, ...]) -> Tree:
    kind = "LACP" if bond.runs_lacp else "STATIC"
    settings = {"lag-type": kind, "min-links": min(bond.min_links, _UINT16)}
    # The model has `member` for static groups only. Each member has its `aggregate-id`.
    listed = {"member": list(members)} if members and not bond.runs_lacp else {}
    return {"config": settings, "state": settings | listed}

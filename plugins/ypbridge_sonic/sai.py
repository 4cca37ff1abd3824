"""The ASIC's counters under their YANG names, added up as `portstat` and `intfstat` do. No I/O."""

import enum
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

from ypbridge.model.interfaces import COUNTER_BITS
from ypbridge_sonic.fields import NO_VALUE, number
from ypbridge_sonic.layout import COUNTERS_DB, GB_COUNTERS_DB

#: Unwrapped values by the name of the leaf.
Reading = dict[str, int]

_INTERFACE = {
    "in-octets": "IF_IN_OCTETS",
    "in-unicast-pkts": "IF_IN_UCAST_PKTS",
    "in-broadcast-pkts": "IF_IN_BROADCAST_PKTS",
    "in-multicast-pkts": "IF_IN_MULTICAST_PKTS",
    "in-discards": "IF_IN_DISCARDS",
    "in-errors": "IF_IN_ERRORS",
    "in-unknown-protos": "IF_IN_UNKNOWN_PROTOS",
    "out-octets": "IF_OUT_OCTETS",
    "out-unicast-pkts": "IF_OUT_UCAST_PKTS",
    "out-broadcast-pkts": "IF_OUT_BROADCAST_PKTS",
    "out-multicast-pkts": "IF_OUT_MULTICAST_PKTS",
    "out-discards": "IF_OUT_DISCARDS",
    "out-errors": "IF_OUT_ERRORS",
    "in-fcs-errors": "DOT3_STATS_FCS_ERRORS",
    # No leaves, but parts of `in-pkts` and `out-pkts`.
    "in-other-pkts": "IF_IN_NON_UCAST_PKTS",
    "out-other-pkts": "IF_OUT_NON_UCAST_PKTS",
}
ETHERNET = {
    "fec-uncorrectable-blocks": "IF_IN_FEC_NOT_CORRECTABLE_FRAMES",
    "fec-corrected-blocks": "IF_IN_FEC_CORRECTABLE_FRAMES",
    "in-mac-pause-frames": "PAUSE_RX_PKTS",
    "in-oversize-frames": "ETHER_RX_OVERSIZE_PKTS",
    "in-undersize-frames": "ETHER_STATS_UNDERSIZE_PKTS",
    "in-jabber-frames": "ETHER_STATS_JABBERS",
    "in-fragment-frames": "ETHER_STATS_FRAGMENTS",
    "in-crc-errors": "DOT3_STATS_FCS_ERRORS",
    "in-carrier-errors": "DOT3_STATS_CARRIER_SENSE_ERRORS",
    "in-late-collision": "DOT3_STATS_LATE_COLLISIONS",
    "in-mac-errors-rx": "DOT3_STATS_INTERNAL_MAC_RECEIVE_ERRORS",
    "in-single-collision": "DOT3_STATS_SINGLE_COLLISION_FRAMES",
    "in-symbol-error": "DOT3_STATS_SYMBOL_ERRORS",
    "in-maxsize-exceeded": "DOT3_STATS_FRAME_TOO_LONGS",
    "out-mac-pause-frames": "PAUSE_TX_PKTS",
    "out-mac-errors-tx": "DOT3_STATS_INTERNAL_MAC_TRANSMIT_ERRORS",
}
DISTRIBUTION = {
    f"in-frames-{sizes}-octets": f"ETHER_IN_PKTS_{sizes.replace('-', '_TO_')}_OCTETS"
    for sizes in ("64", "65-127", "128-255", "256-511", "512-1023", "1024-1518")
}
_PORT = _INTERFACE | ETHERNET | DISTRIBUTION
_LOST_AT_THE_LINE = (
    *("in-errors", "in-discards", "out-errors", "out-discards", "fec-uncorrectable-blocks"),
    *("in-oversize-frames", "in-undersize-frames", "in-jabber-frames", "in-fragment-frames"),
)
# What a port receives, its gearbox's system side sends.
_SYSTEM_SIDE = {
    "in-errors": "IF_OUT_ERRORS",
    "in-discards": "IF_OUT_DISCARDS",
    "out-errors": "IF_IN_ERRORS",
    "out-discards": "IF_IN_DISCARDS",
    "in-oversize-frames": "ETHER_TX_OVERSIZE_PKTS",
}
_ROUTER_INTERFACE = {
    "in-octets": "IN_OCTETS",
    "in-unicast-pkts": "IN_PACKETS",
    "in-pkts": "IN_PACKETS",
    "in-errors": "IN_ERROR_PACKETS",
    "out-octets": "OUT_OCTETS",
    "out-unicast-pkts": "OUT_PACKETS",
    "out-pkts": "OUT_PACKETS",
    "out-errors": "OUT_ERROR_PACKETS",
}


class Kind(enum.IntEnum):
    PORT = enum.auto()
    LINE_SIDE = enum.auto()
    SYSTEM_SIDE = enum.auto()
    ROUTER_INTERFACE = enum.auto()

    @property
    def database(self) -> str:
        return GB_COUNTERS_DB if self in (Kind.LINE_SIDE, Kind.SYSTEM_SIDE) else COUNTERS_DB


class Counted(NamedTuple):
    """Something that has a hash in the table COUNTERS."""

    kind: Kind
    oid: bytes


#: What an interface's counters are the sum of: ports, each followed by the sides of its gearbox.
Origin = tuple[tuple[Counted, ...], ...]


@cache
def fields(kind: Kind, *, is_whole: bool) -> dict[str, bytes]:
    """By leaf, the field to ask for. Unless `is_whole`, only for `ietf-interfaces`."""
    names = {
        Kind.PORT: _PORT,
        Kind.LINE_SIDE: {leaf: _PORT[leaf] for leaf in _LOST_AT_THE_LINE},
        Kind.SYSTEM_SIDE: _SYSTEM_SIDE,
        Kind.ROUTER_INTERFACE: _ROUTER_INTERFACE,
    }[kind]
    subject = "ROUTER_INTERFACE" if kind is Kind.ROUTER_INTERFACE else "PORT"
    return {
        leaf: f"SAI_{subject}_STAT_{name}".encode()
        for leaf, name in names.items()
        if is_whole or leaf in COUNTER_BITS
    }


def reading(
    asked: Mapping[str, bytes], values: Sequence[bytes | None], malformed: Callable[[bytes], None]
) -> Reading:
    """What HMGET of these fields returned, without the counters that have no value."""
    found = {}
    for leaf, text in zip(asked, values, strict=False):
        if (value := number(text)) is not None:
            found[leaf] = value
        elif text is not None and text not in NO_VALUE:
            malformed(asked[leaf])
    return found


def total(origin: Origin, readings: Mapping[Counted, Reading]) -> Reading:
    """The sum of the counters that all the ports have."""
    parts = []
    for port, *gearbox in origin:
        part = readings.get(port, {})
        for side in (readings.get(each, {}) for each in gearbox):
            part = {leaf: value + side.get(leaf, 0) for leaf, value in part.items()}
        parts.append(part)
    if len(parts) == 1:
        return parts[0]
    return {
        leaf: sum(each[leaf] for each in parts)
        for leaf in (parts[0] if parts else ())
        if all(leaf in each for each in parts)
    }


def with_packets(counted: Reading) -> Reading:
    """With OpenConfig's totals, where all their parts are known."""
    counted = dict(counted)
    for way in ("in", "out"):
        unicast, others = counted.get(f"{way}-unicast-pkts"), counted.pop(f"{way}-other-pkts", None)
        casts = f"{way}-multicast-pkts", f"{way}-broadcast-pkts"
        if others is None and all(cast in counted for cast in casts):
            others = sum(counted[cast] for cast in casts)
        if unicast is not None and others is not None:
            counted[f"{way}-pkts"] = unicast + others
    return counted

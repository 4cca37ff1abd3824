"""The ASIC's counters under their `ietf-interfaces` names."""

from collections.abc import Mapping, Sequence

from ypbridge_sonic.fields import number

#: Unwrapped values by the name of the leaf.
Reading = dict[str, int]

_PORT = {
    "in-octets": "IN_OCTETS",
    "in-unicast-pkts": "IN_UCAST_PKTS",
    "in-broadcast-pkts": "IN_BROADCAST_PKTS",
    "in-multicast-pkts": "IN_MULTICAST_PKTS",
    "in-discards": "IN_DISCARDS",
    "in-errors": "IN_ERRORS",
    "in-unknown-protos": "IN_UNKNOWN_PROTOS",
    "out-octets": "OUT_OCTETS",
    "out-unicast-pkts": "OUT_UCAST_PKTS",
    "out-broadcast-pkts": "OUT_BROADCAST_PKTS",
    "out-multicast-pkts": "OUT_MULTICAST_PKTS",
    "out-discards": "OUT_DISCARDS",
    "out-errors": "OUT_ERRORS",
}
_ROUTER_INTERFACE = {
    "in-octets": "IN_OCTETS",
    "in-unicast-pkts": "IN_PACKETS",
    "in-errors": "IN_ERROR_PACKETS",
    "out-octets": "OUT_OCTETS",
    "out-unicast-pkts": "OUT_PACKETS",
    "out-errors": "OUT_ERROR_PACKETS",
}

#: Leaves by the name of their field in a COUNTERS hash.
PORT_FIELDS = {f"SAI_PORT_STAT_IF_{field}".encode(): leaf for leaf, field in _PORT.items()}
#: A port channel's hash has either kind. Where it has both, the later wins.
LAG_FIELDS = {
    f"SAI_ROUTER_INTERFACE_STAT_{field}".encode(): leaf for leaf, field in _ROUTER_INTERFACE.items()
} | PORT_FIELDS


def reading(fields: Mapping[bytes, str], values: Sequence[bytes | None]) -> Reading:
    """What HMGET of these fields returned, without the counters that have no value."""
    numbers = zip(fields.values(), map(number, values), strict=False)
    return {leaf: value for leaf, value in numbers if value is not None}


def total(readings: Sequence[Reading]) -> Reading:
    """The sum of the counters that all of them have."""
    if len(readings) == 1:
        return readings[0]
    return {
        leaf: sum(each[leaf] for each in readings)
        for leaf in (readings[0] if readings else ())
        if all(leaf in each for each in readings)
    }

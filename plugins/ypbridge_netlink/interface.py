"""All that is known of one link, and its `ietf-interfaces` entry."""

from functools import lru_cache

from ypbridge.model.data.tree import Tree
from ypbridge.model.details import Details
from ypbridge.model.interfaces import (
    IPV4,
    IPV6,
    clean_name,
    clean_text,
    ip_mtu,
    statistics,
)
from ypbridge_netlink import details
from ypbridge_netlink.messages import IpSettings, Link, Wire

#: The leaves that `Interface.counters` holds, in order.
COUNTERS = (
    *("in-octets", "in-unicast-pkts", "in-multicast-pkts", "in-discards", "in-errors"),
    *("out-octets", "out-unicast-pkts", "out-discards", "out-errors"),
)

_OPER_STATUS = dict(
    enumerate(("unknown", "not-present", "down", "lower-layer-down", "testing", "dormant", "up"))
)
_TYPE_OF_KIND = {
    b"bridge": "bridge",
    b"bond": "ieee8023adLag",
    b"team": "ieee8023adLag",
    b"vlan": "l2vlan",
    b"vrf": "propVirtual",
    **dict.fromkeys((b"vxlan", b"geneve", b"gretap", b"ip6gretap"), "tunnel"),
}
_IP_TUNNELS = (768, 769, 776, 778, 823)
_LOOPBACK = 772
# By ARPHRD_ number. 65534 is a device with no link layer, such as tun or WireGuard.
_TYPE_OF_HARDWARE = {
    1: "ethernetCsmacd",
    32: "infiniband",
    512: "ppp",
    _LOOPBACK: "softwareLoopback",
    **dict.fromkeys((*_IP_TUNNELS, 65534), "tunnel"),
}


class Interface:
    __slots__ = (
        "awaits_counters",
        "counters",
        "discontinuity",
        "last_change",
        "link",
        "name",
        "probed",
        "wide",
        "wire",
    )

    def __init__(self, link: Link, discontinuity: str, last_change: str | None) -> None:
        self.link = link
        self.name = clean_name(link.name)
        self.counters = Details((0,) * len(COUNTERS))
        self.counters.wide = self.wide = details.WideCounters()
        self.discontinuity = discontinuity
        self.last_change = last_change
        self.wire: Wire | None = None
        #: Whether the speed has been asked for. Until then the link is not reported, or its
        #: creation would be two changes.
        self.probed = False
        #: Whether a change is held back until the link has been read again.
        self.awaits_counters = False

    @property
    def is_operational(self) -> bool:
        """A driver that keeps no state, as the loopback's, reports `unknown` while it works."""
        return _OPER_STATUS.get(self.link.operstate, "unknown") in ("up", "unknown")

    def describe(self, member_of: str | None, lower: list[str]) -> None:
        link = self.link
        self.counters.leaves = details.leaves(
            link.mtu,
            self.wire,
            self.is_operational,
            link.burnt_in_address,
            member_of,
            link.bond,
            tuple(lower) if link.bond else (),
        )

    def entry(self, higher: list[str], lower: list[str], forwards_ipv6: bool) -> Tree:
        link = self.link
        kind = _TYPE_OF_KIND.get(link.kind) or _TYPE_OF_HARDWARE.get(link.hardware, "other")
        entry: Tree = {"name": self.name}
        if link.alias:
            entry["description"] = clean_text(link.alias)
        entry["type"] = f"iana-if-type:{kind}"
        entry["enabled"] = link.up
        entry["admin-status"] = "up" if link.up else "down"
        entry["oper-status"] = _OPER_STATUS.get(link.operstate, "unknown")
        if self.last_change:
            entry["last-change"] = self.last_change
        entry["if-index"] = link.ifindex
        # An IP tunnel's "address" is its local endpoint.
        if any(link.address) and link.hardware not in _IP_TUNNELS:
            entry["phys-address"] = link.address.hex(":")
        if higher:
            entry["higher-layer-if"] = higher
        if lower:
            entry["lower-layer-if"] = lower
        if self.wire and self.wire.speed:
            entry["speed"] = str(self.wire.speed)
        entry["statistics"] = _statistics(self.discontinuity)
        for family, settings in ((IPV4, link.ipv4), (IPV6, link.ipv6)):
            if settings is not None:
                entry[family] = _ip_leaves(family, settings, family == IPV6 and forwards_ipv6)
        return entry


@lru_cache(4)  # All interfaces that are older than the agent have the same.
def _statistics(discontinuity: str) -> Tree:
    return statistics(COUNTERS, discontinuity)


@lru_cache(64)  # Most interfaces have the same.
def _ip_leaves(family: str, settings: IpSettings, all_forward: bool) -> Tree:
    leaves = {"enabled": settings.enabled, "forwarding": settings.forwarding or all_forward}
    return leaves | ip_mtu(family, settings.mtu)

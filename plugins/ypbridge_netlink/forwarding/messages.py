"""Routes, nexthop objects and MAC entries as plain values. Bad input raises MalformedMessage."""

import socket
import struct
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

from ypbridge.model.interfaces import clean_name
from ypbridge_netlink import messages
from ypbridge_netlink.messages import HEADER, MalformedMessage, attributes_of, number_in, split

RTM_NEWROUTE, RTM_DELROUTE, RTM_GETROUTE = 24, 25, 26
RTM_NEWNEXTHOP, RTM_DELNEXTHOP, RTM_GETNEXTHOP = 104, 105, 106
NLM_F_REPLACE, NLM_F_EXCL, NLM_F_CREATE, NLM_F_APPEND = 0x100, 0x200, 0x400, 0x800

RTA_DST, RTA_OIF, RTA_GATEWAY, RTA_PRIORITY, RTA_MULTIPATH = 1, 4, 5, 6, 9
RTA_TABLE, RTA_VIA, RTA_PREF, RTA_NH_ID = 15, 18, 20, 30
RTN_UNICAST, RTN_BLACKHOLE, RTN_UNREACHABLE, RTN_PROHIBIT, RTN_THROW = 1, 6, 7, 8, 9
RTNH_F_DEAD, RTM_F_CLONED = 0x1, 0x200
NHA_ID, NHA_GROUP, NHA_BLACKHOLE, NHA_OIF, NHA_GATEWAY = 1, 2, 4, 5, 6
NDA_CACHEINFO, NDA_VLAN, NDA_MASTER, NUD_NOARP = 3, 5, 9, 0x40
IFLA_VRF_TABLE, NETCONFA_IGNORE_ROUTES_WITH_LINKDOWN = 1, 6
AF_BRIDGE = 7

#: The family, prefix length, source length, TOS, table, protocol, type and flags.
ROUTE_HEADER = struct.Struct("=BBBBBBxBI")
NEXTHOP_HEADER = struct.Struct("=8x")
# A route's message as the kernel lays it out: the length and type, the family and prefix length,
# the rest of the header with RTA_TABLE, and the length and type of the next attribute.
_USUAL_ROUTE = struct.Struct("=IH10xBB18sHH")
_MULTIPATH_HOP = struct.Struct("=HBBi")
_GROUP_MEMBER = struct.Struct("=IBB2x")
_UNSIGNED = struct.Struct("=I")
_UPDATED = struct.Struct("=8xI")
_TICKS_PER_SECOND = 100
# IFF_UP, IFF_RUNNING and IFF_LOWER_UP.
_WORKING = 0x1 | 0x40 | 0x10000
_ADDRESS_BYTES: dict[int, int] = {socket.AF_INET: 4, socket.AF_INET6: 16}
_FORWARDING_KINDS = (RTN_UNICAST, RTN_BLACKHOLE, RTN_UNREACHABLE, RTN_PROHIBIT, RTN_THROW)
# RFC 4191 §2.1, in the order of choice.
_PREFERENCES = {b"\1": -1, b"\3": 1}
_BAD_INPUT = struct.error, KeyError, ValueError


class Hop(NamedTuple):
    """Both are empty where packets are discarded."""

    ifindex: int
    gateway: str


DISCARD = Hop(0, "")


class Route(NamedTuple):
    """All of a route but its prefix, so that many prefixes share one."""

    family: int
    table: int
    metric: int
    #: Of two with one metric, the lower is chosen.
    preference: int
    protocol: int
    #: The id of its nexthop object, or 0.
    nexthop: int
    #: Otherwise its hops with their weights. The weight of a dead one is 0, and `throw` has none.
    hops: tuple[tuple[Hop, int], ...]


class RouteEvent(NamedTuple):
    prefix: str
    route: Route
    is_gone: bool
    #: The NLM_F_ flags, which tell where among the prefix's routes it went.
    flags: int


class Nexthop(NamedTuple):
    """A nexthop object: one hop, or a group of other objects with their weights."""

    id: int
    hop: Hop | None
    members: tuple[tuple[int, int], ...]


class NexthopGone(NamedTuple):
    id: int


class Port(NamedTuple):
    """What a link is to routes and bridges. One that is gone has no name."""

    ifindex: int
    name: str = ""
    #: Those of its flags that decide whether it forwards.
    flags: int = 0
    master: int = 0
    #: For a VRF, its routing table.
    table: int = 0

    @property
    def is_working(self) -> bool:
        return self.flags == _WORKING


class Upheaval(NamedTuple):
    """Something after which routes over a link, or over any if 0, change without a message."""

    ifindex: int


class Station(NamedTuple):
    """An entry of a bridge's MAC table."""

    address: str
    #: 0 if it has none.
    vlan: int
    bridge: int
    port: int
    is_static: bool
    age: int
    is_gone: bool


Event = RouteEvent | Nexthop | NexthopGone | Port | Upheaval | Station


def parse_events(buffer: bytes) -> Iterator[Event]:
    """What the messages of one datagram say, leaving out those of no interest."""
    for kind, flags, body in split(buffer):
        if (parser := _PARSERS.get(kind)) is not None:
            try:
                event = parser(kind, flags, body)
            except _BAD_INPUT as error:
                raise MalformedMessage(f"netlink message of type {kind}: {error!r}") from None
            if event is not None:
                yield event


def parse_routes(buffer: bytes) -> Iterator[tuple[str, Route]]:
    """The prefixes and routes in one datagram of a dump: as `parse_events` has them, but faster."""
    offset, size, unpack = 0, len(buffer), _USUAL_ROUTE.unpack_from
    try:
        while offset + _USUAL_ROUTE.size <= size:
            length, kind, family, bits, head, dst_length, dst = unpack(buffer, offset)
            start, end = offset + _USUAL_ROUTE.size, offset + length
            rest = start + dst_length - 4
            if not HEADER.size <= length <= size - offset:
                break
            if kind == RTM_NEWROUTE and dst == RTA_DST and start < rest <= end:
                if route := _route(family, head, buffer[rest:end]):
                    yield _prefix(family, buffer[start:rest], bits), route
            else:
                yield from _routes_in(buffer[offset:end])
            offset = (end + 3) & ~3
    except _BAD_INPUT as error:
        raise MalformedMessage(f"netlink route: {error!r}") from None
    yield from _routes_in(buffer[offset:])


def _routes_in(buffer: bytes) -> Iterator[tuple[str, Route]]:
    return (event[:2] for event in parse_events(buffer) if isinstance(event, RouteEvent))


def _address(raw: bytes) -> str:
    if len(raw) == 4:
        return socket.inet_ntoa(raw)
    text = socket.inet_ntop(socket.AF_INET6, raw)
    if "." in text:  # OpenConfig's pattern has no room for the dotted form.
        return "{}:{:x}:{:x}".format(text.rpartition(":")[0], *struct.unpack("!12xHH", raw))
    return text


def _prefix(family: int, raw: bytes, bits: int) -> str:
    if len(raw) != _ADDRESS_BYTES[family] or bits > 8 * len(raw):
        raise ValueError(f"a prefix of {bits} bits in {len(raw)} bytes")
    return f"{_address(raw)}/{bits}"


def _unsigned(attributes: dict[int, bytes], kind: int) -> int:
    return _UNSIGNED.unpack(attributes[kind])[0] if kind in attributes else 0


def _route_event(kind: int, flags: int, body: bytes) -> RouteEvent | None:
    family, bits, *_ = ROUTE_HEADER.unpack_from(body)
    if (route := _read_route(family, body[2:], b"")) is None:
        return None
    raw = attributes_of(body, ROUTE_HEADER.size).get(RTA_DST, bytes(_ADDRESS_BYTES[family]))
    return RouteEvent(_prefix(family, raw, bits), route, kind == RTM_DELROUTE, flags)


def _read_route(family: int, head: bytes, rest: bytes) -> Route | None:
    """None for one that does not forward by destination alone."""
    body = bytes(2) + head + rest
    _, _, source_bits, tos, table, protocol, kind, flags = ROUTE_HEADER.unpack_from(body)
    if family not in _ADDRESS_BYTES or kind not in _FORWARDING_KINDS:
        return None
    if source_bits or tos or flags & RTM_F_CLONED:
        return None
    attributes = attributes_of(body, ROUTE_HEADER.size)
    nexthop = _unsigned(attributes, RTA_NH_ID)
    hops: tuple[tuple[Hop, int], ...]
    if nexthop or kind == RTN_THROW:
        hops = ()
    elif kind != RTN_UNICAST:
        hops = ((DISCARD, 1),)
    elif RTA_MULTIPATH in attributes:
        hops = tuple(_paths(attributes[RTA_MULTIPATH]))
    else:
        hop = Hop(number_in(attributes, RTA_OIF), _gateway(attributes))
        hops = ((hop, 0 if flags & RTNH_F_DEAD else 1),)
    table, metric = _unsigned(attributes, RTA_TABLE) or table, _unsigned(attributes, RTA_PRIORITY)
    preference = _PREFERENCES.get(attributes.get(RTA_PREF, b""), 0)
    return Route(family, table, metric, preference, protocol, nexthop, hops)


_route = lru_cache(4096)(_read_route)


def _gateway(attributes: dict[int, bytes]) -> str:
    # RTA_VIA has a family first: an IPv4 route can have an IPv6 gateway (RFC 8950).
    raw = attributes.get(RTA_GATEWAY) or attributes.get(RTA_VIA, b"")[2:]
    return _address(raw) if raw else ""


def _paths(data: bytes) -> Iterator[tuple[Hop, int]]:
    offset = 0
    while offset < len(data):
        length, flags, weight, ifindex = _MULTIPATH_HOP.unpack_from(data, offset)
        if length < _MULTIPATH_HOP.size:
            raise ValueError(f"a next hop claims {length} bytes")
        attributes = attributes_of(data[offset : offset + length], _MULTIPATH_HOP.size)
        yield Hop(ifindex, _gateway(attributes)), 0 if flags & RTNH_F_DEAD else weight + 1
        offset += (length + 3) & ~3


def _nexthop(kind: int, _flags: int, body: bytes) -> Nexthop | NexthopGone:
    attributes = attributes_of(body, NEXTHOP_HEADER.size)
    (number,) = _UNSIGNED.unpack(attributes[NHA_ID])
    if kind == RTM_DELNEXTHOP:
        return NexthopGone(number)
    if NHA_GROUP in attributes:
        members = _GROUP_MEMBER.iter_unpack(attributes[NHA_GROUP])
        return Nexthop(number, None, tuple((n, (high << 8 | low) + 1) for n, low, high in members))
    if NHA_BLACKHOLE in attributes:
        return Nexthop(number, DISCARD, ())
    gateway = attributes.get(NHA_GATEWAY)
    hop = Hop(number_in(attributes, NHA_OIF), _address(gateway) if gateway else "")
    return Nexthop(number, hop, ())


def _port(kind: int, _flags: int, body: bytes) -> Port | None:
    family, _, ifindex, flags = messages.LINK_HEADER.unpack_from(body)
    if family != socket.AF_UNSPEC or ifindex <= 0:
        return None
    if kind == messages.RTM_DELLINK:
        return Port(ifindex)
    attributes = attributes_of(body, messages.LINK_HEADER.size)
    if messages.IFLA_MTU not in attributes:  # An event of the wireless extensions.
        return None
    info, table = attributes_of(attributes.get(messages.IFLA_LINKINFO, b"")), 0
    if info.get(messages.IFLA_INFO_KIND) == b"vrf\0":
        table = _unsigned(attributes_of(info.get(messages.IFLA_INFO_DATA, b"")), IFLA_VRF_TABLE)
    name = clean_name(attributes[messages.IFLA_IFNAME].partition(b"\0")[0])
    return Port(ifindex, name, flags & _WORKING, number_in(attributes, messages.IFLA_MASTER), table)


def _address_event(kind: int, _flags: int, body: bytes) -> Upheaval | None:
    family, _, _, ifindex = messages.ADDRESS_HEADER.unpack_from(body)
    if kind == messages.RTM_DELADDR:
        # An IPv4 address takes along the routes, over any link, that have it as their source.
        return Upheaval(0 if family == socket.AF_INET else ifindex)
    return Upheaval(ifindex) if family == socket.AF_INET else None  # It revives dead hops.


def _setting(_kind: int, _flags: int, body: bytes) -> Upheaval | None:
    attributes = attributes_of(body, 4)
    if NETCONFA_IGNORE_ROUTES_WITH_LINKDOWN not in attributes:
        return None
    return Upheaval(max(number_in(attributes, messages.NETCONFA_IFINDEX), 0))


def _station(kind: int, _flags: int, body: bytes) -> Station | None:
    family, port, state, _ = messages.NEIGHBOR_HEADER.unpack_from(body)
    if family != AF_BRIDGE:
        return None
    attributes = attributes_of(body, messages.NEIGHBOR_HEADER.size)
    # Without a master it is in a device's own filter, or among a VXLAN device's remote ends.
    if not (bridge := number_in(attributes, NDA_MASTER)):
        return None
    address = attributes[messages.NDA_LLADDR]
    (vlan,) = struct.unpack("=H", attributes.get(NDA_VLAN, bytes(2)))
    if len(address) != 6 or vlan > 4094:
        raise ValueError(f"the address {address.hex(':')} in VLAN {vlan}")
    (ticks,) = _UPDATED.unpack_from(attributes.get(NDA_CACHEINFO, bytes(_UPDATED.size)))
    is_static = bool(state & (messages.NUD_PERMANENT | NUD_NOARP))
    age, is_gone = ticks // _TICKS_PER_SECOND, kind == messages.RTM_DELNEIGH
    return Station(address.hex(":"), vlan, bridge, port, is_static, age, is_gone)


_PARSERS: dict[int, Callable[[int, int, bytes], Event | None]] = {
    RTM_NEWROUTE: _route_event,
    RTM_DELROUTE: _route_event,
    RTM_NEWNEXTHOP: _nexthop,
    RTM_DELNEXTHOP: _nexthop,
    messages.RTM_NEWLINK: _port,
    messages.RTM_DELLINK: _port,
    messages.RTM_NEWADDR: _address_event,
    messages.RTM_DELADDR: _address_event,
    messages.RTM_NEWNETCONF: _setting,
    messages.RTM_NEWNEIGH: _station,
    messages.RTM_DELNEIGH: _station,
}

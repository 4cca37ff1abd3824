"""rtnetlink messages as plain values. No I/O; bad input raises only MalformedMessage."""

import os
import re
import socket
import struct
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

from ypbridge.model.data.tree import Tree
from ypbridge.model.errors import YpbridgeError
from ypbridge.model.interfaces import IPV4, IPV6

NLMSG_ERROR, NLMSG_DONE = 2, 3
RTM_NEWLINK, RTM_DELLINK, RTM_GETLINK = 16, 17, 18
RTM_NEWADDR, RTM_DELADDR, RTM_GETADDR = 20, 21, 22
RTM_NEWNEIGH, RTM_DELNEIGH, RTM_GETNEIGH = 28, 29, 30
RTM_NEWNETCONF, RTM_GETNETCONF = 80, 82
RTM_NEWSTATS, RTM_GETSTATS = 92, 94
NLM_F_DUMP_INTR = 0x10

IFLA_ADDRESS, IFLA_IFNAME, IFLA_MTU, IFLA_LINK, IFLA_MASTER = 1, 3, 4, 5, 10
IFLA_OPERSTATE, IFLA_LINKINFO, IFLA_IFALIAS, IFLA_STATS64 = 16, 18, 20, 23
IFLA_AF_SPEC, IFLA_CARRIER_CHANGES, IFLA_LINK_NETNSID, IFLA_PERM_ADDRESS = 26, 35, 37, 54
IFLA_INFO_KIND, IFLA_INFO_DATA, IFLA_INFO_SLAVE_KIND, IFLA_VXLAN_LINK = 1, 2, 4, 3
IFLA_BOND_MODE, IFLA_BOND_MIN_LINKS, BOND_MODE_8023AD = 1, 18, 4
IFLA_INET_CONF, IFLA_INET6_CONF, IFLA_STATS_LINK_64 = 1, 2, 1
IFA_ADDRESS, IFA_LOCAL, IFA_FLAGS, IFA_PROTO = 1, 2, 8, 11
NDA_DST, NDA_LLADDR = 1, 2
NETCONFA_IFINDEX, NETCONFA_FORWARDING, NETCONFA_FORCE_FORWARDING = 1, 2, 9
#: In place of a link's index: the settings in `conf/all`.
ALL_LINKS = -1

IFF_UP = 1
IFA_F_TEMPORARY, IFA_F_PERMANENT, IFA_F_STABLE_PRIVACY = 0x01, 0x80, 0x800
IFAPROT_KERNEL_LO, IFAPROT_KERNEL_RA, IFAPROT_KERNEL_LL = 1, 2, 3
NUD_PERMANENT = 0x80
NTF_PROXY, NTF_EXT_LEARNED, NTF_ROUTER = 0x08, 0x10, 0x80

HEADER = struct.Struct("=IHHII")
LINK_HEADER = struct.Struct("=BxHiI4x")
ADDRESS_HEADER = struct.Struct("=BBBxi")
NEIGHBOR_HEADER = struct.Struct("=B3xiHBx")
STATS_HEADER = struct.Struct("=4xiI")
_ATTRIBUTE = struct.Struct("=HH")
_INT = struct.Struct("=i")
# Of the IPv6 settings: mtu and disable_ipv6; and where force_forwarding is, from Linux 6.17.
_IPV6_SETTINGS = struct.Struct("=8xI92xi")
_FORCE_FORWARDING = slice(59 * 4, 60 * 4)
# Of rtnl_link_stats64: the first nine fields, then five of the detailed errors.
_STATS = struct.Struct("=9Q24x2Q8xQ8xQ16xQ")

#: A link's index, then rx_packets, tx_packets, rx_bytes, tx_bytes, rx_errors, tx_errors,
#: rx_dropped, tx_dropped, multicast, rx_crc_errors, rx_frame_errors, rx_missed_errors,
#: tx_carrier_errors and tx_window_errors.
Sample = tuple[int, ...]
SAMPLE_LENGTH, MISSED = 15, 12

_FAMILIES: dict[int, str] = {socket.AF_INET: IPV4, socket.AF_INET6: IPV6}
# For these IFLA_LINK names the other end of the wire.
_PAIRED_KINDS = (b"veth", b"vxcan", b"netkit")
_AGGREGATES = (b"bond", b"team")
_NAMES_PROTOCOLS = [*map(int, re.findall(r"\d+", os.uname().release)[:2])] >= [5, 18]
_ADDRESS_STATUS = (
    (0x08, "duplicate"),
    (0x04, "optimistic"),
    (0x40, "tentative"),
    (0x20, "deprecated"),
)
_NEIGHBOR_STATES = {0x02: "reachable", 0x04: "stale", 0x08: "delay", 0x10: "probe"}


class MalformedMessage(YpbridgeError):
    """Bytes that are not the netlink message they claim to be."""


class IpSettings(NamedTuple):
    enabled: bool
    #: For IPv6, whether it forwards even if `conf/all` does not.
    forwarding: bool
    mtu: int


class Wire(NamedTuple):
    """A link's settings as ethtool shows them."""

    #: Bits a second.
    speed: int | None
    #: `FULL` or `HALF`.
    duplex: str | None
    negotiates: bool


class Bond(NamedTuple):
    runs_lacp: bool
    min_links: int


class Link(NamedTuple):
    ifindex: int
    name: bytes
    #: The driver's name for virtual devices, such as `veth`.
    kind: bytes
    #: An ARPHRD_ number.
    hardware: int
    up: bool
    operstate: int
    mtu: int
    address: bytes
    alias: bytes
    #: The indexes of the links above and below in this namespace, or 0.
    master: int
    lower: int
    ipv4: IpSettings | None
    ipv6: IpSettings | None
    carrier_changes: int
    burnt_in_address: bytes
    bond: Bond | None
    #: Whether its master is a bond or a team.
    is_aggregated: bool


class LinkReport(NamedTuple):
    link: Link
    sample: Sample | None


class LinkGone(NamedTuple):
    ifindex: int


class Forwarding(NamedTuple):
    ifindex: int
    family: str
    #: None if the kernel only says that something has changed.
    forwarding: bool | None


class Row(NamedTuple):
    """An address or a neighbour. `entry` is None if it is gone, or is not one to report."""

    ifindex: int
    family: str
    #: The list that it belongs in: `address` or `neighbor`.
    member: str
    identity: bytes
    entry: Tree | None


Report = LinkReport | LinkGone | Forwarding | Row


def parse(buffer: bytes) -> Iterator[Report]:
    """What the messages of one datagram say, leaving out those of no interest."""
    for kind, _, body in split(buffer):
        if (parser := _PARSERS.get(kind)) is not None:
            try:
                report = parser(kind, body)
            except (struct.error, KeyError, ValueError) as error:
                raise MalformedMessage(f"netlink message of type {kind}: {error!r}") from None
            if report is not None:
                yield report


def split(buffer: bytes) -> Iterator[tuple[int, int, bytes]]:
    """The type, flags and body of each message."""
    offset = 0
    while offset < len(buffer):
        if len(buffer) - offset < HEADER.size:
            raise MalformedMessage("a netlink header is cut short")
        length, kind, flags, _, _ = HEADER.unpack_from(buffer, offset)
        if not HEADER.size <= length <= len(buffer) - offset:
            raise MalformedMessage(f"a netlink message claims {length} bytes")
        yield kind, flags, buffer[offset + HEADER.size : offset + length]
        offset += (length + 3) & ~3


def interrupted(buffer: bytes) -> bool:
    """Whether this part of a dump says that the dump may have skipped something."""
    return any(flags & NLM_F_DUMP_INTR for _, flags, _ in split(buffer))


def parse_samples(buffer: bytes) -> list[Sample]:
    """The samples in one datagram of an RTM_GETSTATS dump."""
    layout = _uniform_layout(buffer[:6], buffer[28:32])
    if layout is not None and len(buffer) % layout.size == 0:
        return list(layout.iter_unpack(buffer))
    # Processors that need aligned numbers get padding in some messages.
    try:
        return [
            (
                STATS_HEADER.unpack_from(body)[0],
                *_STATS.unpack_from(attributes_of(body, STATS_HEADER.size)[IFLA_STATS_LINK_64]),
            )
            for kind, _, body in split(buffer)
            if kind == RTM_NEWSTATS
        ]
    except (struct.error, KeyError) as error:
        raise MalformedMessage(f"netlink statistics: {error!r}") from None


@lru_cache(maxsize=4)
def _uniform_layout(header: bytes, attribute: bytes) -> struct.Struct | None:
    """The layout of messages that begin like this, if they hold the counters and nothing else."""
    if len(attribute) < _ATTRIBUTE.size:
        return None
    length, kind = struct.unpack("=IH", header)
    spare = length - 32 - _STATS.size
    alone = _ATTRIBUTE.unpack(attribute) == (length - 28, IFLA_STATS_LINK_64)
    if kind != RTM_NEWSTATS or spare < 0 or not alone:
        return None
    return struct.Struct(f"=20xi8x{_STATS.format[1:]}{spare}x")


def attributes_of(data: bytes, offset: int = 0) -> dict[int, bytes]:
    found = {}
    unpack, last = _ATTRIBUTE.unpack_from, len(data) - _ATTRIBUTE.size
    while offset <= last:
        length, kind = unpack(data, offset)
        if length < 4:
            raise MalformedMessage(f"a netlink attribute claims {length} bytes")
        found[kind & 0x3FFF] = data[offset + 4 : offset + length]
        offset += (length + 3) & ~3
    return found


def number_in(attributes: dict[int, bytes], kind: int) -> int:
    return _INT.unpack(attributes[kind])[0] if kind in attributes else 0


def _link(kind: int, body: bytes) -> LinkReport | LinkGone | None:
    family, hardware, ifindex, flags = LINK_HEADER.unpack_from(body)
    # AF_BRIDGE messages are about a port's place in its bridge: their RTM_DELLINK deletes no link.
    if family != socket.AF_UNSPEC or ifindex <= 0:
        return None
    if kind == RTM_DELLINK:
        return LinkGone(ifindex)
    attributes = attributes_of(body, LINK_HEADER.size)
    # Wireless extensions send their events as links that have a name and little else.
    if IFLA_MTU not in attributes:
        return None
    info = attributes_of(attributes.get(IFLA_LINKINFO, b""))
    driver = info.get(IFLA_INFO_KIND, b"").partition(b"\0")[0]
    if IFLA_LINK_NETNSID in attributes or driver in _PAIRED_KINDS:
        lower = 0
    elif driver == b"vxlan":
        lower = number_in(attributes_of(info.get(IFLA_INFO_DATA, b"")), IFLA_VXLAN_LINK)
    else:
        lower = number_in(attributes, IFLA_LINK)
    mtu = number_in(attributes, IFLA_MTU)
    link = Link(
        ifindex,
        attributes[IFLA_IFNAME].partition(b"\0")[0],
        driver,
        hardware,
        bool(flags & IFF_UP),
        (attributes.get(IFLA_OPERSTATE) or b"\0")[0],
        mtu,
        attributes.get(IFLA_ADDRESS, b""),
        attributes.get(IFLA_IFALIAS, b"").partition(b"\0")[0],
        number_in(attributes, IFLA_MASTER),
        0 if lower == ifindex else lower,
        *_ip_settings(attributes_of(attributes.get(IFLA_AF_SPEC, b"")), mtu),
        number_in(attributes, IFLA_CARRIER_CHANGES) & 0xFFFFFFFF,
        attributes.get(IFLA_PERM_ADDRESS, b""),
        _bond(attributes_of(info.get(IFLA_INFO_DATA, b""))) if driver == b"bond" else None,
        info.get(IFLA_INFO_SLAVE_KIND, b"").partition(b"\0")[0] in _AGGREGATES,
    )
    if IFLA_STATS64 not in attributes:
        return LinkReport(link, None)
    return LinkReport(link, (ifindex, *_STATS.unpack_from(attributes[IFLA_STATS64])))


def _bond(settings: dict[int, bytes]) -> Bond:
    runs_lacp = settings.get(IFLA_BOND_MODE) == bytes([BOND_MODE_8023AD])
    return Bond(runs_lacp, number_in(settings, IFLA_BOND_MIN_LINKS) & 0xFFFFFFFF)


def _ip_settings(
    families: dict[int, bytes], mtu: int
) -> tuple[IpSettings | None, IpSettings | None]:
    ipv4 = ipv6 = None
    if settings := attributes_of(families.get(socket.AF_INET, b"")).get(IFLA_INET_CONF):
        ipv4 = IpSettings(True, _INT.unpack_from(settings)[0] != 0, mtu)
    if settings := attributes_of(families.get(socket.AF_INET6, b"")).get(IFLA_INET6_CONF):
        ipv6_mtu, disabled = _IPV6_SETTINGS.unpack_from(settings)
        ipv6 = IpSettings(not disabled, any(settings[_FORCE_FORWARDING]), ipv6_mtu)
    return ipv4, ipv6


def _address(kind: int, body: bytes) -> Row | None:
    number, prefix_length, flags, ifindex = ADDRESS_HEADER.unpack_from(body)
    if (family := _FAMILIES.get(number)) is None:
        return None
    attributes = attributes_of(body, ADDRESS_HEADER.size)
    # With a peer, IFA_ADDRESS is the far end.
    local = identity = attributes.get(IFA_LOCAL) or attributes[IFA_ADDRESS]
    if prefix_length > 8 * len(local):
        raise ValueError(f"prefix length {prefix_length}")
    if family == IPV4:
        # One IPv4 address can be on a link several times.
        identity += attributes.get(IFA_ADDRESS, b"") + bytes([prefix_length])
    if kind == RTM_DELADDR:
        return Row(ifindex, family, "address", identity, None)
    flags |= number_in(attributes, IFA_FLAGS)
    entry: Tree = {"ip": socket.inet_ntop(number, local), "prefix-length": prefix_length}
    if origin := _origin(family, local, flags, (attributes.get(IFA_PROTO) or b"\0")[0]):
        entry["origin"] = origin
    if family == IPV6:
        entry["status"] = next((name for bit, name in _ADDRESS_STATUS if flags & bit), "preferred")
    return Row(ifindex, family, "address", identity, entry)


def _origin(family: str, address: bytes, flags: int, protocol: int) -> str | None:
    """None for an address that a program added with a lifetime: DHCP is only the likely source."""
    if family == IPV6:
        if flags & (IFA_F_TEMPORARY | IFA_F_STABLE_PRIVACY):
            return "random"
        automatic = protocol in (IFAPROT_KERNEL_RA, IFAPROT_KERNEL_LL)
        automatic |= not _NAMES_PROTOCOLS and address[:2] == b"\xfe\x80"
        if automatic and address[11:13] == b"\xff\xfe":
            return "link-layer"
        if protocol in (IFAPROT_KERNEL_LO, IFAPROT_KERNEL_RA, IFAPROT_KERNEL_LL):
            return "other"
    return "static" if flags & IFA_F_PERMANENT else None


def _neighbor(kind: int, body: bytes) -> Row | None:
    number, ifindex, state, flags = NEIGHBOR_HEADER.unpack_from(body)
    if (family := _FAMILIES.get(number)) is None or flags & NTF_PROXY:
        return None
    attributes = attributes_of(body, NEIGHBOR_HEADER.size)
    address, link_address = attributes[NDA_DST], attributes.get(NDA_LLADDR)
    if state & NUD_PERMANENT:
        origin = "static"
    elif flags & NTF_EXT_LEARNED:
        origin = "other"
    else:
        origin = "dynamic" if state in _NEIGHBOR_STATES else ""
    # ietf-ip makes the link-layer address mandatory, which rules out unresolved neighbours.
    if kind == RTM_DELNEIGH or not link_address or not origin:
        return Row(ifindex, family, "neighbor", address, None)
    entry: Tree = {
        "ip": socket.inet_ntop(number, address),
        "link-layer-address": link_address.hex(":"),
        "origin": origin,
    }
    if family == IPV6 and flags & NTF_ROUTER:
        entry["is-router"] = [None]
    if family == IPV6 and state in _NEIGHBOR_STATES:
        entry["state"] = _NEIGHBOR_STATES[state]
    return Row(ifindex, family, "neighbor", address, entry)


def _forwarding(kind: int, body: bytes) -> Forwarding | None:
    (number,) = struct.unpack_from("=B", body)
    attributes = attributes_of(body, 4)
    ifindex = number_in(attributes, NETCONFA_IFINDEX)
    # A link's own IPv6 `forwarding` only makes it behave as a router; it forwards nothing.
    is_own_ipv6 = number == socket.AF_INET6 and ifindex != ALL_LINKS
    setting = NETCONFA_FORCE_FORWARDING if is_own_ipv6 else NETCONFA_FORWARDING
    if is_own_ipv6 and setting not in attributes and len(attributes) != 2:
        # With all settings, IPv6 has come. With none, Linux 6.18 means force_forwarding.
        return Forwarding(ifindex, IPV6, None)
    if number not in _FAMILIES or setting not in attributes:
        return None
    return Forwarding(ifindex, _FAMILIES[number], number_in(attributes, setting) != 0)


# RTM_DELNETCONF is left out: a mere rename sends it too.
_PARSERS: dict[int, Callable[[int, bytes], Report | None]] = {
    RTM_NEWLINK: _link,
    RTM_DELLINK: _link,
    RTM_NEWADDR: _address,
    RTM_DELADDR: _address,
    RTM_NEWNEIGH: _neighbor,
    RTM_DELNEIGH: _neighbor,
    RTM_NEWNETCONF: _forwarding,
}

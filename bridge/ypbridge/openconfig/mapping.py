"""The leaves of `openconfig-interfaces` that `ietf-interfaces` has too, for compare and convert.

Paths are absolute sequences of steps, in which modules' names are optional. Values are as in
RFC 7951, though numbers are also accepted where it has strings.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ypbridge.model.data.tree import format_time
from ypbridge.model.details import ETHERNET_SPEEDS
from ypbridge.model.schema.nodes import Kind, LeafType, Node
from ypbridge.model.syntax.ypath import Step

_PREFIXES = {
    "openconfig-interfaces": "oc-if",
    "openconfig-if-ethernet": "oc-eth",
    "openconfig-if-ip": "oc-ip",
}
IETF_INTERFACE = "/ietf-interfaces:interfaces/interface"

Path = tuple[Step, ...]


@dataclass(frozen=True)
class Form:
    """An OpenConfig type, and the way from it to the IETF's, which gives None for no value."""

    base: str
    back: Callable[[Any], Any] = lambda value: value


_BITS = {name: str(bits) for bits, name in ETHERNET_SPEEDS.items()}

_STRING, _BOOLEAN, _IDENTITY = Form("string"), Form("boolean"), Form("identityref")
_UINT8, _UINT16, _UINT32 = (Form(f"uint{bits}", int) for bits in (8, 16, 32))
_ENUM = Form("enumeration", lambda v: v.lower().replace("_", "-"))
_TIME = Form("uint64", lambda v: format_time(int(v)))
_COUNTER64 = Form("uint64", str)
_COUNTER32 = Form("uint64", lambda v: int(v) % 2**32)
_FLAG = Form("boolean", lambda v: [None] if v else None)
_SPEED = Form("identityref", lambda v: _BITS.get(v.rpartition(":")[2]))

_SUB = "subinterfaces/subinterface"
_ETHERNET = "openconfig-if-ethernet:ethernet"
_CASTS = ("unicast", "multicast", "broadcast")


def _family(ip: str) -> Iterator[tuple[str, str, Form]]:
    here, there = f"{_SUB}/openconfig-if-ip:{ip}", f"ietf-ip:{ip}"
    yield f"{here}/*/enabled", f"{there}/enabled", _BOOLEAN
    yield f"{here}/*/mtu", f"{there}/mtu", _UINT16 if ip == "ipv4" else _UINT32
    address, neighbor = f"{here}/addresses/address", f"{here}/neighbors/neighbor"
    yield f"{address}/ip", f"{there}/address/ip", _STRING
    yield f"{address}/*/ip", f"{there}/address/ip", _STRING
    yield f"{address}/*/prefix-length", f"{there}/address/prefix-length", _UINT8
    yield f"{address}/state/origin", f"{there}/address/origin", _ENUM
    yield f"{neighbor}/ip", f"{there}/neighbor/ip", _STRING
    yield f"{neighbor}/state/ip", f"{there}/neighbor/ip", _STRING
    yield f"{neighbor}/state/link-layer-address", f"{there}/neighbor/link-layer-address", _STRING
    yield f"{neighbor}/state/origin", f"{there}/neighbor/origin", _ENUM
    if ip == "ipv6":
        transmits = "dup-addr-detect-transmits"
        yield f"{here}/*/{transmits}", f"{there}/{transmits}", _UINT32
        yield f"{address}/state/status", f"{there}/address/status", _ENUM
        yield f"{neighbor}/state/is-router", f"{there}/neighbor/is-router", _FLAG
        yield f"{neighbor}/state/neighbor-state", f"{there}/neighbor/state", _ENUM


#: An OpenConfig leaf and its IETF source, both from the interface. `*` is `config` and `state`;
#: `+` adds counters up; no source means the index of the only subinterface.
TABLE: tuple[tuple[str, str, Form], ...] = (
    ("name", "name", _STRING),
    ("*/name", "name", _STRING),
    ("*/type", "type", _IDENTITY),
    ("*/description", "description", _STRING),
    ("*/enabled", "enabled", _BOOLEAN),
    ("*/mtu", "ietf-ip:ipv4/mtu", _UINT16),
    ("state/ifindex", "if-index", _UINT32),
    ("state/admin-status", "admin-status", _ENUM),
    ("state/oper-status", "oper-status", _ENUM),
    ("state/last-change", "last-change", _TIME),
    ("state/counters/last-clear", "statistics/discontinuity-time", _TIME),
    *(
        (f"state/counters/{way}-{name}", f"statistics/{way}-{name}", form)
        for way in ("in", "out")
        for names, form in (
            (("octets", *(f"{cast}-pkts" for cast in _CASTS)), _COUNTER64),
            (("discards", "errors"), _COUNTER32),
        )
        for name in names
    ),
    ("state/counters/in-unknown-protos", "statistics/in-unknown-protos", _COUNTER32),
    *(
        (
            f"state/counters/{way}-pkts",
            "+".join(f"statistics/{way}-{cast}-pkts" for cast in _CASTS),
            _COUNTER64,
        )
        for way in ("in", "out")
    ),
    (f"{_ETHERNET}/state/mac-address", "phys-address", _STRING),
    (f"{_ETHERNET}/state/port-speed", "speed", _SPEED),
    (f"{_SUB}/index", "", _UINT32),
    (f"{_SUB}/*/index", "", _UINT32),
    (f"{_SUB}/state/admin-status", "admin-status", _ENUM),
    (f"{_SUB}/state/oper-status", "oper-status", _ENUM),
    *_family("ipv4"),
    *_family("ipv6"),
)

#: Nodes of the same modules for which the IETF's have nothing.
_UNSOURCED = {
    "": "hold-time penalty-based-aied",
    "config": "loopback-mode",
    "state": "loopback-mode logical management cpu",
    "state/counters": "in-fcs-errors carrier-transitions interface-transitions link-transitions "
    "resets",
    _ETHERNET: "config",
    f"{_ETHERNET}/state": "auto-negotiate standalone-link-training duplex-mode enable-flow-control "
    "fec-mode hw-mac-address negotiated-duplex-mode negotiated-port-speed counters",
    f"{_SUB}/config": "description enabled",
    f"{_SUB}/state": "description enabled name ifindex last-change logical management cpu counters",
    f"{_SUB}/openconfig-if-ip:ipv4": "proxy-arp unnumbered",
    f"{_SUB}/openconfig-if-ip:ipv6": "router-advertisement unnumbered",
    f"{_SUB}/openconfig-if-ip:ipv4/state": "dhcp-client counters",
    f"{_SUB}/openconfig-if-ip:ipv6/state": "dhcp-client counters",
}
_KEYS = {
    "interface": ("name",),
    "subinterface": ("index",),
    "address": ("ip",),
    "neighbor": ("ip",),
}


@dataclass(frozen=True)
class Origin:
    """Where one OpenConfig leaf comes from: paths of member names, from the IETF interface."""

    paths: tuple[tuple[str, ...], ...]
    form: Form


def _grow(node: Node, path: str, last: Kind = Kind.CONTAINER) -> Node:
    members = [member for member in path.split("/") if member]
    for count, member in enumerate(members, 1):
        if member not in node.children:
            module, _, name = member.rpartition(":")
            kind = Kind.LIST if name in _KEYS else last if count == len(members) else Kind.CONTAINER
            child = node.children[member] = Node(kind, module or node.module, name, node, None)
            child.keys = _KEYS.get(name, ())
            child.config = node.config and name != "state"
        node = node.children[member]
    return node


def _build() -> Iterator[tuple[Node, Origin]]:
    for path, source, form in TABLE:
        paths = tuple(tuple(each.split("/")) for each in source.split("+") if each)
        for container in ("config", "state") if "*" in path else ("",):
            leaf = _grow(INTERFACE, path.replace("*", container), Kind.LEAF)
            leaf.type = LeafType(form.base, None)
            leaf.sampled = form in (_COUNTER32, _COUNTER64)
            yield leaf, Origin(paths, form)
    for parent, names in _UNSOURCED.items():
        for name in names.split():
            _grow(INTERFACE, f"{parent}/{name}", Kind.ANYDATA)


#: The view's schema tree. Its anydata nodes are those without a source.
ROOT = Node(Kind.ROOT, "", "", None, None)
ROOT.config = True
INTERFACE = _grow(ROOT, "openconfig-interfaces:interfaces/interface")
ORIGINS: Mapping[Node, Origin] = dict(_build())
#: The lists inside an interface that stand for IETF lists.
_LISTS = {
    node: ORIGINS[node.children["ip"]].paths[0][:-1]
    for node in INTERFACE.walk()
    if node.keys == ("ip",)
}


def names_speed(bits_per_second: str) -> bool:
    return bits_per_second in _BITS.values()


def find(path: Sequence[Step]) -> Node | None:
    """The view's node at a path, if it has one."""
    node: Node | None = ROOT
    for step in path:
        module, _, name = step.name.rpartition(":")
        children = node.children.values() if node else ()
        node = next(
            (
                c
                for c in children
                if c.name == name and module in ("", c.module, _PREFIXES[c.module])
            ),
            None,
        )
    return node


def ietf_paths(path: Sequence[Step]) -> list[Path]:
    """The IETF subtrees that hold the data at an OpenConfig path; none if there is no such data."""
    node = find(path)
    if node is None or not _is_first_subinterface(path):
        return []
    if node in (ROOT, *INTERFACE.lineage):
        return [_ietf_path((), path)]
    if node in _LISTS:
        return [_ietf_path(_LISTS[node], path)]
    sources = {p: None for n in node.walk() if n in ORIGINS for p in ORIGINS[n].paths}
    everything = {p for origin in ORIGINS.values() for p in origin.paths}

    def widest(source: tuple[str, ...]) -> tuple[str, ...]:
        prefixes = (source[:n] for n in range(1, len(source) + 1))
        return next(
            p for p in prefixes if all(o in sources for o in everything if o[: len(p)] == p)
        )

    return [_ietf_path(source, path) for source in dict.fromkeys(map(widest, sources))]


def _local(name: str) -> str:
    return name.rpartition(":")[2]


def _is_first_subinterface(path: Sequence[Step]) -> bool:
    return all(value in ("0", "*") for step in path for name, value in step.keys if name == "index")


def _ietf_path(members: tuple[str, ...], keyed: Sequence[Step]) -> Path:
    keys = {_local(step.name): step.keys for step in keyed}
    return tuple(Step(m, keys.get(m, ())) for m in (*IETF_INTERFACE[1:].split("/"), *members))

"""OpenConfig's entries for an interface, an address and a neighbour, from the IETF's."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

from ypbridge.model.counters import NO_COUNTERS, Counters, Derived, Slot
from ypbridge.model.data.tree import Tree, parse_time
from ypbridge.model.details import AGGREGATION, ETHERNET, Details, ethernet_speed
from ypbridge.model.interfaces import COUNTER_BITS, IPV4, IPV6

FAMILIES = {IPV4: "openconfig-if-ip:ipv4", IPV6: "openconfig-if-ip:ipv6"}

_LAG = "iana-if-type:ieee8023adLag"
_HAS_ETHERNET = ("iana-if-type:ethernetCsmacd", _LAG)
_CASTS = ("unicast", "multicast", "broadcast")
_NOT_OF_SUBINTERFACES = ("interface-transitions", "link-transitions", "resets")
_MAC_LENGTH = len("00:00:00:00:00:00")

#: For each total, the indexes of the counters that it adds up.
_Totals = tuple[tuple[int, ...], ...]


def interface(entry: Tree, counters: Counters, before: Counters) -> tuple[Tree, Tree, Counters]:
    """The interface, its one subinterface, and their counters. `before` is the last of those."""
    name, kind = entry["name"], entry.get("type")
    details = counters.leaves if isinstance(counters, Details) else {}
    common = _picked(entry, "description", "enabled")
    settings = {"name": name, **_picked(entry, "type"), **_picked(entry.get(IPV4, {}), "mtu")}
    settings |= common
    status = {"ifindex": entry["if-index"]} if "if-index" in entry else {}
    status |= _enumerations(entry, "admin-status", "oper-status")
    status |= _time(entry, "last-change", "last-change")
    counted, counters = _counters(entry.get("statistics", {}), counters, before)
    own = {"name": name, "config": settings, "state": settings | status | _holding(counted)}
    if kind in _HAS_ETHERNET and (ethernet := _ethernet(entry)):
        own[ETHERNET] = {"state": ethernet}
    if kind == _LAG and "speed" in entry:
        own[AGGREGATION] = {"state": {"lag-speed": min(int(entry["speed"]) // 10**6, 2**32 - 1)}}
    # The modules' `when` statements allow these only for such types.
    unfit = {ETHERNET: kind not in _HAS_ETHERNET, AGGREGATION: kind != _LAG}
    own = _under(own, {member: part for member, part in details.items() if not unfit.get(member)})
    counted = own["state"].get("counters", {})
    counted = {leaf: each for leaf, each in counted.items() if leaf not in _NOT_OF_SUBINTERFACES}
    sub = {
        "index": 0,
        "config": {"index": 0, **common},
        "state": {"index": 0, **common, "name": name, **status, **_holding(counted)},
    }
    for family, member in FAMILIES.items():
        if leaves := _picked(entry.get(family, {}), "enabled", "mtu", "dup-addr-detect-transmits"):
            sub[member] = {"config": leaves, "state": leaves}
    return own, sub, counters


def address(entry: Tree) -> Tree:
    settings = _picked(entry, "ip", "prefix-length")
    state = settings | _enumerations(entry, "origin", "status")
    return {"ip": entry["ip"], "config": settings, "state": state}


def neighbor(entry: Tree) -> Tree:
    settings = _picked(entry, "ip", "link-layer-address")
    state = settings | _enumerations(entry, "origin")
    if "is-router" in entry:
        state["is-router"] = True
    if "state" in entry:
        state["neighbor-state"] = _enumeration(entry["state"])
    return {"ip": entry["ip"], "config": settings, "state": state}


def _ethernet(entry: Tree) -> Tree:
    state = {}
    if len(entry.get("phys-address", "")) == _MAC_LENGTH:
        state["mac-address"] = entry["phys-address"]
    if "speed" in entry:
        state["port-speed"] = ethernet_speed(int(entry["speed"]))
    return state


def _counters(statistics: Tree, counters: Counters, before: Counters) -> tuple[Tree, Counters]:
    """A source's `Details` stand in for its IETF counters, but not for other daemons' numbers."""
    has_details = isinstance(counters, Details)
    counted: Tree = {}
    for leaf in COUNTER_BITS:
        if type(content := statistics.get(leaf)) is not Slot:
            counted |= {} if content is None else {leaf: str(content)}
        elif not has_details:
            counted[leaf] = Slot(content.index, 64)
    totals: list[tuple[int, ...]] = []
    for way in ("in", "out"):
        if f"{way}-unicast-pkts" not in counted:
            continue
        parts = [counted[leaf] for cast in _CASTS if (leaf := f"{way}-{cast}-pkts") in counted]
        if indexes := tuple(part.index for part in parts if type(part) is Slot):
            counted[f"{way}-pkts"] = Slot(len(counters.values) + len(totals), 64)
            totals.append(indexes)
        else:
            counted[f"{way}-pkts"] = str(sum(map(int, parts)) % 2**64)
    counted |= _time(statistics, "discontinuity-time", "last-clear")
    if isinstance(counters, Details):
        return counted, counters.wide
    if not totals:
        return counted, counters if counters.values else NO_COUNTERS
    derive = _adding(tuple(totals))
    is_same = isinstance(before, Derived) and (before.source, before.derive) == (counters, derive)
    return counted, before if is_same else Derived(counters, derive)


@lru_cache(64)
def _adding(totals: _Totals) -> Callable[[tuple[int, ...]], tuple[int, ...]]:
    def derive(sample: tuple[int, ...]) -> tuple[int, ...]:
        return (*sample, *[sum([sample[n] for n in total]) % 2**64 for total in totals])

    return derive


def _under(own: Tree, details: Tree) -> Tree:
    """Both trees as one. Where both have a leaf, that of the merged IETF entry counts."""
    merged = own | details | own  # In its order, so that the key comes first.
    for member in details.keys() & own.keys():
        if isinstance(own[member], dict):
            merged[member] = _under(own[member], details[member])
    return merged


def _holding(counted: Tree) -> Tree:
    return {"counters": counted} if counted else {}


def _picked(tree: Tree, *members: str) -> Tree:
    return {member: tree[member] for member in members if member in tree}


def _enumerations(tree: Tree, *members: str) -> Tree:
    return {member: _enumeration(tree[member]) for member in members if member in tree}


@lru_cache(64)
def _enumeration(name: str) -> str:
    return name.upper().replace("-", "_")


def _time(tree: Tree, member: str, name: str) -> dict[str, Any]:
    with suppress(KeyError, ValueError):
        return {name: _nanoseconds(tree[member])}
    return {}


@lru_cache(64)
def _nanoseconds(time: str) -> str:
    return str(max(parse_time(time), 0))

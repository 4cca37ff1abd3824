"""bgpd's answers, as rows of openconfig-network-instance."""

import re
import zlib
from collections.abc import Generator
from functools import lru_cache
from ipaddress import IPv6Address
from typing import Any, NamedTuple

from ypbridge.host.daemon import Place, Row
from ypbridge.model.counters import Slot
from ypbridge.model.data import answers
from ypbridge.model.data.answers import Nonsense, expect, member, number, octets, parse_object
from ypbridge.model.data.tree import Tree
from ypbridge.model.interfaces import clean_name, clean_text
from ypbridge_bgp.identities import CAPABILITIES, ERRORS, FAMILIES, STATES, TYPES

INSTANCE = "/openconfig-network-instance:network-instances/network-instance"
PROTOCOL = f"{INSTANCE}/protocols/protocol"
NEIGHBOR = f"{PROTOCOL}/bgp/neighbors/neighbor"
_BGP = {"identifier": "openconfig-policy-types:BGP", "name": "BGP"}

Json = dict[str, Any]

# A neighbour's sample: its transitions, these, and two numbers for each address family.
_STATISTICS = ("updatesSent", "notificationsSent", "updatesRecv", "notificationsRecv")
_PREFIXES = ("acceptedPrefixCounter", "sentPrefixCounter")
_TRANSITIONS = Slot(0, 64)
_MESSAGES = {
    "sent": {"UPDATE": Slot(1, 64), "NOTIFICATION": Slot(2, 64)},
    "received": {"UPDATE": Slot(3, 64), "NOTIFICATION": Slot(4, 64)},
}
_QUEUES = {"input": Slot(5, 32), "output": Slot(6, 32)}
_TIMERS = {
    "hold-time": "bgpTimerConfiguredHoldTimeMsecs",
    "keepalive-interval": "bgpTimerConfiguredKeepAliveIntervalMsecs",
    "minimum-advertisement-interval": "minBtwnAdvertisementRunsTimerMsecs",
}
_NOTIFIED = {"BGP Notification send": "sent", "BGP Notification received": "received"}

_parsed_address = lru_cache(1 << 15)(answers.address)


class _Known(NamedTuple):
    """What must hold still from one reading of a neighbour to the next."""

    key: str
    #: The address from which the key was made, if there has been one.
    address: str | None
    #: How often the session has come up and gone down, and the second of the last time.
    transitions: tuple[int, int]
    changed: int | None


class Sessions:
    def __init__(self) -> None:
        #: By VRF, and by the name that FRR has for the neighbour.
        self._known: dict[str, dict[str, _Known]] = {}

    def rows(
        self, neighbors: bytes, instances: bytes | None, now: float
    ) -> Generator[None, None, dict[Place, Row]]:
        """Yields where it can pause. Raises Nonsense."""
        headings = {} if instances is None else parse_object(instances)
        rows: dict[Place, Row] = {}
        known = {}
        for vrf, content in parse_object(neighbors).items():
            name, peers = clean_name(octets(vrf)), _peers(vrf, content)
            protocol = (name, *_BGP.values())
            rows[INSTANCE, (name,)] = _instance(name)
            rows[PROTOCOL, protocol] = _protocol(member(dict, headings, vrf), peers)
            before, known[vrf] = self._known.get(vrf, {}), dict[str, _Known]()
            for label, (key, address) in _keys(peers, before).items():
                peer = peers[label]
                facts = _Known(key, address, *_last_change(peer, before.get(label), now))
                known[vrf][label] = facts
                rows[NEIGHBOR, (*protocol, key)] = _neighbor(label, peer, facts)
                yield
        # A bgpd that has just restarted knows of no VRF, and will again.
        self._known = known or self._known
        return rows

    def row(self, vrf: str, label: str, answer: bytes, now: float) -> tuple[Place, Row] | None:
        """One neighbour's, from an answer about it alone. None if it is new, or its key may be."""
        peer, old = member(dict, parse_object(answer), label), self._known.get(vrf, {}).get(label)
        if not (peer and old) or _address_of(label, peer) not in (None, old.address):
            return None
        facts = self._known[vrf][label] = _Known(*old[:2], *_last_change(peer, old, now))
        return (NEIGHBOR, (vrf, *_BGP.values(), old.key)), _neighbor(label, peer, facts)


def idle(row: Row) -> Row:
    """A neighbour as a bgpd would show it that has only just been told of it."""
    value = {name: row.value[name] for name in ("neighbor-address", "config", "timers")}
    value["timers"] = {"config": value["timers"]["config"], "state": value["timers"]["config"]}
    value["state"] = value["config"] | {"session-state": "IDLE"}
    if families := row.value.get("afi-safis"):
        down = {"active": False}
        entries = [each | {"state": each["state"] | down} for each in families["afi-safi"]]
        value["afi-safis"] = {"afi-safi": entries}
    return Row(value, (0,) * len(row.sample))


def _address(text: str) -> str | None:
    return _parsed_address(text) if len(text) < 64 else None


def _address_of(label: str, peer: Json) -> str | None:
    return _address(label) or _address(member(str, peer, "bgpNeighborAddr"))


def _peers(vrf: str, content: Any) -> dict[str, Json]:
    """FRR lists them among facts of the VRF, such as `vrfId`."""
    expect(str, expect(dict, content, vrf).get("vrfName"), "vrfName")
    return {
        label: expect(dict, peer, label)
        for label, peer in content.items()
        if type(peer) is dict or not label.startswith(("vrf", "bgp"))
    }


def _instance(name: str) -> Row:
    kind = "DEFAULT_INSTANCE" if name == "default" else "L3VRF"
    settings = {"name": name, "type": f"openconfig-network-instance-types:{kind}"}
    return Row({"name": name, "config": settings, "state": settings})


def _protocol(heading: Json, peers: dict[str, Json]) -> Row:
    # A neighbour's `localAs` is second best, since `local-as` changes it.
    peer = next(iter(peers.values()), {})
    settings: Tree = {}
    if system := _system(heading, "localAS") or _system(peer, "localAs"):
        settings["as"] = system
    router = _address(member(str, heading, "routerId") or member(str, peer, "localRouterId"))
    if router and "." in router and router != "0.0.0.0":
        settings["router-id"] = router
    value: Tree = _BGP | {"config": _BGP | {"enabled": True}, "state": _BGP | {"enabled": True}}
    if settings:
        value["bgp"] = {"global": {"config": settings, "state": settings}}
    return Row(value)


def _system(parent: Json, name: str) -> int:
    """An AS number, or 0. With `as-notation dot` FRR writes it as RFC 5396 does."""
    written = parent.get(name)
    if type(written) is str and (parts := re.fullmatch(r"(?:(\d{1,5})\.)?(\d{1,10})", written)):
        parent = {name: (int(parts[1] or 0) << 16) + int(parts[2])}
    return number(parent, name, 32)


def _keys(peers: dict[str, Json], before: dict[str, _Known]) -> dict[str, tuple[str, str | None]]:
    """Each neighbour's key, and the address that it was made from.

    OpenConfig's key is an address without a zone. An unnumbered neighbour, which FRR calls by its
    interface, may have no address yet, or the same link-local one as another. It then gets a
    number made from the interface's name after the `fe80`, where BSD keeps the zone.
    """
    keys: dict[str, tuple[str, str | None]] = {}
    taken = set()

    def claims(label: str) -> tuple[bool, bool, str]:
        return _address(label) is None, label not in before, label

    for label in sorted(peers, key=claims):
        old = before.get(label)
        address = _address_of(label, peers[label])
        # FRR forgets the address while the link is down.
        key, address = old[:2] if old and address in (None, old.address) else (address, address)
        zone = zlib.crc32(octets(label))
        while key is None or key in taken:
            host = int(IPv6Address(address)) % 2**64 if address and ":" in address else 0
            key, zone = str(IPv6Address(0xFE80 << 112 | zone % 2**32 << 80 | host)), zone + 1
        taken.add(key)
        keys[label] = key, address
    return {label: keys[label] for label in peers}


def _last_change(peer: Json, old: _Known | None, now: float) -> tuple[tuple[int, int], int | None]:
    transitions = number(peer, "connectionsEstablished", 64), number(peer, "connectionsDropped", 64)
    held = old.changed if old and old.transitions == transitions else None
    if second := number(peer, "bgpTimerUpEstablishedEpoch", 32):
        # FRR works it out anew from two clocks, so it wavers by a second.
        return transitions, held if held and abs(held - second) <= 2 else second
    if held is None and old and old.transitions != transitions and transitions[1]:
        held = max(int(now) - number(peer, "lastResetTimerMsecs", 64) // 1000, 0)
    return transitions, held


def _neighbor(label: str, peer: Json, known: _Known) -> Row:
    if (session := STATES.get(member(str, peer, "bgpState"))) is None:
        raise Nonsense(f"the neighbour {label[:60]!a} is in no state that BGP has")
    is_up = session == "ESTABLISHED"
    statistics = member(dict, peer, "messageStats")
    sample = [known.transitions[0], *(number(statistics, name, 64) for name in _STATISTICS)]
    sample += number(statistics, "depthInq", 32), number(statistics, "depthOutq", 32)
    capabilities = member(dict, peer, "neighborCapabilities") if is_up else {}

    settings = _settings(peer, known.key)
    state = settings | {
        "session-state": session,
        "established-transitions": _TRANSITIONS,
        "messages": _messages(peer),
        "queues": _QUEUES,
        "dynamically-configured": "peerSubnetRangeGroup" in peer,
    }
    if known.changed is not None:
        state["last-established"] = str(known.changed * 10**9)
    if agreed := [ours for its, ours in CAPABILITIES.items() if _is_agreed(capabilities.get(its))]:
        state["supported-capabilities"] = agreed
    value = {"neighbor-address": known.key, "config": settings, "state": state}
    value["timers"] = _timers(peer, is_up)
    if transport := _transport(label, peer, is_up):
        value["transport"] = {"state": transport}

    families, offered = [], member(dict, capabilities, "multiprotocolExtensions")
    for name, family in member(dict, peer, "addressFamilyInfo").items():
        if name in FAMILIES:
            # A peer without RFC 4760 offers nothing, and gets IPv4 all the same.
            is_active = _is_agreed(offered.get(name)) or "subGroupId" in expect(dict, family, name)
            families.append(_family(FAMILIES[name], is_up and is_active, len(sample)))
            sample += (number(expect(dict, family, name), count, 32) for count in _PREFIXES)
    if families:
        value["afi-safis"] = {"afi-safi": families}
    return Row(value, tuple(sample))


def _settings(peer: Json, key: str) -> Tree:
    settings = {"neighbor-address": key, "enabled": not member(bool, peer, "adminShutDown")}
    for leaf, name in (("peer-as", "remoteAs"), ("local-as", "localAs")):
        if system := _system(peer, name):
            settings[leaf] = system
    if peer.keys() & {"nbrInternalLink", "nbrConfedInternalLink"}:
        settings["peer-type"] = "INTERNAL"
    elif peer.keys() & {"nbrExternalLink", "nbrConfedExternalLink"}:
        settings["peer-type"] = "EXTERNAL"
    if description := member(str, peer, "nbrDesc"):
        settings["description"] = clean_text(octets(description))
    return settings


def _messages(peer: Json) -> Tree:
    """FRR tells of a notification only while that is the last reason for a reset."""
    way = _NOTIFIED.get(member(str, peer, "lastResetDueTo"))
    codes = member(str, peer, "lastErrorCodeSubcode")
    if way is None or not re.fullmatch("[0-9A-Fa-f]{4}", codes) or int(codes[:2], 16) not in ERRORS:
        return _MESSAGES
    (code, *subcodes), subcode = ERRORS[int(codes[:2], 16)], int(codes[2:], 16)
    error = {"last-notification-error-code": f"{TYPES}:{code}"}
    if name := dict(enumerate(("UNSPECIFIC", *subcodes))).get(subcode):
        error["last-notification-error-subcode"] = f"{TYPES}:{name}"
    return _MESSAGES | {way: _MESSAGES[way] | error}


def _is_agreed(capability: Any) -> bool:
    """FRR says so in a value, or in the name of a flag up to two levels down."""
    levels = [capability]
    for _ in range(3):
        if any(type(each) is str and "dvertisedAndReceived" in each for each in levels):
            return True
        levels = [x for each in levels if type(each) is dict for x in (*each, *each.values())]
    return False


def _timers(peer: Json, is_up: bool) -> Tree:
    def seconds(name: str) -> int:
        return min(number(peer, name, 32) // 1000, 0xFFFF)

    settings = {leaf: seconds(name) for leaf, name in _TIMERS.items() if name in peer}
    settings["connect-retry"] = number(peer, "connectRetryTimer", 16)
    agreed = {"negotiated-hold-time": seconds("bgpTimerHoldTimeMsecs")} if is_up else {}
    return {"config": settings, "state": settings | agreed}


def _transport(label: str, peer: Json, is_up: bool) -> Tree:
    """Only of a session that is up: the ports of one that is not change with each attempt."""
    state: Tree = {}
    for end, name in (("local", "Local"), ("remote", "Foreign")) if is_up else ():
        if address := _address(member(str, peer, f"host{name}")):
            state[f"{end}-address"] = address
            state[f"{end}-port"] = number(peer, f"port{name}", 16)
    if _address(label) is None:
        state["local-address"] = clean_name(octets(label))
    return state


def _family(identity: str, is_active: bool, first_slot: int) -> Tree:
    settings = {"afi-safi-name": identity, "enabled": True}
    prefixes = {"received": Slot(first_slot, 32), "sent": Slot(first_slot + 1, 32)}
    state = settings | {"active": is_active, "prefixes": prefixes}
    return {"afi-safi-name": identity, "config": settings, "state": state}

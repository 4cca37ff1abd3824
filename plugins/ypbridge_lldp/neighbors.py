"""What the reader reports of lldpd, as rows of openconfig-lldp."""

import base64
from ipaddress import ip_address
from typing import Any

from ypbridge.host.daemon import Place, Row
from ypbridge.model import lldp
from ypbridge.model.counters import Slot
from ypbridge.model.data.answers import Nonsense, address, expect, member, number
from ypbridge.model.data.tree import Key, Tree
from ypbridge.model.interfaces import clean_name, clean_text
from ypbridge.model.lldp import ADDRESS, INTERFACE, STATE

CONFIG = f"{lldp.LLDP}/config"
NEIGHBOR = f"{INTERFACE}/neighbors/neighbor"
PATHS = CONFIG, STATE, ADDRESS, INTERFACE, NEIGHBOR

Json = dict[str, Any]

_ORGANIZATIONAL_TLV = 127
# lldpd's own numbers.
_PROTOCOL_LLDP, _STATUS_DISABLED = 1, 3

_COUNTERS = ("frame-in", "frame-out", "frame-discard", "tlv-unknown")
_SLOTS = {name: Slot(index, 64) for index, name in enumerate(_COUNTERS)}
_AGE = Slot(0, 64)


class Neighbors:
    def __init__(self) -> None:
        #: When each was discovered. lldpd knows only when it last said something new.
        self._since: dict[Key, int] = {}

    def rows(self, state: Json, now: float) -> dict[Place, Row]:
        """Raises Nonsense."""
        interval = number(state, "interval", 32)
        settings = _chassis(state) | {
            "enabled": not number(state, "paused", 32),
            "hello-timer": str(interval),
            "ttl": min(interval * number(state, "hold", 32), 0xFFFF),
        }
        rows: dict[Place, Row] = {(CONFIG, ()): Row(settings), (STATE, ()): Row(settings)}
        rows |= {(ADDRESS, (each["address"],)): Row(each) for each in _addresses(state)}
        since: dict[Key, int] = {}
        expect(list, state.get("interfaces"), "interfaces")
        for port in _objects(state, "interfaces"):
            name = clean_name(_octets(port, "name"))
            rows[INTERFACE, (name,)] = _interface(name, port)
            for its in _objects(port, "neighbors"):
                if its.get("protocol") == _PROTOCOL_LLDP and not its.get("hidden"):
                    value = _neighbor(its)
                    key = name, value["id"]
                    since[key] = self._since.get(key) or number(its, "changed", 63)
                    rows[NEIGHBOR, key] = Row(value, (max(int(now) - since[key], 0),))
        self._since = since
        return rows


def _interface(name: str, port: Json) -> Row:
    settings = {"name": name, "enabled": port.get("status") != _STATUS_DISABLED}
    settings |= _texts(port, "port-description")
    value = {"name": name, "config": settings, "state": settings | {"counters": _SLOTS}}
    return Row(value, tuple(number(port, counter, 64) for counter in _COUNTERS))


def _neighbor(its: Json) -> Tree:
    key = lldp.neighbor_id([(number(its, f"{x}-type", 8), _octets(its, x)) for x in lldp.ID_TYPES])
    state = {"id": key, "age": _AGE, "ttl": number(its, "ttl", 16), **_chassis(its)}
    state |= _identifier(its, "port-id") | _texts(its, "port-description")
    has, uses = number(its, "capabilities", 16), number(its, "enabled-capabilities", 16)
    value = lldp.neighbor(state, _addresses(its), has, uses)
    if tlvs := _tlvs(its):
        value["custom-tlvs"] = {"tlv": tlvs}
    return value


def _chassis(its: Json) -> Tree:
    return _identifier(its, "chassis-id") | _texts(its, "system-name", "system-description")


def _identifier(its: Json, leaf: str) -> Tree:
    if not (raw := _octets(its, leaf)):
        return {}
    kind = lldp.ID_TYPES[leaf].get(number(its, f"{leaf}-type", 8))
    # An address starts with its family's number.
    if kind == "NETWORK_ADDRESS" and (raw[0], len(raw)) in ((1, 5), (2, 17)):
        text = address(str(ip_address(raw[1:])))
    elif kind in ("MAC_ADDRESS", "NETWORK_ADDRESS", "AGENT_CIRCUIT_ID"):
        text = raw.hex(":")
    else:
        text = clean_text(raw.rstrip(b"\0"))
    return {leaf: text, f"{leaf}-type": kind} if kind else {leaf: text}


def _addresses(its: Json) -> list[Tree]:
    entries: dict[str, Tree] = {}
    for each in _objects(its, "addresses"):
        if found := address(member(str, each, "address")):
            state: Tree = {"address": found}
            # lldpd keeps the number only if it is an ifIndex.
            if index := number(each, "interface-number", 32):
                state |= {"interface-number": index, "interface-number-subtype": "IFINDEX"}
            entries.setdefault(found, {"address": found, "state": state})
    return list(entries.values())


def _tlvs(its: Json) -> list[Tree]:
    """Those that lldpd does not decode itself. The model has room for one of each subtype."""
    entries: dict[tuple[str, str], Tree] = {}
    for each in _objects(its, "tlvs"):
        oui, subtype = _octets(each, "oui").hex(":"), str(number(each, "subtype", 8))
        key: Tree = {"type": _ORGANIZATIONAL_TLV, "oui": oui, "oui-subtype": subtype}
        state = key | {"value": base64.b64encode(_octets(each, "value")).decode()}
        entries.setdefault((oui, subtype), key | {"state": state})
    return list(entries.values())


def _texts(its: Json, *leaves: str) -> Tree:
    return {leaf: clean_text(raw) for leaf in leaves if (raw := _octets(its, leaf))}


def _objects(parent: Json, name: str) -> list[Json]:
    return [expect(dict, each, name) for each in member(list, parent, name)]


def _octets(parent: Json, name: str) -> bytes:
    try:
        return member(str, parent, name).encode("latin-1")
    except UnicodeEncodeError:
        raise Nonsense(f"{name!a} is not made of bytes") from None

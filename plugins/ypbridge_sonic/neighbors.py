"""SONiC's copy of what lldpd knows, as `openconfig-lldp`. No I/O."""

from collections.abc import Iterator
from ipaddress import ip_address

from ypbridge.model import lldp
from ypbridge.model.data.answers import address
from ypbridge.model.data.tree import Tree
from ypbridge.model.interfaces import clean_name
from ypbridge_sonic.fields import NO_VALUE, Fields, Malformed, known, mac_address, number, text
from ypbridge_sonic.layout import APPL_DB
from ypbridge_sonic.translation import Entry, Table


def _port(name: bytes, content: Fields) -> Iterator[Entry]:
    """SONiC keeps one neighbour for each port."""
    its = {field.removeprefix(b"lldp_rem_"): value for field, value in content.items()}
    (chassis, chassis_id), (port, port_id) = (_identifier(its, leaf) for leaf in lldp.ID_TYPES)
    if not (name and chassis and port):
        raise Malformed("a neighbour needs a port, a chassis id and a port id")
    state = {"id": lldp.neighbor_id([chassis_id, port_id]), **chassis, **_system(its), **port}
    state |= known({"port-description": text(its, b"port_desc")})
    capabilities = _bits(its, b"sys_cap_supported"), _bits(its, b"sys_cap_enabled")
    neighbors = {"neighbor": [lldp.neighbor(state, _addresses(its), *capabilities)]}
    own = {"name": clean_name(name)}
    value = own | {"config": own, "state": own, "neighbors": neighbors}
    yield Entry(lldp.INTERFACE, (own["name"],), value)


def _chassis(name: bytes, content: Fields) -> Iterator[Entry]:
    its = {field.removeprefix(b"lldp_loc_"): value for field, value in content.items()}
    if state := _identifier(its, "chassis-id")[0] | _system(its):
        yield Entry(lldp.STATE, (), state)
    for entry in _addresses(its):
        yield Entry(lldp.ADDRESS, (entry["address"],), entry)


def _identifier(its: Fields, leaf: str) -> tuple[Tree, tuple[int, bytes]]:
    """The leaves for an id, and its subtype and octets as they were sent."""
    field = leaf.replace("-", "_").encode()
    subtype, octets = number(its.get(field + b"_subtype"), 8) or 0, its.get(field, b"")
    kind, shown = lldp.ID_TYPES[leaf].get(subtype), text(its, field)
    if shown is None:
        return {}, (subtype, octets)
    if kind == "MAC_ADDRESS" and (mac := mac_address(octets)):
        shown, octets = mac, bytes.fromhex(mac.replace(":", ""))
    elif kind == "NETWORK_ADDRESS" and (ip := address(shown)):
        shown, octets = ip, (b"\2" if ":" in ip else b"\1") + ip_address(ip).packed
    return known({leaf: shown, f"{leaf}-type": kind}), (subtype, octets)


def _system(its: Fields) -> Tree:
    return known(
        {"system-name": text(its, b"sys_name"), "system-description": text(its, b"sys_desc")}
    )


def _addresses(its: Fields) -> list[Tree]:
    found = (address(each.strip()) for each in (text(its, b"man_addr") or "").split(","))
    return [{"address": ip, "state": {"address": ip}} for ip in dict.fromkeys(found) if ip]


def _bits(its: Fields, field: bytes) -> int:
    """SONiC writes the likes of `28 00`, as SNMP does: the first bit is the highest."""
    if (written := its.get(field, b"")) in NO_VALUE:
        return 0
    try:
        octets = bytes.fromhex(written.decode())[:2]
    except ValueError:
        raise Malformed(f"{field.decode()} is not hexadecimal") from None
    return int("".join(f"{octet:08b}" for octet in octets)[::-1] or "0", 2)


PATHS = lldp.STATE, lldp.ADDRESS, lldp.INTERFACE
TABLES = Table(APPL_DB, b"LLDP_ENTRY_TABLE", _port), Table(APPL_DB, b"LLDP_LOC_CHASSIS", _chassis)

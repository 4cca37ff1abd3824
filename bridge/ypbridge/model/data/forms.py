"""The canonical forms that typedefs state in prose: of addresses, host names and hex strings.

A date-and-time stays as written: its canonical form would follow the router's time zone.
"""

import ipaddress
import re
from collections.abc import Callable, Iterator
from typing import Any
from weakref import WeakKeyDictionary

from ypbridge.model.schema.nodes import LeafType, Schema
from ypbridge.model.schema.tree import derived_typedefs

#: Gives a value's canonical spelling, or raises ValueError.
Form = Callable[[str], str]
#: By a typedef's name: the patterns of each standard typedef that it may derive from, and its form.
_Candidates = dict[str, list[tuple[set[str], Form]]]

# YANG allows them in an embedded IPv4 address, where Python does not.
_LEADING_ZEROS = re.compile(r"(?<![0-9A-Fa-f])0+(?=[0-9])")


def _ipv6(address: ipaddress.IPv6Address) -> str:
    """RFC 5952 §4, with an embedded IPv4 address (§5) where inet_ntop, and so libyang, has one."""
    high, low = divmod(int(address), 1 << 32)
    if high == 0xFFFF or (high == 0 and low > 0xFFFF):
        return f"::{'ffff:' if high else ''}{ipaddress.IPv4Address(low)}"
    return str(address)


def ipv6_address(value: str) -> str:
    address, percent, zone = value.partition("%")
    return f"{_ipv6(ipaddress.IPv6Address(_LEADING_ZEROS.sub('', address)))}{percent}{zone}"


def _ipv6_address_and_length(value: str) -> str:
    address, _, length = value.partition("/")
    return f"{ipv6_address(address)}/{int(length)}"


def _ipv6_prefix(value: str) -> str:
    network = ipaddress.IPv6Network(_LEADING_ZEROS.sub("", value), strict=False)
    return f"{_ipv6(network.network_address)}/{network.prefixlen}"


def _ipv4_prefix(value: str) -> str:
    return str(ipaddress.IPv4Network(value, strict=False))


_FORMS: dict[str, dict[str, Form]] = {
    # RFC 6991 and RFC 9911
    "ietf-inet-types": {
        "ipv6-address": ipv6_address,
        "ipv6-address-and-prefix": _ipv6_address_and_length,
        "ipv6-prefix": _ipv6_prefix,
        "ipv4-prefix": _ipv4_prefix,
        "domain-name": str.lower,
    },
    "ietf-yang-types": dict.fromkeys(
        ("phys-address", "mac-address", "hex-string", "uuid"), str.lower
    ),
    # These state no form. Their prefixes may have host bits, which then mean something.
    "openconfig-inet-types": {
        "ipv6-address": ipv6_address,
        "ipv6-address-zoned": ipv6_address,
        "ipv6-prefix": _ipv6_address_and_length,
    },
    "openconfig-yang-types": dict.fromkeys(("phys-address", "mac-address"), str.lower),
}
_candidates: WeakKeyDictionary[Schema, _Candidates] = WeakKeyDictionary()


def form_of(schema: Schema, kind: LeafType) -> Form | None:
    """None for a type in which every spelling is a value of its own."""
    if kind.base != "string" or kind.typedef is None:
        return None
    if schema not in _candidates:
        found: _Candidates = {}
        for name, inherited, form in _derived(schema):
            found.setdefault(name, []).append((inherited, form))
        _candidates[schema] = found
    # yangson keeps only a typedef's bare name, and IEEE's mac-address is not the IETF's.
    for inherited, form in _candidates[schema].get(kind.typedef, ()):
        if inherited <= {pattern.pattern for pattern in kind.yang.patterns}:
            return form
    return None


def _derived(schema: Schema) -> Iterator[tuple[str, set[str], Form]]:
    for (module, _), source in schema.model.schema_data.modules.items():
        for root, form in _FORMS.get(module, {}).items():
            if (typedef := source.statement.find1("typedef", root)) is not None:
                for name in derived_typedefs(schema.model, {root}):
                    yield name, _patterns(typedef), form


def _patterns(typedef: Any) -> set[str]:
    return {pattern.argument for pattern in typedef.find1("type").find_all("pattern")}

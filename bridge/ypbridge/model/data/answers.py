"""Reads another daemon's JSON, trusting neither its shape nor its text."""

import json
from ipaddress import IPv6Address, ip_address
from typing import Any, TypeVar

import orjson

from ypbridge.model.errors import YpbridgeError

T = TypeVar("T")


class Nonsense(YpbridgeError):
    """An answer is not what the daemon is known to give."""


def parse_object(answer: bytes) -> dict[str, Any]:
    """Bytes that are not UTF-8 come out as surrogates. Daemons pass on what their peers send."""
    try:
        parsed = orjson.loads(answer)
    except orjson.JSONDecodeError:
        try:
            parsed = json.loads(answer.decode(errors="surrogateescape"))
        except (ValueError, RecursionError):
            raise Nonsense(f"it is not JSON, and starts with {answer[:40]!r}") from None
    return expect(dict, parsed, "the whole")


def expect(kind: type[T], value: Any, name: str) -> T:
    if type(value) is not kind:
        raise Nonsense(f"{name[:60]!a} is {'missing' if value is None else 'of the wrong type'}")
    return value


def member(kind: type[T], parent: dict[str, Any], name: str) -> T:
    """A member of an object. One that is absent is the type's empty value."""
    return expect(kind, parent[name], name) if name in parent else kind()


def number(parent: dict[str, Any], name: str, bits: int) -> int:
    """An unsigned member, or 0."""
    value = parent.get(name, 0)
    if type(value) is not int or value >> bits:
        raise Nonsense(f"{name!a} is not a number of {bits} bits")
    return value


def octets(text: str) -> bytes:
    """The bytes that a string of the answer was made from."""
    try:
        return text.encode(errors="surrogateescape")
    except UnicodeEncodeError:
        raise Nonsense("a string has half a character") from None


def address(text: str) -> str | None:
    """An IP address as OpenConfig spells it: no zone, no dots in IPv6. None for anything else."""
    try:
        parsed = ip_address(text.partition("%")[0])
    except ValueError:
        return None
    if isinstance(parsed, IPv6Address) and parsed.ipv4_mapped:
        return "::ffff:{:x}:{:x}".format(*divmod(int(parsed.ipv4_mapped), 1 << 16))
    return str(parsed)

"""YANG's built-in types in CBOR (RFC 9254 §6), from their JSON form."""

import base64
import re
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from ypbridge.encode import cbor_items as cbor
from ypbridge.encode.unions import alternative, json_form
from ypbridge.model.schema.nodes import LeafType, Node

if TYPE_CHECKING:
    from ypbridge.encode.sids import SidTable

#: Raises one of MISFITS for a value that is not of its type.
ValueEncoder = Callable[[Any], bytes]
MISFITS = (ValueError, TypeError, KeyError, AttributeError)

#: From this many bytes without a set bit, a count is shorter than the bytes (§6.7).
_SKIPPED_BYTES = 4
_DECIMAL_FRACTION = cbor.head(cbor.TAG, 4)
_UNION_TAGS = {"bits": 43, "enumeration": 44, "identityref": 45, "instance-identifier": 46}
_PREDICATE = re.compile(r"""\[\s*(?:[\w.-]+:)?([\w.-]+)\s*=\s*('[^']*'|"[^"]*")\s*\]""")
_STEP = re.compile(rf"/([\w.:-]+)((?:{_PREDICATE.pattern})*)")


class CborValues:
    def __init__(self, root: Node, sids: "SidTable | None") -> None:
        self._root = root
        self._sids = sids

    def encoder(self, leaf: Node, kind: LeafType) -> ValueEncoder:
        match kind.base:
            case "string":
                return cbor.text_string
            case "boolean":
                return cbor.scalar
            case "empty":
                return lambda value: cbor.NULL
            case "binary":
                return lambda value: cbor.byte_string(base64.b64decode(value))
            case "enumeration":
                return {name: cbor.integer(n) for name, n in kind.numbers.items()}.__getitem__
            case "bits":
                return lambda value: _bits(kind.numbers, value)
            case "decimal64":
                return lambda value: _decimal(kind.fraction_digits, value)
            case "identityref":
                return lambda value: self._identity(leaf, value)
            case "instance-identifier":
                return lambda value: self._instance_by_sid(value) or cbor.text_string(value)
            case "union":
                return self._union(leaf, kind)
        return lambda value: cbor.integer(int(value))

    def _union(self, leaf: Node, union: LeafType) -> ValueEncoder:
        if all(member.base == "string" for member in union.members):
            return cbor.text_string
        encoders = {id(member): self._in_union(leaf, member) for member in union.members}
        return lambda value: encoders[id(alternative(union, value))](value)

    def _in_union(self, leaf: Node, kind: LeafType) -> ValueEncoder:
        """§6.12: four types would be taken for others, so they are tagged."""
        if kind.base not in _UNION_TAGS:
            return self.encoder(leaf, kind)
        tag = cbor.head(cbor.TAG, _UNION_TAGS[kind.base])
        by_name = kind.base in ("bits", "enumeration")
        encode = cbor.text_string if by_name else self.encoder(leaf, kind)
        return lambda value: tag + encode(value)

    def _identity(self, leaf: Node, value: str) -> bytes:
        name = value if ":" in value else f"{leaf.module}:{value}"
        sid = self._sids.identities.get(name) if self._sids else None
        return cbor.text_string(name) if sid is None else cbor.integer(sid)

    def _instance_by_sid(self, path: str) -> bytes | None:
        """§6.13.1. None where it has no form: a leaf-list's entry, or a position in a list."""
        if self._sids is None:
            return None
        node, keys, position = self._root, [], 0
        while position < len(path):
            step = _STEP.match(path, position)
            child = node.find(step[1]) if step else None
            if step is None or child is None:
                return None
            node, position = child, step.end()
            given = {name: quoted[1:-1] for name, quoted in _PREDICATE.findall(step[2])}
            if given.keys() != set(node.keys):
                return None
            keys += [self._key(node.children[name], given[name]) for name in node.keys]
        if (sid := self._sids.sid(node)) is None:
            return None
        return cbor.array([cbor.integer(sid), *keys]) if keys else cbor.integer(sid)

    def _key(self, leaf: Node, text: str) -> bytes:
        assert leaf.type is not None
        return self.encoder(leaf, leaf.type)(json_form(leaf.type, text))


def _decimal(digits: int, value: Any) -> bytes:
    whole, _, fraction = str(value).partition(".")
    if fraction[digits:].strip("0"):
        raise ValueError(value)
    mantissa = int(whole + fraction[:digits].ljust(digits, "0"))
    return _DECIMAL_FRACTION + cbor.array([cbor.integer(-digits), cbor.integer(mantissa)])


def _bits(positions: Mapping[str, int], names: str) -> bytes:
    octets: dict[int, int] = {}
    for name in names.split():
        index, bit = divmod(positions[name], 8)
        octets[index] = octets.get(index, 0) | 1 << bit
    items: list[bytes] = []
    run, end = b"", 0
    for index in sorted(octets):
        gap = index - end
        if gap >= _SKIPPED_BYTES:
            items += [cbor.byte_string(run), cbor.integer(gap)] if run else [cbor.integer(gap)]
            run, gap = b"", 0
        run += bytes(gap) + bytes([octets[index]])
        end = index + 1
    return cbor.array([*items, cbor.byte_string(run)]) if items else cbor.byte_string(run)

"""Leaf values as gNMI's TypedValue, and back (gNMI §2.2.3, §2.3)."""

import base64
import enum
import re
import struct
from decimal import Decimal
from typing import Any

import orjson

from ypbridge.gnmi.errors import invalid, unimplemented
from ypbridge.gnmi.wire import field, utf8, varint
from ypbridge.model.data.document import parse_json
from ypbridge.model.errors import DataError
from ypbridge.model.schema.nodes import Kind, LeafType, Node

# The tags of TypedValue's fields.
_STRING, _INT, _UINT, _BOOL, _BYTES = b"\x0a", b"\x10", b"\x18", b"\x20", b"\x2a"
_LEAF_LIST, _JSON, _JSON_IETF, _DOUBLE = b"\x42", b"\x52", b"\x5a", b"\x71"

_NUMBER = re.compile(r"-?[0-9]{1,20}(\.[0-9]{1,18})?")
_QUOTED_NUMBERS = ("int64", "uint64", "decimal64")


class Encoding(enum.IntEnum):
    JSON = 0
    PROTO = 2
    JSON_IETF = 4


def read_encoding(number: int) -> Encoding:
    try:
        return Encoding(number)
    except ValueError:
        name = {1: "BYTES", 3: "ASCII"}.get(number, number)
        reason = f"the encoding {name} is not supported: use JSON, JSON_IETF or PROTO"
        raise unimplemented(reason) from None


def encode(encoding: Encoding, node: Node, value: Any) -> bytes:
    """A TypedValue for the RFC 7951 content of a node."""
    if encoding is not Encoding.PROTO or node.type is None:
        return encode_json(encoding, as_json(encoding, node, value))
    if node.kind is Kind.LEAF:
        return _scalar(node.type, value)
    elements = (field(b"\x0a", _scalar(node.type, each)) for each in value)
    return field(_LEAF_LIST, b"".join(elements))


def encode_json(encoding: Encoding, value: Any) -> bytes:
    """PROTO has no form for what is not a leaf, so that goes as JSON_IETF."""
    return field(_JSON if encoding is Encoding.JSON else _JSON_IETF, orjson.dumps(value))


def typed_digits(encoding: Encoding, digits: bytes) -> bytes:
    """A TypedValue for an unsigned number that is already a varint, or JSON."""
    if encoding is Encoding.PROTO:
        return _UINT + digits
    return field(_JSON if encoding is Encoding.JSON else _JSON_IETF, digits)


def as_json(encoding: Encoding, node: Node, value: Any) -> Any:
    """Plain JSON has numbers for all numbers and true for `empty`: collectors can plot those."""
    if encoding is not Encoding.JSON or node.type is None:
        return value
    if node.kind is Kind.LEAF:
        return _plain(node.type, value)
    return [_plain(node.type, each) for each in value]


def _plain(kind: LeafType, value: Any) -> Any:
    base = _base(kind, value)
    if base in _QUOTED_NUMBERS:
        return float(value) if base == "decimal64" else int(value)
    return True if base == "empty" else value


def _scalar(kind: LeafType, value: Any) -> bytes:
    base = _base(kind, value)
    if base.startswith("uint"):
        return _UINT + varint(int(value))
    if base in ("int8", "int16", "int32", "int64"):
        return _INT + varint(int(value) % 2**64)
    if base in ("boolean", "empty"):
        return _BOOL + varint(int(bool(value)))
    if base == "decimal64":
        return _DOUBLE + struct.pack("<d", float(value))
    if base == "binary":
        return field(_BYTES, base64.b64decode(value))
    return field(_STRING, utf8(str(value)))


def _base(kind: LeafType, value: Any) -> str:
    """The value's built-in type: in a union, the first that it fits (RFC 7951 §6.10)."""
    if not kind.members:
        return kind.base
    return next((member.base for member in kind.members if _fits(member, value)), "string")


def _fits(kind: LeafType, value: Any) -> bool:
    if kind.base in ("boolean", "empty"):
        return isinstance(value, bool) if kind.base == "boolean" else value == [None]
    is_small_integer = kind.base.removeprefix("u") in ("int8", "int16", "int32")
    if type(value) is not (int if is_small_integer else str):
        return False
    if kind.base in _QUOTED_NUMBERS and not _NUMBER.fullmatch(str(value)):
        return False
    try:
        cooked = kind.yang.from_raw(value)
        return cooked is not None and cooked in kind.yang
    except (ValueError, ArithmeticError):
        return False


def decode(node: Node, typed: Any) -> Any:
    """The JSON that a TypedValue of a Set stands for."""
    kind = typed.WhichOneof("value")
    if kind is None:
        raise invalid("the update has no `val`")
    content = getattr(typed, kind)
    if kind in ("json_val", "json_ietf_val"):
        return _empty_from_true(node, _json(node, content))
    # pygnmi's PROTO encoding is JSON in this field.
    if kind == "proto_bytes" and (node.type or content.startswith((b"{", b"["))):
        return _empty_from_true(node, _json(node, content))
    if kind == "leaflist_val":
        return [decode(node, element) for element in content.element]
    if kind in ("string_val", "int_val", "uint_val", "bool_val"):
        return _empty_from_true(node, content)
    if kind == "bytes_val" and node.type and "binary" in _bases(node.type):
        return base64.b64encode(content).decode()
    if kind in ("double_val", "float_val"):
        digits = repr(content) if kind == "double_val" else f"{content:.7g}"
        return f"{Decimal(digits):f}".removesuffix(".0")
    if kind == "decimal_val":
        return f"{Decimal(content.digits).scaleb(-min(content.precision, 40)):f}"
    raise unimplemented(f"{kind} is not supported here: use json_ietf_val, json_val or a scalar")


def _json(node: Node, content: bytes) -> Any:
    try:
        value = parse_json(content)
    except DataError:
        # pygnmi sends a string without its quotes.
        if node.type is None or content.lstrip()[:1] in (b"{", b"[", b'"', b""):
            raise
        try:
            return content.decode()
        except UnicodeDecodeError:
            raise invalid("the value is not UTF-8") from None
    if value is None:
        raise invalid("the value is null: use a delete")
    return value


def _bases(kind: LeafType) -> set[str]:
    return {each.base for each in kind.members or (kind,)}


def _empty_from_true(node: Node, value: Any) -> Any:
    return [None] if value is True and node.type and _bases(node.type) == {"empty"} else value

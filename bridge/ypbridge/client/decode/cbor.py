"""YANG-CBOR (RFC 9254) as JSON values. SIDs become names; other values stay as they were sent."""

import base64
import math
from collections.abc import Mapping
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import Any

import cbor2

from ypbridge.client.decode.anydata import Roots, child_of
from ypbridge.client.decode.errors import MAX_DEPTH, DecodeError
from ypbridge.encode.sids import SidTable, load_sids
from ypbridge.model.schema.library import bundled_schema
from ypbridge.model.schema.nodes import Kind, Node

_IDENTITY_TAG, _ABSOLUTE_SID_TAG = 45, 47
_MAX_DIGITS = 64


class _Sids:
    """Loaded at the first SID, which many streams never have."""

    @cached_property
    def table(self) -> SidTable:
        return load_sids()

    def name(self, sid: int) -> str | None:
        item = self.table.items.get(sid)
        return item.qualified if item else None


_sids = _Sids()


def use_sid_files(folder: Path) -> None:
    """Adds a folder's `.sid` files to the bundled ones, for all later messages."""
    _sids.table = load_sids(folder)


def decode_cbor(payload: bytes) -> Any:
    try:
        value = cbor2.loads(payload)
    except (cbor2.CBORError, ValueError, TypeError, ArithmeticError, RecursionError) as error:
        raise DecodeError(f"not CBOR: {error}") from None
    uses_sids = isinstance(value, dict) and any(not isinstance(key, str) for key in value)
    root = bundled_schema().root if uses_sids else None
    return _Reader(len(payload), uses_sids).read(value, root, 0, "", 0)


class _Reader:
    def __init__(self, size: int, uses_sids: bool) -> None:
        # CBOR's references can make a small message decode into a huge or endless one.
        self._budget = 2 * size
        self._roots = Roots() if uses_sids else None

    def read(self, value: Any, node: Node | None, base: int, module: str, depth: int) -> Any:
        self._budget -= 1 + (len(value) if isinstance(value, str | bytes) else 0)
        if depth > MAX_DEPTH or self._budget < 0:
            raise DecodeError(f"nested more than {MAX_DEPTH} deep, or repeats itself by reference")
        if isinstance(value, Mapping):
            return self._map(value, node, base, module, depth + 1)
        if isinstance(value, list | tuple):
            return [self.read(item, node, base, module, depth + 1) for item in value]
        if isinstance(value, cbor2.CBORTag):
            if value.tag == _IDENTITY_TAG and type(value.value) is int:
                return _sids.name(value.value) or value.value
            return self.read(value.value, None, base, module, depth + 1)
        if type(value) is int and node and node.type and node.type.base == "identityref":
            return _sids.name(value) or value
        return _scalar(value)

    def _map(
        self, value: Mapping[Any, Any], parent: Node | None, base: int, above: str, depth: int
    ) -> dict[str, Any]:
        result = {}
        for key, content in value.items():
            member, sid = self._member(key, base, above)
            module, _, name = member.rpartition(":")
            module = module or above
            node = child_of(parent, f"{module}:{name}")
            if (
                self._roots
                and isinstance(content, Mapping)
                and (not node or node.kind is Kind.ANYDATA)
            ):
                inner = self._roots.parent_of_content(name)
                # Members at the top of anydata are qualified (RFC 7951 §5.5).
                if node is not None or (inner is not None and name != "notification"):
                    module = ""
                node = inner
            elif self._roots:
                self._roots.note(name, content)
            result[member] = self.read(content, node, sid, module, depth)
        return result

    def _member(self, key: Any, base: int, above: str) -> tuple[str, int]:
        """The member's name, and the SID that those inside it are counted from."""
        if isinstance(key, str):
            self._budget -= len(key)
            return key, 0
        if isinstance(key, cbor2.CBORTag) and key.tag == _ABSOLUTE_SID_TAG:
            key, base = key.value, 0
        if type(key) is not int or key.bit_length() > 64:
            raise DecodeError("a map's key is neither a name nor a SID")
        name = _sids.name(base + key) or str(base + key)
        return name.removeprefix(f"{above}:"), base + key


def _scalar(value: Any) -> Any:
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    if isinstance(value, Decimal) and value.is_finite() and abs(value.adjusted()) < _MAX_DIGITS:
        return f"{value:f}"
    if isinstance(value, int) and value.bit_length() > 4 * _MAX_DIGITS:
        raise DecodeError("a number is too large")
    is_json = value is None or isinstance(value, str | int)
    if is_json or (isinstance(value, float) and math.isfinite(value)):
        return value
    if hasattr(value, "isoformat"):
        return value.isoformat()
    raise DecodeError(f"YANG-CBOR has no value like this {type(value).__name__}")

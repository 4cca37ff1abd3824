"""Leaves out of a source's values what the router's schema does not allow.

Names and types are held to. An entry stays even if it loses a mandatory leaf, which RFC 8342 §5.3
permits in the operational datastore, and which another daemon may supply. It goes with its key.
"""

import logging
from functools import lru_cache
from typing import Any

from ypbridge.model.counters import Slot
from ypbridge.model.data.scalars import canonical
from ypbridge.model.errors import DataError
from ypbridge.model.schema.nodes import Kind, Node, Schema
from ypbridge.model.schema.shipped import is_supported, tops_as_shipped

log = logging.getLogger(__name__)

#: Verdicts on this many values are remembered. Most values are the same in many entries.
_REMEMBERED = 1024
_ABSENT = "the router's modules have no such node"


class Allowed:
    """Logs the first thing that it leaves out at each node."""

    def __init__(self, schema: Schema) -> None:
        self._logged: set[str] = set()
        self.set_schema(schema)

    def set_schema(self, schema: Schema) -> None:
        self._schema = schema
        self._unchecked = tops_as_shipped(schema)
        self._scalar = lru_cache(_REMEMBERED, typed=True)(self._judge)

    def part(self, node: Node, value: Any) -> Any:
        """What is allowed of one value of a node at any depth: itself if all, and None if nothing.

        The node may be that of an earlier schema.
        """
        if node.lineage[0].member in self._unchecked:
            return value
        if not is_supported(self._schema, node.path):
            self._report(node.path, _ABSENT)
            return None
        current = self._schema.node(node.path)
        return self._object(current, value) if current.keys else self._content(current, value)

    def _content(self, node: Node, content: Any) -> Any:
        if node.kind is Kind.LEAF:
            return self._leaf(node, content)
        if node.kind is Kind.CONTAINER:
            return self._object(node, content)
        if node.kind is Kind.ANYDATA:
            return content
        check = self._leaf if node.kind is Kind.LEAF_LIST else self._object
        kept = [part for each in content if (part := check(node, each)) is not None]
        return content if kept == content else kept or None

    def _object(self, node: Node, value: dict[str, Any]) -> Any:
        kept = {}
        for member, content in value.items():
            if (child := node.children.get(member)) is None:
                self._report(f"{node.path}/{member}", _ABSENT)
            elif (part := self._content(child, content)) is not None:
                kept[member] = part
        if kept == value:
            return value
        whole = all(key in kept for key in node.keys)
        return kept if whole and (kept or node.presence) else None

    def _leaf(self, node: Node, value: Any) -> Any:
        return (self._judge if isinstance(value, list | dict) else self._scalar)(node, value)

    def _judge(self, node: Node, value: Any) -> Any:
        try:
            if isinstance(value, Slot):
                return _slot(node, value)
            spelt = canonical(self._schema, node, value)
        except DataError as error:
            is_secret = any(each.deny_all for each in node.lineage)
            self._report(node.path, "its type does not allow it" if is_secret else error.reason)
            return None
        # JSON writes a number as a string once a deviation has made it 64 bits wide.
        return value if type(spelt) is type(value) else spelt

    def _report(self, path: str, reason: str) -> None:
        if path not in self._logged:
            self._logged.add(path)
            log.warning("the router's schema rules out data at %s: %s", path, reason)


def _slot(node: Node, slot: Slot) -> Slot:
    """Samples are never looked at, so the type must have room for every one."""
    assert node.type is not None
    for kind in node.type.members or (node.type,):
        bits = {"uint32": 32, "uint64": 64}.get(kind.base, 0)
        ranges = kind.yang.range.intervals if bits and kind.yang.range else [[0, 2**bits - 1]]
        if ranges[0][0] == 0 and ranges[0][-1] >= 2**slot.bits - 1:
            return Slot(slot.index, bits)
    raise DataError(f"its type has no room for a {slot.bits}-bit counter")

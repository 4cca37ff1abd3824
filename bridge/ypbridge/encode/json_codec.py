"""JSON (RFC 7951). Data has that shape already, so orjson does nearly all."""

from types import MethodType
from typing import Any

import orjson

from ypbridge.encode import fills
from ypbridge.encode.codec import Codec, Encoded, Rooted, member_node, utf8
from ypbridge.model.counters import Fill, JoinedFill, Slot
from ypbridge.model.data.tree import Tree
from ypbridge.model.schema.nodes import Node

# JSON never holds a raw NUL, so that marks a slot whatever the data is.
_MARKS = {32: orjson.Fragment(b"\0"), 64: orjson.Fragment(b'"\0"')}
_MOSTLY_SPARE_BYTES = 16_000


class JsonCodec(Codec):
    encoding = "json"

    def template(self, list_node: Node, entry: Tree) -> Fill:
        indexes: list[int] = []
        encoded = _dump(entry, indexes)
        if not indexes:
            return fills.constant(_trimmed(encoded))
        form = encoded.replace(b"%", b"%%").replace(b"\0", b"%d")
        return MethodType(fills.decimal_printer(tuple(indexes)), form)

    def join_templates(self, templates: list[Fill]) -> JoinedFill:
        return fills.as_one_text(templates, b",")

    def encode(self, tree: Tree, parent: Node | None = None) -> bytes:
        encoded = _dump(_qualified(parent or self.root, tree), [])
        return _trimmed(encoded) if len(encoded) < _MOSTLY_SPARE_BYTES else encoded


def _trimmed(encoded: bytes) -> bytes:
    """orjson's result keeps its whole buffer, 4 kB or more, which no queue would count."""
    return memoryview(encoded).tobytes()


def _dump(tree: Tree, indexes: list[int]) -> bytes:
    """Encodes a tree, and notes the index of each slot."""

    def convert(value: Any) -> Any:
        kind = type(value)
        if kind is Slot:
            indexes.append(value.index)
            return _MARKS[value.bits]
        if kind is Rooted:
            return _qualified(value.parent, value.tree)
        if kind is Encoded:
            return list(map(orjson.Fragment, value.pieces))
        raise TypeError

    try:
        return orjson.dumps(tree, convert, orjson.OPT_PASSTHROUGH_DATACLASS)
    except orjson.JSONEncodeError:
        indexes.clear()
        return orjson.dumps(_mended(tree), convert, orjson.OPT_PASSTHROUGH_DATACLASS)


def _qualified(parent: Node, tree: Tree) -> Tree:
    if parent.parent is None:
        return tree
    return {
        node.qualified if (node := member_node(parent, member)) else member: content
        for member, content in tree.items()
    }


def _mended(value: Any) -> Any:
    """A value without what orjson refuses: lone surrogates, and numbers beyond 64 bits."""
    if isinstance(value, str):
        return utf8(value).decode()
    if isinstance(value, dict):
        return {_mended(member): _mended(content) for member, content in value.items()}
    if isinstance(value, list):
        return [_mended(content) for content in value]
    if isinstance(value, Rooted):
        return Rooted(value.parent, _mended(value.tree))
    return orjson.Fragment(b"%d" % value) if type(value) is int else value

"""YANG-CBOR (RFC 9254), keyed by name or by SID. Each node gets a writer when it is first met."""

from typing import TYPE_CHECKING, Any

from ypbridge.encode import cbor_items as cbor
from ypbridge.encode import fills
from ypbridge.encode.cbor_values import MISFITS, CborValues, ValueEncoder
from ypbridge.encode.codec import Codec, Encoded, Rooted, member_node
from ypbridge.encode.fills import Parts, Writer
from ypbridge.model.counters import Fill, Slot
from ypbridge.model.data.tree import Tree
from ypbridge.model.schema.nodes import Kind, Node, Schema

if TYPE_CHECKING:
    from ypbridge.encode.sids import SidTable


class CborCodec(Codec):
    def __init__(self, schema: Schema, sids: "SidTable | None") -> None:
        super().__init__(schema)
        self.encoding = "cbor" if sids is None else "cbor-sids"
        self._sids = sids
        self._values = CborValues(schema.root, sids)
        self._writers: dict[Node, Writer] = {}
        self._top_writers: dict[tuple[Node, int], Writer] = {}

    def template(self, list_node: Node, entry: Tree) -> Fill:
        parts: Parts = []
        self._writer(list_node)(entry, parts)
        return fills.from_parts(parts, b"%b", cbor.counter_printer)

    def encode(self, tree: Tree, parent: Node | None = None) -> bytes:
        parts: Parts = []
        self._top_writer(parent or self.root, 0)(tree, parts)
        return fills.joined(parts)

    def _sid(self, node: Node) -> int | None:
        return self._sids.sid(node) if self._sids else None

    def _top_writer(self, parent: Node, base: int) -> Writer:
        writer = self._top_writers.get((parent, base))
        if writer is None:
            writer = self._top_writers[parent, base] = self._map_writer(parent, base, top=True)
        return writer

    def _writer(self, node: Node) -> Writer:
        """What writes a node's value; for a list or leaf-list, one entry."""
        writer = self._writers.get(node)
        if writer is None:
            # §3.2: SIDs are deltas from the enclosing one, and under a name they are absolute.
            base = self._sid(node) or 0
            if node.type is not None:
                writer = _leaf_writer(self._values.encoder(node, node.type))
            elif node.kind is Kind.ANYDATA:
                writer = self._anydata_writer(base)
            else:
                writer = self._map_writer(node, base, top=False)
            self._writers[node] = writer
        return writer

    def _map_writer(self, parent: Node, base: int, top: bool) -> Writer:
        members: dict[str, tuple[bytes, Writer]] = {}

        def learn(member: str) -> tuple[bytes, Writer]:
            node = member_node(parent, member)
            if node is None:
                return cbor.text_string(member), _write_unknown
            name, sid = node.qualified if top else node.member, self._sid(node)
            key = cbor.text_string(name) if sid is None else cbor.integer(sid - base)
            writer = self._writer(node)
            is_array = node.kind in (Kind.LIST, Kind.LEAF_LIST)
            members[member] = key, _array_writer(writer) if is_array else writer
            return members[member]

        def write(tree: Tree, out: Parts) -> None:
            out.append(cbor.head(cbor.MAP, len(tree)))
            for member, content in tree.items():
                key, writer = members.get(member) or learn(member)
                out.append(key)
                writer(content, out)

        return write

    def _anydata_writer(self, base: int) -> Writer:
        def write(value: Any, out: Parts) -> None:
            if type(value) is Rooted:
                self._top_writer(value.parent, base)(value.tree, out)
            else:
                _write_unknown(value, out)

        return write


def _leaf_writer(encode: ValueEncoder) -> Writer:
    def write(value: Any, out: Parts) -> None:
        try:
            out.append(value if type(value) is Slot else encode(value))
        except MISFITS:
            _write_unknown(value, out)

    return write


def _array_writer(write_one: Writer) -> Writer:
    def write(values: Any, out: Parts) -> None:
        if type(values) is Encoded:
            out.append(cbor.head(cbor.ARRAY, len(values.pieces)))
            out += values.pieces
        else:
            out.append(cbor.head(cbor.ARRAY, len(values)))
            for value in values:
                write_one(value, out)

    return write


def _write_unknown(value: Any, out: Parts) -> None:
    """Writes a value by its JSON form alone."""
    if isinstance(value, dict):
        out.append(cbor.head(cbor.MAP, len(value)))
        for member, content in value.items():
            out.append(cbor.text_string(member))
            _write_unknown(content, out)
    elif value == [None]:
        out.append(cbor.NULL)
    elif isinstance(value, list):
        _array_writer(_write_unknown)(value, out)
    else:
        out.append(value if isinstance(value, Slot) else cbor.scalar(value))

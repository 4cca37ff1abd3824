"""XML (RFC 7950 §7 and §9). Each schema node gets a writer when it is first met."""

import copy
from typing import Any

from ypbridge.encode import fills
from ypbridge.encode.codec import Codec, Encoded, Rooted, member_node
from ypbridge.encode.fills import Parts, Writer
from ypbridge.encode.headers import HEADER_NAMESPACES
from ypbridge.encode.unions import alternative
from ypbridge.encode.xml_markup import Markup, escape
from ypbridge.encode.xml_prefixes import qualify
from ypbridge.model.counters import Fill, JoinedFill, Slot
from ypbridge.model.data.tree import Tree, text
from ypbridge.model.schema.nodes import Kind, LeafType, Node, Schema
from ypbridge.model.schema.tree import derived_typedefs

__all__ = ["XmlCodec", "escape"]


class XmlCodec(Codec):
    encoding = "xml"

    def __init__(self, schema: Schema) -> None:
        super().__init__(schema)
        uris = HEADER_NAMESPACES | {name: each.namespace for name, each in self.modules.items()}
        # The schema itself is the weak key under which this codec is cached.
        self._schema = copy.copy(schema)
        self._markup = Markup(uris)
        self._xpath_types = derived_typedefs(schema.model, {"xpath1.0"})
        self._writers: dict[tuple[Node, bool], Writer] = {}

    def template(self, list_node: Node, entry: Tree) -> Fill:
        parts: Parts = []
        self._writer(list_node, True)([entry] if list_node.kind is Kind.LIST else entry, parts)
        return fills.from_parts(parts, b"%d", fills.decimal_printer)

    def join_templates(self, templates: list[Fill]) -> JoinedFill:
        return fills.as_one_text(templates, b"")

    def encode(self, tree: Tree, parent: Node | None = None) -> bytes:
        parts: Parts = []
        self._write_top(parent or self.root, tree, parts)
        return fills.joined(parts)

    def _write_top(self, parent: Node, tree: Tree, out: Parts) -> None:
        for member in _keys_first(parent, tree):
            if (node := member_node(parent, member)) is not None:
                self._writer(node, True)(tree[member], out)
            else:
                self._markup.write_unknown(member, tree, out)

    def _writer(self, node: Node, declares: bool) -> Writer:
        """What writes a node's whole content, with or without a declaration of its namespace."""
        writer = self._writers.get((node, declares))
        if writer is None:
            name = node.name.encode()
            start = b"<" + name + (self._markup.default_namespace(node.module) if declares else b"")
            end = b"</%b>" % name
            if node.type is not None:
                writer = self._leaf_writer(node, node.type, start, end)
            elif node.kind is Kind.ANYDATA:
                writer = self._anydata_writer(start + b">", end, "subtree" in node.name)
            else:
                writer = self._parent_writer(node, start + b">", end)
            if node.kind in (Kind.LIST, Kind.LEAF_LIST):
                writer = _repeated(writer)
            self._writers[node, declares] = writer
        return writer

    def _parent_writer(self, node: Node, start: bytes, end: bytes) -> Writer:
        children: dict[str, Writer] = {}

        def write(tree: Tree, out: Parts) -> None:
            out.append(start)
            for member in _keys_first(node, tree) if node.keys else tree:
                writer = children.get(member)
                if writer is None:
                    if (child := member_node(node, member)) is None:
                        self._markup.write_unknown(member, tree, out)
                        continue
                    writer = children[member] = self._writer(child, child.module != node.module)
                writer(tree[member], out)
            out.append(end)

        return write

    def _anydata_writer(self, start: bytes, end: bytes, is_filter: bool) -> Writer:
        def write(value: Any, out: Parts) -> None:
            out.append(start)
            if type(value) is Rooted:
                self._write_top(value.parent, value.tree, out)
            elif isinstance(value, dict):
                for member in value:
                    self._markup.write_unknown(member, value, out, is_filter)
            elif value is not None:
                out.append(escape(text(value)))
            out.append(end)

        return write

    def _leaf_writer(self, node: Node, kind: LeafType, start: bytes, end: bytes) -> Writer:
        opened = start + b">"
        may_name_modules = any(map(self._names_modules, (kind, *kind.members)))

        def write(value: Any, out: Parts) -> None:
            if type(value) is Slot:
                out += opened, value, end
            elif type(value) is not str:
                out.append(opened + escape(text(value)) + end)
            elif may_name_modules and (named := self._with_prefixes(node, kind, value)):
                out += start, self._markup.declarations(named), b">", escape(named), end
            else:
                out.append(opened + escape(value) + end)

        return write

    def _names_modules(self, kind: LeafType) -> bool:
        return (
            kind.base in ("identityref", "instance-identifier") or kind.typedef in self._xpath_types
        )

    def _with_prefixes(self, node: Node, kind: LeafType, value: str) -> str | None:
        """A value with every prefix that XML needs. None if its type has no prefixes."""
        actual = alternative(kind, value) if kind.members else kind
        if actual is None or not self._names_modules(actual):
            return None
        if actual.base == "identityref":
            return value if ":" in value else f"{node.module}:{value}"
        return qualify(value, self._schema)


def _repeated(write_one: Writer) -> Writer:
    def write(values: Any, out: Parts) -> None:
        if type(values) is Encoded:
            out += values.pieces
        else:
            for value in values:
                write_one(value, out)

    return write


def _keys_first(node: Node, tree: Tree) -> Tree:
    """RFC 7950 §7.8.5."""
    return {key: None for key in node.keys if key in tree} | tree

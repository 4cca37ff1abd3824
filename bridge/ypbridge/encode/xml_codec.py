"""XML (RFC 7950 §7 and §9). Each schema node gets a writer when it is first met."""

import re
from typing import Any

from ypbridge.encode import fills
from ypbridge.encode.codec import Codec, Encoded, Rooted, member_node
from ypbridge.encode.fills import Parts, Writer
from ypbridge.encode.headers import HEADER_NAMESPACES
from ypbridge.encode.unions import alternative
from ypbridge.encode.xml_prefixes import prefixes, qualify
from ypbridge.model.counters import Fill, Slot
from ypbridge.model.schema import Kind, LeafType, Node, Schema
from ypbridge.model.tree import Tree, text

#: Followed by its name, the namespace of a module that the schema lacks.
UNKNOWN_MODULE = "urn:ypbridge:unknown-module:"

_SPECIAL = re.compile("[&<>\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
# A parser would turn a raw CR into LF. The other special characters have no form in XML 1.0.
_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#13;"}
_MEMBER = re.compile(r"(?:([A-Za-z_][\w.-]*):)?([A-Za-z_][\w.-]*)", re.ASCII)


def escape(value: str) -> bytes:
    """Text as the content of an element."""
    return _SPECIAL.sub(_replacement, value).encode()


def _replacement(found: re.Match[str]) -> str:
    return _ESCAPES.get(found[0], "\ufffd")


class XmlCodec(Codec):
    encoding = "xml"

    def __init__(self, schema: Schema) -> None:
        super().__init__(schema)
        namespaces = HEADER_NAMESPACES | {m.name: m.namespace for m in schema.modules.values()}
        self._namespaces = {
            name: escape(uri).replace(b'"', b"&quot;") for name, uri in namespaces.items()
        }
        self._xpath_types = _xpath_typedefs(schema)
        self._writers: dict[tuple[Node, bool], Writer] = {}

    def template(self, list_node: Node, entry: Tree) -> Fill:
        parts: Parts = []
        self._writer(list_node, True)([entry] if list_node.kind is Kind.LIST else entry, parts)
        return fills.from_parts(parts, b"%d", fills.decimal_printer)

    def encode(self, tree: Tree, parent: Node | None = None) -> bytes:
        parts: Parts = []
        self._write_top(parent or self.root, tree, parts)
        return fills.joined(parts)

    def _write_top(self, parent: Node, tree: Tree, out: Parts) -> None:
        for member in _keys_first(parent, tree):
            if (node := member_node(parent, member)) is not None:
                self._writer(node, True)(tree[member], out)
            else:
                self._write_unknown(member, tree[member], out)

    def _writer(self, node: Node, declares: bool) -> Writer:
        """What writes a node's whole content, with or without a declaration of its namespace."""
        writer = self._writers.get((node, declares))
        if writer is None:
            name = node.name.encode()
            start = b"<" + name + (self._default_namespace(node.module) if declares else b"")
            end = b"</%b>" % name
            if node.type is not None:
                writer = self._leaf_writer(node, node.type, start, end)
            elif node.kind is Kind.ANYDATA:
                writer = self._anydata_writer(start + b">", end)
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
                        self._write_unknown(member, tree[member], out)
                        continue
                    writer = children[member] = self._writer(child, child.module != node.module)
                writer(tree[member], out)
            out.append(end)

        return write

    def _anydata_writer(self, start: bytes, end: bytes) -> Writer:
        def write(value: Any, out: Parts) -> None:
            out.append(start)
            if type(value) is Rooted:
                self._write_top(value.parent, value.tree, out)
            elif isinstance(value, dict):
                for member, content in value.items():
                    self._write_unknown(member, content, out)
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
                out.append(b"%b%b>%b%b" % (start, self._declarations(named), escape(named), end))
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
        return qualify(value)

    def _declarations(self, value: str) -> bytes:
        return b"".join(
            b' xmlns:%b="%b"' % (prefix.encode(), self._namespaces[prefix])
            for prefix in prefixes(value)
            if prefix in self._namespaces
        )

    def _default_namespace(self, module: str) -> bytes:
        return b' xmlns="%b"' % (self._namespaces.get(module) or escape(UNKNOWN_MODULE + module))

    def _write_unknown(self, member: str, value: Any, out: Parts) -> None:
        """Writes a member by its JSON form alone. One that is no YANG name has no XML form."""
        if (found := _MEMBER.fullmatch(member)) is None:
            return
        module, name = found[1], found[2].encode()
        start = b"<" + name + (self._default_namespace(module) if module else b"")
        for content in value if isinstance(value, list) else (value,):
            if isinstance(content, dict):
                out.append(start + b">")
                for inner, inner_value in content.items():
                    self._write_unknown(inner, inner_value, out)
            elif isinstance(content, Slot):
                out += start + b">", content
            else:
                scalar = "" if content is None else text(content)
                out.append(b"%b%b>%b" % (start, self._declarations(scalar), escape(scalar)))
            out.append(b"</%b>" % name)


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


def _xpath_typedefs(schema: Schema) -> set[str]:
    """The names of yang:xpath1.0 and of the typedefs that derive from it."""
    bases = [
        (typedef.argument, typedef.find1("type").argument.rpartition(":")[2])
        for source in schema.model.schema_data.modules.values()
        for typedef in source.statement.find_all("typedef")
    ]
    names = {"xpath1.0"}
    while derived := {name for name, base in bases if base in names} - names:
        names |= derived
    return names

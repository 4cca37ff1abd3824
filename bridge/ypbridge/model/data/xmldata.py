"""XML to RFC 7951 JSON, guided by the schema."""

import contextlib
import re
from collections.abc import Callable, Iterable
from typing import Any
from weakref import WeakKeyDictionary

from lxml import etree

from ypbridge.model.data.expressions import Literal, TooCostly, scan
from ypbridge.model.data.normalize import child_named, predicate
from ypbridge.model.data.scalars import MAX_VALUE_LENGTH, SPACE, Namespaces, may_be, shown, typed
from ypbridge.model.data.tree import Tree
from ypbridge.model.errors import DataError
from ypbridge.model.schema.nodes import Kind, Node, Schema, suggestion
from ypbridge.model.schema.tree import derived_typedefs

MAX_XML_BYTES = 16 << 20
MAX_XML_DEPTH = 64
MAX_XML_ELEMENTS = 250_000
#: lxml reads an element's attributes in quadratic time.
MAX_XML_ATTRIBUTES = 256
#: The namespace declarations in scope, summed over the elements: each value is read with its own.
MAX_XML_SCOPES = 8_000_000
NETCONF_NAMESPACE = "urn:ietf:params:xml:ns:netconf:base:1.0"

_CHUNK_BYTES = 1 << 16
_NAME = r"[A-Za-z_][\w.-]*+"
_XPATH_LITERAL = r"""'[^']*+'?|"[^"]*+"?"""
_YPATH_LITERAL = r"'(?:[^'\\]|\\.)*+'?"
# A name is consumed whole even without a prefix, which keeps the scan linear.
_NAMES = rf"(?P<slash>/?)(?:(?P<prefix>{_NAME}):(?=[A-Za-z_*])|{_NAME})"
_XPATH_TOKEN = re.compile(f"{_XPATH_LITERAL}|{_NAMES}", re.DOTALL)
_YPATH_TOKEN = re.compile(f"{_YPATH_LITERAL}|{_NAMES}", re.DOTALL)
_QUOTED_PREFIX = re.compile(rf"""['"]\s*+/?{_NAME}:""")
# The second derives from the first, and so overrides it.
_PATH_TYPEDEFS = ("xpath1.0", "node-instance-identifier", "ypath")
_syntaxes: WeakKeyDictionary[Schema, dict[str | None, str]] = WeakKeyDictionary()

#: Converts the element of an anydata node.
AnydataReader = Callable[[Node, etree._Element], Any]


class XmlSyntaxError(DataError):
    """The text is not well-formed XML."""

    def __init__(self, cause: str, line: int, column: int) -> None:
        super().__init__(f"line {line}, column {column}: {cause}", tag="malformed-message")
        self.cause = cause
        self.line = line
        self.column = column


def parse_xml(data: bytes) -> etree._Element:
    """The root element, without comments. Raises DataError for a DTD and beyond the limits."""
    if len(data) > MAX_XML_BYTES:
        raise DataError(f"an XML document has at most {MAX_XML_BYTES >> 20} MiB", tag="too-big")
    parser = etree.XMLPullParser(
        events=("start", "end", "start-ns", "end-ns"),
        resolve_entities=False,
        load_dtd=False,
        no_network=True,
        remove_comments=True,
        remove_pis=True,
        collect_ids=False,
    )
    depth = count = in_scope = scopes = 0
    try:
        # Piece by piece, so that a limit is met before the memory is spent.
        for start in range(0, len(data) or 1, _CHUNK_BYTES):
            try:
                parser.feed(data[start : start + _CHUNK_BYTES])
            finally:
                for event, element in parser.read_events():
                    if event == "start":
                        depth, count, scopes = depth + 1, count + 1, scopes + in_scope
                        _check_limits(element, depth, count, scopes)
                    elif event == "end":
                        depth -= 1
                    else:
                        in_scope += 1 if event == "start-ns" else -1
        root: etree._Element = parser.close()
    except etree.XMLSyntaxError as error:
        cause = re.sub(r", line \d+, column \d+$", "", error.msg or "no element found")
        line, column = error.position
        raise XmlSyntaxError(" ".join(cause.split())[:200], line or 1, column or 1) from None
    return root


def from_xml(
    schema: Schema,
    parent: Node,
    elements: Iterable[etree._Element],
    anydata: AnydataReader | None = None,
    place: str | None = None,
) -> Tree:
    """The value of `parent` that has these elements as its children.

    A value that its type refuses stays text, for validation to report. An anydata node is read as
    a subtree filter, unless `anydata` reads it. `place` is the parent's instance path for errors.
    """
    place = parent.path if place is None else place
    tree: Tree = {}
    for element in elements:
        node = node_of(schema, parent, element, place)
        value = value_of(schema, node, element, f"{place}/{node.member}", anydata)
        if node.kind in (Kind.LIST, Kind.LEAF_LIST):
            tree.setdefault(node.member, []).append(value)
        elif node.member in tree:
            raise DataError(f"{node.member!r} is given twice", place or "/", "bad-element")
        else:
            tree[node.member] = value
    return tree


def node_of(schema: Schema, parent: Node, element: etree._Element, place: str) -> Node:
    """The child of `parent` that an element stands for."""
    namespace, name = split_tag(element)
    # An element in a <config> that declares no namespace of its own inherits NETCONF's.
    if namespace in ("", NETCONF_NAMESPACE):
        return child_named(parent, name, place)
    module = schema.by_namespace.get(namespace)
    if module is not None and (node := parent.find(f"{module.name}:{name}")) is not None:
        return node
    tag = "unknown-element" if module else "unknown-namespace"
    reason = f"unknown node {shown(name)}"
    for node in parent.children.values():
        if node.name == name:
            reason = f'{name!r} needs xmlns="{schema.modules[node.module].namespace}"'
            break
    else:
        reason += "" if module else f" in the unknown namespace {shown(namespace)}"
        reason += suggestion(name, [node.name for node in parent.children.values()])
    raise DataError(reason, place or "/", tag)


def value_of(
    schema: Schema,
    node: Node,
    element: etree._Element,
    place: str,
    anydata: AnydataReader | None = None,
) -> Any:
    """The value in one element: of a list or leaf-list, that is one entry."""
    if node.type is not None:
        if len(element):
            raise DataError("a leaf has no elements inside it", place, "bad-element")
        return scalar_from_xml(schema, node, element.text or "", element.nsmap)
    if node.kind is Kind.ANYDATA and anydata is not None:
        return anydata(node, element)
    if node.keys:
        texts = {split_tag(child)[1]: child.text or "" for child in element}
        place += predicate(node, {key: texts[key] for key in texts if texts[key].isprintable()})
    check_no_text(element, place)
    if node.kind is Kind.ANYDATA:
        return subtree_from_xml(schema, element)
    return from_xml(schema, node, element, anydata, place)


def scalar_from_xml(schema: Schema, leaf: Node, text: str, namespaces: Namespaces) -> Any:
    assert leaf.type is not None
    if (syntax := _syntax_of(schema, leaf)) is not None:
        text = rewrite_prefixes(schema, text, namespaces, syntax)
    try:
        return typed(schema, leaf, text, True, namespaces)[1]
    except DataError:
        prefix, colon, name = text.strip(SPACE).partition(":")
        if leaf.type.base == "identityref" and colon and prefix in namespaces:
            # The prefix means nothing once it is parted from its declaration.
            module = schema.by_namespace.get(namespaces[prefix])
            return f"{module.name if module else namespaces[prefix]}:{name}"
        return text


def rewrite_prefixes(
    schema: Schema, expression: str, namespaces: Namespaces, syntax: str = "xpath1.0"
) -> str:
    """An XPath expression or a path, with module names in place of XML prefixes.

    A prefix that is not declared is taken to be a module's name already. In the path types, a
    module is named only where it changes (RFC 7951 §6.11). Quoted text changes only where it
    stands for an identity or an instance-identifier.
    """
    current = None

    def rewrite(token: re.Match[str]) -> str:
        nonlocal current
        prefix, slash = token["prefix"], token["slash"]
        if prefix is None:
            return token[0]
        module = prefix
        if prefix in namespaces:
            if namespaces[prefix] not in schema.by_namespace:
                # Left as it is, so that whoever resolves the path names it as unknown.
                return token[0]
            module = schema.by_namespace[namespaces[prefix]].name
        needless = syntax != "xpath1.0" and module == current
        if slash:
            current = module
        return slash if needless else f"{slash}{module}:"

    tokens = _YPATH_TOKEN if syntax == "ypath" else _XPATH_TOKEN
    rewritten = tokens.sub(rewrite, expression.strip(SPACE))
    if not _QUOTED_PREFIX.search(rewritten) or len(rewritten) > MAX_VALUE_LENGTH:
        return rewritten
    with contextlib.suppress(TooCostly):  # It will be refused as a filter.
        for each in reversed(scan(schema, rewritten, ypath=syntax == "ypath")):
            if isinstance(each, Literal):
                before, after = rewritten[: each.start], rewritten[each.start + len(each.value) :]
                rewritten = before + _literal_from_xml(schema, each, namespaces) + after
    return rewritten


def _literal_from_xml(schema: Schema, literal: Literal, namespaces: Namespaces) -> str:
    if any(may_be(leaf, "instance-identifier") for leaf in literal.leaves):
        return rewrite_prefixes(schema, literal.value, namespaces, "instance-identifier")
    prefix, _, name = literal.value.strip(SPACE).partition(":")
    module = schema.by_namespace.get(namespaces.get(prefix, ""))
    may_be_identity = any(may_be(leaf, "identityref") for leaf in literal.leaves)
    known = schema.model.schema_data.identity_adjs
    if module and (may_be_identity or not literal.leaves) and (name, module.name) in known:
        return f"{module.name}:{name}"
    return literal.value


def _syntax_of(schema: Schema, leaf: Node) -> str | None:
    """The kind of path or expression that a leaf may hold."""
    assert leaf.type is not None
    if may_be(leaf, "instance-identifier"):
        return "instance-identifier"
    if schema not in _syntaxes:
        _syntaxes[schema] = {
            name: root for root in _PATH_TYPEDEFS for name in derived_typedefs(schema.model, {root})
        }
    kinds = leaf.type.members or (leaf.type,)
    return next(filter(None, (_syntaxes[schema].get(kind.typedef) for kind in kinds)), None)


def subtree_from_xml(schema: Schema, elements: Iterable[etree._Element]) -> Tree:
    """A subtree filter (RFC 6241 §6) in JSON form.

    A selection node is `{}`, a content match a scalar, and repeated elements and list entries an
    array. A namespace that no module has stands where the module's name would. An attribute
    match is an annotation (RFC 7952).
    """
    return _filter_members(schema, [schema.root], "", elements)


def split_tag(element: etree._Element) -> tuple[str, str]:
    """The namespace, or nothing, and the local name."""
    namespace, _, name = str(element.tag).rpartition("}")
    return namespace[1:], name


def check_no_text(element: etree._Element, place: str) -> None:
    for text in (element.text, *(child.tail for child in element)):
        if text and text.strip(SPACE):
            reason = f"expected elements, not the text {shown(text.strip(SPACE))}"
            raise DataError(reason, place or "/", "bad-element")


def _check_limits(element: etree._Element, depth: int, count: int, scopes: int) -> None:
    if count == 1 and element.getroottree().docinfo.internalDTD is not None:
        raise DataError("a document type declaration is not allowed", tag="malformed-message")
    if depth > MAX_XML_DEPTH:
        reason = f"line {element.sourceline}: elements are nested more than {MAX_XML_DEPTH} deep"
        raise DataError(reason, tag="too-big")
    if count > MAX_XML_ELEMENTS:
        raise DataError(f"an XML document has at most {MAX_XML_ELEMENTS} elements", tag="too-big")
    if len(element.attrib) > MAX_XML_ATTRIBUTES:
        reason = f"an element has at most {MAX_XML_ATTRIBUTES} attributes"
        raise DataError(f"line {element.sourceline}: {reason}", tag="too-big")
    if scopes > MAX_XML_SCOPES:
        reason = "too many namespaces are declared for this many elements"
        raise DataError(f"line {element.sourceline}: {reason}", tag="too-big")


def _filter_members(
    schema: Schema, parents: list[Node], above: str, elements: Iterable[etree._Element]
) -> Tree:
    found: dict[str, list[Any]] = {}
    arrays = set()
    for element in elements:
        namespace, name = split_tag(element)
        module = above
        if namespace not in ("", NETCONF_NAMESPACE):
            known = schema.by_namespace.get(namespace)
            module = known.name if known else namespace
        member = name if module == above else f"{module}:{name}"
        # §6.2.1: a name without a namespace is looked for in every module.
        children = (child for parent in parents for child in parent.children.values())
        nodes = [each for each in children if each.name == name and module in ("", each.module)]
        value = _filter_value(schema, nodes, module, element)
        found.setdefault(member, []).append(value)
        if element.attrib and not isinstance(value, dict):
            found[f"@{member}"] = [dict(element.items())]
        if (
            value != {}
            and module
            and any(node.kind in (Kind.LIST, Kind.LEAF_LIST) for node in nodes)
        ):
            arrays.add(member)
    return {
        member: values if len(values) > 1 or member in arrays else values[0]
        for member, values in found.items()
    }


def _filter_value(schema: Schema, nodes: list[Node], module: str, element: etree._Element) -> Any:
    text = (element.text or "").strip(SPACE)  # RFC 6241 §6.2.5
    if text and not len(element):
        leaf = next((node for node in nodes if node.type), None)
        if leaf is None or not (module or may_be(leaf, "identityref")):
            return text
        return scalar_from_xml(schema, leaf, text, element.nsmap)
    check_no_text(element, nodes[0].path if nodes else "")
    members = _filter_members(schema, nodes, module, element)
    return {"@": dict(element.items())} | members if element.attrib else members

"""What an edit is, and the edits that the <config> of an edit-config asks for (RFC 6241 §7.2)."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, cast

from lxml import etree

from ypbridge.model.data.choices import check_one_case
from ypbridge.model.data.scalars import SPACE, shown
from ypbridge.model.data.tree import text
from ypbridge.model.data.xmldata import (
    NETCONF_NAMESPACE,
    check_no_text,
    node_of,
    scalar_from_xml,
    value_of,
)
from ypbridge.model.errors import DataError
from ypbridge.model.schema.nodes import Kind, Node, Schema
from ypbridge.model.syntax.iregexp import Regex
from ypbridge.model.syntax.ypath import Step, format_ypath

MAX_EDITS = 4096

#: `none` changes nothing, and fails if the node does not exist.
Operation = Literal["merge", "replace", "create", "delete", "remove", "none"]

_YANG = "{urn:ietf:params:xml:ns:yang:1}"
_OPERATION = f"{{{NETCONF_NAMESPACE}}}operation"
_ATTRIBUTES = frozenset({_OPERATION, "operation", f"{_YANG}insert", f"{_YANG}key", f"{_YANG}value"})
# Clients send back what they read, annotations and all.
_IGNORED_NAMESPACES = (
    "{urn:ietf:params:xml:ns:yang:ietf-origin}",
    "{http://www.w3.org/XML/1998/namespace}",
    "{http://www.w3.org/2001/XMLSchema-instance}",
)
_PREDICATE = re.compile(r"""\s*+\[\s*+(?:[\w.-]++:)?([\w.-]++)\s*+=\s*+('[^']*+'|"[^"]*+")\s*+\]""")


@dataclass(frozen=True)
class Insert:
    """Where an entry of a user-ordered list goes (RFC 7950 §7.7.9 and §7.8.6)."""

    where: str
    #: For `before` and `after`: the keys of the other entry.
    neighbour: tuple[tuple[str, str | Regex], ...] = ()


@dataclass(frozen=True)
class Edit:
    """One operation on one node.

    A last step without keys means a whole list. A leaf-list entry has the key `.`. For `remove`,
    keys may be left out or be patterns.
    """

    operation: Operation
    path: tuple[Step, ...]
    value: Any = None
    insert: Insert | None = None
    #: The children that a `replace` leaves alone, because later edits deal with them.
    keep: tuple[Step, ...] = ()
    #: The value comes from a datastore, not from a client.
    stored: bool = False


def edits_from_xml(
    schema: Schema, config_element: etree._Element, default_operation: str = "merge"
) -> list[Edit]:
    if default_operation not in ("merge", "replace", "none"):
        reason = f"the default operation is merge, replace or none, not {shown(default_operation)}"
        raise DataError(reason)
    operation = cast(Operation, default_operation)
    edits: list[Edit] = []
    for edit in _Reader(schema).inside(schema.root, (), config_element, operation, None):
        if len(edits) == MAX_EDITS:
            raise DataError(f"one request has at most {MAX_EDITS} edits", tag="too-big")
        edits.append(edit)
    return edits


class _Reader:
    def __init__(self, schema: Schema) -> None:
        self._schema = schema

    def inside(
        self,
        node: Node,
        path: tuple[Step, ...],
        element: etree._Element,
        operation: Operation,
        insert: Insert | None,
    ) -> Iterator[Edit]:
        """The edit of a node without its content, then those of its children."""
        place = _place(path)
        check_no_text(element, place)
        children: dict[Step, tuple[Node, etree._Element, Operation]] = {}
        for each in element:
            child = node_of(self._schema, node, each, place)
            here = f"{place}/{child.member}"
            own = _operation(each, here) or operation
            if child.member in node.keys:
                if own != operation and own not in ("merge", "replace"):
                    raise DataError("a key has the operation of its entry", here, "bad-attribute")
                continue
            step = self._step(child, each, here)
            if step in children:
                raise DataError(f"{shown(str(step))} is given twice", place or "/", "bad-element")
            children[step] = child, each, own
        written = [c.member for c, _, own in children.values() if own not in ("delete", "remove")]
        check_one_case(node, dict.fromkeys(written), place)
        if path or operation == "replace":
            keep = (step for step, (_, each, _) in children.items() if _has_attributes(each))
            yield Edit(operation, path, {}, insert, tuple(keep) if operation == "replace" else ())
        for step, (child, each, own) in children.items():
            yield from self._edits(child, (*path, step), each, own, operation == "replace")

    def _edits(
        self,
        node: Node,
        path: tuple[Step, ...],
        element: etree._Element,
        operation: Operation,
        in_replaced: bool,
    ) -> Iterator[Edit]:
        place = _place(path)
        insert = self._insert(node, element, place)
        if insert is None and in_replaced and getattr(node.yang, "user_ordered", False):
            insert = Insert("last")
        nested = bool(node.children) and any(_has_attributes(child) for child in element)
        if operation in ("delete", "remove"):
            for each in element.iterdescendants() if nested else ():
                if _operation(each, place) not in (None, "delete", "remove"):
                    raise DataError("nothing can be set in what is deleted", place, "bad-attribute")
            yield Edit(operation, path)
        elif nested or (operation == "none" and node.children):
            yield from self.inside(node, path, element, operation, insert)
        elif operation != "none":
            own = f"{_place(path[:-1])}/{node.member}"
            yield Edit(operation, path, value_of(self._schema, node, element, own), insert)

    def _step(self, node: Node, element: etree._Element, place: str) -> Step:
        if node.kind is Kind.LEAF_LIST:
            return Step(node.member, ((".", text(value_of(self._schema, node, element, place))),))
        keys: dict[str, str] = {}
        for each in element if node.keys else ():
            leaf = node_of(self._schema, node, each, place)
            if leaf.member in keys:
                raise DataError(f"{leaf.member!r} is given twice", place, "bad-element")
            if leaf.member in node.keys:
                keys[leaf.member] = text(value_of(self._schema, leaf, each, place))
        for name in node.keys:
            if name not in keys:
                raise DataError(f"the key {name!r} is missing", place, "missing-element")
        return Step(node.member, tuple((name, keys[name]) for name in node.keys))

    def _insert(self, node: Node, element: etree._Element, place: str) -> Insert | None:
        where = element.get(f"{_YANG}insert")
        if where is not None and not getattr(node.yang, "user_ordered", False):
            raise DataError("this is no list that the user orders", place, "unknown-attribute")
        if where is None or where in ("first", "last"):
            return Insert(where) if where else None
        if where not in ("before", "after"):
            reason = f"insert is first, last, before or after, not {shown(where)}"
            raise DataError(reason, place, "bad-attribute")
        attribute = "key" if node.keys else "value"
        given = element.get(_YANG + attribute)
        if given is None:
            reason = f"insert={where!r} needs the attribute {attribute!r}"
            raise DataError(reason, place, "missing-attribute")
        written = [(node, ".", given)] if node.type else _predicates(node, given, place)
        keys = (
            (name, text(scalar_from_xml(self._schema, leaf, value, element.nsmap)))
            for leaf, name, value in written
        )
        return Insert(where, tuple(keys))


def _predicates(node: Node, given: str, place: str) -> list[tuple[Node, str, str]]:
    keys = {}
    position = 0
    while found := _PREDICATE.match(given, position):
        keys[found[1]], position = found[2][1:-1], found.end()
    if given[position:].strip(SPACE) or set(keys) != set(node.keys):
        example = "".join(f"[{name}='...']" for name in node.keys)
        raise DataError(f"expected {example}, not {shown(given)}", place, "bad-attribute")
    return [(node.children[name], name, value) for name, value in keys.items()]


def _operation(element: etree._Element, place: str) -> Operation | None:
    for name in element.attrib:
        if name not in _ATTRIBUTES and not name.startswith(_IGNORED_NAMESPACES):
            raise DataError(f"unknown attribute {shown(name)}", place, "unknown-attribute")
    # Many scripts forget the namespace. Taking their delete for a merge would be worse.
    operation = element.get(_OPERATION, element.get("operation"))
    if operation not in (None, "merge", "replace", "create", "delete", "remove"):
        raise DataError(f"{shown(operation)} is not an operation", place, "bad-attribute")
    return cast(Operation | None, operation)


def _has_attributes(element: etree._Element) -> bool:
    return any(each.attrib for each in element.iter())


def _place(path: tuple[Step, ...]) -> str:
    return f"/{format_ypath(path)}" if path else ""

"""Reads an <rpc>: which operation it asks for, and with what input."""

import re
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from lxml import etree

from ypbridge.model.data.scalars import canonical
from ypbridge.model.data.tree import Key, Tree, text
from ypbridge.model.data.validate import validate_input
from ypbridge.model.data.xmldata import (
    check_no_text,
    from_xml,
    node_of,
    parse_xml,
    split_tag,
    subtree_from_xml,
    value_of,
)
from ypbridge.model.errors import DataError, FilterError
from ypbridge.model.filters.subtree import MAX_FILTER_NODES
from ypbridge.model.schema.nodes import Kind, Node, Schema
from ypbridge.netconf.errors import ProtocolError
from ypbridge.netconf.messages import NC, YANG_NAMESPACE
from ypbridge.push.terms import Refusal

_ACTION = f"{{{YANG_NAMESPACE}}}action"
_MESSAGE_ID = re.compile(rb"""\smessage-id\s*=\s*["']([\w:.-]{1,128})["']""")


@dataclass
class Request:
    schema: Schema
    operation: Node
    #: The element whose children are the input.
    element: etree._Element
    #: The keys of the lists above an action.
    keys: tuple[Key, ...] = ()
    arguments: Tree = field(default_factory=dict)
    #: NETCONF's <filter> and <config>, whose attributes have a meaning, as they came.
    raw: dict[str, etree._Element] = field(default_factory=dict)

    def read_input(self) -> None:
        def anydata(node: Node, element: etree._Element) -> Any:
            if node.name != "config":
                self._check_filter_size(element)
            check_no_text(element, node.path)
            if node.name in ("filter", "config"):
                self.raw[node.name] = element
                return {}
            return subtree_from_xml(self.schema, element)

        place = self.operation.path
        check_no_text(self.element, place)
        if self.operation.module == "ietf-subscribed-notifications":
            for name in ("stream", "stream-xpath-filter", "stream-subtree-filter"):
                if self.element.find(f"{{*}}{name}") is not None:
                    reason = f"{name!r} is not supported: subscribe to a datastore"
                    raise DataError(reason, place, "unknown-element")
        node = next(node for node in self.operation.children.values() if node.kind is Kind.INPUT)
        given = from_xml(self.schema, node, self.element, anydata, place)
        self.arguments = validate_input(self.schema, self.operation, given)

    def _check_filter_size(self, element: etree._Element) -> None:
        """Before it is converted, and with the nodes that the schema lacks."""
        if next(islice(element.iterdescendants(), MAX_FILTER_NODES, None), None) is not None:
            reason = f"a subtree filter has at most {MAX_FILTER_NODES} nodes"
            if not self.operation.name.endswith("-subscription"):
                raise FilterError(reason)
            identity = f"{self.operation.module}:filter-unsupported"
            raise Refusal(identity, reason, self.operation.path)


def parse_rpc(message: bytes, is_base_11: bool) -> etree._Element:
    try:
        return parse_xml(message.lstrip())
    except DataError as error:
        # Appendix A: clients of base:1.0 must not be sent `malformed-message`.
        is_unknown = error.tag == "malformed-message" and not is_base_11
        tag = "operation-failed" if is_unknown else error.tag
        raise ProtocolError("rpc", tag, error.reason) from None


def salvaged_attributes(message: bytes) -> dict[str, str]:
    """The id of a message that cannot be parsed. Without it, a client would wait for its reply."""
    found = _MESSAGE_ID.search(message, 0, 4096)
    return {"message-id": found[1].decode()} if found else {}


def find_operation(schema: Schema, rpc: etree._Element) -> Request:
    if rpc.tag != f"{NC}rpc":
        reason = f"expected <rpc> in the namespace {NC[1:-1]}"
        raise ProtocolError("rpc", "unknown-element", reason, {"bad-element": split_tag(rpc)[1]})
    if "message-id" not in rpc.attrib:
        info = {"bad-attribute": "message-id", "bad-element": "rpc"}
        raise ProtocolError("rpc", "missing-attribute", "<rpc> needs a message-id", info)
    if len(rpc) != 1:
        tag = "unknown-element" if len(rpc) else "missing-element"
        info = {"bad-element": split_tag(rpc[1])[1] if len(rpc) else "rpc"}
        raise ProtocolError("rpc", tag, "<rpc> holds exactly one operation", info)
    if rpc[0].tag == _ACTION:
        return _find_action(schema, rpc[0])
    operation = _operation(schema, schema.root, rpc[0])
    if operation is None:
        namespace, name = split_tag(rpc[0])
        raise unsupported(f"{name!r} of {namespace!r}")
    return Request(schema, operation, rpc[0])


def unsupported(what: str) -> ProtocolError:
    return ProtocolError("protocol", "operation-not-supported", f"{what} is not supported")


def _operation(schema: Schema, parent: Node, element: etree._Element) -> Node | None:
    namespace, name = split_tag(element)
    module = schema.by_namespace.get(namespace)
    for node in parent.operations.values() if module else ():
        if (
            node.kind is Kind.OPERATION
            and module
            and (node.module, node.name) == (module.name, name)
        ):
            return node
    return None


def _find_action(schema: Schema, element: etree._Element) -> Request:
    """RFC 7950 §7.15.2."""
    parent, keys = schema.root, []
    while True:
        place = parent.path or "/"
        inside = {split_tag(child)[1]: child for child in element}
        if missing := [name for name in parent.keys if name not in inside]:
            raise DataError(f"the key {missing[0]!r} is missing", place, "missing-element")
        if parent.keys:
            leaves = (parent.children[name] for name in parent.keys)
            values = ((leaf, value_of(schema, leaf, inside[leaf.name], place)) for leaf in leaves)
            keys.append(tuple(text(canonical(schema, leaf, value)) for leaf, value in values))
        if len(element) != len(parent.keys) + 1 or len(inside) != len(element):
            raise DataError("expected the way to exactly one action", place, "bad-element")
        element = next(child for name, child in inside.items() if name not in parent.keys)
        action = _operation(schema, parent, element)
        if action is not None and parent is not schema.root:
            return Request(schema, action, element, tuple(keys))
        parent = node_of(schema, parent, element, place)

"""An XML notification as JSON values: typed where the schema is known, and as text elsewhere."""

from typing import Any

from lxml import etree

from ypbridge.client.decode.anydata import Roots, child_of
from ypbridge.client.decode.errors import DecodeError
from ypbridge.model.data.xmldata import parse_xml, scalar_from_xml, split_tag
from ypbridge.model.errors import DataError
from ypbridge.model.schema.library import full_schema
from ypbridge.model.schema.nodes import Kind, Node

_RFC5277_NAMESPACE = "urn:ietf:params:xml:ns:netconf:notification:1.0"
_NUMBERS = ("sequence-number", "sequenceNumber")


def decode_xml(payload: bytes) -> dict[str, Any]:
    try:
        root = parse_xml(payload.strip())
    except DataError as error:
        raise DecodeError(f"not XML: {error}") from None
    return _members([root], full_schema().root, "", Roots())


def _members(elements: Any, parent: Node | None, above: str, roots: Roots) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for element in elements:
        namespace, name = split_tag(element)
        module = _module(namespace) or above
        node = child_of(parent, f"{module}:{name}")
        member = name if module == above else f"{module}:{name}"
        value = _value(element, name, node, module, roots)
        if member in found and not isinstance(found[member], list):
            found[member] = [found[member]]
        if member in found or (node and node.kind in (Kind.LIST, Kind.LEAF_LIST)):
            found.setdefault(member, []).append(value)
        else:
            found[member] = value
    return found


def _value(element: etree._Element, name: str, node: Node | None, module: str, roots: Roots) -> Any:
    if len(element):
        if node is not None and node.kind is not Kind.ANYDATA:
            return _members(element, node, module, roots)
        inner = roots.parent_of_content(name)
        qualifies = node is not None or (inner is not None and name != "notification")
        return _members(element, inner, "" if qualifies else module, roots)
    text = element.text or ""
    if node is None:
        roots.note(name, text)
        return int(text) if name in _NUMBERS and text.isdecimal() and len(text) < 21 else text
    if node.type is None:
        return {}
    # Plain strings are most of a message, and checking their patterns would only cost time.
    is_plain = node.type.base == "string" and node.type.typedef not in ("ypath", "xpath1.0")
    value = text if is_plain else scalar_from_xml(full_schema(), node, text, element.nsmap)
    roots.note(name, value)
    return value


def _module(namespace: str) -> str:
    if known := full_schema().by_namespace.get(namespace):
        return known.name
    if namespace == _RFC5277_NAMESPACE:
        return "ietf-notification"
    # By convention a namespace ends with its module's name.
    return namespace.rstrip("/").replace("/", ":").rpartition(":")[2]

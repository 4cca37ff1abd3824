"""XML and YANG-CBOR back to RFC 7951 data. Only the schema comes from the product."""

import base64
import io
import json

import cbor2
from lxml import etree

from support.paths import ROOT
from ypbridge.model.schema.nodes import Kind

ENVELOPE = "ietf-yp-notification:envelope"
_SMALL_INTEGERS = {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32)}


def sid_names(*folders):
    """Each SID's `module:name`, from our files and those in the folders."""
    names = {}
    for file in (f for folder in (ROOT / "proto/sid", *folders) for f in folder.glob("*.sid")):
        body = json.loads(file.read_text())["ietf-sid-file:sid-file"]
        for item in body["item"]:
            local = item["identifier"].split("/")[-1].split(":")[-1]
            names[int(item["sid"])] = f"{body['module-name']}:{local}"
    return names


def one_cbor_item(payload):
    stream = io.BytesIO(payload)
    item = cbor2.CBORDecoder(stream, read_size=1).decode()
    assert stream.tell() == len(payload), "bytes follow the item"
    return item


def decode_envelope(schema, encoding, payload, sids=None):
    """The content of a Lite message's envelope."""
    if encoding == "json":
        return json.loads(payload)[ENVELOPE]
    if encoding == "xml":
        root = etree.fromstring(payload)
        assert root.tag == "{urn:ietf:params:xml:ns:yang:ietf-yp-notification}envelope"
        fields = {etree.QName(child).localname: child for child in root}
        contents = XmlReader(schema).members(schema.root, fields.pop("contents"))
        header = {name: child.text for name, child in fields.items()}
        return header | {"sequence-number": int(header["sequence-number"]), "contents": contents}
    reader = CborReader(schema, sids if encoding == "cbor-sids" else {})
    ((name, base, body),) = reader.named(one_cbor_item(payload), 0)
    assert name == ENVELOPE
    return {
        name.split(":")[-1]: reader.members(schema.root, value, sid)
        if name.endswith("contents")
        else value
        for name, sid, value in reader.named(body, base)
    }


class _Reader:
    def __init__(self, schema):
        self.schema = schema
        #: The parent of an anydata's members, which Lite's `path-prefix` names.
        self.prefix = schema.root

    def node(self, parent, name):
        operations = {node.qualified: node for node in parent.operations.values()}
        return (operations | parent.operations).get(name) or parent.child(name)

    def note(self, node, value):
        if node.name == "path-prefix":
            self.prefix = self.schema.node(value)
        return value


class XmlReader(_Reader):
    def members(self, parent, element, top=True):
        tree = {}
        for child in element:
            tag = etree.QName(child)
            node = self.node(parent, f"{self.module(tag.namespace)}:{tag.localname}")
            name, value = node.qualified if top else node.member, self.value(node, child)
            if node.kind in (Kind.LIST, Kind.LEAF_LIST):
                tree.setdefault(name, []).append(value)
            else:
                assert name not in tree
                tree[name] = value
        return tree

    def module(self, namespace):
        return self.schema.by_namespace[namespace].name

    def value(self, node, element):
        if node.kind is Kind.ANYDATA:
            return self.members(self.prefix, element)
        if node.type is None:
            tree = self.members(node, element, top=False)
            assert tuple(tree)[: len(node.keys)] == node.keys, "keys must come first"
            return tree
        text = element.text or ""
        match node.type.base:
            case "boolean":
                return {"true": True, "false": False}[text]
            case "empty":
                return {"": [None]}[text]
            case "identityref":
                prefix, _, name = text.rpartition(":")
                return f"{self.module(element.nsmap[prefix or None])}:{name}"
        return int(text) if node.type.base in _SMALL_INTEGERS else self.note(node, text)


class CborReader(_Reader):
    def __init__(self, schema, sids):
        super().__init__(schema)
        self.sids = sids

    def named(self, item, base):
        """Each member's name, the base for the keys below it, and its value."""
        return [
            (key, 0, value) if type(key) is str else (self.sids[base + key], base + key, value)
            for key, value in item.items()
        ]

    def members(self, parent, item, base=0, top=True):
        tree = {}
        for name, sid, content in self.named(item, base):
            node = self.node(parent, name)
            member = node.qualified if top else node.member
            assert sid or name == member, "qualified at the top and at a change of module only"
            if node.kind in (Kind.LIST, Kind.LEAF_LIST):
                assert type(content) is list
                tree[member] = [self.value(node, entry, sid) for entry in content]
            else:
                tree[member] = self.value(node, content, sid)
        return tree

    def value(self, node, item, sid):
        if node.kind is Kind.ANYDATA:
            return self.members(self.prefix, item, sid)
        if node.type is None:
            return self.members(node, item, sid, top=False)
        names = {number: name for name, number in node.type.numbers.items()}
        match node.type.base, item:
            case (("int64" | "uint64"), int()):
                return str(item)
            case "enumeration", int():
                return names[item]
            case "identityref", int():
                return self.sids[item]
            case "empty", None:
                return [None]
            case "binary", bytes():
                return base64.b64encode(item).decode()
            case (("string" | "identityref" | "union"), str()) | ("boolean", bool()):
                return self.note(node, item)
            case base, int() if base in _SMALL_INTEGERS:
                return item
        raise AssertionError(f"{item!r} is not a {node.type.base}, as {node.path} is")

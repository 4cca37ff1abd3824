"""The XML of hellos and replies (RFC 6241 §4 and §8.1)."""

import re
from collections.abc import Iterable, Iterator, Mapping

from lxml import etree

from ypbridge.encode.codec import Codec
from ypbridge.encode.xml_codec import escape
from ypbridge.model.data.tree import Tree
from ypbridge.model.data.xmldata import NETCONF_NAMESPACE, parse_xml
from ypbridge.model.data.yanglib import yang_library
from ypbridge.model.errors import DataError
from ypbridge.model.schema.nodes import Node, Schema

BASE_10 = "urn:ietf:params:netconf:base:1.0"
BASE_11 = "urn:ietf:params:netconf:base:1.1"
NC = f"{{{NETCONF_NAMESPACE}}}"
YANG_NAMESPACE = "urn:ietf:params:xml:ns:yang:1"
OK = (b"<ok/>",)
#: How many list entries of a reply are encoded at once.
STEP_ENTRIES = 8

#: The statements that promise something to a client.
_NODES = ("augment", "container", "deviation", "leaf", "list", "notification", "rpc", "uses")
_CAPABILITY = "urn:ietf:params:netconf:capability"
_IN_ATTRIBUTES = {ord(each): f"&#{ord(each)};" for each in '&<>"\t\n\r'}
_UNDECLARED = re.compile(rb"\A<[\w-]+(?=/?>)")


def capabilities(schema: Schema) -> list[str]:
    found = [BASE_10, BASE_11]
    found += (
        f"{_CAPABILITY}:{name}:1.0"
        for name in ("writable-running", "rollback-on-error", "startup", "xpath")
    )
    library = (
        f"{_CAPABILITY}:yang-library:%s?revision={schema.modules['ietf-yang-library'].revision}"
    )
    found.append(f"{library % '1.0'}&module-set-id={schema.content_id}")  # RFC 7950 §5.6.4
    found.append(f"{library % '1.1'}&content-id={schema.content_id}")  # RFC 8526 §2
    sources = schema.model.schema_data.modules
    for entry in yang_library(schema)["ietf-yang-library:modules-state"]["module"]:
        # RFC 6020 §5.6.4. Modules of YANG 1.1 are announced in the library alone.
        module = sources[entry["name"], entry["revision"]].statement
        # The hello cannot say that a module is only imported, so that must make no difference.
        is_whole = entry["conformance-type"] == "implement" or not any(map(module.find1, _NODES))
        if is_whole and module.find1("yang-version", "1.1") is None:
            fields = {
                "module": entry["name"],
                "revision": entry["revision"],
                "features": ",".join(entry.get("feature", ())),
                "deviations": ",".join(each["name"] for each in entry.get("deviation", ())),
            }
            query = "&".join(f"{name}={value}" for name, value in fields.items() if value)
            found.append(f"{entry['namespace']}?{query}")
    return found


def hello(offered: Iterable[str], session_id: int) -> bytes:
    listed = b"".join(element("capability", escape(each)) for each in offered)
    content = element("capabilities", listed) + element("session-id", b"%d" % session_id)
    return b'<?xml version="1.0" encoding="UTF-8"?>' + element("hello", content, NETCONF_NAMESPACE)


def wants_chunks(message: bytes) -> bool:
    """Whether a client's hello has base:1.1. Raises DataError if no session can follow it."""
    root = parse_xml(message.lstrip())
    if root.tag != f"{NC}hello":
        raise DataError("the first message is not a <hello>")
    if root.find(f"{NC}session-id") is not None:
        raise DataError("a client's <hello> has no <session-id>")
    offered = {
        (each.text or "").strip() for each in root.iterfind(f"{NC}capabilities/{NC}capability")
    }
    if not offered & {BASE_10, BASE_11}:
        raise DataError("the <hello> offers neither base:1.0 nor base:1.1")
    return BASE_11 in offered


def element(name: str, content: bytes, namespace: str | None = None, **prefixes: str) -> bytes:
    """`content` is XML already."""
    return b"%b%b</%b>" % (start_tag(name, namespace, **prefixes), content, name.encode())


def start_tag(name: str, namespace: str | None = None, **prefixes: str) -> bytes:
    declared = {f"xmlns:{prefix}": uri for prefix, uri in prefixes.items()}
    if namespace is not None:
        declared["xmlns"] = namespace
    return _tag(name, declared)


def attributes_of(rpc: etree._Element) -> dict[str, str]:
    """By their names as they were written, with the declarations of namespaces."""
    found = {f"xmlns:{prefix}" if prefix else "xmlns": uri for prefix, uri in rpc.nsmap.items()}
    for number, (name, value) in enumerate(rpc.items(), 1):
        found[str(rpc.xpath(f"name(@*[{number}])")) if name[0] == "{" else name] = value
    return found


def _tag(name: str, attributes: Mapping[str, str]) -> bytes:
    written = (f' {each}="{value.translate(_IN_ATTRIBUTES)}"' for each, value in attributes.items())
    return f"<{name}{''.join(written)}>".encode()


def rpc_reply(attributes: Mapping[str, str], body: Iterable[bytes]) -> Iterator[bytes]:
    """§4.2: the request's attributes come back as they were. `body` is one element."""
    name, pieces = "rpc-reply", iter(body)
    attributes, first = {"xmlns": NETCONF_NAMESPACE, **attributes}, next(pieces)
    if attributes["xmlns"] != NETCONF_NAMESPACE:
        ours = (n for n, uri in attributes.items() if uri == NETCONF_NAMESPACE)
        prefix = next((n[6:] for n in ours if n.startswith("xmlns:")), None)
        if prefix is None:  # The request was no <rpc>.
            attributes["xmlns"] = NETCONF_NAMESPACE
        else:
            name = f"{prefix}:{name}"
            first = _UNDECLARED.sub(rb'\g<0> xmlns="%b"' % NETCONF_NAMESPACE.encode(), first)
    yield _tag(name, attributes) + first
    yield from pieces
    yield f"</{name}>".encode()


def data(codec: Codec, document: Tree, namespace: str | None = None) -> Iterator[bytes]:
    """A <data> element, encoded a few list entries at a time.

    The lists of the document's tables are used up: freeing them at once would hold the loop.
    """
    yield start_tag("data", namespace)
    yield from _members(codec, codec.root, document)
    yield b"</data>"


def _members(codec: Codec, parent: Node, tree: Tree) -> Iterator[bytes]:
    for member, content in tree.items():
        node = parent.children[member]
        if node.table is None:
            yield start_tag(node.name, codec.modules[node.module].namespace)
            yield from _members(codec, node, content)
            yield b"</%b>" % node.name.encode()
        elif node.keys:
            while content:
                yield codec.encode({member: content[:STEP_ENTRIES]}, parent)
                del content[:STEP_ENTRIES]
        else:
            yield codec.encode({member: content}, parent)

"""The headers that go round a notification, which is given as `{"module:name": body}`.

No header is part of a datastore's schema, so each is described here by a few nodes of its own.
Times are yang:date-and-time text.
"""

from weakref import WeakKeyDictionary

from ypbridge.encode.codec import Codec, Rooted
from ypbridge.model.data.tree import Tree
from ypbridge.model.schema.nodes import Kind, LeafType, Node

HEADER_NAMESPACES = {
    "ietf-yp-notification": "urn:ietf:params:xml:ns:yang:ietf-yp-notification",
    "ietf-notification": "urn:ietf:params:xml:ns:netconf:notification:1.0",
    "ietf-notification-envelope": "urn:ietf:params:xml:ns:netconf:notification:2.0",
}

_ROOT = Node(Kind.ROOT, "", "", None, None)


def _header(root: Node, module: str, name: str, members: dict[str, str]) -> Node:
    header = root.children[f"{module}:{name}"] = Node(Kind.CONTAINER, module, name, root, None)
    for member, base in members.items():
        kind = Kind.ANYDATA if base == "anydata" else Kind.LEAF
        child = header.children[member] = Node(kind, module, member, header, None)
        child.type = LeafType(base, None) if kind is Kind.LEAF else None
    return header


_ENVELOPE = _header(
    _ROOT,
    "ietf-yp-notification",
    "envelope",
    {
        "event-time": "string",
        "hostname": "string",
        "sequence-number": "uint32",
        "contents": "anydata",
    },
)
_DRAFT_ENVELOPE = _header(
    _ROOT,
    "ietf-notification-envelope",
    "notification-envelope",
    {"event-time": "string", "some-other-metadata": "string", "notification-contents": "anydata"},
)
_plain_roots: WeakKeyDictionary[Codec, Node] = WeakKeyDictionary()


def envelope(
    codec: Codec, notification: Tree, event_time: str, hostname: str, sequence: int
) -> bytes:
    """`ietf-yp-notification:envelope`, which YANG Push Lite uses."""
    body = {
        "event-time": event_time,
        "hostname": hostname,
        "sequence-number": sequence,
        "contents": Rooted(codec.root, notification),
    }
    return codec.encode({_ENVELOPE.qualified: body}, _ROOT)


def draft_envelope(codec: Codec, notification: Tree, event_time: str, metadata: str = "") -> bytes:
    """draft-ahuang's `notification-envelope`, whose `some-other-metadata` is mandatory."""
    body = {
        "event-time": event_time,
        "some-other-metadata": metadata,
        "notification-contents": Rooted(codec.root, notification),
    }
    return codec.encode({_DRAFT_ENVELOPE.qualified: body}, _ROOT)


def plain(codec: Codec, notification: Tree, event_time: str, *, https: bool = False) -> bytes:
    """RFC 5277's header, with draft-ahuang §3.3.2's forms of it in JSON and CBOR.

    HTTPS-notif has its own name for the JSON form.
    """
    root = _plain_roots.get(codec)
    if root is None:
        root = _plain_roots[codec] = Node(Kind.ROOT, "", "", None, None)
        header = _header(root, "ietf-notification", "notification", {"eventTime": "string"})
        header.children |= codec.root.children | codec.root.operations
    module = "ietf-https-notif" if https and codec.encoding == "json" else "ietf-notification"
    return codec.encode({f"{module}:notification": {"eventTime": event_time, **notification}}, root)

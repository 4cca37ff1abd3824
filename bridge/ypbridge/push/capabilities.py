"""What the publisher can do, as Lite §11.1 and RFC 9196 say it."""

from collections.abc import Iterator

from ypbridge.encode import ENCODINGS
from ypbridge.model.data.tree import Tree
from ypbridge.model.schema.nodes import Node, Schema
from ypbridge.push.terms import MIN_PERIOD

CAPABILITIES = "ietf-system-capabilities:system-capabilities"
_LITE = "ietf-yp-lite-capabilities"
_CLASSIC = "ietf-notification-capabilities:subscription-capabilities"
_BOTH = "config-changes state-changes"
_TRANSPORTS = {"udp-notif": None, "udp-notif-dtls": "dtls12", "https-notif": "tls13"}


def capabilities(schema: Schema) -> Tree:
    per_node = [
        _for_node(node.path, _BOTH, _BOTH if on_change else "")
        for top in schema.root.children.values()
        for node, on_change in on_change_exceptions(top)
    ]
    datastores = {
        "operational": [*per_node, _for_node("/", _BOTH, _BOTH)],
        "running": [_for_node("/", "config-changes", "config-changes")],
    }
    transports = [
        {"transport-protocol": f"ypbridge-transport:{protocol}"}
        | ({"security-protocol": f"{_LITE}:{security}"} if security else {})
        for protocol, security in _TRANSPORTS.items()
    ]
    encodings = {"encoding-format": [f"ietf-yp-lite:{encoding}" for encoding in ENCODINGS]}
    return {
        CAPABILITIES: {
            "datastore-capabilities": [
                {"datastore": f"ietf-datastores:{name}", "per-node-capabilities": nodes}
                for name, nodes in datastores.items()
            ],
            _CLASSIC: _support(_BOTH, _BOTH)
            | {
                "minimum-dampening-period": 0,
                "supported-excluded-change-type": ["all"],
                "ietf-yang-push-revision:yang-push-module-revision-supported": True,
            },
            f"{_LITE}:datastore-telemetry": _support(_BOTH, _BOTH)
            | {"transport": {"transport-capability": [each | encodings for each in transports]}},
        }
    }


def on_change_exceptions(node: Node) -> Iterator[tuple[Node, bool]]:
    """The subtrees that differ from their parent in whether they trigger on change.

    The more specific come first, since the first match counts (RFC 9196 §4.2).
    """
    children = node.children.values()
    sampled = sum(child.sampled for child in children)
    is_mostly_counters = sampled > len(children) / 2 and not node.keys
    for child in children:
        yield from on_change_exceptions(child)
        if child.sampled != is_mostly_counters:
            yield child, not child.sampled
    if is_mostly_counters:
        yield node, False


def _for_node(selector: str, periodic: str, on_change: str) -> Tree:
    return {
        "node-selector": selector,
        f"{_LITE}:datastore-telemetry": _support(periodic, on_change),
        _CLASSIC: _support(periodic, on_change),
    }


def _support(periodic: str, on_change: str) -> Tree:
    return {
        "periodic-notifications-supported": periodic,
        "minimum-update-period": MIN_PERIOD,
        "on-change-supported": on_change,
    }

"""A delete never names a node that still exists, though all that was selected of it has gone."""

from collections.abc import Iterator
from typing import Any

from ypbridge.engine.view import View
from ypbridge.model.data.tree import Key, key_of
from ypbridge.model.schema.nodes import Kind, Node


def outlives(view: View, node: Node, key: Key, known: Any) -> bool:
    """Whether an entry or container is still there, while all that was known in it has gone.

    Then those things are to be deleted, and not the node. To be hidden within a node that is not
    hidden is to have gone. If one is still there too, the node has stopped matching the filter or
    been hidden, and its own delete says that.
    """
    if not (node.keys or node.kind is Kind.CONTAINER) or node.is_marker:
        return False
    if not view.store.has(view.datastore, node, key):
        return False
    left = (end for end in _ends(node, key, known) if view.store.has(view.datastore, *end))
    hides = view.selection.hides
    return all(hides(*end) and not hides(node, key) for end in left)


def is_readable(view: View, node: Node, key: Key) -> bool:
    """Whether a node exists and is not hidden, whatever the filter makes of it."""
    return view.store.has(view.datastore, node, key) and not view.selection.hides(node, key)


def parts(node: Node, key: Key, value: Any) -> Iterator[tuple[Node, Key, Any]]:
    """The entries and other children in a value, apart from its keys."""
    for member, content in value.items():
        if member in node.keys or (child := node.children.get(member)) is None:
            continue
        if child.keys:
            yield from ((child, key + key_of(child, entry), entry) for entry in content)
        else:
            yield child, key, content


def _ends(node: Node, key: Key, value: Any) -> Iterator[tuple[Node, Key]]:
    below = list(parts(node, key, value)) if node.keys or node.kind is Kind.CONTAINER else []
    if not below:
        yield node, key
    for part in below:
        yield from _ends(*part)

"""Takes an entry apart into rows, and puts rows together again.

A row's key is that of every list from the top down to its own, in one tuple. Its value is the
entry's *own part*: no nested entries, and no container that is there only for their sake.
"""

from collections.abc import Iterator
from typing import Any

from ypbridge.model.data.tree import Key, Tree
from ypbridge.model.schema.nodes import Node

#: The key leaves of the entries above a row, from the top down.
Trail = tuple[Tree, ...]


def own_part(node: Node, value: Any) -> Any:
    """The value without its nested entries; the same object if it has none."""
    for table in node.nested:
        if content_at(table, value, node) is not None:
            break
    else:
        return value
    own = {}
    for member, content in value.items():
        child = node.children.get(member)
        if child is None or not (child.keys or child.nested):
            own[member] = content
        elif not child.keys and ((inner := own_part(child, content)) or child.presence):
            own[member] = inner
    return own


def content_at(node: Node, value: Any, above: Node) -> Any:
    """What a value of `above` has at a node within it, or None. No list may lie between."""
    for step in node.lineage[len(above.lineage) :]:
        if (value := value.get(step.member)) is None:
            break
    return value


def graft(value: Tree, node: Node, content: Any, above: Node) -> Tree:
    """A value of `above` with this content at a node within it."""
    step = node.lineage[len(above.lineage)]
    if step is not node:
        content = graft(value.get(step.member, {}), node, content, step)
    return value | {step.member: content}


def is_open(table: Node, parent: Tree) -> bool:
    """Whether a row has the presence containers that a nested table's entries need."""
    for step in table.way:
        if step.presence and step.member not in parent:
            return False
        parent = parent.get(step.member, {})
    return True


def key_leaves(table: Node, value: Tree) -> Tree:
    return {name: value[name] for name in table.keys}


def ancestors(table: Node, key: Key) -> Iterator[tuple[Node, Key]]:
    """The rows above one, from the top down."""
    for above in table.holders[:-1]:
        yield above, key[: above.keys_above + len(above.keys)]


def enclosed(table: Node, content: Any, trail: Trail) -> Any:
    """The content of the top table that has only this content of a table, within `trail`."""
    for parent in reversed(trail):
        owner = table.holders[-2]
        table, content = owner, [graft(parent, table, content, owner)]
    return content

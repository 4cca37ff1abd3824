"""Gives one spelling to data that another datastore has already validated.

libyang leaves an identity of the leaf's own module unqualified, and keeps host names and
OpenConfig's addresses as they were written.
"""

from collections import Counter
from functools import lru_cache, partial
from typing import Any

from ypbridge.model.data.scalars import has_spellings, respelt
from ypbridge.model.data.tree import Key, Tree, text
from ypbridge.model.schema.nodes import Kind, Node, Schema

#: Spellings of this many values are remembered, since each reading brings most of them again.
_REMEMBERED = 4096


class Respeller:
    def __init__(self, schema: Schema) -> None:
        self._schema = schema
        self._respelt = lru_cache(_REMEMBERED)(partial(respelt, schema))
        self._members: dict[Node, list[Node]] = {}

    def canonical(self, document: Tree) -> Tree:
        """What does not change is shared with the document. Unknown members are kept."""
        return self._object(self._schema.root, document)

    def entry(self, table: Node, key: Key, value: Any) -> tuple[Key, Any]:
        """The key and the value, which may be None, of one entry of a top table."""
        leaves = (table.children[name] for name in table.keys)
        key = tuple(
            text(self._one(leaf, part)) if leaf in self._concerned(table) else part
            for leaf, part in zip(leaves, key, strict=True)
        )
        return key, self._object(table, value) if isinstance(value, dict) else value

    def _concerned(self, node: Node) -> list[Node]:
        """The children that are, or hold, a leaf with more than one spelling."""
        if node not in self._members:
            self._members[node] = [
                child
                for child in node.children.values()
                if (has_spellings(self._schema, child) if child.type else self._concerned(child))
            ]
        return self._members[node]

    def _object(self, node: Node, value: Tree) -> Tree:
        changed = {}
        for child in self._concerned(node):
            if (old := value.get(child.member)) is None:
                continue
            repeats = child.kind in (Kind.LIST, Kind.LEAF_LIST)
            if (new := self._entries(child, old) if repeats else self._one(child, old)) != old:
                changed[child.member] = new
        return value | changed if changed else value

    def _one(self, node: Node, value: Any) -> Any:
        if node.type is None:
            return self._object(node, value)
        return self._respelt(node, value) if isinstance(value, str) else value

    def _entries(self, node: Node, stored: list[Any]) -> list[Any]:
        entries = [self._one(node, entry) for entry in stored]
        if entries == stored or not (node.keys or node.config):
            return entries
        # Entries that their own datastore tells apart by spelling alone must stay apart.
        names = [_name(node, entry) for entry in entries]
        counts = Counter(names)
        return [
            new if counts[name] == 1 else _named_as(node, new, old)
            for name, new, old in zip(names, entries, stored, strict=True)
        ]


def as_stored(node: Node, stored: Any, canonical: Any, edited: Any) -> Any:
    """`edited`, with what it has in common with `canonical` spelt as in `stored`.

    So an edit rewrites nothing of what other programs stored.
    """
    if edited == canonical:
        return stored
    if stored is canonical:
        return edited
    if isinstance(edited, list):
        pairs = {_name(node, new): (old, new) for old, new in zip(stored, canonical, strict=True)}
        return [
            as_stored(node, *pair, entry) if (pair := pairs.get(_name(node, entry))) else entry
            for entry in edited
        ]
    if not node.children:
        return edited
    return {
        member: as_stored(node.children[member], stored[member], canonical[member], content)
        if member in stored and member in node.children
        else content
        for member, content in edited.items()
    }


def _name(node: Node, entry: Any) -> Key:
    return tuple(text(entry.get(key)) for key in node.keys) if node.keys else (text(entry),)


def _named_as(node: Node, entry: Any, other: Any) -> Any:
    return entry | {key: other[key] for key in node.keys if key in other} if node.keys else other

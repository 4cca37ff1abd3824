"""What filters have in common: marking parts of a value, and cutting those parts out of it."""

from collections.abc import Hashable, Iterable, Iterator
from typing import Any, Literal

from ypbridge.model.data.tree import key_of, text
from ypbridge.model.schema.nodes import Kind, Node

#: True for all of a node. Else the marked members, or the marked entries by `entry_name`.
Picks = Literal[True] | dict[Hashable, "Picks"]


def entry_name(node: Node, entry: Any, index: int) -> Hashable:
    """What tells an entry of a list or leaf-list from the others: its key, value or position."""
    if node.keys:
        return key_of(node, entry)
    return text(entry) if node.kind is Kind.LEAF_LIST and node.config else index


def entries_of(node: Node, content: Iterable[Any]) -> Iterator[tuple[Hashable, Any]]:
    return ((entry_name(node, entry, index), entry) for index, entry in enumerate(content))


def unite(first: Picks, second: Picks) -> Picks:
    """Both together. It may change and reuse either."""
    if first is True or second is True:
        return True
    for name, picks in second.items():
        first[name] = unite(first[name], picks) if name in first else picks
    return first


def cut(node: Node, value: Any, picks: Picks | None) -> Any:
    """The marked parts of one entry, or of what is no keyed list, with their keys. Or None."""
    if not picks:
        return None
    return _cut_value(node, value, picks) if node.keys else _cut_content(node, value, picks)


def _cut_content(node: Node, content: Any, picks: Picks) -> Any:
    if picks is True or node.kind not in (Kind.LIST, Kind.LEAF_LIST):
        return _cut_value(node, content, picks)
    entries = (
        _cut_value(node, entry, picks[name])
        for name, entry in entries_of(node, content)
        if name in picks
    )
    return [entry for entry in entries if entry is not None] or None


def _cut_value(node: Node, value: Any, picks: Picks) -> Any:
    if picks is True:
        return value
    members = {}
    for member, content in value.items():
        if member in picks:
            part = _cut_content(node.children[member], content, picks[member])
            if part is not None:
                members[member] = part
    return {name: value[name] for name in node.keys} | members if members else None

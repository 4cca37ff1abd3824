"""Judges the difference between two configurations (RFC 8341 §3.2.5)."""

from collections.abc import Iterator
from typing import Any

from ypbridge.model.access.rule import Scope
from ypbridge.model.data.tree import Tree
from ypbridge.model.filters.picks import entries_of
from ypbridge.model.schema.nodes import Kind, Node
from ypbridge.model.syntax.ypath import Step


def refused_writes(
    scopes: dict[str, Scope], before: Tree, after: Tree, place: str
) -> Iterator[tuple[str, str]]:
    """The operations that are not permitted among the children of one node, with their places."""
    for member, node in scopes["update"].node.children.items():
        old, new = before.get(member), after.get(member)
        if old == new:
            continue
        below = {operation: scope.child(node) for operation, scope in scopes.items()}
        if node.kind not in (Kind.LIST, Kind.LEAF_LIST):
            yield from _refused_at(below, old, new, f"{place}/{member}")
            continue
        olds, news = (dict(entries_of(node, side or ())) for side in (old, new))
        moved = _moved(node, list(olds), list(news))
        for name, entry in (olds | news).items():
            if olds.get(name) == news.get(name) and name not in moved:
                continue
            narrowed = {operation: scope.entry(entry) for operation, scope in below.items()}
            if name in moved and not narrowed["update"].permitted:
                yield "move", node.path
            keys = tuple(zip(node.keys, name, strict=True)) if isinstance(name, tuple) else ()
            here = f"{place}/{Step(member, keys)}"
            yield from _refused_at(narrowed, olds.get(name), news.get(name), here)


def _refused_at(
    scopes: dict[str, Scope], old: Any, new: Any, place: str
) -> Iterator[tuple[str, str]]:
    node = scopes["update"].node
    operation = "create" if old is None else "delete" if new is None else "update"
    # A container without presence is neither made nor removed: only what is in it is.
    is_inner = node.kind in (Kind.CONTAINER, Kind.LIST)
    changes = operation != "update" and (node.keys or node.presence) if is_inner else old != new
    if changes and not scopes[operation].permitted:
        # §3.4.3: the keys of what an edit would delete may be ones that its author cannot read.
        yield operation, node.path if operation == "delete" else place
    if is_inner:
        yield from refused_writes(scopes, old or {}, new or {}, place)


def _moved(node: Node, old: list[Any], new: list[Any]) -> set[Any]:
    """The entries of a list ordered by the user that have overtaken another."""
    if not node.yang.user_ordered:
        return set()
    ranks = {name: rank for rank, name in enumerate(old)}
    moved, lowest = set(), len(old)
    for name in reversed(new):
        if name in ranks:
            if ranks[name] > lowest:
                moved.add(name)
            lowest = min(lowest, ranks[name])
    return moved

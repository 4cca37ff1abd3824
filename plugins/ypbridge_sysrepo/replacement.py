"""Turns two versions of running into one sysrepo edit.

sysrepo can replace one module or all, and the agent's user may not be able to read all. An edit
can span just some, but it replaces the entries of a top-level list one by one.
"""

from typing import Any

from ypbridge.model.data.tree import Tree, key_of, text
from ypbridge.model.errors import DataError
from ypbridge.model.schema.nodes import Kind, Node

_LAST = {"yang:insert": "last"}


def replacement(root: Node, before: Tree, after: Tree) -> tuple[Tree, list[str]]:
    """The top-level nodes to replace, and the paths of those to remove."""
    edit: Tree = {}
    removals: list[str] = []
    for member in before | after:
        node, old, new = root.children.get(member), before.get(member), after.get(member)
        if old == new:
            continue
        if new is None:
            removals.append(f"/{member}")
            continue
        edit[member] = new
        if node is None or node.kind not in (Kind.LIST, Kind.LEAF_LIST):
            continue
        kept = {_identity(node, entry) for entry in new}
        gone = (key for entry in old or () if (key := _identity(node, entry)) not in kept)
        removals += (_path(node, key) for key in gone)
        if node.yang.user_ordered and node.keys:
            edit[member] = [entry | {"@": _LAST} for entry in new]
        elif node.yang.user_ordered:
            edit[f"@{member}"] = [_LAST] * len(new)
    return edit, removals


def _identity(node: Node, entry: Any) -> tuple[str, ...]:
    return key_of(node, entry) if node.keys else (text(entry),)


def _path(node: Node, key: tuple[str, ...]) -> str:
    path = node.path
    for name, value in zip(node.keys or (".",), key, strict=True):
        quote = '"' if "'" in value else "'"
        if quote in value:
            reason = "sysrepo cannot remove a top-level entry whose key has both kinds of quote"
            raise DataError(reason, node.path, "operation-not-supported")
        path += f"[{name}={quote}{value}{quote}]"
    return path

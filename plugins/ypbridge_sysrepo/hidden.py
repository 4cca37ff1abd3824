"""Configuration that sysrepo holds and the agent's schema lacks, as that of a module left out.

No client of the agent can see it or be given rights to it, so none may change it.
"""

from typing import Any

from ypbridge.model.data.tree import Tree, key_of
from ypbridge.model.errors import DataError
from ypbridge.model.schema.nodes import Kind, Node


def split(node: Node, stored: Tree) -> tuple[Tree, Tree]:
    """The part that the schema knows, and the rest with the keys that lead to it."""
    known: Tree = {}
    hidden: Tree = {}
    for member, content in stored.items():
        child = node.children.get(member)
        if child is None:
            if not member.startswith("@"):
                hidden[member] = content
            continue
        rest: Any = None
        if child.keys:
            parts = [split(child, entry) for entry in content]
            content = [entry for entry, _ in parts]
            rest = [{key: entry[key] for key in child.keys} | more for entry, more in parts if more]
        elif child.kind is Kind.CONTAINER:
            content, rest = split(child, content)
        if content != {} or child.presence or child.kind is not Kind.CONTAINER:
            known[member] = content
        if rest:
            hidden[member] = rest
    return known, hidden


def restore(node: Node, edited: Tree, hidden: Tree) -> Tree:
    """`edited` with the hidden part back in its place. Refuses if that place is gone."""
    whole = dict(edited)
    for member, content in hidden.items():
        child = node.children.get(member)
        if child is None:
            whole[member] = content
        elif child.keys:
            entries = {key_of(child, entry): entry for entry in edited.get(member, ())}
            for entry in content:
                if (key := key_of(child, entry)) not in entries:
                    raise refusal(f"removing {', '.join(key)!r} would delete", child, entry)
                entries[key] = restore(child, entries[key], entry)
            whole[member] = list(entries.values())
        elif child.kind is Kind.CONTAINER:
            if child.presence and member not in edited:
                raise refusal("removing this would delete", child, content)
            whole[member] = restore(child, edited.get(member, {}), content)
    return whole


def refusal(effect: str, node: Node, hidden: Tree) -> DataError:
    reason = (
        f"{effect} configuration that this agent cannot read ({_first(node, hidden)}); "
        "use sysrepocfg or netopeer2"
    )
    return DataError(reason, node.path if node.parent else "", "operation-not-supported")


def _first(node: Node, hidden: Any) -> str:
    members: Tree = hidden[0] if isinstance(hidden, list) else hidden
    member = next(name for name in members if name not in node.keys)
    return _first(node.children[member], members[member]) if member in node.children else member

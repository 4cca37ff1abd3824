"""Makes in one version of a value the change that was made to another."""

from typing import Any

from ypbridge.model.data.tree import key_of, text
from ypbridge.model.schema.nodes import Kind, Node


def rebase(node: Node, base: Any, old: Any, new: Any, *, drop_unordered: bool = False) -> Any:
    """`base` with the changes that led from `old` to `new`. None stands for absence.

    Whatever else tells `base` from `old` still tells the result from `new`. If both sides changed
    the order of a user-ordered list, that order is a guess, or with `drop_unordered` left out.
    """
    if old == new:
        return base
    if base == old or not (node.kind is Kind.CONTAINER or node.keys):
        return new
    if base is None:
        return None
    sides = base, old or {}, new or {}
    result = {}
    for member in {**base, **sides[2]}:
        child = node.children.get(member)
        contents = [side.get(member) for side in sides]
        if child is None:
            content = contents[2]
        elif child.keys or child.kind is Kind.LEAF_LIST:
            content = _rebase_entries(child, contents, drop_unordered)
        else:
            content = rebase(child, *contents, drop_unordered=drop_unordered)
        if content is not None:
            result[member] = content
    if new is None and not result:
        return None
    return {name: base[name] for name in node.keys} | result


def _rebase_entries(node: Node, sides: list[Any], drop_unordered: bool) -> Any:
    if sides[1] == sides[2]:
        return sides[0]
    if sides[0] == sides[1]:
        return sides[2]
    base, old, new = (
        {key_of(node, entry) if node.keys else text(entry): entry for entry in side or ()}
        for side in sides
    )
    has_same_order = list(base) == list(old)
    is_contested = not has_same_order and list(old) != list(new)
    if drop_unordered and is_contested and node.config and node.yang.user_ordered:
        return None
    rebased = (
        rebase(node, base.get(key), old.get(key), new.get(key), drop_unordered=drop_unordered)
        for key in ({**new, **base} if has_same_order else {**base, **new})
    )
    return [entry for entry in rebased if entry is not None] or None

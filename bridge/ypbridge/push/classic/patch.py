"""The YANG Patch (RFC 8072) that leads from one value of a node to another."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any
from urllib.parse import quote

from ypbridge.encode.codec import Rooted, utf8
from ypbridge.model.data.tree import Key, Tree, key_of, text
from ypbridge.model.schema.nodes import Kind, Node


def without_counters(node: Node, value: Any) -> Any:
    """What supports on-change. RFC 8641 §3.6 keeps the rest out of such a subscription."""
    if node.sampled:
        return None
    if value is None or not node.holds_sampled:
        return value
    if isinstance(value, list):
        return [without_counters(node, entry) or {} for entry in value]
    kept = {}
    for member, content in value.items():
        child = node.children.get(member)
        if child is not None and (content := without_counters(child, content)) is not None:
            kept[member] = content
    return kept if kept or node.presence else None


def target(path: str, key: Key) -> str:
    """A list or leaf-list entry as a resource identifier (RFC 8040 §3.5.3)."""
    return f"{path}={','.join(quote(utf8(part), safe='') for part in key)}" if key else path


def edit(operation: str, node: Node, place: str, value: Any = None) -> Tree:
    """An entry of `yang-patch/edit` without its id. For a keyed list, `value` is one entry."""
    entry: Tree = {"operation": operation, "target": place}
    if value is not None:
        assert node.parent is not None
        entry["value"] = Rooted(node.parent, {node.qualified: [value] if node.keys else value})
    return entry


def difference(node: Node, place: str, before: Any, after: Any) -> Iterator[Tree]:
    """The edits, each as deep as can be. None stands for absence."""
    if before == after:
        return
    if node.kind is Kind.LEAF_LIST:
        yield from _entries(node, place, before or [], after or [])
    elif before is None:
        yield edit("create", node, place, after)
    elif after is None:
        yield edit("delete", node, place)
    elif node.kind is Kind.CONTAINER or node.keys:
        for member in {**before, **after}:
            old, new = before.get(member), after.get(member)
            if old == new or (child := node.children.get(member)) is None:
                continue
            if child.keys:
                yield from _entries(child, f"{place}/{member}", old or [], new or [])
            else:
                yield from difference(child, f"{place}/{member}", old, new)
    else:
        yield edit("replace", node, place, after)


def with_churn(edits: list[Tree], last_changes: Iterable[Tree]) -> list[Tree]:
    """`edits`, then the last change of each node that they leave out (RFC 8641 §3.3, step 4)."""
    whole = {each["target"] for each in edits if each["operation"] != "move"}
    churn = []
    for each in last_changes:
        steps = each["target"].split("/")
        is_told = any("/".join(steps[:end]) in whole for end in range(2, len(steps) + 1))
        if each["operation"] in ("insert", "move"):
            # The receiver has the entry by then, though perhaps in another place.
            if not is_told or each["target"] in whole:
                moved = {member: each[member] for member in each if member != "value"}
                churn.append(moved | {"operation": "move"})
        elif not is_told:
            churn.append(each)
    return edits + churn


def _entries(node: Node, path: str, before: list[Any], after: list[Any]) -> Iterator[Tree]:
    old, new = (
        {key_of(node, entry) if node.keys else (text(entry),): entry for entry in entries}
        for entries in (before, after)
    )
    if len(old) < len(before) or len(new) < len(after):
        # State may repeat a value, and then no identifier tells the entries apart.
        yield edit("replace" if after else "delete", node, path, after or None)
        return
    for key in old:
        if key not in new:
            yield edit("delete", node, target(path, key))
    is_ordered = node.config and node.yang.user_ordered
    unplaced = deque(key for key in old if key in new)
    moved = set()
    previous = None
    for key, entry in new.items():
        place = target(path, key)
        position = {"where": "after", "point": previous} if previous else {"where": "first"}
        previous = place
        if key not in old:
            value = entry if node.keys else [entry]
            created = edit("insert" if is_ordered else "create", node, place, value)
            yield created | position if is_ordered else created
            continue
        while unplaced[0] in moved:
            unplaced.popleft()
        if is_ordered and unplaced[0] != key:
            yield edit("move", node, place) | position
        moved.add(key)
        if node.keys:
            yield from difference(node, place, old[key], entry)

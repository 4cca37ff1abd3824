"""What to tell a client that knows one version of an entry, so that it knows another."""

from typing import Any, NamedTuple

from ypbridge.engine.view import Item
from ypbridge.gnmi import wire
from ypbridge.gnmi.render import Leaves, Renderer, Sample, number
from ypbridge.gnmi.selection import EXISTS, Place
from ypbridge.gnmi.slicing import Slicer
from ypbridge.model.schema.nodes import Node


class Difference(NamedTuple):
    deletes: list[bytes]
    updates: list[bytes]


async def difference(
    renderer: Renderer,
    before: Item | None,
    after: Item | None,
    slicer: Slicer,
    *,
    sent: Sample | None = None,
    duplicates: int = 0,
) -> Difference:
    """Counters that both versions have count only if the sample that was `sent` is given."""
    a, b = before and before.value, after and after.value
    if before is not None and after is not None and after.table.keys:
        a, b = _trimmed(after.table, a, b, keep_counters=sent is not None)
    old, new = await renderer.leaves(before, a, slicer), await renderer.leaves(after, b, slicer)
    sample = after.counters.values if after else ()
    gone: dict[Place, bytes] = {}
    updates = []
    for place, content in old.items():
        if content is not EXISTS and place not in new:
            if (branch := _vanished(place, old, new)) not in gone:
                gone[branch] = wire.delete(renderer.path(branch))
            if slicer.tired():
                await slicer.rest()
    for place, content in new.items():
        node, known = place[0], old.get(place)
        if content is EXISTS or (sent is None and known is not None and node.sampled):
            continue
        if sent is None and known == content:
            continue
        content = number(node, content, sample)
        if sent is None or number(node, known, sent) != content:
            updates.append(renderer.update(place, content, duplicates))
        if slicer.tired():
            await slicer.rest()
    return Difference(list(gone.values()), updates)


def _vanished(leaf: Place, old: Leaves, new: Leaves) -> Place:
    """The outermost entry or presence container that went with a leaf, or else the leaf."""
    count = 0
    for node in leaf[0].lineage:
        count += len(node.keys)
        place = node, leaf[1][:count]
        if place in old and place not in new:
            return place
    return leaf


def _trimmed(table: Node, a: Any, b: Any, keep_counters: bool) -> tuple[Any, Any]:
    """Two entries without most of what they share, so that one new neighbour costs only that."""
    a, b = dict(a), dict(b)
    for member in a.keys() & b.keys():
        node = table.children.get(member)
        if node is None or member in table.keys:
            continue
        if a[member] != b[member] or (keep_counters and node.holds_sampled):
            a[member], b[member] = _without_common_entries(
                node, a[member], b[member], keep_counters
            )
        else:
            del a[member], b[member]
    return a, b


def _without_common_entries(node: Node, a: Any, b: Any, keep_counters: bool) -> tuple[Any, Any]:
    if node.keys and not (keep_counters and node.holds_sampled):
        shorter = min(len(a), len(b))
        start = next((n for n in range(shorter) if a[n] != b[n]), shorter)
        end = next((n for n in range(shorter - start) if a[~n] != b[~n]), shorter - start)
        return a[start : len(a) - end], b[start : len(b) - end]
    if node.children and isinstance(a, dict):
        a, b = dict(a), dict(b)
        for member in a.keys() & b.keys() & node.children.keys():
            child = node.children[member]
            a[member], b[member] = _without_common_entries(
                child, a[member], b[member], keep_counters
            )
    return a, b

"""What to tell a client that knows one version of an entry, so that it knows another."""

from typing import Any, NamedTuple

from ypbridge.engine.items import Item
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
    is_large = before is not None and before.ways is not None
    for place, content in old.items():
        # What holds a large entry's nested ones may have no leaf of its own that is selected.
        if (content is not EXISTS or is_large) and place not in new:
            for branch in named_by_deletes(renderer, place, _vanished(place, old, new)):
                if branch not in gone:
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


def named_by_deletes(renderer: Renderer, leaf: Place, branch: Place) -> list[Place]:
    """The branch that went with a leaf; or, since Telegraf drops a delete that lies above a
    subscribed path, each node on the way to the leaf that a path ends at."""
    if not renderer.style.interop:
        return [branch]
    depth = len(branch[0].lineage)
    ends = (node for node in leaf[0].lineage if node in renderer.selection.ends)
    return [
        (end, leaf[1][: end.keys_above + len(end.keys)]) if len(end.lineage) > depth else branch
        for end in ends
    ]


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
    """Two entries without the members that they share, which then need not be walked."""
    a, b = dict(a), dict(b)
    for member in a.keys() & b.keys():
        node = table.children.get(member)
        is_sampled = keep_counters and node is not None and node.holds_sampled
        if member not in table.keys and a[member] == b[member] and not is_sampled:
            del a[member], b[member]
    return a, b

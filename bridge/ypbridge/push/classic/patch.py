"""The YANG Patch (RFC 8072) that leads from one value of a node to another."""

from collections.abc import Iterable, Iterator
from typing import Any
from urllib.parse import quote

from ypbridge.encode.codec import Rooted, utf8
from ypbridge.engine.changes import Change
from ypbridge.engine.feed import Feed
from ypbridge.engine.losses import is_readable, outlives
from ypbridge.model.data.order import placements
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


def target(node: Node, key: Key) -> str:
    """A node as a resource identifier (RFC 8040 §3.5.3). `key` may go on to a leaf-list's value."""
    steps = []
    for each in node.lineage:
        count = 1 if each.kind is Kind.LEAF_LIST else len(each.keys)
        own = key[each.keys_above : each.keys_above + count]
        values = ",".join(quote(utf8(part), safe="") for part in own)
        steps.append(f"/{each.member}={values}" if own else f"/{each.member}")
    return "".join(steps)


def edit(operation: str, node: Node, key: Key, value: Any = None) -> Tree:
    """An entry of `yang-patch/edit` without its id. For a keyed list, `value` is one entry."""
    entry: Tree = {"operation": operation, "target": target(node, key)}
    if value is not None:
        assert node.parent is not None
        entry["value"] = Rooted(node.parent, {node.qualified: [value] if node.keys else value})
    return entry


class Patcher:
    """`feed` tells what is still there though it is no longer selected."""

    def __init__(self, feed: Feed | None = None) -> None:
        self._feed = feed
        self._ways = frozenset[Node]()

    def edits(self, change: Change, is_choosy: bool) -> list[Tree]:
        """`is_choosy` is true for a subscriber who has excluded some changes."""
        table, key, item = change.table, change.key, change.after or change.before
        if change.position is not None and change.before is not None:
            return [edit("move", table, key) | _position(table, change.position.after)]
        if self._feed is not None and self._feed.shells.spare(change):
            return []
        self._ways = (item and item.ways) or frozenset()
        before, after = (
            without_counters(table, each.value) if each else None
            for each in (change.before, change.after)
        )
        edits = list(self.difference(table, key, before, after))
        if change.position is not None:
            place = _position(table, change.position.after)
            return [each | {"operation": "insert"} | place for each in edits]
        if not change.has_churn:
            return edits
        # RFC 8641 §3.3: changes that cancelled out are reported too.
        earlier = without_counters(table, change.earlier)
        if after is None:
            if edits or self._only_led_on(table, key, earlier or {}):
                return edits
            return list(self.difference(table, key, earlier or {}, None))
        if item is not None and item.ways is not None:
            # Its nested entries are not in `after`, so nothing may replace it.
            earlier = earlier or {name: after[name] for name in table.keys}
        elif earlier is not None and before is not None and not is_choosy:
            return [edit("replace", table, key, after)]
        if before is None and not is_choosy:
            return edits
        return with_churn(edits, self.difference(table, key, earlier, after))

    def difference(self, node: Node, key: Key, before: Any, after: Any) -> Iterator[Tree]:
        """The edits, each as deep as can be. None stands for absence."""
        if before == after:
            return
        if node in self._ways:
            yield from self._members(node, key, before or {}, after or {})
        elif node.kind is Kind.LEAF_LIST:
            yield from self._entries(node, key, before or [], after or [])
        elif before is None:
            yield edit("create", node, key, after)
        elif after is None:
            yield from self._delete(node, key, before)
        elif node.kind is Kind.CONTAINER or node.keys:
            yield from self._members(node, key, before, after)
        else:
            yield edit("replace", node, key, after)

    def _only_led_on(self, table: Node, key: Key, known: Tree) -> bool:
        """Whether an entry that still exists came and went only as the way to nested ones."""
        if self._feed is None or not table.nested or known.keys() - table.keys:
            return False
        view = self._feed.view
        return any(t.path in view.tables for t in table.nested) and is_readable(view, table, key)

    def _delete(self, node: Node, key: Key, known: Any) -> Iterator[Tree]:
        feed = self._feed
        if feed is not None and outlives(feed.view, node, key, known):
            feed.shells.keep(node, key)
            yield from self._members(node, key, known, {name: known[name] for name in node.keys})
            return
        if feed is not None:
            feed.shells.forget(node, key)
            feed.shells.keep_above(node, key)
        yield edit("delete", node, key)

    def _members(self, node: Node, key: Key, before: Tree, after: Tree) -> Iterator[Tree]:
        for member in {**before, **after}:
            old, new = before.get(member), after.get(member)
            if old == new or (child := node.children.get(member)) is None:
                continue
            if child.keys:
                yield from self._entries(child, key, old or [], new or [])
            else:
                yield from self.difference(child, key, old, new)

    def _entries(
        self, node: Node, parent: Key, before: list[Any], after: list[Any]
    ) -> Iterator[Tree]:
        old, new = (
            {parent + (key_of(node, e) if node.keys else (text(e),)): e for e in entries}
            for entries in (before, after)
        )
        if len(old) < len(before) or len(new) < len(after):
            # State may repeat a value, and then no identifier tells the entries apart.
            yield edit("replace" if after else "delete", node, parent, after or None)
            return
        for key, entry in old.items():
            if key not in new:
                yield from self._delete(node, key, entry)
        is_ordered = node.config and node.yang.user_ordered
        placed = {key for _, key in placements(list(old), list(new))} if is_ordered else ()
        previous = None
        for key, entry in new.items():
            position, previous = _position(node, previous) if key in placed else {}, key
            if key not in old:
                value = entry if node.keys else [entry]
                yield edit("insert" if is_ordered else "create", node, key, value) | position
                continue
            if position:
                yield edit("move", node, key) | position
            if node.keys:
                yield from self.difference(node, key, old[key], entry)


def _position(node: Node, previous: Key | None) -> Tree:
    return {"where": "after", "point": target(node, previous)} if previous else {"where": "first"}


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

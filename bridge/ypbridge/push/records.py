"""Lite's records: each has a target, and replaces or deletes exactly that (§7.2)."""

from collections.abc import Iterator
from typing import Any

from ypbridge.encode.codec import Codec, Encoded, Rooted
from ypbridge.engine.changes import Change
from ypbridge.engine.feed import Feed
from ypbridge.engine.items import Item, render
from ypbridge.engine.losses import outlives, parts
from ypbridge.model.counters import NO_COUNTERS, Fill
from ypbridge.model.data.rows import Trail, enclosed, graft, key_leaves
from ypbridge.model.data.tree import Key, Tree, same_state
from ypbridge.model.filters.selection import Selection
from ypbridge.model.schema.nodes import Node, Schema
from ypbridge.model.syntax.ypath import escaped


class Records:
    """They are encoded. A record's data starts at the parent of its top table."""

    def __init__(self, schema: Schema, codec: Codec, selection: Selection) -> None:
        self._codec = codec
        self._selection = selection
        self._updates = schema.node("/ietf-yp-lite:update/updates")
        self._record_cache = f"lite record {codec.encoding}"
        self._entry_cache = f"entry {codec.encoding}"
        # The last list that was targeted, and what comes before and after an entry's key.
        self._list: tuple[Node, Key] | None = None
        self._around: list[str] = []

    def template(self, item: Item) -> Fill:
        """The record of a whole entry."""
        cache = item.cache
        template: Fill | None = cache.get(self._record_cache)
        if template is None:
            content = [item.value] if item.table.keys else item.value
            record = self._record(item.table, item.key, item.table, content, item.trail)
            template = cache[self._record_cache] = self._codec.template(self._updates, record)
        return template

    def of_nested(self, items: list[Item]) -> list[bytes]:
        """The records of whole entries of one nested list. They differ only in two places."""
        first, template = items[0], self._codec.template
        if any(item.counters is not NO_COUNTERS for item in items):
            return [self.template(item)(item.counters.values) for item in items]
        entry, records = [first.value], []
        record = self._record(first.table, first.key, first.table, entry, first.trail)
        for item in items:
            record["target-path"], entry[0] = self._target(item.table, item.key), item.value
            records.append(template(self._updates, record)(()))
        return records

    def entries(self, items: list[Item]) -> list[bytes]:
        """Whole entries, for `of_list`."""
        return render(items, self._entry_cache, lambda i: self._codec.template(i.table, i.value))

    def of_list(self, first: Item, entries: list[bytes]) -> bytes:
        """One record for all that is selected of the list that `first` is in."""
        table, parent = first.table, first.key[: first.table.keys_above]
        return self._encoded(self._record(table, parent, table, Encoded(entries), first.trail))

    def of_nothing(self, table: Node) -> bytes:
        return self._encoded({"target-path": self._selection.target(table, ()), "data": {}})

    def updates(self, item: Item, known: Item | None = None) -> list[bytes]:
        """For a large entry, one for each child that differs from what is `known`."""
        if item.ways is None:
            return [self.template(item)(item.counters.values)]
        table, keys = item.table, key_leaves(item.table, item.value)
        # Keys only show the way where they are alone, or where the path goes on below the entry.
        is_way = len(item.value) == len(keys) or self._selection.leads_below(table)
        old, records = known.value if known else keys if is_way else None, []
        for node, content in _news(table, old, item.value, item.ways):
            entry = graft(keys, node, content, table)
            record = self._record(node, item.key, table, [entry], item.trail)
            records.append(self._codec.template(self._updates, record)(item.counters.values))
        return records

    def deletes(self, change: Change, feed: Feed) -> list[bytes]:
        """What has gone, apart from what `updates` replaces."""
        old, new = change.before, change.after
        if old is None or (new is not None and new.ways is None) or feed.shells.spare(change):
            return []
        if new is None:
            gone = [(old.table, old.key, old.value)]
        else:
            lost = _losses(old.table, old.value, new.value, new.ways or frozenset())
            gone = [(node, old.key, content) for node, content in lost]
        targets = (target for each in gone for target in self._targets(feed, *each))
        return [self._encoded({"target-path": target}) for target in dict.fromkeys(targets)]

    def _targets(self, feed: Feed, node: Node, key: Key, known: Any) -> Iterator[str]:
        # A path that goes on below the node names what went already.
        if self._selection.leads_below(node) or not outlives(feed.view, node, key, known):
            feed.shells.forget(node, key)
            if not self._selection.leads_below(node.lineage[0]):
                feed.shells.keep_above(node, key)
            yield self._target(node, key)
        else:
            feed.shells.keep(node, key)
            for part in parts(node, key, known):
                yield from self._targets(feed, *part)

    def _target(self, node: Node, key: Key) -> str:
        """The targets of a list's entries are cut from one pattern."""
        if len(node.keys) != 1 or len(key) <= node.keys_above:
            return self._selection.target(node, key)
        if self._list != (node, key[:-1]):
            self._list = node, key[:-1]
            self._around = self._selection.target(node, (*key[:-1], "\0")).split("\0")
        if len(self._around) != 2:
            return self._selection.target(node, key)
        return escaped(key[-1]).join(self._around)

    def _record(self, target: Node, key: Key, table: Node, content: Any, trail: Trail) -> Tree:
        top = table.holders[0]
        assert top.parent is not None
        return {
            "target-path": self._target(target, key),
            "data": Rooted(top.parent, {top.qualified: enclosed(table, content, trail)}),
        }

    def _encoded(self, record: Tree) -> bytes:
        return self._codec.template(self._updates, record)(())


def _news(
    node: Node, old: Tree | None, new: Tree, ways: frozenset[Node]
) -> Iterator[tuple[Node, Any]]:
    """The children to replace. A container that holds nested entries is never one of them."""
    for member, content in new.items():
        child, known = node.children.get(member), old.get(member) if old else None
        if child is None or (known is not None and same_state(child, known, content)):
            continue
        if child in ways or (child.nested and content):
            yield from _news(child, known, content, ways)
        else:
            yield child, content


def _losses(node: Node, old: Tree, new: Tree, ways: frozenset[Node]) -> Iterator[tuple[Node, Any]]:
    for member, known in old.items():
        if (child := node.children.get(member)) is None:
            continue
        if child in ways or (child.nested and new.get(member)):
            yield from _losses(child, known, new.get(member, {}), ways)
        elif member not in new:
            yield child, known

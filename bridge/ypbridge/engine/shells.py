"""Entries and presence containers that a reader has kept, though nothing in them is left to it."""

from collections.abc import Callable

from ypbridge.engine.changes import Change
from ypbridge.engine.items import Item
from ypbridge.engine.known import Known
from ypbridge.engine.layer import Entry, Write
from ypbridge.engine.losses import is_readable
from ypbridge.engine.tables import Tables
from ypbridge.model.counters import NO_COUNTERS
from ypbridge.model.data.tree import Key
from ypbridge.model.schema.nodes import Node


class Shells:
    """The reader is told when one goes at last. Each `key` is that of the row with the node."""

    def __init__(self, known: Known, on_gone: Callable[[Item, Write], None]) -> None:
        self._known = known
        self._on_gone = on_gone
        # For each row: itself, and the containers in it, as far as they are shells.
        self._shells = Tables[dict[Node, Key]]()
        self._stops: dict[str, Callable[[], None]] = {}

    def keep(self, node: Node, key: Key) -> None:
        """For a node that outlives its content. A container without presence means nothing."""
        if not (node.keys or node.presence):
            return
        view, table = self._known.view, node.holders[-1]
        self._shells.put(table, key, (self._shells.get(table, key) or {}) | {node: key})
        for each in node.holders:
            if each.path not in self._stops:
                self._stops[each.path] = view.store.listen(view.datastore, each, self._changed)

    def spare(self, change: Change) -> bool:
        """Keeps an entry that only led to others, if their deletes have left nothing to tell."""
        old = change.before
        is_bare = change.after is None and old is not None and old.is_implied
        if is_spared := is_bare and is_readable(self._known.view, change.table, change.key):
            self.keep(change.table, change.key)
        return is_spared

    def keep_above(self, node: Node, key: Key) -> None:
        """The presence containers that only led to a deleted node's table."""
        view = self._known.view
        for marker in node.holders[0].lineage[:-1]:
            if marker.is_marker and marker.path not in view.tables:
                self.keep(marker, ())
                self._review(marker, (), view.store.begin(None))
        parent = key[: node.keys_above]
        for container in node.way if node.keys else ():
            if container.presence and not self._known.has(container, parent):
                self.keep(container, parent)
                self._review(container.holders[-1], parent, view.store.begin(None))

    def forget(self, node: Node, key: Key) -> None:
        """For a node whose delete has gone out."""
        if node.keys and self._shells:
            self._shells.pop(node, key)
            self._shells.pop_below(node, key)

    def follow_rules(self, write: Write) -> None:
        """Gives up what new access rules hide, of which nothing may be told later."""
        for node, key in self._all():
            self._review(node.holders[-1], key, write)

    def take_over(self, old: "Shells") -> None:
        for node, key in old._all():
            self.keep(node, key)

    def close(self) -> None:
        while self._stops:
            self._stops.popitem()[1]()

    def _all(self) -> list[tuple[Node, Key]]:
        return [shell for of_row in self._shells.values() for shell in of_row.items()]

    def _changed(
        self, table: Node, key: Key, old: Entry | None, new: Entry | None, write: Write
    ) -> None:
        self._review(table, key, write)
        if new is None:
            self.forget(table, key)

    def _review(self, table: Node, key: Key, write: Write) -> None:
        view, shells = self._known.view, self._shells.get(table, key) or {}
        gone = [node for node in shells if not is_readable(view, node, key)]
        for node in gone:
            del shells[node]
            # One delete stands for all below it, and what the reader knows is reported as usual.
            is_outermost = not any(above in gone for above in node.lineage[:-1])
            if is_outermost and not self._known.has(node, key):
                self._on_gone(Item(node, key, {}, NO_COUNTERS), write)
        if table in gone:
            self.forget(table, key)
        if gone and not shells:
            self._shells.pop(table, key)

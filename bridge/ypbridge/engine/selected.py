"""The rows that a selection holds: each of which something is selected, and their ancestors."""

from collections.abc import Callable, Generator
from itertools import filterfalse
from typing import Any

from ypbridge.engine.items import WHOLE_ENTRIES, Implied, Item, moment
from ypbridge.engine.layer import Entry, Write
from ypbridge.engine.projection import Projection
from ypbridge.engine.tables import Place, Tables
from ypbridge.model.counters import NO_COUNTERS
from ypbridge.model.data.rows import Trail, key_leaves
from ypbridge.model.data.tree import Key
from ypbridge.model.filters.selection import Selection
from ypbridge.model.schema.nodes import Node

#: A scan may pause after this many rows of one list, and so never inside a small entry.
_BATCH_ROWS = 2 * WHOLE_ENTRIES

#: Told of each new version of a row: the old item and the new one. A parent comes before its
#: children, whether it comes or goes.
Watcher = Callable[[Item | None, Item | None, Write], object]
#: Gives the write to which a scan's findings belong just now.
Writes = Callable[[], Write]


class SelectedRows:
    def __init__(self, stored: Tables[Entry], selection: Selection) -> None:
        self.selection = selection
        self.projection = Projection(stored, selection)
        self.items = Tables[Item]()
        self.watchers: list[Watcher] = []
        #: The `moment` when an item last came, went or was replaced.
        self.changed_at = moment()
        #: The last form in which a row with nested ones went out, for the sake of its cache.
        self.units: dict[Place, Item] = {}
        #: By a top list's path, its small entries as collections last found them, while current.
        self.wholes: dict[str, dict[Key, Item]] = {}
        #: By path, the tables that it may hold rows of.
        self.tables = with_orders((*selection.tables, *selection.nested))
        self._stored = stored

    def project(self, table: Node, key: Key, write: Write) -> None:
        """Brings one row up to date."""
        if table.ordered:
            self._follow_order(table.ordered, key, write)
            return
        entry = self._stored.get(table, key)
        if entry is not None and (value := self.projection.of(table, key, entry)) is not None:
            self._set(table, key, value, entry, write)
        elif (old := self.items.get(table, key)) is None:
            return
        elif entry is None or not self.items.has_children(table, key):
            self._remove(old, write)
        elif not old.is_implied:
            self._tell(old, self._implied(table, key, write), write)

    def project_with_nested(self, table: Node, key: Key, write: Write) -> bool:
        """Brings a row and all below it up to date. False if too many are left for a scan."""
        if is_small := self.is_quick(table, key):
            for _ in self._scan_below(table, key, lambda: write):
                pass
        else:
            self._remove_if_unselected(table, key, write)
        self.project(table, key, write)
        return is_small

    def is_quick(self, table: Node, key: Key) -> bool:
        """Whether so few rows below this one matter that they need no scan."""
        return self._room_left(table, key, 4 * WHOLE_ENTRIES) >= 0

    def scan(self, table: Node, parent: Key, writes: Writes) -> Generator[None, None, None]:
        """Brings one list up to date, with all below it. For `sliced`."""
        stored = self._stored.under(table, parent)
        keys = [*filterfalse(stored.__contains__, self.items.under(table, parent)), *stored]
        if table.nested or table.owner is None:
            for key in keys:
                yield from self._scan_entry(table, key, writes)
                if table.owner is None or len(keys) > WHOLE_ENTRIES:
                    yield
        else:
            for start in range(0, len(keys), _BATCH_ROWS):
                if start:
                    yield
                self._scan_rows(table, keys[start : start + _BATCH_ROWS], writes())
        self._follow_order(table, parent, writes())

    def _scan_entry(self, table: Node, key: Key, writes: Writes) -> Generator[None, None, None]:
        is_new = self.items.get(table, key) is None
        if is_new:
            self.project(table, key, writes())
        elif self.watchers and not self.is_quick(table, key):
            self._remove_if_unselected(table, key, writes())
        if table.nested and self._stored.get(table, key) and self.selection.admits(table, key):
            yield from self._scan_below(table, key, writes)
        if not is_new:  # Last, so that it is not kept for the sake of rows that are about to go.
            self.project(table, key, writes())

    def _scan_below(self, table: Node, key: Key, writes: Writes) -> Generator[None, None, None]:
        for nested in table.nested:
            if nested.path in self.tables and (
                self._stored.under(nested, key) or self.items.under(nested, key)
            ):
                yield from self.scan(nested, key, writes)

    def _scan_rows(self, table: Node, keys: list[Key], write: Write) -> None:
        parent, admits = keys[0][: table.keys_above], self.selection.admits
        stored = self._stored.under(table, parent)
        taken = {key: stored[key] for key in keys if key in stored and admits(table, key)}
        if taken and not self.projection.takes_all(table, *next(iter(taken.items()))):
            taken = {}
        held = self.items.under(table, parent)
        is_plain = len(taken) == len(keys) and not (self.watchers or table.order)
        if is_plain and held and held.keys().isdisjoint(taken):  # The first scan of a long list.
            trail = next(iter(held.values())).trail
            new = {key: Item(table, key, e.value, e.counters, trail) for key, e in taken.items()}
            self.items.add_all(table, parent, new)
            self._note_change(table, parent)
            return
        for key in keys:
            if (entry := taken.get(key)) is not None:
                self._set(table, key, entry.value, entry, write)
            else:
                self.project(table, key, write)

    def _room_left(self, table: Node, key: Key, room: int) -> int:
        for nested in table.nested:
            matters = nested.path in self.tables or self.projection.is_consulted(nested)
            rows = self._stored.under(nested, key) if matters else {}
            room -= len(rows)
            for below in rows if nested.nested else ():
                if room < 0:
                    return room
                room = self._room_left(nested, below, room)
        return room

    def _remove_if_unselected(self, table: Node, key: Key, write: Write) -> None:
        """One delete for a large entry, and not one for each row as a scan comes to it."""
        old, entry = self.items.get(table, key), self._stored.get(table, key)
        if old is None or self._selects_first(table, key):
            return
        if entry is None or not self.projection.selects_any(table, key, entry):
            self._remove(old, write)

    def _selects_first(self, table: Node, key: Key) -> bool:
        """Whether the row, or the first that is held of each list below it, is still selected."""
        entry = self._stored.get(table, key)
        if entry is not None and self.projection.of(table, key, entry) is not None:
            return True
        lists = ((nested, self.items.under(nested, key)) for nested in table.nested)
        return any(self._selects_first(nested, next(iter(rows))) for nested, rows in lists if rows)

    def _set(self, table: Node, key: Key, value: Any, entry: Entry, write: Write) -> None:
        old = self.items.get(table, key)
        if old is None:
            trail = self._trail(table, key, write)
        elif old.counters is entry.counters and old.value == value and not old.is_implied:
            return
        else:
            trail = old.trail
        self._tell(old, Item(table, key, value, entry.counters, trail), write)

    def _trail(self, table: Node, key: Key, write: Write) -> Trail:
        """For a new row, whose ancestors are added where they are missing."""
        if (owner := table.owner) is None:
            return ()
        key = key[: table.keys_above]
        if (sibling := self.items.last(table, key)) is not None:
            return sibling.trail
        if (parent := self.items.get(owner, key)) is None:
            self._tell(None, parent := self._implied(owner, key, write), write)
        return (*parent.trail, key_leaves(owner, parent.value))

    def _implied(self, table: Node, key: Key, write: Write) -> Item:
        entry = self._stored.get(table, key)
        assert entry is not None
        keys = key_leaves(table, entry.value)
        return Implied(table, key, keys, NO_COUNTERS, self._trail(table, key, write))

    def _remove(self, old: Item, write: Write) -> None:
        self._remove_with_nested(old, write)
        if (owner := old.table.owner) is not None:
            parent = self.items.get(owner, old.key[: old.table.keys_above])
            if parent and parent.is_implied and not self.items.has_children(owner, parent.key):
                self._remove(parent, write)

    def _remove_with_nested(self, old: Item, write: Write) -> None:
        self._tell(old, None, write)
        for nested in old.table.nested:
            for item in list(self.items.under(nested, old.key).values()):
                self._remove_with_nested(item, write)

    def _follow_order(self, table: Node, parent: Key, write: Write) -> None:
        """A list's order is held while any of its entries is. It may rank others too."""
        if (order := table.order) is None:
            return
        old = self.items.get(order, parent)
        entry = self._stored.get(order, parent) if self.items.under(table, parent) else None
        if (old and old.value) is not (entry and entry.value):
            self._tell(old, Item(order, parent, entry.value, NO_COUNTERS) if entry else None, write)

    def _note_change(self, table: Node, key: Key) -> None:
        self.changed_at, top = moment(), table.holders[0]
        if wholes := self.wholes.get(top.path):
            wholes.pop(key[: len(top.keys)], None)

    def _tell(self, old: Item | None, new: Item | None, write: Write) -> None:
        item = new or old
        assert item is not None
        table = item.table
        if new is None:
            self.items.pop(table, item.key)
        else:
            self.items.put(table, item.key, new)
        if table.nested:
            self.units.pop((table.path, item.key), None)
        self._note_change(table, item.key)
        for watcher in self.watchers:
            watcher(old, new, write)
        if table.order:
            self._follow_order(table, item.key[: table.keys_above], write)


def with_orders(tables: tuple[Node, ...]) -> dict[str, Node]:
    return {each.path: each for table in tables for each in (table, table.order) if each}

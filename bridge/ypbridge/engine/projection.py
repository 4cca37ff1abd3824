"""What a selection holds of a row at any depth.

A filter takes a top entry. For a nested row it is shown a top entry that has the row's ancestors
and none of their other entries, except in the lists that the filter consults. One showing decides
on all the rows of those lists.
"""

from collections.abc import Collection, Mapping
from typing import Any

from ypbridge.engine.layer import Entry
from ypbridge.engine.tables import Place, Tables, in_order
from ypbridge.model.counters import Slot, materialize
from ypbridge.model.data.rows import ancestors, content_at, graft, own_part
from ypbridge.model.data.tree import Key, Tree, key_of
from ypbridge.model.filters.selection import Selection
from ypbridge.model.schema.nodes import Node


class Projection:
    def __init__(self, rows: Tables[Entry], selection: Selection) -> None:
        self._rows = rows
        self._selection = selection
        consulted = () if selection.context else selection.consulted
        self._consulted = {above for table in consulted for above in table.holders}
        self._compared: dict[Node, list[Node]] = {}
        for node in selection.compared:
            if node.holders:
                self._compared.setdefault(node.holders[-1], []).append(node)
        # What is selected of the top entry that was last shown, and of its consulted rows.
        self._decided: dict[Place, Any] = {}

    def of(self, table: Node, key: Key, entry: Entry) -> Any:
        """What is selected of a row's own part, or None. Its ancestors must be in the store."""
        if not self._selection.admits(table, key):
            return None
        if table in self._consulted:
            self._decide(table.holders[0], key[: len(table.holders[0].keys)])
            selected = self._decided.get((table.path, key))
            return _with_slots(selected, entry.value) if entry.counters.values else selected
        if table.owner is None:
            return self._selection.project(table, key, entry.value, entry.counters)
        entries = self._project(table, key, [entry.value], entry)
        return entries[0] if entries else None

    def takes_all(self, table: Node, key: Key, entry: Entry) -> bool:
        """Whether this nested row and its siblings are selected as they are, where admitted.

        A filter hands on the very list that it was given only if it has not looked inside.
        """
        entries = [entry.value]
        return table not in self._consulted and self._project(table, key, entries, entry) is entries

    def selects_any(self, table: Node, key: Key, entry: Entry) -> bool:
        """Whether anything of an entry is selected. The filter is shown all that is in it."""
        whole = self._with_lists(table, key, entry.value, self._selection.needed)
        if table.owner is None:
            return self._selection.project(table, key, whole, entry.counters) is not None
        return _entry_with(table, key, self._project(table, key, [whole], entry)) is not None

    def bears_on_others(self, table: Node, old: Entry | None, new: Entry | None) -> bool:
        """Whether this change of a row can change what is selected of those below it."""
        if old is None or new is None or table not in self._compared:
            return False
        return any(
            content_at(node, old.value, table) != content_at(node, new.value, table)
            for node in self._compared[table]
        )

    def is_consulted(self, table: Node) -> bool:
        """Whether its rows bear on everything else in their top entry."""
        return table.owner is not None and (table.ordered or table) in self._consulted

    def forget(self) -> None:
        """Until this is called, consulted rows may be given as they were when last shown."""
        self._decided = {}

    def _decide(self, top: Node, key: Key) -> None:
        def note(table: Node, key: Key, value: Any) -> None:
            self._decided[table.path, key] = value and own_part(table, value)
            for nested in table.nested if value else ():
                for each in content_at(nested, value, table) or ():
                    note(nested, key + key_of(nested, each), each)

        if (top.path, key) not in self._decided:
            self.forget()
            if (entry := self._rows.get(top, key)) is not None:
                shown = self._with_lists(top, key, entry.value, self._consulted)
                note(top, key, self._selection.project(top, key, shown, entry.counters))

    def _project(self, table: Node, key: Key, entries: list[Tree], entry: Entry) -> Any:
        """What is selected of a nested list in which a row stands as `entries`."""
        above = list(ancestors(table, key))
        inner, inner_key = table, key
        for owner, owner_key in reversed(above):
            if (parent := self._rows.get(owner, owner_key)) is None:
                return None
            if inner in self._consulted:
                entries = self._list(inner, owner_key, {inner_key: entries[0]}, self._consulted)
            value = self._with_lists(owner, owner_key, self._readable(parent), self._consulted)
            entries = [graft(value, inner, entries, owner)]
            inner, inner_key = owner, owner_key
        selected = self._selection.project(inner, inner_key, entries[0], entry.counters)
        for (owner, _), (below, below_key) in zip(above, (*above[1:], (table, key)), strict=True):
            selected = selected and content_at(below, selected, owner)
            if selected and below is not table:
                is_alone = below not in self._consulted
                selected = selected[0] if is_alone else _entry_with(below, below_key, selected)
        return selected

    def _with_lists(self, table: Node, key: Key, value: Tree, wanted: Collection[Node]) -> Tree:
        for nested in table.nested if wanted else ():
            if nested in wanted and (entries := self._list(nested, key, {}, wanted)):
                value = graft(value, nested, entries, table)
        return value

    def _list(
        self, table: Node, parent: Key, given: Mapping[Key, Tree], wanted: Collection[Node]
    ) -> list[Tree]:
        rows = self._rows.under(table, parent)
        order = self._rows.get(table.order, parent) if table.order else None
        return [
            given.get(key) or self._with_lists(table, key, self._readable(rows[key]), wanted)
            for key in in_order([*{**rows, **given}], order.value if order else None)
        ]

    def _readable(self, entry: Entry) -> Any:
        """The slots that the filter is shown must all be those of one row."""
        if self._selection.reads_counters:
            return materialize(entry.value, entry.counters.values)
        return entry.value


def _entry_with(table: Node, key: Key, entries: list[Tree] | None) -> Any:
    own = key[table.keys_above :]
    return next((entry for entry in entries or () if key_of(table, entry) == own), None)


def _with_slots(selected: Any, stored: Any) -> Any:
    """Undoes `_readable` on what the filter has left of a row."""
    if type(selected) is dict and type(stored) is dict:
        return {member: _with_slots(part, stored.get(member)) for member, part in selected.items()}
    return stored if type(stored) is Slot else selected

"""What a selection holds of a row at any depth.

A filter takes a top entry. For a nested row it is shown a top entry that has the row's ancestors
and none of their other entries, except in the lists that the filter consults.
"""

from collections.abc import Mapping
from typing import Any

from ypbridge.engine.layer import Entry
from ypbridge.engine.tables import Tables, in_order
from ypbridge.model.counters import materialize
from ypbridge.model.data.rows import ancestors, content_at, graft, own_part
from ypbridge.model.data.tree import Key, Tree, key_of
from ypbridge.model.filters.selection import Selection
from ypbridge.model.schema.nodes import Node


class Projection:
    def __init__(self, rows: Tables[Entry], selection: Selection) -> None:
        self._rows = rows
        self._selection = selection
        self._consulted = {above for table in selection.consulted for above in table.holders}
        self._compared: dict[Node, list[Node]] = {}
        for node in selection.compared:
            if node.holders:
                self._compared.setdefault(node.holders[-1], []).append(node)

    def of(self, table: Node, key: Key, entry: Entry) -> Any:
        """What is selected of a row's own part, or None. Its ancestors must be in the store."""
        if not self._selection.admits(table, key):
            return None
        value = self._with_consulted(table, key, entry.value) if self._consulted else entry.value
        if table.owner is None:
            selected = self._selection.project(table, key, value, entry.counters)
        else:
            entries = self._project(table, key, [value], entry)
            selected = _entry_with(table, key, entries, len(self._consulted) > 0)
        if selected is None or not self._consulted or not table.nested:
            return selected
        return own_part(table, selected)

    def takes_all(self, table: Node, key: Key, entry: Entry) -> bool:
        """Whether this nested row and its siblings are selected as they are, where admitted.

        A filter hands on the very list that it was given only if it has not looked inside.
        """
        entries = [entry.value]
        return not self._consulted and self._project(table, key, entries, entry) is entries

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

    def _project(self, table: Node, key: Key, entries: list[Tree], entry: Entry) -> Any:
        above = list(ancestors(table, key))
        inner, inner_key = table, key
        for owner, owner_key in reversed(above):
            if (parent := self._rows.get(owner, owner_key)) is None:
                return None
            if inner in self._consulted:
                entries = self._list(inner, owner_key, {inner_key: entries[0]})
            value = self._with_consulted(owner, owner_key, self._readable(parent))
            entries = [graft(value, inner, entries, owner)]
            inner, inner_key = owner, owner_key
        selected = self._selection.project(inner, inner_key, entries[0], entry.counters)
        for (owner, _), (below, below_key) in zip(above, (*above[1:], (table, key)), strict=True):
            selected = selected and content_at(below, selected, owner)
            if below is not table:
                selected = _entry_with(below, below_key, selected, len(self._consulted) > 0)
        return selected

    def _with_consulted(self, table: Node, key: Key, value: Tree) -> Tree:
        for nested in table.nested if self._consulted else ():
            if nested in self._consulted and (entries := self._list(nested, key, {})):
                value = graft(value, nested, entries, table)
        return value

    def _list(self, table: Node, parent: Key, given: Mapping[Key, Tree]) -> list[Tree]:
        rows = self._rows.under(table, parent)
        order = self._rows.get(table.order, parent) if table.order else None
        return [
            given.get(key) or self._with_consulted(table, key, self._readable(rows[key]))
            for key in in_order([*{**rows, **given}], order.value if order else None)
        ]

    def _readable(self, entry: Entry) -> Any:
        """The slots that the filter is shown must all be those of one row."""
        if self._selection.reads_counters:
            return materialize(entry.value, entry.counters.values)
        return entry.value


def _entry_with(table: Node, key: Key, entries: list[Tree] | None, has_others: bool) -> Any:
    if not entries or not has_others:
        return entries[0] if entries else None
    own = key[table.keys_above :]
    return next((entry for entry in entries if key_of(table, entry) == own), None)

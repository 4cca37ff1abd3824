"""The contents of one `push-update`, gathered from a collection's items."""

from typing import Any

from ypbridge.encode.codec import Codec, Encoded
from ypbridge.engine.items import Item, render
from ypbridge.engine.tables import Tables
from ypbridge.model.data.rows import ancestors, graft
from ypbridge.model.data.tree import Key, Tree, assemble
from ypbridge.model.schema.nodes import Node
from ypbridge.push.classic.patch import without_counters


class Snapshot:
    def __init__(self, codec: Codec, has_counters: bool) -> None:
        self.size = 0
        self._codec = codec
        self._has_counters = has_counters
        # Each whole entry encoded. The value of a large entry, or of a table without keys.
        self._rows = Tables[Any]()
        self._tops: dict[Node, None] = {}

    def add(self, items: list[Item], room: int) -> int:
        """Takes the first items of one list that fit in `room`, and returns how many."""
        for count, (item, (content, size)) in enumerate(
            zip(items, self._sized(items), strict=True)
        ):
            if not count:
                size += self._add_parents(item, is_trial=True)
            if self.size and self.size + size > room:
                return count
            if content is not None:
                if not count:
                    self._add_parents(item, is_trial=False)
                    self._tops[item.table.holders[0]] = None
                self._rows.put(item.table, item.key, content)
            self.size += size
        return len(items)

    def document(self) -> Tree:
        return assemble(
            (top, self._list(top, ()) if top.keys else self._rows.get(top, ()))
            for top in self._tops
        )

    def _add_parents(self, item: Item, is_trial: bool) -> int:
        """An update that goes on within an entry repeats its keys. Returns their size.

        That includes the nodes round a top list of which the update has nothing yet.
        """
        size, top = 0, item.table.holders[0]
        if top.keys and top not in self._tops:
            size = len(self._codec.encode(assemble([(top, Encoded([b"0"]))])))
        for (table, key), keys in zip(ancestors(item.table, item.key), item.trail, strict=True):
            if self._rows.get(table, key) is None:
                size += len(self._codec.template(table, keys)(())) + 2 * len(item.table.path)
                if not is_trial:
                    self._rows.put(table, key, keys)
        return size

    def _list(self, table: Node, parent: Key) -> Encoded:
        entries = []
        for key, content in self._rows.under(table, parent).items():
            if not isinstance(content, bytes):
                for nested in table.nested:
                    if self._rows.under(nested, key):
                        content = graft(content, nested, self._list(nested, key), table)
                content = self._codec.template(table, content)(())
            entries.append(content)
        return Encoded(entries)

    def _sized(self, items: list[Item]) -> list[tuple[Any, int]]:
        if not items:
            return []
        codec, table = self._codec, items[0].table
        has_counters = self._has_counters or not table.holds_sampled

        def shown(value: Any) -> Any:
            return value if has_counters else without_counters(table, value)

        if not table.keys:
            value = shown(items[0].materialized())
            return [(value, 0 if value is None else len(codec.encode(assemble([(table, value)]))))]
        if items[0].ways is not None:
            value = shown(items[0].materialized())
            names = sum(2 * len(nested.path) for nested in table.nested)
            return [(value, len(codec.template(table, value)(())) + names)]
        cache = f"entry {codec.encoding}" + ("" if has_counters else " without counters")
        entries = render(items, cache, lambda item: codec.template(table, shown(item.value)))
        return [(entry, len(entry) + 1) for entry in entries]

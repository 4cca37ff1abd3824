"""One table of one ASIC, as it is written to the store."""

from collections.abc import Collection, Iterable

from ypbridge.engine.core import Engine
from ypbridge.engine.store import Layer
from ypbridge.model.counters import NO_COUNTERS, Counters
from ypbridge.model.data.tree import Tree
from ypbridge.model.filters.selection import Selection
from ypbridge_sonic.native.catalog import ROWS, TABLES, Table
from ypbridge_sonic.native.hashes import Hash, Shape, read_hash


class StoredTable:
    """Its entry is there while it has rows."""

    def __init__(self, engine: Engine, layer: Layer, table: Table, asic: str) -> None:
        self.table = table
        #: The keys of its rows.
        self.rows: dict[str, tuple[Shape, Counters, str | None] | None] = {}
        self._layer = layer
        self._key = (*table, asic)
        self._tables, self._rows = engine.schema.node(TABLES), engine.schema.node(ROWS)

    def is_selected(self, selection: Selection) -> bool:
        return selection.admits(self._tables, self._key)

    def keys_named(self, selection: Selection) -> Collection[str] | None:
        """The only keys that it selects, if it spells them out."""
        keys = selection.keys_in(self._rows, self._key)
        return None if keys is None else [key[-1] for key in keys]

    def admitted(self, selection: Selection, keys: Iterable[str]) -> list[str]:
        return [key for key in keys if selection.admits(self._rows, (*self._key, key))]

    def write(self, key: str, content: Hash, alias: str | None = None) -> None:
        """Raises DataError for a malformed hash. An empty one is no row."""
        if not content:
            self.delete(key)
            return
        # A row for which the store had no room must be offered again.
        if (old := self.rows.get(key)) and old[2] == alias and not self._layer.is_short:
            shape, counters, _ = old
            if (sample := shape.sample(content)) is not None:
                if sample != counters.values:  # Else what was encoded still holds.
                    counters.values = sample
                return
        shape, sample = read_hash(content, self.table.is_polled)
        counters = Counters(sample) if sample else NO_COUNTERS
        self.put(key, {"field": shape.fields} | ({"alias": alias} if alias else {}), counters)
        self.rows[key] = shape, counters, alias

    def put(self, key: str, value: Tree, counters: Counters) -> None:
        with self._layer.together():
            if not self.rows:
                keys = dict(zip(self._tables.keys, self._key, strict=True))
                self._layer.put_own(self._tables, self._key, keys)
            self._layer.put(self._rows, (*self._key, key), {"key": key} | value, counters)
        self.rows[key] = None

    def delete(self, key: str) -> None:
        if key in self.rows and len(self.rows) == 1:
            self.clear()
        elif key in self.rows:
            del self.rows[key]
            self._layer.delete(self._rows, (*self._key, key))

    def clear(self) -> None:
        self.rows.clear()
        self._layer.delete(self._tables, self._key)

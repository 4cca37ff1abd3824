"""The current state of both datastores, entry by entry, merged from the sources' layers."""

import enum
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from ypbridge.engine.clock import Clock
from ypbridge.model.counters import NO_COUNTERS, Counters
from ypbridge.model.data.allowed import Allowed
from ypbridge.model.data.tree import Key, Tree, merge, rows
from ypbridge.model.schema.nodes import Node, Schema

RUNNING = "running"
OPERATIONAL = "operational"


@dataclass(frozen=True, eq=False)
class Author:
    """Who made an edit. Each connection has its own, so two of one user are different authors."""

    user: str | None = None


class Rank(enum.IntEnum):
    """Where two layers have the same leaf, the higher one's value is reported."""

    OTHER_DAEMONS = 10
    KERNEL = 20
    PLATFORM = 30
    #: Where `--prefer-daemons` puts what OTHER_DAEMONS would hold.
    PREFERRED_DAEMONS = 35
    CONFIGURATION = 40
    AGENT = 50


class Entry:
    """One version of one value of a table."""

    __slots__ = ("counters", "value")

    def __init__(self, value: Any, counters: Counters) -> None:
        self.value = value
        self.counters = counters


#: Told of each change: the table's path, the key, the new entry or None, who made it, and when.
Listener = Callable[[str, Key, Entry | None, Author | None, int], None]


class Layer:
    """One source's contribution to one datastore. Writing what is already there does nothing."""

    def __init__(self, store: "Store", datastore: str, rank: Rank, overlay: bool) -> None:
        self._store = store
        self.datastore = datastore
        self.rank = rank
        self.overlay = overlay
        self.entries: dict[str, dict[Key, Entry]] = {}
        # Configuration has been validated, and so has what other daemons gave to sysrepo.
        self._checked = datastore == OPERATIONAL and rank is not Rank.OTHER_DAEMONS
        #: The values that the schema does not allow whole, as they were written.
        self._trimmed: dict[str, dict[Key, Entry]] = {}

    def put(
        self,
        table: Node,
        key: Key,
        value: Any,
        counters: Counters = NO_COUNTERS,
        author: Author | None = None,
    ) -> None:
        """Sets one value, which must not be changed afterwards.

        If it has slots, pass their `counters`, freshly sampled if anyone watches the table, and
        the same object each time. Such a value hides those of lower layers that have counters too.
        """
        if self._checked:
            if self._trimmed:
                self._trimmed.get(table.path, {}).pop(key, None)
            if (allowed := self._store.allowed.part(table, value)) is not value:
                if allowed is None:
                    self.delete(table, key, author)
                self._trimmed.setdefault(table.path, {})[key] = Entry(value, counters)
                if (value := allowed) is None:
                    return
        entries = self.entries.setdefault(table.path, {})
        old = entries.get(key)
        if old is None or old.counters is not counters or old.value != value:
            entries[key] = Entry(value, counters)
            self._store.remerge(self.datastore, table.path, key, author)

    def delete(self, table: Node, key: Key, author: Author | None = None) -> None:
        self._trimmed.get(table.path, {}).pop(key, None)
        if self.entries.get(table.path, {}).pop(key, None) is not None:
            self._store.remerge(self.datastore, table.path, key, author)

    def replace(self, table: Node, values: Mapping[Key, Any], author: Author | None = None) -> None:
        """Makes `values` all that this layer has in the table."""
        for key in [key for key in self._written(table) if key not in values]:
            self.delete(table, key, author)
        for key, value in values.items():
            self.put(table, key, value, author=author)

    def replace_tables(
        self, tables: Iterable[Node], document: Tree, author: Author | None = None
    ) -> None:
        """Makes these tables hold what the whole `document` has in them."""
        for table in tables:
            self.replace(table, rows(table, document), author)

    def check_again(self) -> None:
        """Holds what was written against a new schema, which may allow less or more."""
        for table in self._store.schema.tables.values() if self._checked else ():
            for key, entry in self._written(table).items():
                self.put(table, key, entry.value, entry.counters)

    def _written(self, table: Node) -> dict[Key, Entry]:
        return self.entries.get(table.path, {}) | self._trimmed.get(table.path, {})


class Store:
    def __init__(self, schema: Schema, clock: Clock) -> None:
        self.schema = schema
        self.allowed = Allowed(schema)
        self._clock = clock
        self._layers: dict[str, list[Layer]] = {RUNNING: [], OPERATIONAL: []}
        self._entries: dict[tuple[str, str], dict[Key, Entry]] = {}
        self._listeners: dict[tuple[str, str], tuple[Listener, ...]] = {}

    def layer(self, datastore: str, rank: Rank, *, overlay: bool = False) -> Layer:
        """A new layer. An overlay's entries show only where another layer has that entry."""
        layer = Layer(self, datastore, rank, overlay)
        self._layers[datastore].append(layer)
        self._layers[datastore].sort(key=lambda each: -each.rank)
        return layer

    def entries(self, datastore: str, table: Node) -> Mapping[Key, Entry]:
        """The merged entries of a table, live."""
        return self._entries.setdefault((datastore, table.path), {})

    def listen(self, datastore: str, table: Node, listener: Listener) -> Callable[[], None]:
        """Calls `listener` within each change of a table, until the result is called."""
        place = datastore, table.path
        self._listeners[place] = (*self._listeners.get(place, ()), listener)

        def stop() -> None:
            self._listeners[place] = tuple(x for x in self._listeners[place] if x is not listener)

        return stop

    def set_schema(self, schema: Schema) -> None:
        """Forgets the tables that the new schema lacks, or keys differently."""
        for path, table in self.schema.tables.items():
            successor = schema.tables.get(path)
            if successor is None or (successor.kind, successor.keys) != (table.kind, table.keys):
                for datastore, layers in self._layers.items():
                    self._entries.pop((datastore, path), None)
                    for layer in layers:
                        layer.entries.pop(path, None)
        self.schema = schema
        self.allowed.set_schema(schema)
        for layer in self._layers[OPERATIONAL]:
            layer.check_again()

    def remerge(self, datastore: str, path: str, key: Key, author: Author | None) -> None:
        entries = self._entries.setdefault((datastore, path), {})
        old, new = entries.get(key), self.merged(datastore, path, key)
        if new is None:
            if entries.pop(key, None) is None:
                return
        elif old is not None and old.counters is new.counters and old.value == new.value:
            return
        else:
            entries[key] = new
        # One reading for all, so that every protocol dates a change alike.
        time_ns = self._clock.wall_ns()
        for listener in self._listeners.get((datastore, path), ()):
            listener(path, key, new, author, time_ns)

    def merged(
        self, datastore: str, path: str, key: Key, lowest: Rank = Rank.OTHER_DAEMONS
    ) -> Entry | None:
        """One entry as the layers from rank `lowest` up make it.

        Other daemons count as the lowest even if preferred, so KERNEL gives the agent's own data.
        """
        merged = None
        exists = False
        for layer in self._layers[datastore]:
            entries = layer.entries.get(path)
            entry = entries.get(key) if entries else None
            rank = Rank.OTHER_DAEMONS if layer.rank is Rank.PREFERRED_DAEMONS else layer.rank
            if entry is None or rank < lowest or path not in self.schema.tables:
                continue
            exists = exists or not layer.overlay
            if merged is None:
                merged = entry
            elif NO_COUNTERS in (merged.counters, entry.counters):
                counters = entry.counters if merged.counters is NO_COUNTERS else merged.counters
                merged = Entry(merge(self.schema.tables[path], entry.value, merged.value), counters)
        return merged if exists else None

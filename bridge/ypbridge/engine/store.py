"""The current state of both datastores, row by row, merged from the sources' layers."""

import contextlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextvars import ContextVar

from ypbridge.engine.clock import Clock
from ypbridge.engine.items import Item, compose
from ypbridge.engine.layer import OPERATIONAL, RUNNING, Author, Entry, Layer, Rank, Write, ranked
from ypbridge.engine.tables import Tables
from ypbridge.model.counters import NO_COUNTERS
from ypbridge.model.data.allowed import Allowed
from ypbridge.model.data.respell import Respeller
from ypbridge.model.data.rows import content_at, is_open
from ypbridge.model.data.tree import Key, Tree, merge
from ypbridge.model.schema.nodes import Node, Schema

__all__ = ["OPERATIONAL", "RUNNING", "Author", "Entry", "Layer", "Rank", "Store", "Write"]

#: The default for the most rows that all sources together may write.
MAX_ENTRIES = 2_000_000

#: Told of each change of a row, with the old and the new version. The rows below one that is
#: removed go with it, without a word.
Listener = Callable[[Node, Key, Entry | None, Entry | None, Write], None]

#: Given a row that has counters, returns what holds of it without them, or None if they count.
Reviser = Callable[[Key, Tree], Tree | None]

#: The layers of the source that is running, to which each new one is added.
own_layers: ContextVar[list[Layer]] = ContextVar("own_layers")

_NO_LAYERS = frozenset[Layer]()


class Store:
    """A nested row shows while its parent does, with the presence containers on its way."""

    def __init__(self, schema: Schema, clock: Clock, max_entries: int = MAX_ENTRIES) -> None:
        self.schema = schema
        self.allowed = Allowed(schema)
        self.respeller = Respeller(schema)
        self.size = 0
        self.max_entries = max_entries
        #: Called when a row is turned away for want of room.
        self.on_refusal: Callable[[], None] = lambda: None
        #: By datastore, the merged rows.
        self.rows = {RUNNING: Tables[Entry](), OPERATIONAL: Tables[Entry]()}
        self._clock = clock
        self._joint: Write | None = None
        self._layers: dict[str, list[Layer]] = {RUNNING: [], OPERATIONAL: []}
        # By datastore and table, the layers that have written there, from the highest down.
        self._writers: dict[tuple[str, str], list[Layer]] = {}
        # By datastore and row, the layers that count neither there nor below.
        self._hidden = {datastore: Tables[frozenset[Layer]]() for datastore in self.rows}
        self._listeners: dict[tuple[str, str], tuple[Listener, ...]] = {}
        self._revisers: dict[tuple[str, str], tuple[Rank, Reviser]] = {}

    def layer(self, datastore: str, rank: Rank, *, overlay: bool = False) -> Layer:
        """A new layer. An overlay's top entries show only where another layer has that entry."""
        layer = Layer(self, datastore, rank, overlay)
        self._layers[datastore].append(layer)
        self._layers[datastore].sort(key=lambda each: -each.rank)
        own_layers.get([]).append(layer)
        return layer

    def revise_below(self, datastore: str, rank: Rank, table: Node, revise: Reviser) -> None:
        """Lets the one source that knows better strike counters from a top table's lower layers.

        What is left of such a row is merged, not hidden. `revise` is asked at each write to it.
        """
        self._revisers[datastore, table.path] = rank, revise
        write = self.begin(None)
        for key in list(self.entries(datastore, table)):
            self._remerge(datastore, table, key, write)

    def entries(self, datastore: str, table: Node, parent: Key = ()) -> Mapping[Key, Entry]:
        """The merged rows of one list, until the next change."""
        return self.rows[datastore].under(table, parent)

    def listen(self, datastore: str, table: Node, listener: Listener) -> Callable[[], None]:
        """Calls `listener` within each change of a table, until the result is called."""
        place = datastore, table.path
        self._listeners[place] = (*self._listeners.get(place, ()), listener)

        def stop() -> None:
            self._listeners[place] = tuple(x for x in self._listeners[place] if x is not listener)

        return stop

    @contextlib.contextmanager
    def together(self, write: Write | None = None) -> Iterator[None]:
        """Makes all writes within it one change, or part of `write`. Nothing in it may wait."""
        outer, self._joint = self._joint, write or self.begin(None)
        try:
            yield
        finally:
            self._joint = outer

    def is_listened_to(self, datastore: str, table: Node) -> bool:
        return bool(self._listeners.get((datastore, table.path)))

    def has(self, datastore: str, node: Node, key: Key) -> bool:
        """Whether a node exists. `key` is that of the row that holds it."""
        rows, table = self.rows[datastore], node.holders[-1]
        if (entry := rows.get(table, key)) is None:
            return False
        if content_at(node, entry.value, table) is not None:
            return True
        return any(rows.under(nested, key) for nested in node.nested)

    @property
    def is_short(self) -> bool:
        return any(layer.is_short for layers in self._layers.values() for layer in layers)

    def lacks_room(self, datastore: str, tables: Iterable[Node]) -> str | None:
        """Why some of the tables are not whole, if that is so."""
        full = [layer for layer in self._layers[datastore] if layer.is_short]
        for table in tables if full else ():
            if any(layer.lacks_room_in(table.path) for layer in full):
                return (
                    f"{table.path} is not whole: the agent holds at most {self.max_entries:,} "
                    "entries (--max-entries)"
                )
        return None

    def depends_on(self, layers: Collection[Layer], table: Node, key: Key) -> bool:
        """Whether a row's counters, or its being there at all, come from one of these layers."""
        is_theirs = is_others = False
        for layer in self._writers.get((next(iter(layers)).datastore, table.path), ()):
            entry = layer.rows.get(table, key)
            if entry is not None and layer in layers and entry.counters is not NO_COUNTERS:
                return True
            if entry is None or (layer.overlay and table.owner is None):
                continue
            is_theirs, is_others = is_theirs or layer in layers, is_others or layer not in layers
        return is_theirs and not is_others

    def set_schema(self, schema: Schema) -> None:
        """Forgets the tables that the new schema lacks, or keys differently."""
        for path, table in self.schema.all_tables.items():
            successor = schema.all_tables.get(path)
            if successor is None or _shape(successor) != _shape(table):
                for datastore, layers in self._layers.items():
                    self.rows[datastore].forget(path)
                    self._hidden[datastore].forget(path)
                    # A nested table that a deviation took away may come back.
                    is_kept = successor is None and table.holders[0].path in schema.tables
                    for layer in () if is_kept and not table.ordered else layers:
                        layer.forget(path)
        self.schema = schema
        self.allowed.set_schema(schema)
        self.respeller = Respeller(schema)
        for layers in self._layers.values():
            for layer in layers:
                layer.check_again()

    def merged(
        self,
        datastore: str,
        path: str,
        key: Key,
        lowest: Rank = Rank.OTHER_DAEMONS,
        *,
        nested: bool = True,
    ) -> Item | None:
        """One top entry, with its `nested` ones, as the layers from rank `lowest` up make it.

        Other daemons count as the lowest even if preferred, so KERNEL gives the agent's own data.
        """

        def gather(table: Node, key: Key, hidden: frozenset[Layer]) -> None:
            entry, hidden = self._merge(datastore, table, key, hidden)
            if entry is not None:
                rows.append(Item(table, key, entry.value, entry.counters))
                lists = (each for each in table.nested if nested and is_open(each, entry.value))
                for inner in (t for each in lists for t in (each, each.order) if t):
                    for below in self._written(datastore, inner, key):
                        gather(inner, below, hidden)

        if (top := self.schema.tables.get(path)) is None:
            return None
        rows: list[Item] = []
        gather(top, key, frozenset(x for x in self._layers[datastore] if _standing(x) < lowest))
        return compose(rows) if rows else None

    def keys_from(self, datastore: str, path: str, lowest: Rank) -> set[Key]:
        """The keys of a top table for which `merged` may give something."""
        layers = (x for x in self._writers.get((datastore, path), ()) if _standing(x) >= lowest)
        return {key for x in layers for key in x.rows.lists.get(path, {}).get((), ())}

    # The rest is for layers.

    def begin(self, author: Author | None) -> Write:
        if (joint := self._joint) is not None:
            return Write(author, joint.time_ns, joint.number)
        return Write(author, self._clock.wall_ns())

    def remerge(self, layer: Layer, table: Node, key: Key, write: Write) -> None:
        datastore = layer.datastore
        if layer not in (writers := self._writers.get((datastore, table.path), ())):
            everyone = self._layers[datastore]
            self._writers[datastore, table.path] = [x for x in everyone if x in (layer, *writers)]
        if table.path in self.schema.all_tables:
            self._remerge(datastore, table, key, write)

    def merge_new(
        self, layer: Layer, table: Node, entries: Mapping[Key, Entry], write: Write
    ) -> None:
        """`remerge` for rows that are new to the layer, in one list with none nested in it."""
        rows, (first, *others) = self.rows[layer.datastore], entries
        self.remerge(layer, table, first, write)
        is_alone = self._writers[layer.datastore, table.path] == [layer]
        # With nothing to merge, they all show as they are if one does.
        if not (is_alone and others and rows.get(table, first)):
            for key in others:
                self.remerge(layer, table, key, write)
            return
        rows.add_all(table, first[: table.keys_above], {key: entries[key] for key in others})
        for listener in self._listeners.get((layer.datastore, table.path), ()):
            for key in others:
                listener(table, key, None, entries[key], write)

    def _remerge(self, datastore: str, table: Node, key: Key, write: Write) -> None:
        rows, hiding = self.rows[datastore], self._hidden[datastore]
        new, hidden = None, _NO_LAYERS
        if (owner := table.owner) is None:
            new, hidden = self._merge(datastore, table, key, hidden)
        else:
            parent = rows.get(owner, above := key[: table.keys_above])
            if parent is not None and is_open(table, parent.value):
                new, hidden = self._merge(datastore, table, key, hiding.get(owner, above) or hidden)
        old = rows.get(table, key)
        if new is None:
            if old is not None:
                for held in (rows, hiding):
                    held.pop(table, key)
                    held.pop_below(table, key)
                self._tell(datastore, table, key, old, None, write)
            return
        if old is None or old.counters is not new.counters or old.value != new.value:
            rows.put(table, key, new)
            self._tell(datastore, table, key, old, new, write)
        if table.nested and (old is None or hidden or hiding or not _same_gates(table, old, new)):
            self._remerge_below(datastore, table, key, old, new, hidden, write)

    def _remerge_below(
        self,
        datastore: str,
        table: Node,
        key: Key,
        old: Entry | None,
        new: Entry,
        hidden: frozenset[Layer],
        write: Write,
    ) -> None:
        """The nested lists that a row's change shows, hides, or takes from other layers."""
        rows, hiding = self.rows[datastore], self._hidden[datastore]
        hides_others = hidden != (hiding.pop(table, key) or _NO_LAYERS)
        if hidden:
            hiding.put(table, key, hidden)
        for nested in table.nested:
            was_open = old is not None and is_open(nested, old.value)
            if hides_others or was_open != is_open(nested, new.value):
                for each in filter(None, (nested.order, nested)):
                    for below in {**rows.under(each, key), **self._written(datastore, each, key)}:
                        self._remerge(datastore, each, below, write)

    def _tell(
        self,
        datastore: str,
        table: Node,
        key: Key,
        old: Entry | None,
        new: Entry | None,
        write: Write,
    ) -> None:
        for listener in self._listeners.get((datastore, table.path), ()):
            listener(table, key, old, new, write)

    def _written(self, datastore: str, table: Node, parent: Key) -> dict[Key, Entry]:
        written: dict[Key, Entry] = {}
        for layer in self._writers.get((datastore, table.path), ()):
            written.update(layer.rows.under(table, parent))
        return written

    def _merge(
        self, datastore: str, table: Node, key: Key, hidden: frozenset[Layer]
    ) -> tuple[Entry | None, frozenset[Layer]]:
        """One row without the `hidden` layers, and those together with the ones that it hides."""
        merged, exists = None, table.owner is not None
        for layer in self._writers.get((datastore, table.path), ()):
            entry = layer.rows.get(table, key)
            if entry is None or entry.value is None or layer in hidden:
                continue
            if self._revisers and entry.counters is not NO_COUNTERS:
                rank, revise = self._revisers.get((datastore, table.path), (0, None))
                if revise and layer.rank < rank and (value := revise(key, entry.value)):
                    entry = Entry(value, NO_COUNTERS)
            exists = exists or not layer.overlay
            if merged is None:
                merged = entry
            elif table.ordered:
                merged = Entry(ranked({**merged.value, **entry.value}), NO_COUNTERS)
            elif NO_COUNTERS in (merged.counters, entry.counters):
                counters = entry.counters if merged.counters is NO_COUNTERS else merged.counters
                merged = Entry(merge(table, entry.value, merged.value), counters)
            else:
                hidden |= {layer}
        return merged if exists else None, hidden


def _standing(layer: Layer) -> Rank:
    return Rank.OTHER_DAEMONS if layer.rank is Rank.PREFERRED_DAEMONS else layer.rank


def _same_gates(table: Node, old: Entry, new: Entry) -> bool:
    """True only if no presence container on the way to a nested list has come or gone."""
    return list(map(old.value.get, table.gates)) == list(map(new.value.get, table.gates))


def _shape(table: Node) -> object:
    return [(each.kind, each.keys, each.is_marker) for each in table.holders]

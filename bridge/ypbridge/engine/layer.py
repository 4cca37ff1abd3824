"""What one source has written to one datastore, row by row."""

import enum
import itertools
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, Protocol

from ypbridge.engine.tables import Tables
from ypbridge.model.counters import NO_COUNTERS, Counters
from ypbridge.model.data.allowed import Allowed
from ypbridge.model.data.respell import Respeller
from ypbridge.model.data.rows import content_at, own_part
from ypbridge.model.data.tree import Key, Tree, key_of, rows
from ypbridge.model.schema.nodes import Node, Schema

RUNNING = "running"
OPERATIONAL = "operational"


@dataclass(frozen=True, eq=False)
class Author:
    """Who made an edit. Each connection has its own, so two of one user are different authors."""

    user: str | None = None


@dataclass(slots=True)
class Write:
    """Changes of rows with the same `number` are one change to a subscriber."""

    author: Author | None
    #: One reading for all, so that every protocol dates a change alike.
    time_ns: int
    number: int = field(default_factory=itertools.count().__next__)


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
    """One version of one row. In a layer, the value None stands for a row that was turned away."""

    __slots__ = ("counters", "value")

    def __init__(self, value: Any, counters: Counters) -> None:
        self.value = value
        self.counters = counters


class _Trimmed(Entry):
    """A row that the schema does not allow whole. A later schema may."""

    __slots__ = ("written",)

    def __init__(self, value: Any, counters: Counters, written: Any) -> None:
        super().__init__(value, counters)
        self.written = written


#: Stands for a row for which the store had no room.
_REFUSED = Entry(None, NO_COUNTERS)


class Merger(Protocol):
    """The store, as its layers see it."""

    schema: Schema
    allowed: Allowed
    respeller: Respeller
    #: How many rows all layers hold, and may hold.
    size: int
    max_entries: int
    on_refusal: Callable[[], None]

    def begin(self, author: Author | None) -> Write: ...

    def together(self) -> AbstractContextManager[None]: ...

    def has(self, datastore: str, node: Node, key: Key) -> bool: ...

    def remerge(self, layer: "Layer", table: Node, key: Key, write: Write) -> None: ...

    def merge_new(
        self, layer: "Layer", table: Node, entries: Mapping[Key, Entry], write: Write
    ) -> None: ...


class Layer:
    """Writing what is already there does nothing. A value must not be changed once written."""

    def __init__(self, store: Merger, datastore: str, rank: Rank, overlay: bool) -> None:
        self._store = store
        self.datastore = datastore
        self.rank = rank
        self.overlay = overlay
        self.rows = Tables[Entry]()
        #: By table, how many rows were turned away for want of room. Write them again.
        self.refused = Counter[str]()
        # Tables with more of those than can be remembered. Only `replace` makes them whole.
        self._overrun: set[str] = set()
        # Configuration has been validated, and so has what other daemons gave to sysrepo.
        is_theirs = rank in (Rank.OTHER_DAEMONS, Rank.PREFERRED_DAEMONS)
        self._checked = datastore == OPERATIONAL and not is_theirs
        # The rank of other people's plugins, whose entries filters and rules must match too.
        self._respells = rank is Rank.PLATFORM
        self._written_to: dict[str, Node] = {}

    def put(
        self,
        table: Node,
        key: Key,
        value: Any,
        counters: Counters = NO_COUNTERS,
        author: Author | None = None,
    ) -> None:
        """Sets one entry, at any depth, with all the lists in it.

        If it has slots, pass their `counters`, freshly sampled if anyone watches the table, and
        the same object each time. Such a value hides those of lower layers that have counters too.
        """
        table, write = self._current(table), self._store.begin(author)
        if self._respells and table.owner is None:
            key, value = self._store.respeller.entry(table, key, value)
        if table.order:
            self._rank_last(table.order, key, write)
        if table.nested:
            for _ in self._putting(table, key, value, counters, write):
                pass
        else:
            self._set(table, key, value, counters, write)

    def put_all(self, table: Node, values: Mapping[Key, Tree]) -> None:
        """`put` for some entries of one list, without counters. New ones take far less time."""
        if not values:
            return
        store, table, write = self._store, self._current(table), self._store.begin(None)
        parent, part = next(iter(values))[: table.keys_above], store.allowed.part
        if (
            not (table.nested or table.order)
            and store.size + len(values) <= store.max_entries
            and self.rows.under(table, parent).keys().isdisjoint(values)
            and all(part(table, value) is value for value in values.values())
        ):
            entries = {key: Entry(value, NO_COUNTERS) for key, value in values.items()}
            store.size += len(entries)
            self._written_to[table.path] = table
            self.rows.add_all(table, parent, entries)
            store.merge_new(self, table, entries, write)
        else:
            for key, value in values.items():
                self.put(table, key, value)

    def put_own(
        self,
        table: Node,
        key: Key,
        value: Tree,
        counters: Counters = NO_COUNTERS,
        author: Author | None = None,
    ) -> None:
        """Like `put` for a value without nested entries, but leaves those that are there."""
        table, write = self._current(table), self._store.begin(author)
        if table.order:
            self._rank_last(table.order, key, write)
        self._set(table, key, value, counters, write)

    def delete(self, table: Node, key: Key, author: Author | None = None) -> None:
        """Deletes one entry with all that this layer has in it."""
        table, write = self._current(table), self._store.begin(author)
        if self._respells and table.owner is None:
            key, _ = self._store.respeller.entry(table, key, None)
        self._delete(table, key, write)
        parent = key[: table.keys_above]
        if table.order and (order := self.rows.get(table.order, parent)) and key in order.value:
            self._set_order(table.order, parent, [k for k in order.value if k != key], write)

    def replace(
        self, table: Node, values: Mapping[Key, Any], author: Author | None = None, parent: Key = ()
    ) -> None:
        """Makes `values`, in their order, all that this layer has in one list."""
        with self.together():
            for _ in self.replacing(table, values, author, parent):
                pass

    def replacing(
        self, table: Node, values: Mapping[Key, Any], author: Author | None = None, parent: Key = ()
    ) -> Generator[None, None, None]:
        """`replace`, yielding after each row, so that a long one can pause."""
        table = self._current(table)
        if self._respells and table.owner is None:
            values = dict(self._store.respeller.entry(table, *pair) for pair in values.items())
        if self._overrun and not parent:
            self._overrun -= {each.path for each in (table, *table.all_nested)}
        return self._replacing(table, parent, values, NO_COUNTERS, None, author)

    def replace_tables(
        self, tables: Iterable[Node], document: Tree, author: Author | None = None
    ) -> None:
        """Makes these top tables hold what the whole `document` has in them."""
        with self.together():
            for table in tables:
                self.replace(table, rows(table, document), author)

    def together(self) -> AbstractContextManager[None]:
        """See `Store.together`."""
        return self._store.together()

    @property
    def size(self) -> int:
        """How many entries it holds."""
        return sum(map(self.rows.count, self._written_to.values())) - self.refused.total()

    @property
    def is_short(self) -> bool:
        return bool(self.refused or self._overrun)

    def lacks_room_in(self, path: str) -> bool:
        return path in self.refused or path in self._overrun

    def forget(self, path: str) -> None:
        """Drops a table that the schema no longer has in that shape, and tells nobody."""
        lists = self.rows.lists.get(path, {})
        if table := self._written_to.pop(path, None):
            self._count_out(table, [entry for each in lists.values() for entry in each.values()])
        self.rows.forget(path)
        self._overrun.discard(path)

    def check_again(self) -> None:
        """Holds what was written against a new schema, which may allow less or more."""
        write = self._store.begin(None)
        for path, table in list(self._written_to.items()):
            if not self._checked and path not in self._store.schema.all_tables:
                self.forget(path)
            lists = self.rows.lists.get(path, {}) if self._checked else {}
            table = self._current(table)
            for key, entry in [pair for each in lists.values() for pair in each.items()]:
                value = entry.written if isinstance(entry, _Trimmed) else entry.value
                if value is not None:
                    for _ in self._putting(table, key, value, entry.counters, write, whole=False):
                        pass

    def _current(self, table: Node) -> Node:
        """Sources keep the nodes of the schema that they started with."""
        return self._store.schema.all_tables.get(table.path, table)

    def _putting(
        self,
        table: Node,
        key: Key,
        value: Any,
        counters: Counters,
        write: Write,
        whole: bool = True,
    ) -> Iterator[None]:
        own = own_part(table, value)
        self._set(table, key, own, counters, write)
        yield
        if own is value and not self.rows.has_children(table, key):
            return
        for nested in table.nested:
            entries = content_at(nested, value, table)
            if entries or (whole and self.rows.under(nested, key)):
                values = {key + key_of(nested, entry): entry for entry in entries or ()}
                shared = counters if nested.holds_sampled else NO_COUNTERS
                yield from self._replacing(nested, key, values, shared, write, write.author)

    def _replacing(
        self,
        table: Node,
        parent: Key,
        values: Mapping[Key, Any],
        counters: Counters,
        write: Write | None,
        author: Author | None,
    ) -> Generator[None, None, None]:
        """Without a `write`, each entry is a change of its own, dated when its turn comes."""
        begin = self._store.begin
        # In this order, no moment in between shows an entry in a place that it never had.
        for key in [key for key in self.rows.under(table, parent) if key not in values]:
            self._delete(table, key, write or begin(author))
            yield
        if table.order:
            self._set_order(table.order, parent, list(values), write or begin(author))
        for key, value in values.items():
            yield from self._putting(table, key, value, counters, write or begin(author))

    def _set(self, table: Node, key: Key, value: Any, counters: Counters, write: Write) -> None:
        store, old = self._store, self.rows.get(table, key)
        allowed = store.allowed.part(table, value) if self._checked else value
        if allowed is not value:
            entry: Entry = _Trimmed(allowed, counters, value)
        elif type(old) is Entry and old.counters is counters and old.value == value:
            return
        else:
            entry = Entry(value, counters)
        if old is None or old is _REFUSED:
            if store.size >= store.max_entries and self.rank is not Rank.AGENT:
                self._refuse(table, key, old)
                return
            if old is _REFUSED:
                self._count_out(table, (old,))
            store.size += 1
            self._written_to[table.path] = table
        self.rows.put(table, key, entry)
        store.remerge(self, table, key, write)

    def _refuse(self, table: Node, key: Key, old: Entry | None) -> None:
        if old is None and self.refused.total() < self._store.max_entries:
            self.refused[table.path] += 1
            self._written_to[table.path] = table
            self.rows.put(table, key, _REFUSED)
        elif old is None:
            self._overrun.add(table.path)
        self._store.on_refusal()

    def _delete(self, table: Node, key: Key, write: Write) -> None:
        below = self.rows.pop_below(table, key)
        for nested, entries in below:
            self._count_out(nested, entries.values())
        if (old := self.rows.pop(table, key)) is not None:
            self._count_out(table, (old,))
            self._store.remerge(self, table, key, write)
        if below and self._store.has(self.datastore, table, key):  # Another layer keeps it there.
            for nested, entries in below:
                for each in entries:
                    self._store.remerge(self, nested, each, write)

    def _count_out(self, table: Node, entries: Iterable[Entry]) -> None:
        for entry in entries:
            if entry is _REFUSED:
                self.refused -= Counter([table.path])
            elif not table.ordered:
                self._store.size -= 1

    def _rank_last(self, order: Node, key: Key, write: Write) -> None:
        parent = key[: order.keys_above]
        ranks = entry.value if (entry := self.rows.get(order, parent)) else {}
        if key not in ranks:
            self._set_order(order, parent, [*ranks, key], write)

    def _set_order(self, order: Node, parent: Key, keys: list[Key], write: Write) -> None:
        old = self.rows.get(order, parent)
        if keys != list(old.value if old else ()):
            if keys:
                self.rows.put(order, parent, Entry(ranked(keys), NO_COUNTERS))
            else:
                self.rows.pop(order, parent)
            self._store.remerge(self, order, parent, write)


def ranked(keys: Iterable[Key]) -> dict[Key, int]:
    """The value of a row of `Node.order`."""
    return {key: rank for rank, key in enumerate(keys)}

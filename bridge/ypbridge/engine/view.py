"""A selection applied to the store and kept current, shared by all who select the same."""

import asyncio
import itertools
from collections.abc import Callable, Hashable, Iterable
from typing import Any

from ypbridge.engine.clock import Clock, Timer
from ypbridge.engine.store import Author, Entry, Store
from ypbridge.model.counters import Counters, Fill, materialize
from ypbridge.model.data.tree import Key, assemble
from ypbridge.model.filters.selection import Selection
from ypbridge.model.schema.nodes import Node

#: How long one piece of work may hold the event loop before changes get their turn.
SLICE_SECONDS = 0.001
#: A filter that compares across entries is evaluated again at most this often.
CONTEXT_DELAY_SECONDS = 0.1

#: Gives a higher number at each call, which tells what came first where a clock could not.
moment = itertools.count().__next__


class Item:
    """One version of what a selection holds of one entry. Only its counters ever change."""

    __slots__ = ("cache", "counters", "key", "table", "value")

    def __init__(self, table: Node, key: Key, value: Any, counters: Counters) -> None:
        self.table = table
        self.key = key
        self.value = value
        self.counters = counters
        #: For whatever fronts derive from this version, each under a name of its own.
        self.cache: dict[Hashable, Any] = {}

    def materialized(self) -> Any:
        return materialize(self.value, self.counters.values)


def render(items: Iterable[Item], name: Hashable, prepare: Callable[[Item], Fill]) -> list[bytes]:
    """Each item encoded. `prepare` runs once per version, and its result once per sample."""
    encoded = []
    for item in items:
        sample = item.counters.values
        cached = item.cache.get(name)
        if cached is None:
            fill = prepare(item)
            cached = item.cache[name] = [fill, sample, fill(sample)]
        elif cached[1] is not sample:
            cached[1] = sample
            cached[2] = cached[0](sample)
        encoded.append(cached[2])
    return encoded


#: Told of each new version: the old item, the new one, who made the change, and when.
Watcher = Callable[[Item | None, Item | None, Author | None, int], object]


class View:
    def __init__(self, store: Store, clock: Clock, datastore: str, selection: Selection) -> None:
        self.datastore = datastore
        self.selection = selection
        self.items: dict[str, dict[Key, Item]] = {table.path: {} for table in selection.tables}
        self.watchers: list[Watcher] = []
        self.users = 0
        #: The `moment` when an item last came, went or was replaced.
        self.changed_at = moment()
        #: For whatever fronts derive from many items, each under a name of its own.
        self.cache: dict[Hashable, Any] = {}
        self._store = store
        self._clock = clock
        self._tables = {table.path: table for table in selection.tables}
        self._stale = True
        self._stale_authors: set[Author | None] = set()
        self._scanning = asyncio.Lock()
        self._timer: Timer | None = None
        self._rescan: asyncio.Task[None] | None = None
        listener = self._context_changed if selection.context else self._project
        self._stops = [
            store.listen(datastore, table, listener)
            for table in {*selection.tables, *selection.context}
        ]

    @property
    def size(self) -> int:
        """How many items it holds; while a scan is owed or under way, how many it might."""
        if self._stale or self._scanning.locked():
            return sum(len(self._store.entries(self.datastore, t)) for t in self._tables.values())
        return sum(map(len, self.items.values()))

    async def settle(self) -> None:
        """Brings up to date whatever single changes could not."""
        async with self._scanning:
            if not (self._stale or self.selection.reads_counters):
                return
            authors, self._stale_authors, self._stale = self._stale_authors, set(), False
            try:
                await self._scan(authors.pop() if len(authors) == 1 else None)
            except BaseException:
                self._stale = True
                raise

    def close(self) -> None:
        for stop in self._stops:
            stop()
        for pending in (self._timer, self._rescan):
            if pending is not None:
                pending.cancel()

    async def _scan(self, author: Author | None) -> None:
        if self.selection.context:
            context = {
                table: list(self._store.entries(self.datastore, table).values())
                for table in self.selection.context
            }
            # One evaluation over everything cannot be sliced, so it runs beside the loop.
            await asyncio.to_thread(self._prepare, context)
        pause_at = self._clock.monotonic() + SLICE_SECONDS
        for path, table in self._tables.items():
            entries = self._store.entries(self.datastore, table)
            for key in [*{**self.items[path], **entries}]:
                if self._stale_authors - {author}:  # Somebody else has written meanwhile.
                    author = None
                self._project(path, key, entries.get(key), author, self._clock.wall_ns())
                if self._clock.monotonic() > pause_at:
                    await asyncio.sleep(0)
                    pause_at = self._clock.monotonic() + SLICE_SECONDS

    def _prepare(self, context: dict[Node, list[Entry]]) -> None:
        contents = []
        for table, entries in context.items():
            if values := [materialize(entry.value, entry.counters.values) for entry in entries]:
                contents.append((table, values if table.keys else values[0]))
        self.selection.prepare(assemble(contents))

    def _project(
        self, path: str, key: Key, entry: Entry | None, author: Author | None, time_ns: int
    ) -> None:
        table, items = self._tables[path], self.items[path]
        old, new = items.get(key), None
        value = entry and self.selection.project(table, key, entry.value, entry.counters)
        if entry is None or value is None:
            if items.pop(key, None) is None:
                return
        elif old is not None and old.counters is entry.counters and old.value == value:
            return
        else:
            new = items[key] = Item(table, key, value, entry.counters)
        self.changed_at = moment()
        for watcher in self.watchers:
            watcher(old, new, author, time_ns)

    def _context_changed(
        self, path: str, key: Key, entry: Entry | None, author: Author | None, time_ns: int
    ) -> None:
        self._stale = True
        if len(self._stale_authors) < 2:
            self._stale_authors.add(author)
        if self.watchers and self._timer is None:
            self._timer = self._clock.call_later(CONTEXT_DELAY_SECONDS, self._start_rescan)

    def _start_rescan(self) -> None:
        self._rescan = asyncio.create_task(self._rescan_for_watchers())

    async def _rescan_for_watchers(self) -> None:
        await self.settle()
        self._timer = None
        if self._stale:
            self._timer = self._clock.call_later(CONTEXT_DELAY_SECONDS, self._start_rescan)

"""A selection applied to the store and kept current, shared by all who select the same."""

import asyncio
from collections.abc import Hashable
from typing import Any

from ypbridge.engine.clock import Clock, Timer
from ypbridge.engine.documents import document
from ypbridge.engine.selected import SelectedRows, Watcher, with_orders
from ypbridge.engine.slices import SLICE_SECONDS, sliced
from ypbridge.engine.store import Author, Entry, Store, Write
from ypbridge.model.data.tree import Key
from ypbridge.model.filters.selection import Selection
from ypbridge.model.schema.nodes import Node

#: A filter that compares across entries is evaluated again at most this often.
CONTEXT_DELAY_SECONDS = 0.1
#: So many nested entries take about the memory of one top entry, which keeps its encodings.
NESTED_PER_ENTRY = 16


def weight(table: Node, count: int) -> int:
    """What so many rows of a table count for in the limits on subscriptions' entries."""
    return count // NESTED_PER_ENTRY if table.owner else count


class View(SelectedRows):
    """It follows each change at once, and scans where one change bears on very many rows."""

    def __init__(self, store: Store, clock: Clock, datastore: str, selection: Selection) -> None:
        super().__init__(store.rows[datastore], selection)
        self.store = store
        self.datastore = datastore
        self.users = 0
        #: For whatever fronts derive from many items, each under a name of its own.
        self.cache: dict[Hashable, Any] = {}
        self._clock = clock
        self._needed = with_orders(selection.needed)
        self._stale = True
        self._stale_authors: set[Author | None] = set()
        self._scanning = asyncio.Lock()
        self._timer: Timer | None = None
        self._rescan: asyncio.Task[None] | None = None
        self._stops = [store.listen(datastore, t, self._changed) for t in self._needed.values()]

    @property
    def size(self) -> int:
        """The `weight` of what it holds; while a scan is owed or under way, of what it might."""
        rows = self._stored if self._stale or self._scanning.locked() else self.items
        # A table that repeats another is filled only after it has been selected.
        tables = self.tables.values()
        return sum(weight(t, max(rows.count(t), rows.count(t.original or t))) for t in tables)

    async def settle(self) -> None:
        """Brings up to date whatever single changes could not."""
        async with self._scanning:
            if not (self._stale or self.selection.reads_counters):
                return
            authors, self._stale_authors, self._stale = self._stale_authors, set(), False
            try:
                await self._scan_all(authors.pop() if len(authors) == 1 else None)
            except BaseException:
                self._stale = True
                raise

    def watch(self, watcher: Watcher) -> None:
        self.watchers.append(watcher)
        if self._stale:  # What changed during the last scan has set no timer.
            self._scan_later(0)

    def close(self) -> None:
        for stop in self._stops:
            stop()
        for pending in (self._timer, self._rescan):
            if pending is not None:
                pending.cancel()
        # Its readers may live on in cycles, and must not keep a large table alive.
        for held in (self.items, self.units, self.wholes, self.cache):
            held.clear()
        self.projection.forget()

    def _changed(
        self, table: Node, key: Key, old: Entry | None, new: Entry | None, write: Write
    ) -> None:
        if self._stale and not (self.watchers or self._scanning.locked()):
            return  # The scan that is owed will find it.
        if self.selection.context:
            self._owe_scan(write.author, CONTEXT_DELAY_SECONDS)
            return
        table = self._needed[table.path]
        if is_consulted := self.projection.is_consulted(table):
            table = table.holders[0]
            key = key[: len(table.keys)]
        if table.path not in self.tables:
            return
        if is_consulted and not self.is_quick(table, key):
            self._owe_scan(write.author, 0)  # One for a whole burst.
            return
        if table.owner is None:
            self.projection.forget()
        if not (
            is_consulted or (table.nested and self.projection.bears_on_others(table, old, new))
        ):
            self.project(table, key, write)
        elif not self.project_with_nested(table, key, write):
            self._owe_scan(write.author, 0)

    async def _scan_all(self, author: Author | None) -> None:
        write, begun = self.store.begin(author), self._clock.monotonic()

        def writes() -> Write:
            nonlocal write, begun
            others = self._stale_authors - {author}  # Somebody else may write meanwhile.
            if (others and write.author) or self._clock.monotonic() > begun + SLICE_SECONDS:
                write, begun = self.store.begin(None if others else author), self._clock.monotonic()
            return write

        selection = self.selection
        if selection.context:
            work = document(self._stored, selection.context, set(selection.needed))
            # One evaluation over everything cannot be sliced, so it runs beside the loop.
            await asyncio.to_thread(selection.prepare, await sliced(work, self._clock.monotonic))
        self.projection.forget()
        for table in selection.tables:
            await sliced(self.scan(table, (), writes), self._clock.monotonic)

    def _owe_scan(self, author: Author | None, delay: float) -> None:
        self._stale = True
        if len(self._stale_authors) < 2:
            self._stale_authors.add(author)
        if self.watchers:
            self._scan_later(delay)

    def _scan_later(self, delay: float) -> None:
        if self._timer is None:
            self._timer = self._clock.call_later(delay, self._start_rescan)

    def _start_rescan(self) -> None:
        self._rescan = asyncio.create_task(self._rescan_for_watchers())

    async def _rescan_for_watchers(self) -> None:
        await self.settle()
        self._timer = None
        if self._stale:
            self._scan_later(CONTEXT_DELAY_SECONDS)

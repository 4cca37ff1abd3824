"""The engine: joins the sources, the store and the feeds."""

import asyncio
import logging
from collections.abc import Callable, Hashable
from dataclasses import dataclass

from ypbridge.engine.clock import Clock
from ypbridge.engine.feed import MIN_PERIOD_NS, Feed, SchemaChanged, Trigger
from ypbridge.engine.source import Source, SourceUnavailable
from ypbridge.engine.store import Store
from ypbridge.engine.view import SLICE_SECONDS, View
from ypbridge.model.data.tree import Tree, assemble
from ypbridge.model.errors import DataError
from ypbridge.model.filters.selection import Selection
from ypbridge.model.schema.nodes import Node, Schema

log = logging.getLogger(__name__)

#: A source that raises what it should not, perhaps on every tick, is logged at most this often.
LOG_SECONDS = 60.0


@dataclass
class _Read:
    """One call of `Source.refresh`, shared by all who ask before it begins or on its tick."""

    tick_ns: int | None
    task: "asyncio.Task[dict[str, str]] | None" = None
    begun: bool = False


class Engine:
    def __init__(self, schema: Schema, clock: Clock | None = None) -> None:
        self.clock = clock or Clock()
        self.store = Store(schema, self.clock)
        #: Called after each change of schema, once the feeds that it affects are closed.
        self.schema_listeners: list[Callable[[], None]] = []
        self._sources: list[Source] = []
        self._feeds: dict[Feed, None] = {}
        self._views: dict[tuple[str, Hashable], View] = {}
        self._reads: dict[Hashable, _Read] = {}
        self._quiet_until: dict[Source, float] = {}
        self._watched: dict[tuple[Source, str], tuple[Node, ...]] = {}

    @property
    def schema(self) -> Schema:
        return self.store.schema

    async def add_source(self, source: Source) -> None:
        """Starts a source. It serves feeds that are opened while it starts."""
        self._sources.append(source)
        await source.start(self)

    async def stop(self) -> None:
        for feed in list(self._feeds):
            feed.close()
        for read in self._reads.values():
            if read.task is not None:
                read.task.cancel()
        while self._sources:
            await self._sources.pop().stop()

    def open(self, datastore: str, selection: Selection, trigger: Trigger) -> Feed:
        """Starts a feed, which the caller must close."""
        if trigger.period_ns is not None and trigger.period_ns < MIN_PERIOD_NS:
            raise DataError(f"the shortest period is {MIN_PERIOD_NS // 10**6} ms")
        anchor_ns = trigger.anchor_ns
        if anchor_ns is None:
            tickers = (feed.ticker for feed in self._feeds if feed.ticker is not None)
            anchors = (t.anchor_ns for t in tickers if t.period_ns == trigger.period_ns)
            anchor_ns = next(anchors, self.clock.wall_ns())
        feed = Feed(self, self.acquire(datastore, selection), trigger)
        self._feeds[feed] = None
        if trigger.on_change:
            self.update_demand(datastore)
        feed.start(anchor_ns)
        return feed

    async def read(self, datastore: str, selection: Selection, skip: Source | None = None) -> Tree:
        """What is selected now, as one document with its counters filled in.

        A source that reads on behalf of its own users passes itself as `skip`, and is not
        refreshed. Raises SourceUnavailable.
        """
        view = self.acquire(datastore, selection)
        try:
            for failure in (await self.refresh(view, None, skip)).values():
                raise SourceUnavailable(failure)
            await view.settle()
            contents = []
            pause_at = self.clock.monotonic() + SLICE_SECONDS
            for table in selection.tables:
                values = []
                for item in list(view.items[table.path].values()):
                    values.append(item.materialized())
                    if self.clock.monotonic() > pause_at:
                        await asyncio.sleep(0)
                        pause_at = self.clock.monotonic() + SLICE_SECONDS
                if values:
                    contents.append((table, values if table.keys else values[0]))
            return assemble(contents)
        finally:
            self.release(view)

    def set_schema(self, schema: Schema) -> None:
        """Switches to a new schema, and closes with SchemaChanged the feeds that it affects."""
        old = self.schema
        changed = {
            top for top in old.root.children if old.fingerprint(top) != schema.fingerprint(top)
        }
        self.store.set_schema(schema)
        for name, view in list(self._views.items()):
            if any(table.lineage[0].member in changed for table in _needed(view.selection)):
                del self._views[name]
                for feed in [feed for feed in self._feeds if feed.view is view]:
                    feed.close(SchemaChanged("the YANG schema of the selected data has changed"))
        for listener in list(self.schema_listeners):
            listener()

    # The rest is for feeds.

    def acquire(self, datastore: str, selection: Selection) -> View:
        # A new module can give the same filter more tables.
        name = datastore, (selection.identity, *(table.path for table in selection.tables))
        if name not in self._views:
            self._views[name] = View(self.store, self.clock, datastore, selection)
        self._views[name].users += 1
        return self._views[name]

    def release(self, view: View) -> None:
        view.users -= 1
        if view.users == 0:
            view.close()
            self._views = {name: each for name, each in self._views.items() if each is not view}

    def forget(self, feed: Feed) -> None:
        del self._feeds[feed]
        self.release(feed.view)
        if feed.trigger.on_change:
            self.update_demand(feed.view.datastore)

    def update_demand(self, datastore: str) -> None:
        views = {feed.view for feed in self._feeds if feed.trigger.on_change}
        paths = {t.path for v in views if v.datastore == datastore for t in _needed(v.selection)}
        tables = [table for path, table in self.schema.tables.items() if path in paths]
        for source in self._sources:
            served = tuple(table for table in tables if source.serves(datastore, table))
            if served != self._watched.get((source, datastore), ()):
                self._watched[source, datastore] = served
                source.watch(datastore, served)

    async def refresh(
        self, view: View, tick_ns: int | None, skip: Source | None = None
    ) -> dict[str, str]:
        """Has the sources read what the view needs. Returns why, for each table that failed."""
        selection, datastore = view.selection, view.datastore
        counters = selection.wants_counters or selection.reads_counters
        tasks = []
        for source in self._sources:
            tables = tuple(table for table in _needed(selection) if source.serves(datastore, table))
            if tables and source is not skip:
                tasks.append(self._shared_read(source, datastore, tables, counters, tick_ns))
        failures: dict[str, str] = {}
        for task in tasks:
            failures |= task.result() if task.done() else await asyncio.shield(task)
        return failures

    def _shared_read(
        self,
        source: Source,
        datastore: str,
        tables: tuple[Node, ...],
        counters: bool,
        tick_ns: int | None,
    ) -> "asyncio.Task[dict[str, str]]":
        name = source, datastore, counters, *(table.path for table in tables)
        read = self._reads.get(name)
        if read and read.task and (not read.begun or (tick_ns and tick_ns == read.tick_ns)):
            return read.task

        async def run() -> dict[str, str]:
            fresh.begun = True
            try:
                await source.refresh(datastore, tables, counters)
            except SourceUnavailable as error:
                return {table.path: str(error) for table in error.tables or tables}
            except Exception as error:
                if (now := self.clock.monotonic()) >= self._quiet_until.get(source, now):
                    self._quiet_until[source] = now + LOG_SECONDS
                    log.exception("%s failed", type(source).__name__)
                return {table.path: f"a source failed: {error}" for table in tables}
            return {}

        self._reads = {
            other: each
            for other, each in self._reads.items()
            if each.task and (each.tick_ns == tick_ns is not None or not each.task.done())
        }
        fresh = self._reads[name] = _Read(tick_ns)
        fresh.task = asyncio.create_task(run())
        return fresh.task


def _needed(selection: Selection) -> tuple[Node, ...]:
    if not selection.context:
        return selection.tables
    return tuple(dict.fromkeys((*selection.tables, *selection.context)))

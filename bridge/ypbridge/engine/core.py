"""The engine: joins the sources, the store and the feeds."""

from collections.abc import Callable
from typing import Any, Protocol

from ypbridge.engine.clock import Clock
from ypbridge.engine.documents import document
from ypbridge.engine.feed import Feed, SchemaChanged
from ypbridge.engine.readings import Readable, Readings, SourceUnavailable
from ypbridge.engine.schedule import MIN_PERIOD_NS, Trigger
from ypbridge.engine.slices import sliced
from ypbridge.engine.store import MAX_ENTRIES, Author, Store, own_layers
from ypbridge.engine.targets import Target
from ypbridge.engine.views import Views
from ypbridge.model.data.tree import Tree
from ypbridge.model.errors import DataError
from ypbridge.model.filters.selection import Selection
from ypbridge.model.schema.nodes import Schema


class _Source(Readable, Protocol):
    async def start(self, engine: "Engine") -> None: ...

    async def stop(self) -> None: ...


class Engine:
    def __init__(
        self, schema: Schema, clock: Clock | None = None, max_entries: int = MAX_ENTRIES
    ) -> None:
        self.clock = clock or Clock()
        self.store = Store(schema, self.clock, max_entries)
        #: Called after each change of schema, once the feeds that it affects are closed.
        self.schema_listeners: list[Callable[[], None]] = []
        #: What answers gNMI requests whose paths are not in the schema.
        self.targets: list[Target] = []
        self._sources: list[_Source] = []
        self._readings = Readings(self.clock)
        self._views = Views(self.store, self.clock, self._readings)
        self._feeds: dict[Feed, None] = {}

    @property
    def schema(self) -> Schema:
        return self.store.schema

    async def add_source(self, source: _Source, name: str | None = None) -> None:
        """Starts a source. It serves feeds that are opened while it starts.

        One with a `name` shows in `health`. Others do, as `agent`, while they lack room.
        """
        self._sources.append(source)
        token = own_layers.set(self._readings.add(source, name or ""))
        try:
            await source.start(self)
        finally:
            own_layers.reset(token)

    def health(self) -> list[dict[str, Any]]:
        return self._readings.health()

    async def stop(self) -> None:
        for feed in list(self._feeds):
            feed.close()
        self._views.stop()
        self._readings.stop()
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
        view = self._views.acquire(datastore, selection)
        feed = Feed(self._views, view, trigger, on_close=self._feeds.pop)
        self._feeds[feed] = None
        feed.start(anchor_ns)
        return feed

    async def read(
        self, datastore: str, selection: Selection, skip: object = None, most: int | None = None
    ) -> Tree:
        """What is selected now, as one document with its counters filled in.

        A source that reads on behalf of its own users passes itself as `skip`, and is not
        refreshed. Raises SourceUnavailable, and DataError for more than `most` rows.
        """
        view = self._views.acquire(datastore, selection)
        try:
            if reason := (await self._views.refresh(view, None, skip)).reason:
                raise SourceUnavailable(reason)
            await view.settle()
            if most is not None and len(view.items) > most:
                reason = f"more than {most:,} list entries are selected: ask for less"
                raise DataError(reason, tag="too-big")
            work = document(view.items, view.selection.tables, set(view.selection.nested))
            return await sliced(work, self.clock.monotonic)
        finally:
            self._views.release(view)

    async def set_apart(self, author: Author) -> None:
        """A datastore awaits this before and after it stores an edit, and lets no other between.

        A view that scans would take two authors' edits for one, or for none if they cancel out.
        """
        for feed in [feed for feed in self._feeds if feed.ignores(author)]:
            await feed.view.settle()

    def set_schema(self, schema: Schema) -> None:
        """Switches to a new schema, and closes with SchemaChanged the feeds that it affects."""
        old = self.schema
        changed = {
            top for top in old.root.children if old.fingerprint(top) != schema.fingerprint(top)
        }
        retired = self._views.retire(changed)
        for view in retired:
            view.close()
        self.store.set_schema(schema)
        for feed in [feed for feed in self._feeds if feed.view in retired]:
            feed.close(SchemaChanged("the YANG schema of the selected data has changed"))
        for listener in list(self.schema_listeners):
            listener()

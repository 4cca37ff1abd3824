"""The views that are in use, one for each different selection."""

import asyncio
from collections.abc import Callable, Hashable

from ypbridge.engine.clock import Clock, Timer
from ypbridge.engine.readings import Failure, Readings, with_originals
from ypbridge.engine.store import OPERATIONAL, Store
from ypbridge.engine.view import View
from ypbridge.model.data.tree import Key
from ypbridge.model.filters.selection import Selection
from ypbridge.model.schema.nodes import Node

#: While on-change subscribers lack rows for want of room, this often it is seen if there is some.
ROOM_RETRY_SECONDS = 2.0


class Outcome:
    """What is missing from a view after a reading."""

    def __init__(self, view: View, failures: list[Failure]) -> None:
        self._store = view.store
        self._failures = [failure for failure in failures if failure.layers]
        #: Why the view is not the whole selection, if it is not.
        self.reason = failures[0].reason if failures else _lacks_room(view)

    @property
    def is_stale(self) -> Callable[[Node, Key], bool] | None:
        """Tells the rows that belong to what could not be read. None if there are none."""
        return self._is_stale if self._failures else None

    def _is_stale(self, table: Node, key: Key) -> bool:
        original = table.holders[0].original
        if original is not None and self._is_stale(original, key[: len(original.keys)]):
            return True
        return any(
            table.path in failure.paths and self._store.depends_on(failure.layers, table, key)
            for failure in self._failures
        )


class Views:
    def __init__(self, store: Store, clock: Clock, readings: Readings) -> None:
        self.clock = clock
        self._store = store
        self._readings = readings
        self._views: dict[tuple[str, Hashable], View] = {}
        self._followed: list[View] = []
        self._room_timer: Timer | None = None
        self._refilling: asyncio.Task[None] | None = None
        store.on_refusal = self._await_room

    def acquire(self, datastore: str, selection: Selection) -> View:
        # A new module can give the same filter more tables.
        name = datastore, (selection.identity, *(table.path for table in selection.tables))
        if name not in self._views:
            self._views[name] = View(self._store, self.clock, datastore, selection)
            self._tell_selections(self._views[name])
        self._views[name].users += 1
        return self._views[name]

    def release(self, view: View) -> None:
        view.users -= 1
        if view.users == 0:
            view.close()
            self._views = {name: each for name, each in self._views.items() if each is not view}
            self._tell_selections(view)

    def retire(self, tops: set[str]) -> list[View]:
        """Gives out no more the views that need one of these top-level nodes, and returns them."""
        names = [
            name
            for name, view in self._views.items()
            if any(table.lineage[0].member in tops for table in view.selection.needed)
        ]
        return [self._views.pop(name) for name in names]

    def follow(self, new: View | None, instead_of: View | None = None) -> None:
        """Counts the views whose changes somebody waits for, and tells the sources."""
        if instead_of is not None:
            self._followed.remove(instead_of)
        if new is not None:
            self._followed.append(new)
            self._await_room()
        for changed in filter(None, (new, instead_of)):
            self._tell_selections(changed)
        for datastore in {view.datastore for view in (new, instead_of) if view}:
            views = (view for view in set(self._followed) if view.datastore == datastore)
            paths = {
                table.path for view in views for table in with_originals(view.selection.needed)
            }
            tables = self._store.schema.all_tables
            self._readings.watch(datastore, [tables[path] for path in tables if path in paths])

    def _tell_selections(self, changed: View) -> None:
        if changed.datastore == OPERATIONAL:
            views = (view for view in self._views.values() if view.datastore == OPERATIONAL)
            watched = [view.selection for view in self._followed]
            self._readings.select([view.selection for view in views], watched, changed.selection)

    async def refresh(self, view: View, tick_ns: int | None, skip: object = None) -> Outcome:
        """Has the sources read what the view needs."""
        failures = await self._readings.refresh(view.datastore, view.selection, tick_ns, skip)
        return Outcome(view, failures)

    def stop(self) -> None:
        for pending in (self._room_timer, self._refilling):
            if pending is not None:
                pending.cancel()

    def _await_room(self) -> None:
        """Sources offer again what was turned away when they are read, and nobody may collect."""
        if self._room_timer is None and self._followed and self._store.is_short:
            self._room_timer = self.clock.call_later(ROOM_RETRY_SECONDS, self._start_refill)

    def _start_refill(self) -> None:
        self._refilling = asyncio.create_task(self._refill())

    async def _refill(self) -> None:
        for view in set(self._followed):
            if view.users and self._store.size < self._store.max_entries and _lacks_room(view):
                await self.refresh(view, None)
        self._room_timer = None
        self._await_room()


def _lacks_room(view: View) -> str | None:
    return view.store.lacks_room(view.datastore, with_originals(view.selection.needed))

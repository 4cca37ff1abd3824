"""One subscription's stream of collections and changes, pulled by a front at its own pace."""

import asyncio
from collections.abc import Coroutine
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from ypbridge.engine.changes import Change, PendingChanges
from ypbridge.engine.clock import Timer
from ypbridge.engine.collection import Cause, Collection
from ypbridge.engine.store import Author
from ypbridge.engine.ticker import Ticker
from ypbridge.engine.view import Item, View
from ypbridge.model.data.tree import Key
from ypbridge.model.errors import YpbridgeError
from ypbridge.model.filters.selection import Selection
from ypbridge.model.schema.nodes import Node

if TYPE_CHECKING:
    from ypbridge.engine.core import Engine

MIN_PERIOD_NS = 100_000_000
#: The most changes that `Feed.next` returns at once.
BATCH_CHANGES = 32
#: An on-change subscription whose sync lacked some data tries again after this long.
SYNC_RETRY_SECONDS = 2.0


class FeedClosed(YpbridgeError):
    """The feed was closed while somebody waited on it."""


class SchemaChanged(FeedClosed):
    """A module that the feed selects from was changed or removed. Select again, and reopen."""


@dataclass(frozen=True)
class Trigger:
    """When a feed reports. With neither a period nor `on_change`: at `sync` and `resync` only."""

    period_ns: int | None = None
    #: None: feeds with one period share their ticks, and so their reads and encodings.
    anchor_ns: int | None = None
    on_change: bool = False
    #: Begin with a collection of cause SYNC.
    sync: bool = False
    #: Without `sync` or an anchor, collect at once and not only at the first tick.
    collect_at_start: bool = True
    #: After a batch of changes, report none for this long, then also those that were undone.
    dampening_ns: int = 0


class Feed:
    """Nothing queues here: a reader that falls behind gets the latest state, and is told so."""

    def __init__(self, engine: "Engine", view: View, trigger: Trigger) -> None:
        self.trigger = trigger
        self.view = view
        self.ticker: Ticker | None = None
        self.reselecting = False
        self._engine = engine
        self._clock = engine.clock
        self._pending = PendingChanges()
        self._pending.keeps_churn = trigger.dampening_ns > 0
        self._predecessor: Feed | None = None
        self._collection: Collection | None = None
        self._reading: asyncio.Task[None] | None = None
        self._wakeup: asyncio.Future[None] | None = None
        self._retry: Timer | None = None
        self._closed: FeedClosed | None = None
        self._sync_due = self._is_syncing = False
        self._tick_due: int | None = None
        self._missed = 0
        self._held = False
        self._watching = False
        self._changes_went_last = False
        self._last_batch = self._batch_before = float("-inf")
        self._draining = 0

    def start(self, anchor_ns: int) -> None:
        trigger, now_ns = self.trigger, self._clock.wall_ns()
        at_once = trigger.anchor_ns is None and trigger.collect_at_start
        if trigger.period_ns is not None:
            self.ticker = Ticker(self._clock, trigger.period_ns, anchor_ns, self._tick)
            gap_ns = trigger.period_ns // 2 if trigger.anchor_ns is None else 0
            self.ticker.start(now_ns + gap_ns)
        if trigger.sync:
            self._read(Cause.SYNC, None)
        elif self.ticker is not None and at_once:
            self._read(Cause.PERIOD, None)
        elif trigger.on_change:
            self._read(None, None)

    async def started(self) -> None:
        """Waits until every later change is sure to be reported."""
        if self._reading is not None and not self._watching:
            await asyncio.wait([self._reading])

    async def next(self) -> Collection | list[Change]:
        """Some changes, or the collection under way; take a message's worth of it and call again.

        It is returned until you have seen that it is `done`. Changes come between the pieces of a
        periodic one, but wait for the end of a sync. Send all that you took before you call again.
        After `more_changes`, the list may be empty. Raises FeedClosed. Safe to cancel.
        """
        waited = False
        while True:
            if self._closed is not None:
                raise self._closed
            if self._collection is not None and self._collection.ended:
                self._collection, self._is_syncing = None, False
            self._begin_collection()
            now, due = self._clock.monotonic(), self._changes_due()
            has_changes = due is not None and due <= now
            collection = None if self._held else self._collection
            if self.reselecting:
                await self._wait(None)
            elif not has_changes and collection is None:
                await self._wait(None if due is None else due - now)
            elif not waited:
                await asyncio.sleep(0)
            elif collection is not None and (self._changes_went_last or not has_changes):
                self._changes_went_last = False
                return collection
            else:
                is_awaited = self.more_changes
                if (changes := self._take_changes(now)) or is_awaited:
                    self._changes_went_last = True
                    return changes
            waited = True

    @property
    def more_changes(self) -> bool:
        """Whether the changes of one dampening period go on in the next batch."""
        return self._draining > 0

    def nothing_sent(self) -> None:
        """The changes just taken were of no interest, so they start no dampening period."""
        self._last_batch = self._batch_before

    def succeed(self, old: "Feed") -> None:
        """Goes on for a feed with other terms, and closes it. Call it before this one has run.

        The dampening period goes on. Unless a sync comes, so do the changes that were waiting.
        """
        self._last_batch, self._batch_before = old._last_batch, old._batch_before
        has_same_source = old.view.datastore == self.view.datastore
        if self.trigger.on_change and not self.trigger.sync:
            self._sync_due = old._sync_due or old._is_syncing
            if has_same_source and old._watching:
                self._draining, self._predecessor = old._draining, old
                return
            if has_same_source:
                self._draining = old._draining
                self._predecessor, old._predecessor = old._predecessor, None
        old.close()

    def hold_collections(self, held: bool) -> None:
        """While held, `next` returns changes only, and the front takes the collection by itself."""
        self._held = held
        if not held:
            self._wake()

    def set_dampening(self, dampening_ns: int) -> None:
        self.trigger = replace(self.trigger, dampening_ns=dampening_ns)
        self._pending.keeps_churn = dampening_ns > 0
        self._wake()

    def ignore(self, author: Author | None) -> None:
        """Leaves out the changes that this author makes from now on."""
        self._pending.ignored_author = author

    def take_entry(self, table: Node, key: Key) -> Item | None:
        """An entry as it is now, for a reader that reports it itself in place of its change."""
        self._pending.discard((table.path, key))
        return self.view.items[table.path].get(key)

    def resync(self) -> None:
        """Asks for a collection of cause SYNC, after any that is under way."""
        self._sync_due = True
        self._wake()

    def reselect(self, selection: Selection) -> Coroutine[None, None, None]:
        """Switches to another selection, such as the same one under new access rules.

        The difference is reported as changes marked `reselected`. Nothing is reported from this
        call until its result has been awaited. Calls must not overlap.
        """
        self.reselecting = True
        return self._reselect(selection)

    async def _reselect(self, selection: Selection) -> None:
        view = self._engine.acquire(self.view.datastore, selection)
        try:
            await view.settle()
            if self._closed is None:
                view = self._switch(view)
        finally:
            self._engine.release(view)
            self.reselecting = False
            self._wake()

    def close(self, reason: FeedClosed | None = None) -> None:
        if self._closed is not None:
            return
        self._closed = reason or FeedClosed("the subscription has ended")
        for pending in (self._reading, self._retry):
            if pending is not None:
                pending.cancel()
        if self._predecessor is not None:
            self._predecessor.close()
        if self.ticker is not None:
            self.ticker.stop()
        if self._watching:
            self.view.watchers.remove(self._changed)
        self._engine.forget(self)
        self._wake()

    def _switch(self, view: View) -> View:
        old, self.view = self.view, view
        self._engine.update_demand(view.datastore)
        if self._collection is not None:
            self._collection.view = view
        if self._watching:
            old.watchers.remove(self._changed)
            view.watchers.append(self._changed)
            now_ns = self._clock.wall_ns()
            for path in {**old.items, **view.items}:
                before, after = old.items.get(path, {}), view.items.get(path, {})
                for key in {**before, **after}:
                    if record := self._changed(before.get(key), after.get(key), None, now_ns):
                        record.reselected = True
                        record.earlier = record.after and record.after.value
            self._pending.forget_history()
            if self._collection is not None and self._collection.cause is Cause.SYNC:
                # The sync will show these as they now are. A delete would name what is hidden.
                for place in self._collection.ahead():
                    self._pending.discard(place)
        return old

    def _watch(self) -> None:
        self._watching = True
        self.view.watchers.append(self._changed)
        old, self._predecessor = self._predecessor, None
        if old is None:
            return
        tables = {table.path: table for table in self.view.selection.tables}
        for (path, key), record in old._pending.records.items():
            if (table := tables.get(path)) is not None and table.keys == record.table.keys:
                record.table = table
                entry = self._engine.store.entries(self.view.datastore, table).get(key)
                item = self.view.items[path].get(key)
                self._pending.adopt(record, self.view.selection, entry, item)
        old.close()

    def _changed(
        self, old: Item | None, new: Item | None, author: Author | None, time_ns: int
    ) -> Change | None:
        record = self._pending.add(old, new, author, self._clock.monotonic(), time_ns)
        if record is not None:
            self._wake()
        return record

    def _changes_due(self) -> float | None:
        if self._collection is not None and self._collection.cause is Cause.SYNC:
            return None
        if self._draining:
            return float("-inf")
        due = self._pending.next_due()
        return None if due is None else max(due, self._last_batch + self.trigger.dampening_ns / 1e9)

    def _take_changes(self, now: float) -> list[Change]:
        if not self._draining:
            self._batch_before = self._last_batch
            if self.trigger.dampening_ns:
                self._draining = len(self._pending.records)
                if self._last_batch + 2 * self.trigger.dampening_ns / 1e9 > now:
                    self._pending.forget_history()
        else:
            self._last_batch = now
        changes = self._pending.take(now, BATCH_CHANGES)
        if self._draining:
            more = self._pending.next_due() == float("-inf")
            self._draining = max(self._draining - len(changes), 0) if more else 0
        if changes:
            self._last_batch = now
        if self._collection is not None:
            for change in changes:
                if change.before is None and change.after is not None:
                    self._collection.include(change.table, change.key)
        return changes

    def _tick(self, tick_ns: int, passed: int) -> None:
        self._missed += min(passed, 1 << 16) + (self._tick_due is not None)
        self._tick_due = tick_ns
        self._wake()

    def _begin_collection(self) -> None:
        if self._reading is not None and self._reading.done():
            reading, self._reading = self._reading, None
            reading.result()
        if self._reading is not None or self._collection is not None:
            return
        if self._sync_due:
            self._sync_due = False
            self._read(Cause.SYNC, None)
        elif self._tick_due is not None and self.ticker is not None:
            tick_ns, self._tick_due = self._tick_due, None
            # A collection this late would be followed at once by the next: that is a burst.
            if self._clock.wall_ns() - tick_ns > self.ticker.period_ns // 2:
                self._missed += 1
            else:
                self._read(Cause.PERIOD, tick_ns)

    def _read(self, cause: Cause | None, tick_ns: int | None) -> None:
        self._is_syncing = cause is Cause.SYNC
        self._reading = asyncio.create_task(self._collect(cause, tick_ns))
        self._reading.add_done_callback(lambda _: self._wake())

    async def _collect(self, cause: Cause | None, tick_ns: int | None) -> None:
        began_ns = max(self._clock.wall_ns(), tick_ns or 0)
        failures = await self._engine.refresh(self.view, tick_ns)
        await self.view.settle()
        if (old := self._predecessor) is not None and old._closed is None:
            await old.view.settle()
        if self.trigger.on_change and not self._watching:
            self._watch()
            if self.view.selection.context:  # What changed during the scan has set no timer.
                await self.view.settle()
        if cause is None:
            return
        if cause is Cause.SYNC and not failures:
            self._pending.clear()
        elif cause is Cause.SYNC and self.trigger.on_change:
            if self._retry is not None:
                self._retry.cancel()
            self._retry = self._clock.call_later(SYNC_RETRY_SECONDS, self.resync)
        times = began_ns, max(self._clock.wall_ns(), began_ns)
        self._collection = Collection(self.view, self._pending.records, failures, cause, times)
        self._collection.failure = next(iter(failures.values()), None)
        self._collection.missed, self._missed = self._missed, 0

    async def _wait(self, seconds: float | None) -> None:
        self._wakeup = asyncio.get_running_loop().create_future()
        timer = None if seconds is None else self._clock.call_later(seconds, self._wake)
        try:
            await self._wakeup
        finally:
            if timer is not None:
                timer.cancel()

    def _wake(self) -> None:
        if self._wakeup is not None and not self._wakeup.done():
            self._wakeup.set_result(None)

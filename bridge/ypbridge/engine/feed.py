"""One subscription's stream of collections and changes, pulled by a front at its own pace."""

import asyncio
from collections.abc import Callable, Coroutine
from dataclasses import replace

from ypbridge.engine import handover
from ypbridge.engine.changes import Change, Changes
from ypbridge.engine.collection import Cause, Collection
from ypbridge.engine.dampening import NOW, Dampening
from ypbridge.engine.items import Item
from ypbridge.engine.known import Known
from ypbridge.engine.pending import Pending
from ypbridge.engine.schedule import MIN_PERIOD_NS, Schedule, Trigger
from ypbridge.engine.shells import Shells
from ypbridge.engine.store import Author, Write
from ypbridge.engine.ticker import Ticker
from ypbridge.engine.view import View
from ypbridge.engine.views import Views
from ypbridge.model.errors import YpbridgeError
from ypbridge.model.filters.selection import Selection

__all__ = ["MIN_PERIOD_NS", "Feed", "FeedClosed", "SchemaChanged", "Trigger"]

#: About the most changes that `Feed.next` returns at once.
BATCH_CHANGES = 32


class FeedClosed(YpbridgeError):
    """The feed was closed while somebody waited on it."""


class SchemaChanged(FeedClosed):
    """A module that the feed selects from was changed or removed. Select again, and reopen."""


class Feed:
    """Nothing queues here: a reader that falls behind gets the latest state, and is told so."""

    def __init__(
        self, views: Views, view: View, trigger: Trigger, on_close: Callable[["Feed"], None]
    ) -> None:
        self.trigger = trigger
        self.reselecting = False
        #: Whether changes come between the pieces of a periodic collection.
        self.interleaves = True
        self._views = views
        self._clock = views.clock
        self._on_close = on_close
        self._pending = Pending()
        self.known = Known(view, self._pending.records)
        self.shells = Shells(self.known, self._shell_gone)
        self._gone_shells: list[Change] = []
        self.changes = Changes(self._pending, self.known)
        self._schedule = Schedule(self._clock, self._wake)
        self._dampening = Dampening()
        self._predecessor: Feed | None = None
        self._collection: Collection | None = None
        self._reading: asyncio.Task[None] | None = None
        self._wakeup: asyncio.Future[None] | None = None
        self._closed: FeedClosed | None = None
        self._is_syncing = self._held = self._watching = self._changes_went_last = False
        self.set_dampening(trigger.dampening_ns)

    @property
    def view(self) -> View:
        return self.known.view

    @property
    def ticker(self) -> Ticker | None:
        return self._schedule.ticker

    @property
    def more_changes(self) -> bool:
        """Whether the changes of one dampening period go on in the next batch."""
        return self._dampening.left > 0

    def start(self, anchor_ns: int) -> None:
        if self.trigger.on_change:
            self._views.follow(self.view)
        cause = self._schedule.start(self.trigger, anchor_ns)
        if cause is not None or self.trigger.on_change:
            self._read(cause, None)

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
                waited = False  # Nothing may have come of a great many records.
                continue
            waited = True

    def nothing_sent(self) -> None:
        """The changes just taken were of no interest, so they start no dampening period."""
        self._dampening.undo_round()

    def hold_collections(self, held: bool) -> None:
        """While held, `next` returns changes only, and the front takes the collection by itself."""
        self._held = held
        if not held:
            self._wake()

    def set_dampening(self, dampening_ns: int) -> None:
        self.trigger = replace(self.trigger, dampening_ns=dampening_ns)
        self._dampening.seconds = dampening_ns / 1e9
        self._pending.keeps_churn = dampening_ns > 0
        self._wake()

    def ignore(self, author: Author | None) -> None:
        """Leaves out the changes that this author makes from now on."""
        self._pending.ignored_author = author

    def ignores(self, author: Author) -> bool:
        return self._watching and self._pending.ignored_author is author

    def resync(self) -> None:
        """Asks for a collection of cause SYNC, after any that is under way."""
        self._schedule.resync()

    def succeed(self, old: "Feed") -> None:
        """Goes on for a feed with other terms, and closes it. Call it before this one has run.

        The dampening period goes on. Unless a sync comes, so do the changes that were waiting.
        """
        self._dampening = replace(old._dampening, seconds=self._dampening.seconds, left=0)
        if self.trigger.on_change and not self.trigger.sync:
            self._schedule.is_sync_due = old._schedule.is_sync_due or old._is_syncing
            if old.view.datastore == self.view.datastore:
                self._dampening.left = old._dampening.left
                if old._watching:
                    self._predecessor = old
                    return
                self._predecessor, old._predecessor = old._predecessor, None
        old.close()

    def reselect(self, selection: Selection) -> Coroutine[None, None, None]:
        """Switches to another selection, such as the same one under new access rules.

        The difference is reported as changes. Nothing is reported from this call until its result
        has been awaited. Calls must not overlap.
        """
        self.reselecting = True
        return self._reselect(selection)

    def close(self, reason: FeedClosed | None = None) -> None:
        if self._closed is not None:
            return
        self._closed = reason or FeedClosed("the subscription has ended")
        if self._reading is not None:
            self._reading.cancel()
        if self._predecessor is not None:
            self._predecessor.close()
        self._schedule.stop()
        self.shells.close()
        if self._watching:
            self.view.watchers.remove(self._changed)
        if self.trigger.on_change:
            self._views.follow(None, instead_of=self.view)
        self._views.release(self.view)
        self._pending.clear()
        self._on_close(self)
        self._wake()

    async def _reselect(self, selection: Selection) -> None:
        other = self._views.acquire(self.view.datastore, selection)
        try:
            await other.settle()
            if self._closed is None:
                other, self.known.view = self.view, other
                if self.trigger.on_change:
                    self._views.follow(self.view, instead_of=other)
                if self._watching:
                    other.watchers.remove(self._changed)
                    self.view.watch(self._changed)
                    handover.note_difference(self._pending, other, self.view, self._collection)
                    self.shells.follow_rules(self.view.store.begin(None))
        finally:
            self._views.release(other)
            self.reselecting = False
            self._wake()

    def _changed(self, old: Item | None, new: Item | None, write: Write) -> None:
        if self._pending.add(old, new, write, self._clock.monotonic()) is not None:
            self._wake()

    def _shell_gone(self, shell: Item, write: Write) -> None:
        is_own = write.author is not None and write.author is self._pending.ignored_author
        if not is_own:
            self._gone_shells.append(Change(shell.table, shell.key, shell, None, write.time_ns))
            self._wake()

    def _changes_due(self) -> float | None:
        collection = self._collection
        if collection is not None and (collection.cause is Cause.SYNC or not self.interleaves):
            return None
        return self._dampening.due(NOW if self._gone_shells else self.changes.next_due())

    def _take_changes(self, now: float) -> list[Change]:
        if self._dampening.begin_batch(now, len(self._pending.records) + len(self._gone_shells)):
            self._pending.forget_history()
        changes, self._gone_shells = self._gone_shells, []
        changes += self.changes.take(now, BATCH_CHANGES)
        self._dampening.end_batch(now, len(changes), has_more=bool(self._pending.ready))
        if self._collection is not None:
            for change in changes:
                if change.before is None and change.after is not None:
                    self._collection.include(change.table, change.key)
        return changes

    def _begin_collection(self) -> None:
        if self._reading is not None and self._reading.done():
            reading, self._reading = self._reading, None
            reading.result()
        if self._reading is None and self._collection is None and (due := self._schedule.take()):
            self._read(*due)

    def _read(self, cause: Cause | None, tick_ns: int | None) -> None:
        self._is_syncing = cause is Cause.SYNC
        self._reading = asyncio.create_task(self._collect(cause, tick_ns))
        self._reading.add_done_callback(lambda _: self._wake())

    async def _collect(self, cause: Cause | None, tick_ns: int | None) -> None:
        began_ns = max(self._clock.wall_ns(), tick_ns or 0)
        outcome = await self._views.refresh(self.view, tick_ns)
        await self.view.settle()
        if self.trigger.on_change and not self._watching:
            await self._watch()
        if cause is None:
            return
        if cause is Cause.SYNC and outcome.reason is None:
            self._pending.clear()
            self._gone_shells.clear()
        elif cause is Cause.SYNC and self.trigger.on_change:
            self._schedule.retry_sync()
        times = began_ns, max(self._clock.wall_ns(), began_ns)
        self._collection = Collection(self.known, cause, times, outcome.is_stale)
        self._collection.failure = outcome.reason
        self._collection.missed = self._schedule.take_missed()

    async def _watch(self) -> None:
        old = self._predecessor
        if old is not None and old._closed is None:
            await old.view.settle()
        self._watching, self._predecessor = True, None
        self.view.watch(self._changed)
        if old is not None:
            handover.adopt(self._pending, old._pending, self.view)
            self.shells.take_over(old.shells)
            self._gone_shells += old._gone_shells
            old.close()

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

"""One feed of the engine, turned into the notifications of a Subscribe RPC."""

import asyncio
from collections.abc import Iterable
from typing import Any

from ypbridge.engine.changes import Change
from ypbridge.engine.collection import Cause, Collection
from ypbridge.engine.core import Engine
from ypbridge.engine.feed import Feed, SchemaChanged
from ypbridge.engine.store import OPERATIONAL
from ypbridge.engine.view import Item
from ypbridge.gnmi.difference import difference
from ypbridge.gnmi.login import Client
from ypbridge.gnmi.output import NOTIFICATION_BYTES, Batch, Output
from ypbridge.gnmi.plan import Plan, without_idle_samples
from ypbridge.gnmi.render import TEMPLATE, Renderer, Sample
from ypbridge.gnmi.slicing import Slicer
from ypbridge.gnmi.withheld import Withheld, visible
from ypbridge.model.data.tree import Key
from ypbridge.model.filters.selection import Selection

_ITEMS_AT_ONCE = 16
#: After this many items of a collection, changes get their turn.
_ITEMS_PER_TURN = 256

#: By table and key, the version and the sample that the client was last sent.
_Known = dict[str, dict[Key, tuple[Item, Sample]]]


class Lane:
    def __init__(
        self,
        engine: Engine,
        client: Client,
        plan: Plan,
        renderer: Renderer,
        output: Output,
        target: str,
    ) -> None:
        self.renderer = renderer
        self._engine = engine
        self._client = client
        self._plan = plan
        self._output = output
        self._prefix = plan.style.prefix(target)
        self._timing = without_idle_samples(plan.timing, renderer)
        self._feed = self._open()
        self._known: _Known = {}
        # What the collection under way has yet to show. What it never shows is gone.
        self._unseen: _Known = {}
        self._collection: Collection | None = None
        self._is_whole = True
        self._skipped = 0
        self._ticks = 0
        self._rules_changed = False
        self._reselected = False
        self._withheld = Withheld()
        self._waiting: asyncio.Task[Any] | None = None

    def close(self) -> None:
        self._feed.close()

    def resync(self) -> None:
        self._feed.resync()

    def apply_rules(self) -> None:
        """Makes sure that nothing more is taken from the feed under the old access rules."""
        self._rules_changed = True
        if self._waiting is not None:
            # At once: the edit that changed the rules may have woken the task already.
            self._waiting.cancel()
            self._waiting = None

    async def collect(self, muted: bool = False) -> str | None:
        """Reports up to the end of the next collection, and returns why it lacks data, if it does.

        A `muted` collection is only noted as known to the client.
        """
        while True:
            event = await self._next()
            if isinstance(event, list):
                slicer = Slicer()
                for change in event:
                    await self._report_change(change, slicer, ())
            elif await self._report_piece(event, muted):
                return event.failure

    def _open(self) -> Feed:
        selection = self._client.restrict(self.renderer.selection)
        return self._engine.open(OPERATIONAL, selection, self._timing.trigger)

    async def _next(self) -> Collection | list[Change]:
        while True:
            if self._rules_changed:
                await self._reselect()
                continue
            task = self._waiting = asyncio.current_task()
            try:
                return await self._feed.next()
            except asyncio.CancelledError:
                if self._waiting is not None or task is None or task.uncancel():
                    raise
            except SchemaChanged:
                self._waiting = None
                await self._reopen()
            finally:
                self._waiting = None

    async def _reselect(self) -> None:
        self._rules_changed = False
        renderer = await self._plan.renderer(self._engine.schema)
        if not self._same_tables(renderer):
            await self._reopen()
            return
        self.renderer = renderer
        selection = self._client.restrict(renderer.selection)
        if selection.identity != self._feed.view.selection.identity:
            self._reselected = True
            await self._feed.reselect(selection)
            tables = (*self._unseen.values(), *self._known.values())
            await self._withheld.keep((item for t in tables for item, _ in t.values()), selection)
        await self._catch_up(selection)

    async def _catch_up(self, selection: Selection) -> None:
        """Reports each entry that the client has an old version of, and may see again."""
        slicer = Slicer()
        for kept in self._withheld.entries():
            if self._rules_changed:
                return
            if self._withheld.release(kept, selection):
                table, key = kept.item.table, kept.item.key
                current, now_ns = self._feed.take_entry(table, key), self._engine.clock.wall_ns()
                known = self._known.get(table.path, {}).get(key)
                known = known or self._unseen.get(table.path, {}).get(key)
                change = Change(table, key, known[0] if known else None, current, now_ns)
                gone = await kept.deletes(self.renderer, selection, current, slicer)
                await self._report_change(change, slicer, gone)
            if slicer.tired():
                await slicer.rest()

    def _same_tables(self, renderer: Renderer) -> bool:
        old, new = self.renderer.selection.tables, renderer.selection.tables
        return [table.path for table in old] == [table.path for table in new]

    async def _reopen(self) -> None:
        """Selects again in a new schema. The sync that follows also tells what is gone."""
        self._feed.close()
        self.renderer = await self._plan.renderer(self._engine.schema)
        self._feed = self._open()
        self._restore_unseen()
        self._reselected = True
        shapes = {t.path: (t.kind, t.keys) for t in self.renderer.selection.tables}

        def fits(item: Item) -> bool:
            return shapes.get(item.table.path) == (item.table.kind, item.table.keys)

        self._withheld.retain(fits)
        for path, entries in list(self._known.items()):
            if not entries or not fits(next(iter(entries.values()))[0]):
                del self._known[path]

    def _still_visible(self, item: Item | None) -> Item | None:
        """What today's rules leave of an earlier version: the rest must not show as a delete."""
        if item is None or not self._reselected:
            return item
        return visible(self._feed.view.selection, item)

    def _restore_unseen(self) -> None:
        for path, entries in self._unseen.items():
            if entries:
                self._known[path] = entries | self._known.get(path, {})
        self._unseen = {}

    async def _report_change(self, change: Change, slicer: Slicer, gone: Iterable[bytes]) -> None:
        self._note(change)
        before, after, sent = self._still_visible(change.before), change.after, None
        if before and after and before.counters is not after.counters:
            sent = before.counters.values  # Another entry has taken the name.
        deletes, updates = await difference(
            self.renderer, before, after, slicer, sent=sent, duplicates=change.skipped
        )
        self._output.coalesced += change.skipped
        batch = Batch(self._output, self._prefix, change.time_ns)
        batch.add(dict.fromkeys((*gone, *deletes)))
        batch.add(updates)
        await batch.flush()

    def _note(self, change: Change) -> None:
        known = self._known.setdefault(change.table.path, {})
        old = known.pop(change.key, None)
        old = self._unseen.get(change.table.path, {}).pop(change.key, old)
        if (item := change.after) is not None:
            same_counters = old is not None and old[0].counters is item.counters
            known[change.key] = item, old[1] if old and same_counters else item.counters.values

    def _begin(self, collection: Collection) -> None:
        self._collection = collection
        self._output.coalesced += collection.missed
        self._skipped = collection.missed
        self._ticks += 1 + collection.missed
        heartbeat = self._timing.ticks_per_heartbeat
        is_heartbeat = heartbeat is not None and self._ticks >= heartbeat
        self._is_whole = is_heartbeat or collection.cause is Cause.SYNC
        if self._is_whole and not collection.failure:
            self._ticks = 0
        # Between syncs, an on-change feed is told of what goes.
        if collection.cause is Cause.SYNC or not self._timing.on_change:
            self._unseen, self._known = self._known, {}

    async def _report_piece(self, collection: Collection, muted: bool) -> bool:
        """Sends a notification's worth of the collection. Returns whether that was the last."""
        if collection is not self._collection:
            self._begin(collection)
        batch, slicer = Batch(self._output, self._prefix, collection.observed_ns), Slicer()
        batch.skipped = self._skipped
        for _ in range(_ITEMS_PER_TURN // _ITEMS_AT_ONCE):
            items = collection.take(_ITEMS_AT_ONCE)
            if items:
                await self._add(batch, items, muted, slicer)
            if not items or batch.size >= NOTIFICATION_BYTES or self._rules_changed:
                break
            if slicer.tired():
                await slicer.rest()
        self._skipped = batch.skipped
        await batch.flush()
        if not collection.done:
            return False
        self._collection = None
        if collection.failure is None:
            await self._report_gone(batch)
        self._restore_unseen()
        return True

    async def _add(self, batch: Batch, items: list[Item], muted: bool, slicer: Slicer) -> None:
        renderer, timing, is_whole = self.renderer, self._timing, self._is_whole
        known = self._known.setdefault(items[0].table.path, {})
        unseen = self._unseen.get(items[0].table.path, known)
        for item in items:
            sample = item.counters.values
            old, sent = unseen.pop(item.key, None) or known.get(item.key) or (None, ())
            known[item.key] = item, sample
            if muted:
                continue
            if old is not item:
                old = self._still_visible(old)
            only_news = old is not None and timing.suppress_redundant and not is_whole
            if old is not None and old is not item:
                deletes, updates = await difference(renderer, old, item, slicer, sent=sent)
                batch.add(deletes)
                if only_news:
                    batch.add(updates)
                    continue
            template = item.cache.get(TEMPLATE) or await renderer.template(item, slicer)
            if only_news:
                batch.add_pieces(template.moved(sent, sample) if sent != sample else [])
            elif timing.on_change and not is_whole:
                batch.add_pieces(template.sampled(sample))
            else:
                batch.add_pieces(template.fill(sample))

    async def _report_gone(self, batch: Batch) -> None:
        slicer = Slicer()
        for entries in self._unseen.values():
            while entries and not self._rules_changed:
                item = self._still_visible(entries.popitem()[1][0])
                batch.add((await difference(self.renderer, item, None, slicer)).deletes)
                if batch.size >= NOTIFICATION_BYTES:
                    await batch.flush()
                elif slicer.tired():
                    await slicer.rest()
        await batch.flush()

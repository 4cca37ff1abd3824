"""Turns a feed's changes and collections into notifications."""

from collections.abc import Callable, Iterable
from itertools import islice
from typing import Any

from ypbridge.engine.changes import Change
from ypbridge.engine.collection import Cause, Collection
from ypbridge.engine.items import WHOLE_ENTRIES, Item, Unit
from ypbridge.engine.known import shown
from ypbridge.engine.slices import sliced
from ypbridge.gnmi import wire
from ypbridge.gnmi.difference import difference, named_by_deletes
from ypbridge.gnmi.output import NOTIFICATION_BYTES, Batch, Output
from ypbridge.gnmi.plan import Timing
from ypbridge.gnmi.render import TEMPLATE, Renderer, Template
from ypbridge.gnmi.sent import Sent
from ypbridge.gnmi.slicing import Slicer
from ypbridge.gnmi.withheld import visible
from ypbridge.model.data.rows import is_open, key_leaves
from ypbridge.model.data.tree import Key
from ypbridge.model.filters.selection import Selection
from ypbridge.model.schema.nodes import Node

_ITEMS_AT_ONCE = 64
#: After this many items of a collection, changes get their turn.
_ITEMS_PER_TURN = 256


class Reporter:
    def __init__(
        self,
        renderer: Renderer,
        timing: Timing,
        output: Output,
        prefix: bytes,
        must_stop: Callable[[], bool],
    ) -> None:
        """`must_stop` is true once nothing more may be taken under the old access rules."""
        self.renderer = renderer
        self.sent = Sent()
        #: What the client may read, if that has changed since some of `sent` went out.
        self.readable: Selection | None = None
        self._timing = timing
        self._output = output
        self._prefix = prefix
        self._must_stop = must_stop
        self._collection: Collection | None = None
        self._is_whole = True
        self._skipped = 0
        self._ticks = 0

    async def changes(self, changes: list[Change]) -> None:
        """Each in a notification of its own, except for the nested entries of one write."""
        slicer, batch = Slicer(), None
        for change in changes:
            if change.before is change.after is not None:
                continue  # It has only moved, and gNMI's lists have no order.
            if batch is not None and (batch.time_ns != change.time_ns or not change.table.owner):
                await batch.flush()
                batch = None
            batch = batch or Batch(self._output, self._prefix, change.time_ns)
            await self._add_change(batch, change, slicer)
        if batch is not None:
            await batch.flush()

    async def entry(self, change: Change, gone: Iterable[bytes]) -> None:
        """An entry as it is now, against what was last sent of it, with further deletes."""
        if change.after is None:
            change.before = self.sent.get(change.table, change.key)
        else:
            change.before = self.sent.note_change(change.after)
        batch = Batch(self._output, self._prefix, change.time_ns)
        await self._add_change(batch, change, Slicer(), gone)
        await batch.flush()

    async def piece(self, collection: Collection, muted: bool) -> bool:
        """Sends a notification's worth of the collection. Returns whether that was the last."""
        if collection is not self._collection:
            self._begin(collection)
        batch, slicer = Batch(self._output, self._prefix, collection.observed_ns), Slicer()
        batch.skipped = self._skipped
        for _ in range(_ITEMS_PER_TURN // _ITEMS_AT_ONCE):
            items = collection.take(_ITEMS_AT_ONCE)
            await self._add_samples(batch, items, muted, slicer)
            if not items or batch.size >= NOTIFICATION_BYTES or self._must_stop():
                break
            if slicer.tired():
                await slicer.rest()
        self._skipped = batch.skipped
        await batch.flush()
        if not collection.done:
            return False
        self._collection = None
        # Between syncs, an on-change feed is told of what goes.
        if collection.cause is Cause.SYNC or not self._timing.on_change:
            await self._report_gone(collection, batch)
        return True

    def _still_visible(self, item: Item | None) -> Item | None:
        """What today's rules leave of an earlier version: the rest must not show as a delete."""
        if item is None or self.readable is None:
            return item
        if (left := visible(self.readable, item)) is not None or item.ways is None:
            return left
        nested = islice(self.sent.below(item.table, item.key), WHOLE_ENTRIES)
        if any(map(self._still_visible, nested)):
            return Unit(item.rows, key_leaves(item.table, item.value), item.counters, item.ways)
        return None

    async def _add_change(
        self, batch: Batch, change: Change, slicer: Slicer, gone: Iterable[bytes] = ()
    ) -> None:
        before, after, sent = self._still_visible(change.before), change.after, None
        gone, is_large = list(gone), change.before is not None and change.before.ways is not None
        if after is None:
            for nested in change.table.nested if is_large else ():
                gone += await self._delete_within(batch, nested, change.key, slicer)
            self.sent.drop(change.table, change.key)
        else:
            self.sent.note_change(after)
            for nested in after.table.nested if before and after.ways is not None else ():
                if before and is_open(nested, before.value) and not is_open(nested, after.value):
                    gone += await self._delete_within(batch, nested, after.key, slicer)
                    self.sent.drop_list(nested, after.key)
        if before and after and before.rows[0].counters is not after.rows[0].counters:
            sent = before.counters.values  # Another entry has taken the name.
        deletes, updates = await difference(
            self.renderer, before, after, slicer, sent=sent, duplicates=change.skipped
        )
        self._output.coalesced += change.skipped
        batch.add(dict.fromkeys((*gone, *deletes)))
        batch.add(updates)

    async def _delete_within(
        self, batch: Batch, table: Node, parent: Key, slicer: Slicer
    ) -> list[bytes]:
        """Deletes at the subscribed paths in a list that goes with its large parent.

        Those on the way to the list are returned, as the parent's own leaves may lead to them too.
        """
        renderer, owner = self.renderer, table.owner
        if owner is None or not renderer.style.interop:
            return []
        items = self.sent.in_list(table, parent)
        for item in items if any(table in end.lineage for end in renderer.selection.ends) else ():
            if self._must_stop():
                break
            batch.add(await self._deletes_of(batch, item, slicer))
            if batch.size >= NOTIFICATION_BYTES:
                await batch.flush()
        if not any(map(self._still_visible, items[:WHOLE_ENTRIES])):
            return []
        on_the_way = named_by_deletes(renderer, (table.lineage[-2], parent), (owner, parent))
        return [wire.delete(renderer.path(at)) for at in on_the_way if at[0] is not owner]

    async def _deletes_of(self, batch: Batch, item: Item, slicer: Slicer) -> Iterable[bytes]:
        gone = (await difference(self.renderer, self._still_visible(item), None, slicer)).deletes
        for nested in item.table.nested if item.ways is not None else ():
            gone += await self._delete_within(batch, nested, item.key, slicer)
        return dict.fromkeys(gone)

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
        self.sent.begin_round()

    async def _add_samples(
        self, batch: Batch, items: list[Item], muted: bool, slicer: Slicer
    ) -> None:
        renderer, note = self.renderer, self.sent.note
        only_news = self._timing.suppress_redundant and not self._is_whole
        only_sampled = self._timing.on_change and not self._is_whole
        if items and not (muted or only_news or only_sampled):
            # The usual sample: nothing but counters has changed.
            templates: list[Any] = [item.cache.get(TEMPLATE) for item in items]
            samples = [item.counters.values for item in items]
            if all(templates) and self.sent.note_again(items, samples):
                batch.add_entries(list(map(Template.fill, templates, samples)))
                return
        for item in items:
            sample = item.counters.values
            old, sent = note(item, sample)
            if muted:
                continue
            if old is not item and (old := self._still_visible(old)) is not None:
                deletes, updates = await difference(renderer, old, item, slicer, sent=sent)
                batch.add(deletes)
                if only_news and sent is not None:
                    batch.add(updates)
                    continue
            if only_sampled and not item.table.holds_sampled:
                continue
            if not (only_sampled or (only_news and old)) and (pieces := renderer.plain(item)):
                batch.add_pieces(pieces)
                continue
            template = item.cache.get(TEMPLATE) or await renderer.template(item, slicer)
            if only_news and old is not None and sent is not None:
                batch.add_pieces(template.moved(sent, sample) if sent != sample else [])
            elif only_sampled:
                batch.add_pieces(template.sampled(sample))
            else:
                batch.add_pieces(template.fill(sample))

    async def _report_gone(self, collection: Collection, batch: Batch) -> None:
        """What a failed source owns is still in the view, though the collection left it out."""
        if collection.version is not None and collection.taken == len(self.sent):
            return  # It had all that was ever sent.
        slicer, known = Slicer(), collection.known
        for item in await sliced(self.sent.unseen()):
            if self._must_stop():
                break
            table, key, owner = item.table, item.key, item.table.owner
            goes_with_parent = owner and not known.row(owner, key[: table.keys_above], shown)
            if not (goes_with_parent or known.row(table, key, shown)):
                batch.add(await self._deletes_of(batch, item, slicer))
                self.sent.drop(table, key)
            if batch.size >= NOTIFICATION_BYTES:
                await batch.flush()
            elif slicer.tired():
                await slicer.rest()
        await batch.flush()

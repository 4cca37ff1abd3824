"""Turns a subscriber's records into the changes that go out next.

A small entry changes as a whole. A large one changes row by row: a parent is made before its
children, and its deletion stands for theirs.
"""

from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from ypbridge.engine.items import WHOLE_ENTRIES, Item, Unit, compose
from ypbridge.engine.known import Known, Row, before, is_small
from ypbridge.engine.layer import Write, ranked
from ypbridge.engine.losses import is_readable, outlives
from ypbridge.engine.pending import Pending, Record, same
from ypbridge.engine.tables import Place, in_order
from ypbridge.model.counters import NO_COUNTERS
from ypbridge.model.data.order import placements
from ypbridge.model.data.rows import ancestors, content_at, graft, is_open
from ypbridge.model.data.tree import Key
from ypbridge.model.schema.nodes import Node

#: After a change of an entry goes out, the next one of that entry waits this long.
FLAP_SECONDS = 0.01
#: A subscriber this far behind gets an entry's latest state, without the first change before it.
LAG_SECONDS = 0.05
#: How many records are looked at for each change that is asked for, before others get a turn.
_TRIES_PER_CHANGE = 8


class Position(NamedTuple):
    """Where an entry of a list that is ordered by the user now is."""

    #: None for the first place.
    after: Key | None
    is_last: bool


@dataclass(slots=True)
class Change:
    """One entry as the subscriber last saw it and as it is now. None stands for absence.

    Both are whole, or both are large: see `Item.ways`.
    """

    table: Node
    key: Key
    before: Item | None
    after: Item | None
    #: When `after` came to be, in nanoseconds since the epoch.
    time_ns: int
    #: How many changes before the last one are folded into this one.
    skipped: int = 0
    #: True if `before` may not tell all: changes were folded by dampening, or beside own edits.
    has_churn: bool = False
    #: Then this is the value with the last change of each node undone, which shows the changes
    #: that cancelled out.
    earlier: Any = None
    #: For an entry that was put into an ordered list, or (with `before` as `after`) was moved.
    position: Position | None = None


@dataclass(slots=True)
class _Rest:
    until: float
    #: Whether the entry's nested rows wait with it.
    is_whole: bool
    waiting: dict[Record, None] = field(default_factory=dict)


class Changes:
    def __init__(self, pending: Pending, known: Known) -> None:
        self._pending = pending
        self._records = pending.records
        self._known = known
        self._rests: OrderedDict[Place, _Rest] = OrderedDict()
        self._now = 0.0

    def next_due(self) -> float | None:
        """When `take` may next have something, on the monotonic clock."""
        if self._pending.ready:
            return float("-inf")
        return next(iter(self._rests.values())).until if self._records and self._rests else None

    def take(self, now: float, limit: int) -> list[Change]:
        """About `limit` changes, or as many as a new order of one list needs."""
        self._now = now
        while self._rests and next(iter(self._rests.values())).until <= now:
            self._release(self._rests.popitem(last=False)[1])
        ready, changes = self._pending.ready, list[Change]()
        for _ in range(limit * _TRIES_PER_CHANGE):
            if not ready or len(changes) >= limit:
                break
            changes += self._next(self._pending.first())
        return changes

    def entry_of(self, table: Node, key: Key) -> Row:
        """The entry as part of which a row goes out."""
        return next(
            (row for row in ancestors(table, key) if self._small_extent(*row)), (table, key)
        )

    def take_entry(self, table: Node, key: Key) -> Item | None:
        """An entry as it is now, for a reader that reports it itself in place of its change."""
        known, rows = self._known, self._small_extent(table, key)
        for row in rows or [(table, key)]:
            if record := self._records.get(*row):
                self._pending.discard(record)
        if rows is not None:
            return known.whole(known.versions(rows, before))
        item = known.row(table, key)
        for nested in () if item else table.nested:
            self._pending.discard_list(nested, key)
        return item and known.part(item)

    def _next(self, record: Record) -> list[Change]:
        """Reports the record, or what must come before it, or lets it wait."""
        rows: list[Row] | None = None
        above = ancestors(record.table, record.key) if record.table.owner else ()
        for table, key in (*above, (record.table, record.key)):
            rest = self._rests.get((table.path, key))
            if rest is not None and (rest.is_whole or table is record.table):
                self._wait(rest, record)
                return []
            if table.ordered:
                return list(self._reorder(table.ordered, key))
            rows, own = self._small_extent(table, key), self._records.get(table, key)
            if own is not None and own.after is None and (gone := self._gone_marker(table)):
                return self._marker(gone)
            if rows is not None or own is record or (own is not None and self._goes_first(own)):
                break
        if rows is not None and (record.table, record.key) not in rows:
            self._pending.discard(record)  # What held it is neither known nor there.
            return []
        if table.is_marker:
            return self._marker(record)
        if own is not None and own.before and not own.after and (closing := self._close(own)):
            return [closing]
        if table.order and own is not None and own.before is None and own.after is not None:
            return list(self._reorder(table, key[: table.keys_above]))
        return self._entry(table, key, rows)

    def _small_extent(self, table: Node, key: Key) -> list[Row] | None:
        if not table.nested:
            return [(table, key)]
        rows, held = self._known.extent(table, key), self._known.view.items
        if rows is None or len(rows) <= WHOLE_ENTRIES:
            return rows
        return rows if is_small(filter(None, (held.get(*row) for row in rows))) else None

    def _goes_first(self, parent: Record) -> bool:
        """Whether a large entry's own change decides which nested entries there can be."""
        old, new = parent.before, parent.after
        if old is None or new is None:
            return old is None or not self._only_empties(old)
        return any(is_open(t, old.value) != is_open(t, new.value) for t in parent.table.nested)

    def _only_empties(self, known: Item) -> bool:
        view = self._known.view
        if known.is_implied:
            return is_readable(view, known.table, known.key)
        return outlives(view, known.table, known.key, known.value)

    def _entry(
        self, table: Node, key: Key, rows: list[Row] | None, *, latest: bool = False
    ) -> list[Change]:
        if rows is None:
            change = self._large(table, key)
        elif len(rows) == 1 and (record := self._records.get(table, key)) and _is_single(record):
            change = self._single(record)
        else:
            change = self._whole(rows, latest)
        return [] if change is None else [change]

    def _single(self, record: Record) -> Change | None:
        """`_whole` for the commonest change, which has nothing to put together or sum up."""
        self._pending.discard(record)
        table, key = record.table, record.key
        change = Change(table, key, record.before, record.after, record.write.time_ns)
        return self._if_news(change, is_whole=True)

    def _whole(self, rows: list[Row], latest: bool) -> Change | None:
        known, (table, key) = self._known, rows[0]
        records = [record for row in rows if (record := self._records.get(*row))]
        first = None if latest else self._first_write(records)
        if first is not None and not is_small(known.versions(rows, partial(_as_of, first))):
            first = None  # It was large for a moment.
        change = Change(table, key, known.whole(known.versions(rows, _as_placed)), None, 0)
        if first is not None:
            for record in records:
                if record.first_write and record.first_write.number == first.number:
                    record.before, record.earlier = (
                        record.first,
                        record.first and record.first.value,
                    )
                    record.skipped -= record.write.number != first.number
            told = known.versions(rows, before)
            change.after, change.time_ns = known.whole(told), first.time_ns
            rest = self._rest(table, key, is_whole=True)
            for record in records:
                record.before = record.before if record.before in told else None
                if record.write.number == first.number and record.before is record.after:
                    self._pending.discard(record)
                else:
                    self._wait(rest, record)
            return None if same(change.before, change.after) else change
        self._sum_up(change, records)
        if change.has_churn and (earlier := known.versions(rows, _undone)):
            change.earlier = compose(earlier).value
        for record in records:
            self._pending.discard(record)
        change.after = known.whole(known.versions(rows, before))
        return self._if_news(change, is_whole=True)

    def _large(self, table: Node, key: Key) -> Change | None:
        known, record = self._known, self._records.get(table, key)
        assert record is not None
        old, new = record.before, record.after
        if old is not None and new is None and self._only_empties(old):
            # It is still there, so its nested entries go one by one, and it goes when it is small.
            self._wait(self._rest(table, key, is_whole=False), record)
            return None
        change = Change(table, key, None, None, 0, earlier=record.earlier)
        first = self._first_write([record]) if old and new and record.first else None
        if first is not None:
            new, change.time_ns = record.first, first.time_ns
            record.before, record.earlier = new, new and new.value
            record.skipped -= 1
            self._wait(self._rest(table, key, is_whole=False), record)
        else:
            self._sum_up(change, [record])
            self._pending.discard(record)
        for nested in table.nested:
            if new is None or (old and self._closes(nested, old, new)):
                self._pending.discard_list(nested, key)
        change.after = new and known.part(new)
        ways = change.after.ways if change.after else frozenset[Node]()
        change.before = old and Unit([old], old.value, old.counters, ways)
        return self._if_news(change, is_whole=False)

    def _closes(self, nested: Node, old: Item, new: Item) -> bool:
        """Whether a presence container has gone or been hidden, and a nested list with it."""
        is_lost = is_open(nested, old.value) and not is_open(nested, new.value)
        return is_lost and self._gone_container(nested, new.key) is not None

    def _gone_container(self, table: Node, parent: Key) -> Node | None:
        """The outermost presence container on the way to a nested list that is gone or hidden."""
        view = self._known.view
        return next((n for n in table.way if n.presence and not is_readable(view, n, parent)), None)

    def _close(self, deleted: Record) -> Change | None:
        """One delete for a presence container, where no change of its large entry's says so."""
        known, owner, key = (
            self._known,
            deleted.table.owner,
            deleted.key[: deleted.table.keys_above],
        )
        if owner is None or (gone := self._gone_container(deleted.table, key)) is None:
            return None
        old, own = known.row(owner, key), self._records.get(owner, key)
        if old is None or any(known.view.items.under(each, key) for each in gone.nested):
            return None
        others = (each for each in owner.nested if each not in gone.nested)
        is_emptied = own and not own.after and not any(known.has_any(t, key) for t in others)
        content = content_at(gone, old.value, owner)
        if content is not None and not is_emptied:
            return None
        for nested in gone.nested:
            self._pending.discard_list(nested, key)
        if own and is_emptied:
            self._pending.discard(own)
        after = None if is_emptied else known.part(old)
        value = graft(old.value, gone, content or {}, owner)
        before = Unit([old], value, old.counters, after.ways if after else frozenset())
        return Change(owner, key, before, after, deleted.write.time_ns)

    def _reorder(self, table: Node, parent: Key) -> Iterator[Change]:
        """All that came, went or moved in an ordered list. A position needs its neighbour."""
        known, ranks = self._known, table.order
        assert ranks is not None
        order = self._records.get(ranks, parent)
        records = self._records.under(table, parent)
        for key in [key for key, record in records.items() if record.after is None]:
            yield from self._entry(table, key, self._small_extent(table, key), latest=True)
        old = [key for key in known.keys(table, parent, _as_placed) if known.row(table, key)]
        if order is not None:
            self._pending.discard(order)
        new = [key for key in known.keys(table, parent) if known.view.items.get(table, key)]
        if order is not None and order.has_churn and old == new:
            old = in_order(old, order.earlier)  # RFC 8641 §3.3: moves that cancelled out.
        staying = set(old)
        last_old = max((n for n, key in enumerate(new) if key in staying), default=-1)
        for number, key in placements(old, new):
            position = Position(new[number - 1] if number else None, number > last_old)
            if key in staying:
                row = known.row(table, key)
                time_ns = order.write.time_ns if order else 0
                yield Change(table, key, row, row, time_ns, position=position)
                continue
            for change in self._entry(table, key, self._small_extent(table, key), latest=True):
                change.position = position
                yield change

    def _gone_marker(self, table: Node) -> Record | None:
        """The outermost presence container above a table that has gone with all in it."""
        items = self._known.view.items
        for node in table.holders[0].lineage[:-1]:
            record = self._records.get(node, ()) if node.is_marker else None
            if record and record.before and not any(items.under(each) for each in node.tables):
                return record
        return None

    def _marker(self, record: Record) -> list[Change]:
        """A presence container above tables is news only while nothing in it says as much."""
        table, items = record.table, self._known.view.items
        if record.before and not record.after:
            if any(items.under(each) for each in table.tables):
                self._pending.ready.pop(record, None)  # The last of its content brings it along.
                return []
            for each in table.tables[1:]:
                self._pending.discard_list(each, ())
        elif self._known.has_any_below(table):
            self._pending.discard(record)
            return []
        return self._entry(table, (), [(table, ())], latest=True)

    def _first_write(self, records: list[Record]) -> Write | None:
        """The first of several writes, if it is to go out by itself."""
        first = None
        for record in records:
            if record.first_write is None or self._now - record.since >= LAG_SECONDS:
                return None
            if first is None or record.first_write.number < first.number:
                first = record.first_write
        is_last = first is None or all(record.write.number == first.number for record in records)
        return None if is_last else first

    def _sum_up(self, change: Change, records: list[Record]) -> None:
        change.time_ns = max(record.write.time_ns for record in records)
        others = len({record.write.number for record in records}) - 1
        change.skipped = max(others, *(record.skipped for record in records))
        is_folded = self._pending.keeps_churn and others > 0
        change.has_churn = is_folded or any(record.has_churn for record in records)

    def _if_news(self, change: Change, is_whole: bool) -> Change | None:
        is_churn = change.has_churn and (self._pending.keeps_churn or change.after is not None)
        if not is_churn and same(change.before, change.after):
            return None
        self._rest(change.table, change.key, is_whole)
        return change

    def _rest(self, table: Node, key: Key, is_whole: bool) -> _Rest:
        old = self._rests.pop((table.path, key), None)
        rest = _Rest(self._now + FLAP_SECONDS, is_whole, old.waiting if old else {})
        self._rests[table.path, key] = rest
        return rest

    def _wait(self, rest: _Rest, record: Record) -> None:
        self._pending.ready.pop(record, None)
        record.first_write = record.first = None
        rest.waiting[record] = None

    def _release(self, rest: _Rest) -> None:
        for record in rest.waiting:
            if self._records.get(record.table, record.key) is record:
                self._pending.make_ready(record)


def _is_single(record: Record) -> bool:
    """Whether it stands for one write, and that not beside the subscriber's own."""
    return record.first_write is record.write and not (record.skipped or record.has_churn)


def _as_placed(record: Record) -> Item | None:
    """What the subscriber has. From the reverse of an order, every entry is moved into place."""
    if record.is_contested and record.after:
        return record.after.having(ranked(reversed(record.after.value)))
    return record.before


def _as_of(first: Write, record: Record) -> Item | None:
    is_first = record.first_write is not None and record.first_write.number == first.number
    return record.first if is_first else record.before


def _undone(record: Record) -> Item | None:
    if record.earlier is None or record.is_contested:
        return record.after if record.table.ordered else None
    return Item(record.table, record.key, record.earlier, NO_COUNTERS)

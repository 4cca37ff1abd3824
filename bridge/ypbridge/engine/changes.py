"""The changes that one subscriber has yet to be told of: at most one record per entry."""

from collections import OrderedDict
from dataclasses import dataclass
from typing import Any

from ypbridge.engine.store import Author, Entry
from ypbridge.engine.view import Item
from ypbridge.model.counters import Counters
from ypbridge.model.data.rebase import rebase
from ypbridge.model.data.tree import Key, same_state
from ypbridge.model.filters.selection import Selection
from ypbridge.model.schema.nodes import Node

#: After a change of an entry goes out, the next one of that entry waits this long.
FLAP_SECONDS = 0.01
#: A subscriber this far behind gets an entry's latest state, without the first change before it.
LAG_SECONDS = 0.05
#: With more records than this, an entry that came and went unseen is forgotten.
CROWDED = 4096

Place = tuple[str, Key]


@dataclass(slots=True)
class Change:
    """One entry as the subscriber last saw it and as it is now. None stands for absence."""

    table: Node
    key: Key
    before: Item | None
    after: Item | None
    #: When `after` came to be, in nanoseconds since the epoch.
    time_ns: int
    #: How many changes before the last one are folded into this record.
    skipped: int = 0
    #: True if `before` is what an earlier selection showed; see `Feed.reselect`.
    reselected: bool = False
    #: True if `before` may not tell all: changes were folded by dampening, or beside own edits.
    has_churn: bool = False
    #: Then this is the value with the last change of each node undone, which shows the changes
    #: that cancelled out. It lacks a user-ordered list whose order changed more than once.
    earlier: Any = None


class PendingChanges:
    def __init__(self) -> None:
        self.records: dict[Place, Change] = {}
        #: Changes by this author are not reported.
        self.ignored_author: Author | None = None
        #: Whether changes that cancelled out are reported too (RFC 8641 §3.3).
        self.keeps_churn = False
        # What may go out now, with the time of the first change and that change itself.
        self._ready: OrderedDict[Place, tuple[float, Item | None, int]] = OrderedDict()
        self._resting: OrderedDict[Place, float] = OrderedDict()

    def add(
        self, old: Item | None, new: Item | None, author: Author | None, now: float, time_ns: int
    ) -> Change | None:
        """Notes that `old` became `new`, and returns the record if there is news."""
        item = new or old
        assert item is not None
        place = item.table.path, item.key
        record = self.records.get(place)
        if _same(old, new):
            if record is not None:
                record.after = new
            return None
        if author is not None and author is self.ignored_author:
            if record is not None:
                self._hide_own_change(place, record, new)
            return None
        if record is None:
            record = self.records[place] = Change(item.table, item.key, old, new, time_ns)
            record.earlier = _value(old)
            self._end_rests(now)
            if place not in self._resting:
                self._ready.setdefault(place, (now, new, time_ns))
        else:
            if self.keeps_churn or record.has_churn:
                record.has_churn = True
                record.earlier = old and rebase(
                    item.table, record.earlier, _value(new), old.value, drop_unordered=True
                )
            record.after, record.time_ns = new, time_ns
            record.skipped += 1
            if record.before is None and new is None and len(self.records) > CROWDED:
                self.discard(place)
        return record

    def adopt(
        self, record: Change, selection: Selection, entry: Entry | None, item: Item | None
    ) -> None:
        """Takes over as much of another filter's record as `selection` selects.

        `entry` is what the store holds, and `item` what is selected of that.
        """
        latest = record.after

        def as_selected(value: Any) -> Any:
            if value is None or latest is None or entry is None or record.reselected:
                return value  # Too little is left to ask the filter. A delete does no harm.
            if selection.context:  # It knows only the nodes that exist.
                return item and rebase(record.table, item.value, latest.value, value)
            undone = rebase(record.table, entry.value, latest.value, value)
            return selection.project(record.table, record.key, undone, entry.counters)

        if source := item or record.before:
            record.before = _item(record, as_selected(_value(record.before)), source.counters)
        record.earlier, record.after = as_selected(record.earlier), item
        if item is None and latest is not None and record.before is None and not record.earlier:
            return
        place = record.table.path, record.key
        self.records[place] = record
        self._ready[place] = (float("-inf"), None, 0)

    def forget_history(self) -> None:
        """Makes sure that only the latest state of each entry goes out."""
        for place in self._ready:
            self._ready[place] = (float("-inf"), None, 0)

    def discard(self, place: Place) -> None:
        self.records.pop(place, None)
        self._ready.pop(place, None)

    def clear(self) -> None:
        self.records.clear()
        self._ready.clear()

    def take(self, now: float, limit: int) -> list[Change]:
        self._end_rests(now)
        changes: list[Change] = []
        while self._ready and len(changes) < limit:
            place, (since, first, first_ns) = self._ready.popitem(last=False)
            record = self.records[place]
            if record.skipped and now - since < LAG_SECONDS:
                change = Change(record.table, record.key, record.before, first, first_ns)
                record.before, record.earlier = first, _value(first)
                record.skipped -= 1
            else:
                change = self.records.pop(place)
                is_churn = change.has_churn and (self.keeps_churn or change.after is not None)
                if not is_churn and _same(change.before, change.after):
                    continue
            changes.append(change)
            self._resting[place] = now + FLAP_SECONDS
        return changes

    def next_due(self) -> float | None:
        """When `take` may next have something, on the monotonic clock."""
        if self._ready:
            return float("-inf")
        return next(iter(self._resting.values())) if self.records else None

    def _end_rests(self, now: float) -> None:
        while self._resting and next(iter(self._resting.values())) <= now:
            place, _ = self._resting.popitem(last=False)
            if place in self.records:
                self._ready[place] = (float("-inf"), None, 0)

    def _hide_own_change(self, place: Place, record: Change, new: Item | None) -> None:
        """Moves an edit into `before`, so that only the others' part is left to report."""
        table, edit = record.table, (_value(record.after), _value(new))
        if source := new or record.before:
            known = rebase(table, _value(record.before), *edit)
            record.before = _item(record, known, source.counters)
        # Made over one that the subscriber believes to exist, it may hold either's nodes.
        record.earlier = record.after and rebase(table, record.earlier, *edit, drop_unordered=True)
        record.has_churn = record.has_churn or new is not None
        record.after = new
        if place in self._ready:
            self._ready[place] = (float("-inf"), None, 0)


def _value(item: Item | None) -> Any:
    return item and item.value


def _item(record: Change, value: Any, counters: Counters) -> Item | None:
    return None if value is None else Item(record.table, record.key, value, counters)


def _same(a: Item | None, b: Item | None) -> bool:
    if a is None or b is None:
        return a is b
    return same_state(a.table, a.value, b.value)

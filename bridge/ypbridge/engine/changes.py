"""The changes that one subscriber has yet to be told of: at most one record per entry."""

from collections import OrderedDict
from dataclasses import dataclass

from ypbridge.engine.store import Author
from ypbridge.engine.view import Item
from ypbridge.model.data.tree import Key, rebase, same_state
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


class PendingChanges:
    def __init__(self) -> None:
        self.records: dict[Place, Change] = {}
        #: Changes by this author are not reported.
        self.ignored_author: Author | None = None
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
            self._end_rests(now)
            if place not in self._resting:
                self._ready.setdefault(place, (now, new, time_ns))
        else:
            record.after, record.time_ns = new, time_ns
            record.skipped += 1
            if record.before is None and new is None and len(self.records) > CROWDED:
                self.discard(place)
        return record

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

    def take(self, now: float, limit: int, keep_churn: bool) -> list[Change]:
        """With `keep_churn`, also entries that changed and changed back (RFC 8641 §3.3)."""
        self._end_rests(now)
        changes: list[Change] = []
        while self._ready and len(changes) < limit:
            place, (since, first, first_ns) = self._ready.popitem(last=False)
            record = self.records[place]
            if record.skipped and now - since < LAG_SECONDS:
                change = Change(record.table, record.key, record.before, first, first_ns)
                record.before = first
                record.skipped -= 1
            else:
                change = self.records.pop(place)
                if _same(change.before, change.after) and not (keep_churn and change.skipped):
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
        values = (item and item.value for item in (record.before, record.after, new))
        known = rebase(record.table, *values)
        if new is None or known is None:
            record.before = None
        else:
            record.before = Item(record.table, record.key, known, new.counters)
        record.after = new
        if place in self._ready:
            self._ready[place] = (float("-inf"), None, 0)


def _same(a: Item | None, b: Item | None) -> bool:
    if a is None or b is None:
        return a is b
    return same_state(a.table, a.value, b.value)

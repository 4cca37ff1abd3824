"""One pass over everything that a subscription selects, taken a piece at a time."""

import enum
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from operator import attrgetter

from ypbridge.engine.items import WHOLE_ENTRIES, Item, moment
from ypbridge.engine.known import Known, Row, is_small, shown
from ypbridge.engine.tables import Place
from ypbridge.model.data.tree import Key
from ypbridge.model.schema.nodes import Node

_path = attrgetter("path")


class Cause(enum.Enum):
    SYNC = "sync"
    PERIOD = "period"


@dataclass(slots=True)
class _Cursor:
    """A place in one list. Its keys are listed when it is reached."""

    table: Node
    parent: Key
    keys: list[Key] | None = None
    position: int = 0
    is_whole_list: bool = True


class Collection:
    """Entries are looked up when they are taken, so a slow reader never gets old state.

    An entry with a change still to be reported shows as it was before that change. Hence the
    collection and the changes between its pieces always make one consistent history.

    A small entry is one item. A large one is an item for its own part, followed by its nested
    entries.
    """

    def __init__(
        self,
        known: Known,
        cause: Cause,
        times: tuple[int, int],
        is_stale: Callable[[Node, Key], bool] | None = None,
    ) -> None:
        """Rows for which `is_stale` holds are left out."""
        self.cause = cause
        #: When the collection began, and when its data had been read, in epoch nanoseconds.
        self.time_ns, self.observed_ns = times
        #: Why this is not the whole selection, if it is not.
        self.failure: str | None = None
        #: How many ticks before this one were skipped because the subscriber was not ready.
        self.missed = 0
        #: How many items have been taken.
        self.taken = 0
        #: Whether its reader has found it `done`. Deletions can empty it behind the reader's back.
        self.ended = False
        #: The `moment` by which its counters had been read.
        self.read_at = moment()
        self.known = known
        view = known.view
        self._listed = None if known.records or is_stale else view.changed_at
        self._is_stale = is_stale
        self._cursors = deque(_Cursor(table, ()) for table in view.selection.tables)
        self._created: dict[Place, Node] = {}
        self._peeked: list[int] | None = None
        self._large: Item | None = None
        #: Whether the last `peek` ended early because a large entry comes next.
        self.stops_short = False
        lists = (view.items.lists.get(table.path, {}) for table in view.selection.nested)
        sizes = chain.from_iterable(map(len, each.values()) for each in lists)
        self._in_long_lists = sum(filter(WHOLE_ENTRIES.__lt__, sizes))

    @property
    def done(self) -> bool:
        while self._cursors or self._created:
            if not self._cursors:
                (_, key), table = next(iter(self._created.items()))
                self._cursors.append(_Cursor(table, key[: table.keys_above], [key], 0, False))
            cursor = self._cursors[0]
            if cursor.keys is None:
                cursor.keys = self.known.keys(cursor.table, cursor.parent, shown)
                if cursor.parent and len(cursor.keys) > WHOLE_ENTRIES:
                    self._in_long_lists = max(self._in_long_lists - len(cursor.keys), 0)
            if cursor.position >= len(cursor.keys):
                self._cursors.popleft()
                continue
            if cursor.table.keys and self.version is not None:
                return False
            key = cursor.keys[cursor.position]
            if self._row(cursor.table, key) is not None:
                return False
            cursor.position += 1
            self._created.pop((cursor.table.path, key), None)
            if self._is_stale and self.known.row(cursor.table, key, shown):
                self._descend(cursor.table, key)  # What others have in it still goes out.
        self.ended = True
        return True

    @property
    def version(self) -> int | None:
        """Collections with the same version, unless it is None, have the same items in order."""
        is_current = self._listed == self.known.view.changed_at and not self.known.records
        return self._listed if is_current else None

    @property
    def remaining(self) -> int:
        """About how many items are left."""
        items, count = self.known.view.items, self._in_long_lists
        for cursor in self._cursors:
            if cursor.keys is not None:
                count += len(cursor.keys) - cursor.position
            elif not cursor.parent:
                count += len(items.under(cursor.table))
        return count + len(self._created)

    @property
    def next_list_length(self) -> int | None:
        """At most how many entries the next list has, if the last `peek` was at its start."""
        if not self._cursors or self._is_stale or self.failure:
            return None
        cursor = self._cursors[0]
        return len(cursor.keys or ()) if cursor.is_whole_list else None

    def ahead(self) -> Iterator[Row]:
        """The rows that it has yet to come to."""

        def below(table: Node, parent: Key, keys: list[Key] | None) -> Iterator[Row]:
            if keys is None and table.order:
                yield table.order, parent
            for key in self.known.keys(table, parent) if keys is None else keys:
                yield table, key
                for nested in table.nested:
                    yield from below(nested, key, None)

        for cursor in self._cursors:
            yield from below(
                cursor.table, cursor.parent, cursor.keys and cursor.keys[cursor.position :]
            )

    def peek(self, limit: int) -> list[Item]:
        """Up to `limit` whole entries of one list, or one large entry. Empty only when `done`."""
        if self.done:
            return []
        cursor, known = self._cursors[0], self.known
        table, keys = cursor.table, (cursor.keys or [])[cursor.position : cursor.position + limit]
        self._peeked = self._large = None
        self.stops_short = False
        wholes: dict[Key, Item] = {}
        if not (known.records or self._is_stale):
            at_hand = known.view.items.under(table, cursor.parent)
            if self._may_have_nested(table):
                if table.keys and table.owner is None:
                    wholes = known.view.wholes.setdefault(table.path, {})
                at_hand = wholes
            try:
                return list(map(at_hand.__getitem__, keys))
            except KeyError:
                pass
        found: dict[int, Item] = {}
        for number, key in enumerate(keys):
            if key in wholes:
                found[number] = wholes[key]
            elif (row := self._row(table, key)) is None:
                if self._is_stale:
                    break
            elif (entry := self._whole(row)) is not None:
                found[number] = wholes[key] = entry
            elif found:
                self.stops_short = True
                break
            else:
                self._large = known.part(row)
                return [self._large]
        if len(found) <= max(found):
            self._peeked = list(found)
        return list(found.values())

    def advance(self, count: int) -> None:
        """Takes the first `count` items of the last `peek`, with no `await` between the two.

        While it has a `version`, they may reach beyond that `peek`.
        """
        if not count:
            return
        cursor = self._cursors[0]
        start = cursor.position
        self.taken += count
        cursor.position += count if self._peeked is None else self._peeked[count - 1] + 1
        cursor.is_whole_list = False
        for key in (cursor.keys or [])[start : cursor.position] if self._created else ():
            self._created.pop((cursor.table.path, key), None)
        if self._large is not None:
            self._descend(self._large.table, self._large.key)

    def take(self, limit: int) -> list[Item]:
        items = self.peek(limit)
        self.advance(len(items))
        return items

    def include(self, table: Node, key: Key) -> None:
        """Adds an entry reported as created meanwhile, or the receiver would purge it as stale."""
        self._created[table.path, key] = table
        parent = key[: table.keys_above]
        for cursor in self._cursors:
            if cursor.table is table and cursor.parent == parent:
                cursor.is_whole_list = cursor.is_whole_list and cursor.keys is None

    def _descend(self, table: Node, key: Key) -> None:
        self._cursors.extendleft(_Cursor(nested, key) for nested in reversed(table.nested))

    def _may_have_nested(self, table: Node) -> bool:
        return not self.known.view.items.lists.keys().isdisjoint(map(_path, table.nested))

    def _row(self, table: Node, key: Key) -> Item | None:
        if self._is_stale and self._is_stale(table, key):
            return None
        if table.is_marker and self.known.has_any_below(table):
            return None
        return self.known.row(table, key, shown)

    def _whole(self, row: Item) -> Item | None:
        """The entry with all that is in it, if it is small and none of it is left out."""
        known = self.known
        if not row.table.nested:
            return row
        if (extent := known.extent(row.table, row.key)) is None:
            return None
        if len(extent) == 1:
            return row
        rows = known.versions(extent, shown)
        if self._is_stale and any(self._is_stale(each.table, each.key) for each in rows):
            return None
        return known.whole(rows) if is_small(rows) else None

"""One pass over everything that a subscription selects, taken a piece at a time."""

import enum
from collections import deque
from collections.abc import Collection as Container
from collections.abc import Iterator, Mapping

from ypbridge.engine.changes import Change, Place
from ypbridge.engine.view import Item, View, moment
from ypbridge.model.data.tree import Key
from ypbridge.model.schema.nodes import Node


class Cause(enum.Enum):
    SYNC = "sync"
    PERIOD = "period"


class Collection:
    """Entries are looked up when they are taken, so a slow reader never gets old state.

    An entry with a change still to be reported shows as it was before that change. Hence the
    collection and the changes between its pieces always make one consistent history.
    """

    def __init__(
        self,
        view: View,
        unreported: Mapping[Place, Change],
        failed: Container[str],
        cause: Cause,
        times: tuple[int, int],
    ) -> None:
        self.cause = cause
        #: When the collection began, and when its data had been read, in epoch nanoseconds.
        self.time_ns, self.observed_ns = times
        #: Why some tables are left out, if any are. Then this is not the whole selection.
        self.failure: str | None = None
        #: How many ticks before this one were skipped because the subscriber was not ready.
        self.missed = 0
        #: How many items have been taken.
        self.taken = 0
        #: Whether its reader has found it `done`. Deletions can empty it behind the reader's back.
        self.ended = False
        #: The `moment` by which its counters had been read.
        self.read_at = moment()
        self.view = view
        self._listed = None if unreported else view.changed_at
        self._unreported = unreported
        self._keys: dict[str, list[Key]] = {
            path: list(items) for path, items in view.items.items() if path not in failed
        }
        for (path, key), change in unreported.items():
            if change.after is None and path in self._keys:
                self._keys[path].append(key)
        self._paths = deque(path for path, keys in self._keys.items() if keys)
        self._position = 0
        self._peeked: list[int] | None = None
        self._index: dict[str, dict[Key, int]] = {}

    @property
    def done(self) -> bool:
        while self._paths:
            path = self._paths[0]
            keys = self._keys[path]
            while self._position < len(keys):
                if self._lookup(path, keys[self._position]) is not None:
                    return False
                self._position += 1
            self._paths.popleft()
            self._index.pop(path, None)
            self._keys[path] = []
            self._position = 0
        self.ended = True
        return True

    @property
    def version(self) -> int | None:
        """Collections with the same version, unless it is None, have the same items in order."""
        is_current = self._listed == self.view.changed_at and not self._unreported
        return self._listed if is_current else None

    @property
    def remaining(self) -> int:
        """At most how many items are left."""
        return sum(len(self._keys[path]) for path in self._paths) - self._position

    @property
    def remaining_in_table(self) -> int:
        """At most how many items are left of the table that `peek` is at."""
        return 0 if self.done else len(self._keys[self._paths[0]]) - self._position

    def ahead(self) -> Iterator[Place]:
        """The entries that it has yet to come to."""
        for number, path in enumerate(self._paths):
            for key in self._keys[path][0 if number else self._position :]:
                yield path, key

    def peek(self, limit: int) -> list[Item]:
        """Up to `limit` of the next items, all of one table. Empty only when `done`."""
        if self.done:
            return []
        path = self._paths[0]
        keys = self._keys[path][self._position : self._position + limit]
        self._peeked = None
        if not self._unreported:
            try:
                return list(map(self.view.items[path].__getitem__, keys))
            except KeyError:
                pass
        found = {n: item for n, key in enumerate(keys) if (item := self._lookup(path, key))}
        self._peeked = list(found)
        return list(found.values())

    def advance(self, count: int) -> None:
        """Takes the first `count` items of the last `peek`, with no `await` between the two.

        While it has a `version`, they may reach beyond that `peek`.
        """
        if count:
            self.taken += count
            self._position += count if self._peeked is None else self._peeked[count - 1] + 1

    def take(self, limit: int) -> list[Item]:
        items = self.peek(limit)
        self.advance(len(items))
        return items

    def include(self, table: Node, key: Key) -> None:
        """Adds an entry reported as created meanwhile, or the receiver would purge it as stale."""
        keys = self._keys.get(table.path)
        if keys is None:
            return
        if table.path not in self._index:
            self._index[table.path] = {key: n for n, key in enumerate(keys)}
        if table.path not in self._paths:
            self._paths.append(table.path)
        passed = self._position if self._paths[0] == table.path else 0
        if self._index[table.path].get(key, -1) < passed:
            self._index[table.path][key] = len(keys)
            keys.append(key)

    def _lookup(self, path: str, key: Key) -> Item | None:
        change = self._unreported.get((path, key))
        if change is not None and not change.reselected:
            return change.before
        items = self.view.items.get(path)
        return items.get(key) if items else None

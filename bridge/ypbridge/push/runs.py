"""The entries of a split collection, one message's worth at a time.

A run stays the same from tick to tick until one of its entries changes. So its templates are
joined once, each sample is printed into them with one call, and like subscriptions share that.
"""

from collections.abc import Callable
from operator import attrgetter

from ypbridge.encode.codec import Codec
from ypbridge.engine.collection import Collection
from ypbridge.engine.items import Item, moment
from ypbridge.engine.view import View
from ypbridge.model.counters import Fill
from ypbridge.model.data.tree import Key
from ypbridge.model.schema.nodes import Node

#: The most entries that one message carries, however small they are.
MAX_RUN_ENTRIES = 1024
#: A run begins this full, so that its counters can gain digits.
FULLNESS = 0.98
#: For how many sizes of message a view keeps runs. Path MTUs come and go.
MAX_MESSAGE_SIZES = 4

_values = attrgetter("values")


class _Run:
    def __init__(self, codec: Codec, items: list[Item], fills: list[Fill]) -> None:
        self.items = items
        self._counters = [item.counters for item in items]
        self._fill = codec.join_templates(fills)
        self._samples: list[tuple[int, ...]] = []
        self._sampled_at = -1
        self._version: int | None = None
        self.pieces: list[bytes] = []
        self.size = 0

    def comes_next_in(self, collection: Collection) -> bool:
        """For a collection whose next item has this run's first key."""
        version = collection.version
        if version is None or version != self._version:
            if collection.peek(len(self.items)) != self.items:
                return False
            self._version = version
        return True

    def fill(self, collection: Collection) -> None:
        if self._sampled_at < collection.read_at:
            self._sampled_at, samples = moment(), list(map(_values, self._counters))
            if samples != self._samples:
                self._samples, self.pieces = samples, self._fill(samples)
                self.size = sum(map(len, self.pieces)) + len(self.pieces)


class Runs:
    """The runs of one table of one view, for one encoding and one size of message."""

    def __init__(self, codec: Codec, room: int) -> None:
        self._codec = codec
        self._room = room
        self._by_first_key: dict[Key, _Run] = {}

    @classmethod
    def shared(cls, view: View, codec: Codec, table: Node, room: int) -> "Runs":
        by_room: dict[int, Runs] = view.cache.setdefault(("runs", codec.encoding, table.path), {})
        if room not in by_room:
            if len(by_room) == MAX_MESSAGE_SIZES:
                del by_room[next(iter(by_room))]
            by_room[room] = cls(codec, room)
        return by_room[room]

    def take(
        self, collection: Collection, first: Item, template: Callable[[Item], Fill]
    ) -> list[bytes]:
        """The content of an `Encoded`: the collection's next entry, and as many more as fit."""
        run = self._by_first_key.get(first.key)
        if run is None or not run.comes_next_in(collection) or not self._fits(run, collection):
            run = self._by_first_key[first.key] = self._new_run(collection, template)
            run.fill(collection)
        collection.advance(len(run.items))
        return run.pieces

    def _fits(self, run: _Run, collection: Collection) -> bool:
        run.fill(collection)
        return len(run.items) == 1 or run.size <= self._room

    def _new_run(self, collection: Collection, template: Callable[[Item], Fill]) -> _Run:
        candidates = collection.peek(MAX_RUN_ENTRIES)
        fills: list[Fill] = []
        size = 0
        for item in candidates:
            # Ending where an older run begins leaves all that follow as they are.
            if size > self._room // 2 and item.key in self._by_first_key:
                break
            fill = template(item)
            size += len(fill(item.counters.values)) + 1
            if fills and size > self._room * FULLNESS:
                break
            fills.append(fill)
            self._by_first_key.pop(item.key, None)
        live = collection.known.view.items.under(candidates[0].table)
        for key in [key for key in self._by_first_key if key not in live]:
            del self._by_first_key[key]
        return _Run(self._codec, candidates[: len(fills)], fills)

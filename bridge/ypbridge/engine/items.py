"""What fronts are given: rows, and small entries put together from theirs."""

import itertools
from collections.abc import Callable, Hashable, Iterable, Sequence
from operator import is_
from typing import Any

from ypbridge.engine.tables import Place, in_order
from ypbridge.model.counters import NO_COUNTERS, Counters, Fill, Slot, materialize
from ypbridge.model.data.rows import Trail, graft
from ypbridge.model.data.tree import Key
from ypbridge.model.schema.nodes import Node

#: An entry with at most this many nested entries selected goes out whole (Lite §7.5).
WHOLE_ENTRIES = 32

#: Gives a higher number at each call, which tells what came first where a clock could not.
moment = itertools.count().__next__


class Item:
    """One version of what a selection holds of one row. Only its counters ever change."""

    __slots__ = ("_cache", "counters", "key", "table", "trail", "value")

    #: True if nothing of its own is selected, and it has its keys for the nested entries' sake.
    is_implied = False
    #: None if it is a whole entry. Else its nested entries are items of their own, and these are
    #: the containers in which the reader knows some.
    ways: frozenset[Node] | None = None

    def __init__(
        self, table: Node, key: Key, value: Any, counters: Counters, trail: Trail = ()
    ) -> None:
        self.table = table
        self.key = key
        self.value = value
        self.counters = counters
        self.trail = trail
        self._cache: dict[Hashable, Any] | None = None

    @property
    def rows(self) -> Sequence["Item"]:
        """The rows that it consists of, each before those below it."""
        return (self,)

    @property
    def cache(self) -> dict[Hashable, Any]:
        """For whatever fronts derive from this version, each under a name of its own.

        Nested rows without counters are many and seldom sent twice, so theirs keeps nothing.
        """
        if self._cache is not None:
            return self._cache
        cache: dict[Hashable, Any] = {}
        if not self.trail or self.counters is not NO_COUNTERS:
            self._cache = cache
        return cache

    def materialized(self) -> Any:
        return materialize(self.value, self.counters.values)

    def having(self, value: Any) -> "Item | None":
        if value is self.value:
            return self
        return (
            None if value is None else Item(self.table, self.key, value, self.counters, self.trail)
        )


class Implied(Item):
    __slots__ = ()
    is_implied = True


class Unit(Item):
    """An entry as it goes out: whole with its nested entries, or large and without them."""

    __slots__ = ("_rows", "ways")

    def __init__(
        self, rows: Sequence[Item], value: Any, counters: Counters, ways: frozenset[Node] | None
    ) -> None:
        super().__init__(rows[0].table, rows[0].key, value, counters, rows[0].trail)
        self._rows = rows
        self.ways = ways

    @property
    def rows(self) -> Sequence[Item]:
        return self._rows


class _JoinedCounters(Counters):
    """Several rows' samples, end to end."""

    __slots__ = ("_joined", "_parts", "_samples")

    def __init__(self, parts: list[Counters]) -> None:
        self._parts = parts
        self._samples: list[tuple[int, ...]] = []
        self._joined: tuple[int, ...] = ()

    def __getattr__(self, name: str) -> tuple[int, ...]:
        """`values`, whose slot is never filled."""
        samples = [part.values for part in self._parts]
        if not self._samples or not all(map(is_, samples, self._samples)):
            self._samples, self._joined = samples, tuple(itertools.chain.from_iterable(samples))
        return self._joined


def compose(rows: Sequence[Item]) -> Item:
    """The whole entry of the first row. Each row's parent must come before it."""
    if len(rows) == 1:
        return rows[0]
    lists: dict[Place, dict[Key, Item]] = {}
    for row in rows[1:]:
        lists.setdefault((row.table.path, row.key[: row.table.keys_above]), {})[row.key] = row
    parts = [each for each in dict.fromkeys(row.counters for row in rows) if each.values]
    lengths = (len(part.values) for part in parts)
    offsets = dict(zip(parts, itertools.accumulate(lengths, initial=0), strict=False))

    def build(row: Item) -> Any:
        offset = offsets.get(row.counters)
        value = _shifted(row.value, offset) if offset else row.value
        for table in row.table.nested:
            if entries := lists.get((table.path, row.key)):
                order = lists.get((table.order.path, row.key)) if table.order else None
                keys = in_order(list(entries), order[row.key].value if order else None)
                value = graft(value, table, [build(entries[key]) for key in keys], row.table)
        return value

    counters = _JoinedCounters(parts) if len(parts) > 1 else (*parts, rows[0].counters)[0]
    return Unit(rows, build(rows[0]), counters, None)


def render(items: Iterable[Item], name: Hashable, prepare: Callable[[Item], Fill]) -> list[bytes]:
    """Each item encoded. `prepare` runs once per version, and its result once per sample."""
    encoded = []
    for item in items:
        sample, cache = item.counters.values, item.cache
        cached = cache.get(name)
        if cached is None:
            fill = prepare(item)
            cached = cache[name] = [fill, sample, fill(sample)]
        elif cached[1] is not sample:
            cached[1] = sample
            cached[2] = cached[0](sample)
        encoded.append(cached[2])
    return encoded


def _shifted(value: Any, offset: int) -> Any:
    if type(value) is dict:
        return {member: _shifted(content, offset) for member, content in value.items()}
    if type(value) is list:
        return [_shifted(content, offset) for content in value]
    return Slot(value.index + offset, value.bits) if type(value) is Slot else value

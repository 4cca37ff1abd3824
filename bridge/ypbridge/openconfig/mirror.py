"""Keeps `openconfig-interfaces` equal to the merged `ietf-interfaces`, while somebody selects it.

Each row is written within the change of its original, so both are dated alike.
"""

import asyncio
from collections.abc import Callable, Generator, Mapping
from functools import partial

from ypbridge.engine.clock import Timer
from ypbridge.engine.core import Engine
from ypbridge.engine.slices import sliced
from ypbridge.engine.source import Source
from ypbridge.engine.store import OPERATIONAL, Entry, Rank, Write
from ypbridge.model.counters import NO_COUNTERS
from ypbridge.model.data.tree import Key
from ypbridge.model.details import Details
from ypbridge.model.schema.counterparts import MIRROR
from ypbridge.model.schema.nodes import Node
from ypbridge.openconfig import entries

#: A table that nobody selects is dropped within this time. Until then, another get finds it made.
IDLE_SECONDS = 30.0

_INTERFACE = f"/{MIRROR}/interface"
_SUBINTERFACE = f"{_INTERFACE}/subinterfaces/subinterface"
_ROWS = {
    f"{_SUBINTERFACE}/{family}/{path}": make
    for family in entries.FAMILIES.values()
    for path, make in (
        ("addresses/address", entries.address),
        ("neighbors/neighbor", entries.neighbor),
    )
}


class InterfaceMirror(Source):
    serves_nested = True

    def __init__(self, options: Mapping[str, str] | None = None) -> None:
        super().__init__(options)
        #: By the path of each table that is kept, what ends that.
        self._following: dict[str, Callable[[], None]] = {}
        self._filled: set[str] = set()
        self._filling = asyncio.Lock()
        self._timer: Timer | None = None
        self._dropping: asyncio.Task[None] | None = None

    async def start(self, engine: Engine) -> None:
        self._store, self._clock = engine.store, engine.clock
        self._layer = engine.store.layer(OPERATIONAL, Rank.KERNEL)
        engine.schema_listeners.append(self._follow_schema)

    def serves(self, datastore: str, table: Node) -> bool:
        is_ours = table.path == _INTERFACE or table.path in _ROWS
        return datastore == OPERATIONAL and is_ours and table.original is not None

    async def refresh(self, datastore: str, tables: tuple[Node, ...], counters: bool) -> None:
        if 0 < self._layer.refused.total() <= self._store.max_entries - self._store.size:
            self._filled.clear()  # There is room again for the rows that were turned away.
        if all(table.path in self._filled for table in tables):
            return
        async with self._filling:
            for table in sorted(tables, key=lambda table: len(table.lineage)):
                if table.path not in self._filled:
                    await sliced(self._fill(table), self._clock.monotonic)
                    self._filled.add(table.path)
        self._plan_drop()

    async def stop(self) -> None:
        for pending in (self._timer, self._dropping):
            if pending is not None:
                pending.cancel()
        for path in list(self._following):
            self._leave(path)

    def _fill(self, table: Node) -> Generator[None, None, None]:
        original, rows = table.original, self._store.rows[OPERATIONAL]
        assert original is not None
        changed = partial(self._row_changed, table) if table.owner else self._interface_changed
        if table.path not in self._following:
            self._following[table.path] = self._store.listen(OPERATIONAL, original, changed)
        for parent in list(rows.lists.get(original.path, ())):
            for key in list(rows.under(original, parent)):
                changed(original, key, None, rows.get(original, key), self._store.begin(None))
                yield

    def _interface_changed(
        self, original: Node, key: Key, old: Entry | None, new: Entry | None, write: Write
    ) -> None:
        layer, tables = self._layer, self._store.schema.all_tables
        if old is not None and isinstance(old.counters, Details):
            old.counters.listener = None
        if (table := tables.get(_INTERFACE)) is None:
            return
        with self._store.together(write):
            if new is None:
                layer.delete(table, key, write.author)
                return
            if isinstance(new.counters, Details):
                new.counters.listener = partial(self._details_changed, original, key)
            before = layer.rows.get(table, key)
            own, sub, counters = entries.interface(
                new.value, new.counters, before.counters if before else NO_COUNTERS
            )
            layer.put_own(table, key, own, counters, write.author)
            if _SUBINTERFACE in tables:
                layer.put_own(tables[_SUBINTERFACE], (*key, "0"), sub, counters, write.author)

    def _details_changed(self, original: Node, key: Key) -> None:
        if _INTERFACE in self._following:
            entry = self._store.rows[OPERATIONAL].get(original, key)
            self._interface_changed(original, key, None, entry, self._store.begin(None))

    def _row_changed(
        self, table: Node, _: Node, key: Key, old: Entry | None, new: Entry | None, write: Write
    ) -> None:
        name, ip = key
        with self._store.together(write):
            if new is None:
                self._layer.delete(table, (name, "0", ip), write.author)
            else:
                value = _ROWS[table.path](new.value)
                self._layer.put(table, (name, "0", ip), value, author=write.author)

    async def _drop_idle(self) -> None:
        async with self._filling:
            tables = self._store.schema.all_tables
            for path in sorted(self._following, key=len, reverse=True):
                if path in tables and not self._store.is_listened_to(OPERATIONAL, tables[path]):
                    self._leave(path)
                    await sliced(self._empty(tables[path]), self._clock.monotonic)
        self._timer = None
        self._plan_drop()

    def _plan_drop(self) -> None:
        def start() -> None:
            self._dropping = asyncio.create_task(self._drop_idle())

        if self._following and self._timer is None:
            self._timer = self._clock.call_later(IDLE_SECONDS, start)

    def _empty(self, table: Node) -> Generator[None, None, None]:
        for parent in list(self._layer.rows.lists.get(table.path, ())):
            yield from self._layer.replacing(table, {}, parent=parent)

    def _follow_schema(self) -> None:
        tables = self._store.schema.all_tables
        for path in list(self._following):
            if path not in tables or tables[path].original is None:
                self._leave(path)

    def _leave(self, path: str) -> None:
        self._filled.discard(path)
        if (stop := self._following.pop(path, None)) is not None:
            stop()

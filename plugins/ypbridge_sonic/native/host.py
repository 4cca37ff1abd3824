"""Writes the rows of OTHERS."""

import asyncio
from collections.abc import Sequence

from ypbridge.engine.core import Engine
from ypbridge.engine.source import SourceUnavailable
from ypbridge.engine.store import OPERATIONAL, Rank
from ypbridge.model.counters import Counters, Slot
from ypbridge.model.data.tree import Tree
from ypbridge.model.filters.selection import Selection
from ypbridge_sonic.layout import HOST
from ypbridge_sonic.native import others
from ypbridge_sonic.native.catalog import OTHERS, Table
from ypbridge_sonic.native.paths import HOST_ROWS
from ypbridge_sonic.native.table import StoredTable


class Host:
    def __init__(self, engine: Engine) -> None:
        self._layer = engine.store.layer(OPERATIONAL, Rank.PLATFORM)
        self._tables = {
            name: StoredTable(engine, self._layer, Table(OTHERS, name), HOST) for name in HOST_ROWS
        }
        self._written: dict[str, tuple[list[Tree], Counters]] = {}
        self._processors = others.Processors()
        self._history: asyncio.Task[None] | None = None

    def select(self, selections: Sequence[Selection]) -> None:
        is_wanted = any(map(self._tables["platform"].is_selected, selections))
        if is_wanted and self._history is None:
            self._history = asyncio.create_task(self._processors.keep_history())
        elif not is_wanted and self._history is not None:
            self._history.cancel()
            self._history = None

    def has(self, selection: Selection) -> bool:
        return any(table.is_selected(selection) for table in self._tables.values())

    async def read(self, selection: Selection) -> None:
        for name, table in self._tables.items():
            keys = HOST_ROWS[name] if table.is_selected(selection) else ()
            for key in table.admitted(selection, keys):
                try:
                    self._write(table, key, await self._fields(key))
                except FileNotFoundError:
                    table.delete(key)
                except OSError as error:
                    reason = f"cannot read {error.filename}: {error.strerror}"
                    raise SourceUnavailable(reason, layers=[self._layer]) from None

    async def _fields(self, key: str) -> others.Fields:
        if key == "cpu":
            return await self._processors.usage()
        if key == "build":
            return await asyncio.to_thread(others.read_version)
        return others.read_proc(key)

    def _write(self, table: StoredTable, key: str, content: others.Fields) -> None:
        numbers: list[int] = []
        fields: list[Tree] = []
        for name, value in content.items():
            if isinstance(value, str):
                fields.append({"name": name, "value": value})
            else:
                fields.append({"name": name, "counter": Slot(len(numbers), 64)})
                numbers.append(value)
        if key not in self._written or self._written[key][0] != fields:
            self._written[key] = fields, Counters()
        fields, counters = self._written[key]
        counters.values = tuple(numbers)
        table.put(key, {"field": fields} if fields else {}, counters)

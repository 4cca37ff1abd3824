"""The source of `ypbridge-sonic`: hands each selection to those that hold some of it."""

import asyncio
from collections.abc import Sequence

from ypbridge.engine.core import Engine
from ypbridge.engine.source import Selective, Source, SourceUnavailable
from ypbridge.engine.store import OPERATIONAL
from ypbridge.model.filters.selection import Selection
from ypbridge.model.schema.nodes import Node
from ypbridge_sonic.layout import HOST, Asic
from ypbridge_sonic.native.catalog import RAW, TABLES, Catalog
from ypbridge_sonic.native.follower import TablesFollower
from ypbridge_sonic.native.host import Host
from ypbridge_sonic.native.selection import Ports
from ypbridge_sonic.native.target import SonicTarget
from ypbridge_sonic.switch import Switch

#: How often tables that announce no change are read for on-change subscribers.
POLL_SECONDS = 1.0


class TablesSource(Source, Selective):
    def __init__(self, engine: Engine, switch: Switch, listed: Catalog) -> None:
        super().__init__()
        self._engine = engine
        self._switch = switch
        self._listed = listed
        # A selection of one port is for the ASIC that has it alone, once that is known.
        self._ports = Ports(lambda: asyncio.get_running_loop().call_soon(self._hand_out))
        self._target = SonicTarget(listed, self._ports)
        self._followers: list[TablesFollower] = []
        self._selected: Sequence[Selection] = ()
        self._watched: Sequence[Selection] = ()
        self._polling: asyncio.Task[None] | None = None
        self._retiring: set[asyncio.Task[None]] = set()

    async def start(self, engine: Engine) -> None:
        self._host = Host(engine)
        self._switch.listeners.append(self._follow_layout)
        self._follow_layout()
        engine.targets.append(self._target)

    def serves(self, datastore: str, table: Node) -> bool:
        return datastore == OPERATIONAL and table.path == TABLES

    def select(self, selected: Sequence[Selection], watched: Sequence[Selection]) -> None:
        self._selected, self._watched = selected, watched
        self._hand_out()
        if watched and self._polling is None:
            self._polling = asyncio.create_task(self._poll())
        elif not watched and self._polling is not None:
            self._polling.cancel()
            self._polling = None

    async def read(self, selection: Selection) -> None:
        await asyncio.gather(self._host.read(selection), self._read_redis(selection))

    def troubles(self) -> list[str]:
        followers = (each for each in self._followers if any(map(each.has, self._selected)))
        return list(dict.fromkeys(trouble for each in followers for trouble in each.troubles()))

    async def stop(self) -> None:
        self.select((), ())
        await asyncio.gather(*(each.stop() for each in self._followers), *self._retiring)

    async def _read_redis(self, selection: Selection) -> None:
        if not self._followers and not self._host.has(selection):
            raise SourceUnavailable(self._switch.trouble)
        reads: dict[TablesFollower, asyncio.Task[None]] = {}
        try:
            while True:  # Reading one ASIC may show that another need not be waited for.
                holders = [each for each in self._followers if each.has(selection)]
                for follower in holders:
                    if follower not in reads:
                        reads[follower] = asyncio.create_task(follower.read(selection))
                if not (waiting := [reads[each] for each in holders if not reads[each].done()]):
                    break
                await asyncio.wait(waiting, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for read in reads.values():
                read.cancel()
        if failed := [each for each in holders if each.failure]:
            reason = "; ".join(dict.fromkeys(each.failure for each in failed))
            raise SourceUnavailable(reason, layers=[x for each in failed for x in each.layers])

    async def _poll(self) -> None:
        while True:
            await asyncio.sleep(POLL_SECONDS)
            reads = (
                follower.read(selection)
                for follower in self._followers
                for selection in self._watched
                if follower.has(selection, polled=True)
            )
            await asyncio.gather(*reads)

    def _hand_out(self) -> None:
        self._host.select(self._selected)
        for follower in self._followers:
            follower.select(self._selected)
            follower.watch(any(map(follower.has, self._watched)))

    def _follow_layout(self) -> None:
        asics = self._switch.asics
        self._target.asics = [asic.name for asic in asics]
        for follower in self._followers:
            follower.select(())
            task = asyncio.create_task(follower.stop())
            self._retiring.add(task)
            task.add_done_callback(self._retiring.discard)
        has_several = any(asic.name != HOST and not asic.is_dpu for asic in asics)
        self._followers = [
            follower
            for asic in asics
            for follower in self._followers_of(asic, has_several == (asic.name != HOST))
        ]
        self._hand_out()

    def _followers_of(self, asic: Asic, has_ports: bool) -> list[TablesFollower]:
        databases: dict[str, Catalog] = {}
        for table, keys in self._listed.items():
            if table.view == RAW or (has_ports and not asic.is_dpu):
                databases.setdefault(table.database, {})[table] = keys
        return [
            TablesFollower(self._engine, asic, database, listed, self._ports)
            for database, listed in databases.items()
        ]

"""The source: one follower for each ASIC, each with a layer above the kernel's."""

import asyncio
import contextlib
import logging
from collections.abc import Mapping
from pathlib import Path

from ypbridge.engine.core import Engine
from ypbridge.engine.source import Source, SourceUnavailable
from ypbridge.engine.store import OPERATIONAL, Rank
from ypbridge.model.errors import YpbridgeError
from ypbridge.model.interfaces import INTERFACE_TABLE
from ypbridge.model.schema.nodes import Node
from ypbridge_sonic import layout
from ypbridge_sonic.asic import RETRY_SECONDS, Asic
from ypbridge_sonic.ports import Ports

log = logging.getLogger(__name__)

#: How long the agent's start waits for the first reading of Redis.
START_SECONDS = 15


class SonicSource(Source):
    def __init__(self, options: Mapping[str, str] | None = None) -> None:
        super().__init__(options)
        self._asics: list[Asic] = []
        self._tasks: list[asyncio.Task[None]] = []

    async def start(self, engine: Engine) -> None:
        file = Path(self.options.get("sonic-db", layout.DEFAULT_FILE))
        try:
            files = await asyncio.to_thread(_checked_files, file)
        except layout.LayoutMissing as error:
            # SONiC's own file comes with its Redis. Any other name is more likely a mistake.
            if file != layout.DEFAULT_FILE:
                raise
            log.warning("%s; waiting for it", error)
            self._tasks.append(asyncio.create_task(self._follow_later(engine, file)))
            return
        self._follow(engine, files)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(START_SECONDS):
                for asic in self._asics:
                    await asic.tried.wait()

    def serves(self, datastore: str, table: Node) -> bool:
        return datastore == OPERATIONAL and table.path == INTERFACE_TABLE

    async def refresh(self, datastore: str, tables: tuple[Node, ...], counters: bool) -> None:
        await asyncio.gather(*(asic.refresh(counters) for asic in self._asics))
        if failed := [asic for asic in self._asics if asic.trouble and asic.ports.reported]:
            reason = "; ".join(asic.trouble for asic in failed)
            raise SourceUnavailable(reason, layers=[asic.ports.layer for asic in failed])

    def troubles(self) -> list[str]:
        return [asic.trouble for asic in self._asics if asic.trouble]

    async def stop(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _follow(self, engine: Engine, files: list[Path]) -> None:
        table = engine.schema.node(INTERFACE_TABLE)
        indexes: set[int] = set()
        for file in files:
            layer = engine.store.layer(OPERATIONAL, Rank.PLATFORM)
            asic = Asic(file, Ports(layer, table, engine.clock, indexes), engine.clock)
            self._asics.append(asic)
            self._tasks.append(asyncio.create_task(asic.run()))

    async def _follow_later(self, engine: Engine, file: Path) -> None:
        logged = None
        while True:
            await asyncio.sleep(RETRY_SECONDS)
            try:
                return self._follow(engine, await asyncio.to_thread(_checked_files, file))
            except YpbridgeError as error:
                if not isinstance(error, layout.LayoutMissing) and str(error) != logged:
                    log.warning("%s", logged := str(error))


def _checked_files(file: Path) -> list[Path]:
    files = layout.asic_files(file)
    for each in files:
        # An ASIC's file may come later than the index that names it.
        with contextlib.suppress(layout.LayoutMissing):
            layout.databases(each)
    return files

"""A source for data that announces no change: it is read when asked for, or while watched."""

import asyncio
import logging
from abc import abstractmethod
from collections.abc import Awaitable, Callable, Iterable, Mapping

from ypbridge.engine.core import Engine
from ypbridge.engine.slices import sliced
from ypbridge.engine.source import Source, SourceUnavailable
from ypbridge.engine.store import OPERATIONAL, Rank
from ypbridge.model.data.tree import Tree, rows
from ypbridge.model.errors import YpbridgeError
from ypbridge.model.schema.nodes import Node

log = logging.getLogger(__name__)

#: How often what has on-change subscribers is read.
POLL_SECONDS = 2.0

#: Returns a document from the root down. It may raise OSError and YpbridgeError.
Read = Callable[[], Awaitable[Tree]]


class PolledSource(Source):
    def __init__(self, options: Mapping[str, str] | None = None) -> None:
        super().__init__(options)
        self._parts: list[_Part] = []

    @abstractmethod
    def parts(self) -> Mapping[tuple[str, ...], Read]:
        """What can be read on its own, by the paths of the nodes that it gives."""

    async def start(self, engine: Engine) -> None:
        self._parts = [_Part(engine, paths, read) for paths, read in self.parts().items()]

    def serves(self, datastore: str, table: Node) -> bool:
        return datastore == OPERATIONAL and any(part.among([table]) for part in self._parts)

    async def refresh(self, datastore: str, tables: tuple[Node, ...], counters: bool) -> None:
        asked = [part for part in self._parts if part.among(tables)]
        await asyncio.gather(*(part.refresh(part.among(tables)) for part in asked))
        if failed := [part for part in asked if part.failure]:
            raise SourceUnavailable(
                "; ".join(part.failure for part in failed),
                tuple(table for part in failed for table in part.among(tables)),
                [part.layer for part in failed],
            )

    def watch(self, datastore: str, tables: tuple[Node, ...]) -> None:
        for part in self._parts:
            part.watch(part.among(tables))

    def troubles(self) -> list[str]:
        return [part.failure for part in self._parts if part.failure]

    async def stop(self) -> None:
        self.watch(OPERATIONAL, ())


class _Part:
    def __init__(self, engine: Engine, paths: tuple[str, ...], read: Read) -> None:
        self.layer = engine.store.layer(OPERATIONAL, Rank.KERNEL)
        #: Why the last reading failed, if it did.
        self.failure = ""
        self._clock = engine.clock
        self._paths = [f"{path}/" for path in paths]
        self._read = read
        self._reading = asyncio.Lock()
        self._watched: list[Node] = []
        self._polling: asyncio.Task[None] | None = None

    def among(self, tables: Iterable[Node]) -> list[Node]:
        """Those that hold its data. A router's own modules may divide it differently from ours."""
        return [
            table
            for table in tables
            for own in [f"{table.path}/"]
            if any(own.startswith(path) or path.startswith(own) for path in self._paths)
        ]

    async def refresh(self, tables: list[Node]) -> None:
        async with self._reading:
            try:
                document = await self._read()
            except (OSError, YpbridgeError) as error:
                self.failure = str(error)
                return
            self.failure = ""
            for table in tables:
                work = self.layer.replacing(table, rows(table, document))
                await sliced(work, self._clock.monotonic)

    def watch(self, tables: list[Node]) -> None:
        self._watched = tables
        if tables and self._polling is None:
            self._polling = asyncio.create_task(self._poll())
        elif not tables and self._polling is not None:
            self._polling.cancel()
            self._polling = None

    async def _poll(self) -> None:
        while True:
            await asyncio.sleep(POLL_SECONDS)
            try:
                await self.refresh(self._watched)
            except Exception as error:
                if self.failure != (failure := f"a source failed: {error}"):
                    log.exception("reading %s failed", self._paths[0])
                self.failure = failure

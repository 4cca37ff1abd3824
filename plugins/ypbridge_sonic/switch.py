"""The ASICs that a switch has just now, and a follower on each of them."""

import asyncio
import logging
import os
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Generic, Protocol, TypeVar

from ypbridge.engine.source import SourceUnavailable
from ypbridge.model.errors import YpbridgeError
from ypbridge.model.schema.nodes import Node
from ypbridge_sonic import layout
from ypbridge_sonic.follower import Follower
from ypbridge_sonic.layout import Asic

log = logging.getLogger(__name__)

F = TypeVar("F", bound=Follower)

#: How often the database file and the index beside it are looked at.
LOOK_SECONDS = 1.0


class Part(Protocol):
    """One kind of the source's data. It is asked as a `Source` is, about the operational tables."""

    def serves(self, table: Node) -> bool: ...

    async def refresh(self, tables: tuple[Node, ...], counters: bool) -> None: ...

    def watch(self, tables: tuple[Node, ...]) -> None: ...

    def troubles(self) -> list[str]: ...

    async def stop(self) -> None: ...


class Switch:
    """SONiC writes its files one by one as it boots, and again when its databases restart."""

    def __init__(self, file: Path) -> None:
        self.asics: list[Asic] = []
        #: Called after each change of `asics`.
        self.listeners: list[Callable[[], None]] = []
        #: What is wrong with the files, if anything.
        self.trouble = ""
        self._file = file
        self._task: asyncio.Task[None] | None = None

    async def start(self) -> None:
        stamp = self._stamp()
        try:
            await self._read()
        except layout.LayoutMissing as error:
            # SONiC's own file comes with its Redis. Any other name is more likely a mistake.
            if self._file != layout.DEFAULT_FILE:
                raise
            self.trouble = str(error)
            log.warning("%s; waiting for it", error)
        self._task = asyncio.create_task(self._follow(stamp))

    async def stop(self) -> None:
        if self._task is not None:
            self._task.cancel()
            await asyncio.gather(self._task, return_exceptions=True)

    async def _follow(self, stamp: object) -> None:
        while True:
            await asyncio.sleep(LOOK_SECONDS)
            before, stamp = stamp, self._stamp()
            try:
                if stamp != before or self.trouble:
                    await self._read()
            except YpbridgeError as error:
                if str(error) != self.trouble:
                    log.warning("%s", error)
                self.trouble = str(error)

    async def _read(self) -> None:
        asics, has_index = await asyncio.to_thread(layout.asics, self._file)
        if not self.asics:
            for asic in asics:
                if not asic.is_dpu:
                    await asyncio.to_thread(asic.check)
        self.trouble = ""
        # An index that has gone is about to be written again.
        if asics != self.asics and (has_index or not self.asics):
            self.asics = asics
            for listener in self.listeners:
                listener()

    def _stamp(self) -> list[tuple[int, ...]]:
        stamps: list[tuple[int, ...]] = []
        for file in (self._file, layout.index_of(self._file)):
            try:
                status = os.stat(file)
                stamps.append((status.st_ino, status.st_size, status.st_ctime_ns))
            except OSError:
                stamps.append(())
        return stamps


class Followers(Generic[F]):
    """A part that has one follower for each ASIC and the host, as they come and go."""

    def __init__(self, switch: Switch, paths: Collection[str], make: Callable[[Asic], F]) -> None:
        """`paths` are those of the YANG tables whose selection has Redis read."""
        self.each: dict[Asic, F] = {}
        self._switch = switch
        self._paths = paths
        self._make = make
        self._is_watched = False
        self._retiring: set[asyncio.Task[None]] = set()
        switch.listeners.append(self._follow_layout)
        self._follow_layout()

    def serves(self, table: Node) -> bool:
        return table.path in self._paths

    async def refresh(self, tables: tuple[Node, ...], counters: bool) -> None:
        sampled = [table.path for table in tables] if counters else []
        await asyncio.gather(*(follower.refresh(sampled) for follower in self.each.values()))
        if failed := [each for each in self.each.values() if each.failure and each.has_data]:
            layers = [layer for follower in failed for layer in follower.layers]
            raise SourceUnavailable("; ".join(each.failure for each in failed), tables, layers)

    def watch(self, tables: tuple[Node, ...]) -> None:
        self._watch(is_watched=bool(tables))

    def troubles(self) -> list[str]:
        return [trouble for follower in self.each.values() for trouble in follower.troubles()]

    async def stop(self) -> None:
        await asyncio.gather(*(follower.stop() for follower in self.each.values()), *self._retiring)

    def _watch(self, *, is_watched: bool) -> None:
        self._is_watched = is_watched
        for follower in self.each.values():
            follower.watch(is_watched)

    def _follow_layout(self) -> None:
        asics = [asic for asic in self._switch.asics if not asic.is_dpu]
        for asic in self.each.keys() - set(asics):
            task = asyncio.create_task(self.each.pop(asic).retire())
            self._retiring.add(task)
            task.add_done_callback(self._retiring.discard)
        for asic in asics:
            if asic not in self.each:
                self.each[asic] = self._make(asic)
                self.each[asic].watch(self._is_watched)

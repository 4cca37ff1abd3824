"""Asks the sources for what no event reports, and keeps track of their health."""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, Protocol

from ypbridge.engine.clock import Clock
from ypbridge.engine.store import OPERATIONAL, Layer, own_layers
from ypbridge.model.data.tree import format_time
from ypbridge.model.errors import YpbridgeError
from ypbridge.model.filters.selection import Selection
from ypbridge.model.schema.nodes import Node

log = logging.getLogger(__name__)

#: A source that raises what it should not, perhaps on every tick, is logged at most this often.
LOG_SECONDS = 60.0


class SourceUnavailable(YpbridgeError):
    """Data could not be read this time. The store must still hold what was last known."""

    def __init__(
        self,
        reason: str,
        tables: tuple[Node, ...] | None = None,
        layers: Collection[Layer] | None = None,
    ) -> None:
        super().__init__(reason)
        #: The tables concerned, with those nested in them, if not all that were asked for.
        self.tables = tables
        #: The layers concerned, if not all of the source's.
        self.layers = layers


class Readable(Protocol):
    """A `Source`, as far as reading goes."""

    serves_nested: bool

    def serves(self, datastore: str, table: Node) -> bool: ...

    async def refresh(self, datastore: str, tables: tuple[Node, ...], counters: bool) -> None: ...

    def watch(self, datastore: str, tables: tuple[Node, ...]) -> None: ...

    def troubles(self) -> list[str]: ...


class Selective(ABC):
    """A source that keeps many things in one operational table, and reads only those selected."""

    @abstractmethod
    def select(self, selected: Sequence[Selection], watched: Sequence[Selection]) -> None:
        """Learns all selections of its tables, and those with on-change subscribers."""

    @abstractmethod
    async def read(self, selection: Selection) -> None:
        """Takes the place of `Source.refresh`. The selection is one of those given to `select`."""


class Failure(NamedTuple):
    reason: str
    #: What these layers have in the tables at these paths is stale.
    layers: list[Layer]
    paths: frozenset[str]


@dataclass
class _Reader:
    source: Readable
    name: str
    layers: list[Layer] = field(default_factory=list)
    #: By datastore.
    watched: dict[str, tuple[Node, ...]] = field(default_factory=dict)
    #: By datastore and table, why its last reading failed, and since when that has been so.
    failing: dict[tuple[str, str], tuple[str, int]] = field(default_factory=dict)
    #: Whether the source then had troubles to tell of. If so, it knows best when they are over.
    had_troubles: bool = False
    quiet_until: float = float("-inf")

    def served(self, datastore: str, tables: Iterable[Node]) -> tuple[Node, ...]:
        offered = (table for table in tables if self.source.serves_nested or not table.owner)
        return tuple(table for table in offered if self.source.serves(datastore, table))


@dataclass
class _Read:
    """One call of `Source.refresh`, shared by all who ask before it begins or on its tick."""

    tick_ns: int | None
    task: "asyncio.Task[Failure | None] | None" = None
    begun: bool = False


def with_originals(tables: tuple[Node, ...]) -> tuple[Node, ...]:
    """A table that shows another's data again needs that one read and watched."""
    originals = [table.original for table in tables if table.counterparts]
    return tuple(dict.fromkeys((*tables, *filter(None, originals)))) if originals else tables


class Readings:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._readers: list[_Reader] = []
        self._reads: dict[Hashable, _Read] = {}

    def add(self, source: Readable, name: str) -> list[Layer]:
        """Returns the list for the layers that it takes."""
        self._readers.append(_Reader(source, name))
        return self._readers[-1].layers

    def stop(self) -> None:
        for read in self._reads.values():
            if read.task is not None:
                read.task.cancel()

    def health(self) -> list[dict[str, Any]]:
        """For `ypbridge status`."""
        report = []
        for reader in self._readers:
            told = reader.source.troubles()
            if reader.had_troubles and not told:
                reader.failing.clear()
            failures = [reason for reason, _ in reader.failing.values()]
            if any(layer.is_short for layer in reader.layers):
                failures.append("the agent has no room for all of its entries (--max-entries)")
            elif not reader.name:
                continue
            troubles = list(dict.fromkeys((*failures, *told)))
            state = "failing" if failures else "degraded" if troubles else "ok"
            entries = sum(layer.size for layer in reader.layers)
            report.append({"name": reader.name or "agent", "state": state, "entries": entries})
            report[-1]["troubles"] = troubles
            if reader.failing:
                report[-1]["since"] = format_time(min(ns for _, ns in reader.failing.values()))
        return report

    def watch(self, datastore: str, tables: list[Node]) -> None:
        """Tells the sources which of their tables now have on-change subscribers."""
        for reader in self._readers:
            served = reader.served(datastore, tables)
            if served != reader.watched.get(datastore, ()):
                reader.watched[datastore] = served
                reader.source.watch(datastore, served)

    def select(self, selected: list[Selection], watched: list[Selection], one: Selection) -> None:
        """Tells of operational selections the sources that the change of `one` concerns."""
        for reader in self._readers:
            if isinstance(reader.source, Selective) and reader.served(OPERATIONAL, one.needed):
                own = {each for each in selected if reader.served(OPERATIONAL, each.needed)}
                reader.source.select(list(own), list(own.intersection(watched)))

    async def refresh(
        self, datastore: str, selection: Selection, tick_ns: int | None, skip: object = None
    ) -> list[Failure]:
        """Has the sources read what a selection needs."""
        needed = with_originals(selection.needed)
        tasks = [
            self._shared_read(reader, datastore, tables, selection, tick_ns)
            for reader in self._readers
            if reader.source is not skip and (tables := reader.served(datastore, needed))
        ]
        outcomes = [task.result() if task.done() else await asyncio.shield(task) for task in tasks]
        return [failure for failure in outcomes if failure is not None]

    def _shared_read(
        self,
        reader: _Reader,
        datastore: str,
        tables: tuple[Node, ...],
        selection: Selection,
        tick_ns: int | None,
    ) -> "asyncio.Task[Failure | None]":
        counters = selection.wants_counters or selection.reads_counters
        terms: Hashable = counters
        work = partial(reader.source.refresh, datastore, tables, counters)
        if isinstance(reader.source, Selective):
            terms, work = selection, partial(reader.source.read, selection)
        name = id(reader), datastore, terms, *(table.path for table in tables)
        read = self._reads.get(name)
        if read and read.task and (not read.begun or (tick_ns and tick_ns == read.tick_ns)):
            return read.task

        async def run() -> Failure | None:
            fresh.begun = True
            own_layers.set(reader.layers)
            return await self._read(reader, datastore, tables, work)

        self._reads = {
            other: each
            for other, each in self._reads.items()
            if each.task and (each.tick_ns == tick_ns is not None or not each.task.done())
        }
        fresh = self._reads[name] = _Read(tick_ns)
        fresh.task = asyncio.create_task(run())
        return fresh.task

    async def _read(
        self,
        reader: _Reader,
        datastore: str,
        tables: tuple[Node, ...],
        work: Callable[[], Awaitable[None]],
    ) -> Failure | None:
        error = None
        try:
            await work()
        except SourceUnavailable as raised:
            error = raised
        except Exception as raised:
            if (now := self._clock.monotonic()) >= reader.quiet_until:
                reader.quiet_until = now + LOG_SECONDS
                log.exception("%s failed", type(reader.source).__name__)
            error = SourceUnavailable(f"a source failed: {raised}")
        failed = (error.tables or tables) if error else ()
        for table in tables if error or reader.failing else ():
            _, since_ns = reader.failing.pop((datastore, table.path), ("", self._clock.wall_ns()))
            if any(table.path == each.path for each in failed):
                reader.failing[datastore, table.path] = str(error), since_ns
        if error is None:
            return None
        reader.had_troubles = bool(reader.source.troubles())
        layers = reader.layers if error.layers is None else error.layers
        paths = frozenset(each.path for table in failed for each in (table, *table.all_nested))
        return Failure(str(error), [x for x in layers if x.datastore == datastore], paths)

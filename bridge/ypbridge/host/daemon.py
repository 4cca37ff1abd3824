"""What the sources have in common that ask another daemon for its whole state.

The daemon is asked one question at a time, and only while somebody selects its data. Whatever goes
wrong, the store keeps what was last known.
"""

import asyncio
import logging
import os
import socket
import time
from abc import abstractmethod
from collections.abc import Generator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, NamedTuple

from ypbridge.engine.clock import Timer
from ypbridge.engine.core import Engine
from ypbridge.engine.slices import sliced
from ypbridge.engine.source import Source, SourceUnavailable
from ypbridge.engine.store import OPERATIONAL, Rank
from ypbridge.model.counters import NO_COUNTERS, Counters
from ypbridge.model.data.answers import Nonsense
from ypbridge.model.data.tree import Key, Tree
from ypbridge.model.errors import YpbridgeError
from ypbridge.model.schema.nodes import Node

log = logging.getLogger(__name__)

#: How long a collection waits for an answer. A daemon that was slow last time gets longer.
PATIENCE_SECONDS = 2.0
MAX_PATIENCE_SECONDS = 10.0
#: When a question is given up, and asked again on a new connection.
GIVE_UP_SECONDS = 30.0
#: A daemon that is away for this long has been stopped, and is not just restarting.
GONE_SECONDS = 300.0
#: How long the connection is kept after the last reading.
IDLE_SECONDS = 60.0

#: A table's path and a key in it.
Place = tuple[str, Key]


class Row(NamedTuple):
    value: Tree
    #: The numbers for the value's slots.
    sample: tuple[int, ...] = ()


@dataclass(slots=True)
class _Held:
    value: Tree
    counters: Counters
    #: Which run of the daemon last reported it, and when.
    started: float
    seen: float


class Trouble(YpbridgeError):
    """Why a daemon cannot be read, in words that follow its name."""


class DaemonSource(Source):
    serves_nested = True

    #: The daemon, as messages name it, and the group that may use its socket.
    daemon: ClassVar[str]
    group: ClassVar[str]
    #: The tables that it writes. Rows of the last come with all their nested entries.
    paths: ClassVar[tuple[str, ...]]
    #: How often it is read while there are on-change subscribers, cues apart.
    poll_seconds: ClassVar[float]

    def __init__(self, options: Mapping[str, str] | None, address: Path) -> None:
        super().__init__(options)
        self.address = address
        self.is_watched = False
        self._held: dict[Place, _Held] = {}
        self._worker: asyncio.Task[None] | None = None
        self._timer: Timer | None = None
        #: The reading that has been asked for and has not begun.
        self._next: asyncio.Future[None] | None = None
        self._asked_at: float | None = None
        self._took = 0.0
        self._failure: Exception | None = None
        self._absent_since: float | None = None
        self._logged: str | None = None

    @abstractmethod
    async def read(self) -> dict[Place, Row]:
        """All rows, parents first. Raises OSError, Nonsense or Trouble."""

    @abstractmethod
    def disconnect(self) -> None:
        """Lets go of the daemon. The next `read` connects again."""

    @abstractmethod
    def meanwhile(self, path: str, row: Row, uptime: float, unseen: float) -> Row | None:
        """What stands for a row that a restarted daemon may have yet to learn. None deletes it."""

    def cue(self) -> None:
        """The daemon has hinted at a change."""
        if self.is_watched:
            self._ask()

    def amend(self, place: Place, row: Row) -> None:
        """Within `read`: writes a newer version of one row, ahead of the rest."""
        if held := self._held.get(place):
            self._put(place, row, held.started, held.seen)

    def connect(self) -> socket.socket:
        connection = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
        try:
            connection.connect(os.fspath(self.address))
        except OSError:
            connection.close()
            raise
        return connection

    async def start(self, engine: Engine) -> None:
        self._engine, self._clock = engine, engine.clock
        self._layer = engine.store.layer(OPERATIONAL, Rank.PLATFORM)

    def serves(self, datastore: str, table: Node) -> bool:
        holders = (holder.path for holder in table.holders)
        return datastore == OPERATIONAL and (table.path in self.paths or self.paths[-1] in holders)

    def watch(self, datastore: str, tables: tuple[Node, ...]) -> None:
        if self.is_watched != bool(tables):
            self.is_watched = bool(tables)
            if self._worker is None:
                self._wait()

    async def refresh(self, datastore: str, tables: tuple[Node, ...], counters: bool) -> None:
        reading = self._ask()
        while not reading.done():
            if (left := self._patience_left()) <= 0:
                reason = self._describe(TimeoutError())
                self._log(reason)
                raise SourceUnavailable(reason)
            await asyncio.wait([reading], timeout=left)
        # With nothing to keep, a daemon that is absent or closed to us simply has no data.
        if self._failure and (self._held or not isinstance(self._failure, _OUT_OF_REACH)):
            raise SourceUnavailable(self._describe(self._failure))

    def troubles(self) -> list[str]:
        if self._patience_left() <= 0:
            return [self._describe(TimeoutError())]
        try:
            self.connect().close()
        except OSError as error:
            return [self._describe(error)]
        if self._failure is None or isinstance(self._failure, _OUT_OF_REACH):
            return []
        return [self._describe(self._failure)]

    async def stop(self) -> None:
        self.is_watched = False
        if self._worker is not None:
            self._worker.cancel()
            await asyncio.wait([self._worker])
        if self._timer is not None:
            self._timer.cancel()
        self.disconnect()

    def _ask(self) -> "asyncio.Future[None]":
        if self._next is None:
            self._next = asyncio.get_running_loop().create_future()
        if self._worker is None:
            self._worker = asyncio.create_task(self._work())
        return self._next

    def _patience_left(self) -> float:
        patience = min(PATIENCE_SECONDS + 2 * self._took, MAX_PATIENCE_SECONDS)
        if self._asked_at is None:
            return patience
        if isinstance(self._failure, TimeoutError):
            return 0
        return self._asked_at + patience - self._clock.monotonic()

    async def _work(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
        while (reading := self._next) is not None:
            self._next = None
            await self._update()
            reading.set_result(None)
            if self._next is not None:  # A storm of cues must leave the daemon time for its work.
                await asyncio.sleep(min(self._took, self.poll_seconds))
        self._worker = None
        self._wait()

    def _wait(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
        if self.is_watched:
            self._timer = self._clock.call_later(self.poll_seconds, self.cue)
        else:
            self._timer = self._clock.call_later(IDLE_SECONDS, self.disconnect)

    async def _update(self) -> None:
        began = self._asked_at = self._clock.monotonic()
        try:
            async with asyncio.timeout(GIVE_UP_SECONDS):
                rows = await self.read()
            # The daemon makes its socket as it starts.
            started = self.address.stat().st_mtime
            self._took, self._asked_at = self._clock.monotonic() - began, None
            await sliced(self._writing(rows, started))
        except Exception as error:
            self._asked_at = None
            self._fail(error)
        else:
            self._failure = self._absent_since = None
            if self._logged is not None:
                log.info("%s answers", self.daemon)
                self._logged = None

    def _fail(self, error: Exception) -> None:
        self.disconnect()
        self._failure, now = error.with_traceback(None), self._clock.monotonic()
        is_absent = isinstance(error, _ABSENT)
        self._log(self._describe(error), quietly=is_absent and not self._held)
        if not is_absent or self._absent_since is None:
            self._absent_since = now if is_absent else None
        elif now - self._absent_since >= GONE_SECONDS:
            for place in list(self._held):
                self._delete(place)

    def _writing(self, rows: dict[Place, Row], started: float) -> Generator[None, None, None]:
        now, uptime = self._clock.monotonic(), time.time() - started
        for place, held in [pair for pair in self._held.items() if pair[0] not in rows]:
            row = None
            if held.started != started and self._has_parent(place):
                row = Row(held.value, held.counters.values)
                row = self.meanwhile(place[0], row, abs(uptime), now - held.seen)
            if row is None:
                self._delete(place)
            else:
                self._put(place, row, held.started, held.seen)
            yield
        for place, row in rows.items():
            self._put(place, row, started, now)
            yield

    def _has_parent(self, place: Place) -> bool:
        table = self._engine.schema.all_tables.get(place[0])
        if table is None or table.owner is None:
            return True
        return (table.owner.path, place[1][: table.keys_above]) in self._held

    def _put(self, place: Place, row: Row, started: float, seen: float) -> None:
        (path, key), old = place, self._held.get(place)
        if old is not None and len(old.counters.values) == len(row.sample):
            counters = old.counters
            counters.values = row.sample
        else:
            counters = Counters(row.sample) if row.sample else NO_COUNTERS
        is_same = old is not None and old.counters is counters and old.value == row.value
        if old is not None and is_same and not self._layer.is_short:
            old.started, old.seen = started, seen
        # A router's own modules may lack the table.
        elif table := self._engine.schema.all_tables.get(path):
            put = self._layer.put if path == self.paths[-1] else self._layer.put_own
            put(table, key, row.value, counters)
            self._held[place] = _Held(row.value, counters, started, seen)

    def _delete(self, place: Place) -> None:
        del self._held[place]
        if table := self._engine.schema.all_tables.get(place[0]):
            self._layer.delete(table, place[1])

    def _describe(self, error: Exception) -> str:
        if isinstance(error, _ABSENT):
            return f"{self.daemon} is not running: nothing listens at {self.address}"
        match error:
            case PermissionError():
                return (
                    f"no permission for {self.address}: add the agent's user to the group "
                    f"{self.group} (adduser ypbridge {self.group}) and restart the agent. "
                    f"That group can also reconfigure {self.daemon}"
                )
            case TimeoutError() | BlockingIOError():
                return f"{self.daemon} does not answer at {self.address}"
            case ConnectionError():
                return f"{self.daemon} closed the connection at {self.address}"
            case Nonsense():
                return f"the answer of {self.daemon} makes no sense: {error}"
            case Trouble():
                return f"{self.daemon} {error}"
        return f"{self.daemon} cannot be read at {self.address}: {error}"

    def _log(self, reason: str, quietly: bool = False) -> None:
        """Once for each outage, however its reason varies, unless it began as mere absence."""
        kind = "absent" if quietly else "failing"
        if self._logged not in (kind, "failing"):
            self._logged = kind
            log.log(logging.INFO if quietly else logging.WARNING, "%s", reason)


_ABSENT = (FileNotFoundError, ConnectionRefusedError)
_OUT_OF_REACH = (*_ABSENT, PermissionError)

"""Follows some tables of one ASIC's databases, through restarts and flushes.

Only a notification proves that a key was deleted. A key that has merely vanished is *held*: it
keeps its last content until it is written again, or until Redis has stopped filling up.
"""

import asyncio
import contextlib
import logging
from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import NamedTuple

from redis.exceptions import RedisError

from ypbridge.engine.clock import Clock
from ypbridge.engine.store import Layer
from ypbridge.model.errors import YpbridgeError
from ypbridge_sonic.fields import Fields
from ypbridge_sonic.layout import Asic
from ypbridge_sonic.session import NOT_A_HASH, Command, Pacer, Session, literally, scan_pattern

log = logging.getLogger(__name__)

RETRY_SECONDS = 0.5
#: A collection goes on without a Redis that takes longer, except to be scanned the first time.
PATIENCE_SECONDS = 2.0
#: While somebody waits for changes, this often: a hung Redis and FLUSHDB send no notification.
CHECK_SECONDS = 5
#: The same where Redis sends no notifications at all.
POLL_SECONDS = 1
#: Connections are kept this long after the last reading, which spares the next one a scan.
IDLE_SECONDS = 90
#: Held keys are deleted when their tables have keys again and none has appeared for this long,
QUIET_SECONDS = 8
#: and in any case after Redis has answered for this long without them.
HOLD_SECONDS = 300
#: The most keys that are followed, and the most notifications that wait to be looked at.
MAX_KEYS = 65536
MAX_KEY_BYTES = 255
_KEYS_PER_COMMAND = 200

#: A database's name and a key in it.
Place = tuple[str, bytes]
#: A database's name, a table, and what follows the separator.
Spelt = tuple[str, bytes, bytes]


class Row(NamedTuple):
    """A key, taken apart."""

    database: str
    table: bytes
    #: What follows the first separator. Empty if the table is one hash, as a name map is.
    name: bytes
    separator: bytes


class Follower(ABC):
    """Reads only for a `refresh`, or while it is watched. Its own task calls the hooks."""

    max_key_bytes = MAX_KEY_BYTES

    def __init__(self, asic: Asic, tables: Mapping[str, Collection[bytes]], clock: Clock) -> None:
        """`tables` is by database. Name one without tables to read it in `publish` alone."""
        self.asic = asic
        #: Those that it writes, which are stale while it has a `failure`.
        self.layers: list[Layer] = []
        self._tables = tables
        self._rows: Collection[Spelt] = ()
        # The tables and single keys that the session has been told, and their patterns.
        self._subscribed: Mapping[str, Collection[bytes]] = {}
        self._patterns: set[Place] = set()
        self._single_keys: set[Place] = set()
        self._has_new_terms = True
        self._clock = clock
        self._task: asyncio.Task[None] | None = None
        self._is_watched = False
        self._used_at = 0.0
        #: Whether the connections were let go, so that deletions went unseen for a good reason.
        self._has_rested = True
        self._failure: str | None = None
        self._is_late = False
        self._known: dict[Place, Row] = {}
        self._held: set[Place] = set()
        self._held_since = self._grew_at = 0.0
        # Each key that was written to, and whether that may have removed it.
        self._notified: dict[Place, bool] = {}
        self._must_scan = False
        self._is_over_limit = False
        self._complaints: set[Hashable] = set()
        self._wakeup = asyncio.Event()
        # Each waiting collection, and what it wants sampled.
        self._requests: dict[asyncio.Event, Collection[str]] = {}

    @abstractmethod
    def take(self, row: Row, content: Fields) -> None:
        """Learns what a hash holds, which is nothing if it is gone. It may be as it was."""

    @abstractmethod
    async def publish(self, session: Session, sampled: set[str]) -> None:
        """Writes what `take` has learnt, and reads what the waiting collections want sampled."""

    def follow(self, tables: Mapping[str, Collection[bytes]], rows: Collection[Spelt]) -> None:
        """Turns to other tables of the same databases, and to single rows, which need no scan."""
        if (tables, rows) != (self._tables, self._rows):
            self._tables, self._rows, self._has_new_terms = tables, rows, True
            self._wakeup.set()

    def follows(self, row: Row) -> bool:
        return True

    def has_refilled(self, present: list[Row], held: list[Row], quiet_seconds: float) -> bool:
        """Whether the keys that vanished are not to be expected back."""
        tables = {row[:2] for row in present}
        return quiet_seconds >= QUIET_SECONDS and all(row[:2] in tables for row in held)

    @property
    def has_data(self) -> bool:
        """Without any, a Redis that is away is a trouble, but fails no collection."""
        return bool(self._known)

    @property
    def failure(self) -> str:
        """Why what it has written is not up to date, if it is not."""
        name = f"the Redis of {self.asic.file}"
        if self._failure is not None:
            return f"{name} is unavailable: {self._failure}"
        if self._is_late:
            return f"{name} does not answer within {PATIENCE_SECONDS:g} s"
        if self._held:
            return f"{name} has lost its content and is filling again"
        if self._is_over_limit:
            return f"{name} has more than {MAX_KEYS:,} keys in {self._table_names}"
        return ""

    def troubles(self) -> list[str]:
        return [self.failure] if self.failure and self._task is not None else []

    async def refresh(self, sampled: Collection[str] = ()) -> None:
        """Brings what it writes up to date, unless that ends in a `failure`."""
        self._start()
        if self._failure is None and not self._is_late:
            done = asyncio.Event()
            self._requests[done] = sampled
            self._wakeup.set()
            may_scan = self._has_rested or self._has_new_terms
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(None if may_scan else PATIENCE_SECONDS):
                    await done.wait()
            self._is_late |= not done.is_set()

    def watch(self, is_watched: bool) -> None:
        """Says whether somebody waits for changes."""
        was_watched, self._is_watched = self._is_watched, is_watched
        if is_watched != was_watched:
            self._start()
            self._wakeup.set()

    async def stop(self) -> None:
        if (task := self._task) is not None:
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)
        self._answer(list(self._requests))

    async def retire(self) -> None:
        """Stops, and takes back all that it has written."""
        await self.stop()
        self._drop(list(self._known))
        await self.publish(Session({}), set())

    def complain(self, subject: Hashable, text: str) -> None:
        """Logs what is wrong with something in Redis, once."""
        if subject not in self._complaints and len(self._complaints) < MAX_KEYS:
            self._complaints.add(subject)
            log.warning("%s: %s", self.asic.file, text)

    @property
    def _table_names(self) -> str:
        return ", ".join(table.decode() for each in self._tables.values() for table in each)

    @property
    def _is_idle(self) -> bool:
        is_wanted = self._is_watched or bool(self._requests)
        return not is_wanted and self._clock.monotonic() >= self._used_at + IDLE_SECONDS

    def _start(self) -> None:
        self._used_at = self._clock.monotonic()
        if self._task is None:
            self._failure, self._has_rested = None, True
            self._task = asyncio.create_task(self._run())

    async def _run(self) -> None:
        while not self._is_idle:
            try:
                databases = await asyncio.to_thread(self.asic.databases, self._tables)
                await self._follow(Session(databases))
            except* (RedisError, OSError, YpbridgeError) as errors:
                self._fail(str(errors.exceptions[0]) or "it does not answer")
            except* Exception as errors:
                if self._failure != (reason := repr(errors.exceptions[0])):
                    log.exception("cannot follow %s", self.asic.file)
                self._fail(reason)
            else:
                self._has_rested = True
                continue
            await asyncio.sleep(RETRY_SECONDS)
        self._task = None

    def _fail(self, reason: str) -> None:
        if self._failure is None:
            file = self.asic.file
            log.warning("cannot read the Redis of %s, and will keep trying: %s", file, reason)
        self._failure, self._has_rested = reason, False
        self._answer(list(self._requests))

    def _answer(self, requests: list[asyncio.Event]) -> None:
        for request in requests:
            del self._requests[request]
            request.set()
        self._is_late = self._is_late and bool(self._requests)

    async def _follow(self, session: Session) -> None:
        """Returns when it is idle."""
        try:
            await session.open()
            self._patterns, self._single_keys, self._has_new_terms = set(), set(), True
            async with asyncio.TaskGroup() as tasks:
                listening = [session.listen(server, self._notice) for server in session.servers]
                listeners = list(map(tasks.create_task, listening))
                await self._work(session)
                for listener in listeners:
                    listener.cancel()
        finally:
            await session.close()

    def _notice(self, database: str, key: bytes, event: bytes) -> None:
        if len(self._notified) < MAX_KEYS:
            self._notified[database, key] = event != b"hset"
        else:
            self._must_scan = True
        if self._is_watched:
            self._wakeup.set()

    async def _work(self, session: Session) -> None:
        self._notified.clear()
        self._held.clear()
        self._must_scan = True
        await self._update(session, check=False)
        if self._failure is not None:
            log.info("the Redis of %s answers again", self.asic.file)
        self._failure, self._has_rested = None, False
        if not session.notifies:
            self.complain("polled", "Redis has notify-keyspace-events off, so it is polled")
        checked_at = self._clock.monotonic()
        while not self._is_idle:
            due = checked_at + (
                CHECK_SECONDS if session.notifies and not self._held else POLL_SECONDS
            )
            until = due if self._is_watched else self._used_at + IDLE_SECONDS
            timer = self._clock.call_later(until - self._clock.monotonic(), self._wakeup.set)
            try:
                await self._wakeup.wait()
            finally:
                timer.cancel()
            self._wakeup.clear()
            if check := bool(self._requests) or self._clock.monotonic() >= due:
                checked_at = self._clock.monotonic()
            if self._requests or self._is_watched or self._has_new_terms:
                await self._update(session, check=check)

    async def _update(self, session: Session, *, check: bool) -> None:
        requests = dict(self._requests)
        scan, self._must_scan = self._must_scan or (check and not session.notifies), False
        if self._has_new_terms:
            tables, keys = await self._subscribe(session)
            if not scan:
                await self._read(session, await self._scan(session, tables) | keys, hold=False)
        if scan:
            self._is_over_limit = False
            places = await self._scan(session, self._subscribed)
            places |= {*self._single_keys, *self._known}
            await self._read(session, places, hold=not self._has_rested)
        elif check:
            await self._look_for_vanished(session)
        if scan or check:
            await session.catch_up()
        await self._read_notified(session)
        if self._held:
            # A key that was deleted a moment ago looks vanished until its notification is in.
            await session.catch_up()
            await self._read_notified(session)
        if self._held and self._has_filled():
            self._drop(list(self._held))
        await self.publish(session, {each for sampled in requests.values() for each in sampled})
        self._answer(list(requests))

    async def _subscribe(self, session: Session) -> tuple[dict[str, list[bytes]], set[Place]]:
        """Returns the tables and the single keys that are new. It must precede their reading."""
        self._has_new_terms, self._subscribed = False, self._tables
        old_patterns, old_keys, databases = self._patterns, self._single_keys, session.databases
        self._single_keys = {
            (database, table + databases[database].separator + name if name else table)
            for database, table, name in self._rows
            if database in databases and table not in self._tables[database]
        }
        # Narrow, so that routes and counters, which change all the time, send us nothing.
        self._patterns = {(database, literally(key)) for database, key in self._single_keys}
        new_tables: dict[str, list[bytes]] = {name: [] for name in databases}
        for name, database in databases.items():
            for table in self._tables[name]:
                below = name, literally(table) + database.separator + b"*"
                self._patterns |= {(name, literally(table)), below}
                if below not in old_patterns:
                    new_tables[name].append(table)
        self._drop([place for place in self._known if not self._row(session, *place)])
        for name in databases:
            added, removed = self._patterns - old_patterns, old_patterns - self._patterns
            await session.subscribe(name, [each for its, each in added if its == name])
            await session.unsubscribe(name, [each for its, each in removed if its == name])
        await session.catch_up()
        return new_tables, self._single_keys - old_keys

    async def _read_notified(self, session: Session) -> None:
        notified, self._notified = self._notified, {}
        removed = {place for place, maybe_removed in notified.items() if maybe_removed}
        await self._read(session, removed, hold=False)
        await self._read(session, notified.keys() - removed, hold=True)

    def _row(self, session: Session, database: str, key: bytes) -> Row | None:
        separator = session.databases[database].separator
        table, _, name = key.partition(separator)
        is_followed = (
            table in self._subscribed.get(database, ()) or (database, key) in self._single_keys
        )
        if not is_followed:
            return None
        if len(key) > self.max_key_bytes:
            self.complain(
                key[:100], f"{database} {key[:100]!r}... is left out: its key is too long"
            )
            return None
        row = Row(database, table, name, separator)
        return row if (name or key == table) and self.follows(row) else None

    async def _scan(self, session: Session, tables: Mapping[str, Collection[bytes]]) -> set[Place]:
        places: set[Place] = set()
        for name in session.databases:

            def found(key: bytes, name: str = name) -> None:
                if len(places) <= MAX_KEYS and self._row(session, name, key):
                    places.add((name, key))

            if tables[name]:
                await session.scan(name, scan_pattern(tables[name]), found)
        return places

    async def _look_for_vanished(self, session: Session) -> None:
        # A flush takes every key, but any of them may be back already.
        present = self._known.keys() - self._held
        for name in session.databases:
            keys = [key for database, key in present if database == name]
            starts = range(0, len(keys), _KEYS_PER_COMMAND)
            commands: list[Command] = [("EXISTS", *keys[n : n + _KEYS_PER_COMMAND]) for n in starts]
            if sum(await session.pipeline(name, commands)) < len(keys):
                await self._read(session, {(name, key) for key in keys}, hold=True)

    async def _read(self, session: Session, places: set[Place], *, hold: bool) -> None:
        pacer = Pacer()
        for name in session.databases if places else ():
            rows = {}
            for key in sorted(key for database, key in places if database == name):
                if row := self._row(session, name, key):
                    rows[key] = row
                await pacer.pause()
            replies = await session.pipeline(name, [("HGETALL", key) for key in rows])
            for (key, row), reply in zip(rows.items(), replies, strict=True):
                self._learn((name, key), row, reply, hold=hold)
                await pacer.pause()

    def _learn(self, place: Place, row: Row, reply: list[bytes], *, hold: bool) -> None:
        if reply is NOT_A_HASH:
            self.complain(place, f"{place[0]} {place[1]!r} is left out: it is not a hash")
        if not reply and (reply is NOT_A_HASH or not hold):
            self._drop([place])
        elif not reply:
            if not self._held:
                self._held_since = self._grew_at = self._clock.monotonic()
            if place in self._known:
                self._held.add(place)
        elif place not in self._known and len(self._known) >= MAX_KEYS:
            self._is_over_limit = True
            self.complain("size", f"more than {MAX_KEYS:,} keys in {self._table_names}")
        else:
            if place not in self._known or place in self._held:
                self._known[place] = row
                self._grew_at = self._clock.monotonic()
            self._held.discard(place)
            self.take(row, dict(zip(reply[::2], reply[1::2], strict=True)))

    def _drop(self, places: Iterable[Place]) -> None:
        for place in places:
            self._held.discard(place)
            if (row := self._known.pop(place, None)) is not None:
                self._must_scan |= self._is_over_limit
                self.take(row, {})

    def _has_filled(self) -> bool:
        now = self._clock.monotonic()
        if now - self._held_since >= HOLD_SECONDS:
            return True
        present = [row for place, row in self._known.items() if place not in self._held]
        held = [self._known[place] for place in self._held]
        return self.has_refilled(present, held, now - self._grew_at)

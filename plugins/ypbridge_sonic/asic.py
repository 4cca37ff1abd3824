"""Follows one ASIC's databases, through restarts and flushes.

Only a notification proves that a key was deleted. A key that has merely vanished is *held*: it
keeps its last content until it is written again, or until Redis has stopped filling up.
"""

import asyncio
import logging
from pathlib import Path

from redis.exceptions import RedisError

from ypbridge.engine.clock import Clock
from ypbridge.model.errors import YpbridgeError
from ypbridge_sonic import layout, sai
from ypbridge_sonic.keys import Role, Subject, subject_of
from ypbridge_sonic.layout import COUNTERS_DB
from ypbridge_sonic.ports import Ports
from ypbridge_sonic.session import Command, Pacer, Session

log = logging.getLogger(__name__)

RETRY_SECONDS = 0.5
#: With nothing else to do, this often: a hung Redis and FLUSHDB send no notification.
CHECK_SECONDS = 5
#: The same where Redis sends no notifications at all.
POLL_SECONDS = 1
#: Held keys are deleted when Redis has interfaces again and no key has appeared for this long,
QUIET_SECONDS = 8
#: or this long once SONiC has written PortInitDone,
QUIET_WHEN_READY_SECONDS = 3
#: and in any case after Redis has answered for this long without them.
HOLD_SECONDS = 300
#: The most keys that are followed, and the most notifications that wait to be looked at.
MAX_KEYS = 65536
_KEYS_PER_COMMAND = 200

#: A database's name and a key in it.
Place = tuple[str, bytes]


class Asic:
    def __init__(self, file: Path, ports: Ports, clock: Clock) -> None:
        #: Set once the first attempt to read everything has ended, one way or the other.
        self.tried = asyncio.Event()
        self._file = file
        self.ports = ports
        self._clock = clock
        self._failure: str | None = "not read yet"
        self._known: dict[Place, Subject] = {}
        self._held: set[Place] = set()
        self._held_since = self._grew_at = 0.0
        # Each key that was written to, and whether that may have removed it.
        self._notified: dict[Place, bool] = {}
        self._must_scan = False
        self._warned_of_size = False
        self._wakeup = asyncio.Event()
        # Each waiting collection, and whether it wants counters.
        self._requests: dict[asyncio.Event, bool] = {}

    async def run(self) -> None:
        while True:
            try:
                await self._follow(Session(await asyncio.to_thread(layout.databases, self._file)))
            except* (RedisError, OSError, YpbridgeError) as errors:
                self._fail(str(errors.exceptions[0]) or "it does not answer")
            except* Exception as errors:
                if self._failure != (reason := repr(errors.exceptions[0])):
                    log.exception("cannot follow %s", self._file)
                self._fail(reason)
            await asyncio.sleep(RETRY_SECONDS)

    async def refresh(self, counters: bool) -> None:
        """Brings the entries up to date, unless there is `trouble`."""
        if self._failure is None:
            done = asyncio.Event()
            self._requests[done] = counters
            self._wakeup.set()
            await done.wait()

    @property
    def trouble(self) -> str:
        """Why the entries are not up to date, if they are not."""
        if self._failure is not None:
            return f"the Redis of {self._file} is unavailable: {self._failure}"
        if self._held:
            return f"the Redis of {self._file} has lost its content and is filling again"
        return ""

    def _fail(self, reason: str) -> None:
        if self._failure is None or not self.tried.is_set():
            log.warning("cannot read the Redis of %s, and will keep trying: %s", self._file, reason)
        self._failure = reason
        self.tried.set()
        self._answer(list(self._requests))

    def _answer(self, requests: list[asyncio.Event]) -> None:
        for request in requests:
            del self._requests[request]
            request.set()

    async def _follow(self, session: Session) -> None:
        try:
            await session.open()
            async with asyncio.TaskGroup() as tasks:
                for server in session.servers:
                    tasks.create_task(session.listen(server, self._notice))
                tasks.create_task(self._work(session))
        finally:
            await session.close()

    def _notice(self, database: str, key: bytes, event: bytes) -> None:
        if len(self._notified) < MAX_KEYS:
            self._notified[database, key] = event != b"hset"
        else:
            self._must_scan = True
        self._wakeup.set()

    async def _work(self, session: Session) -> None:
        self._notified.clear()
        self._held.clear()
        self._must_scan = True
        # The subscriptions must be in place before anything is read.
        await session.catch_up()
        await self._update(session, check=False, counters=False)
        self._failure = None
        self.tried.set()
        log.info("following %d interfaces of %s", len(self.ports.reported), self._file)
        if not session.notifies:
            log.warning("%s: Redis has notify-keyspace-events off, so it is polled", self._file)
        checked_at = self._clock.monotonic()
        while True:
            interval = CHECK_SECONDS if session.notifies and not self._held else POLL_SECONDS
            remaining = checked_at + interval - self._clock.monotonic()
            timer = self._clock.call_later(remaining, self._wakeup.set)
            try:
                await self._wakeup.wait()
            finally:
                timer.cancel()
            self._wakeup.clear()
            requests = dict(self._requests)
            if check := bool(requests) or self._clock.monotonic() >= checked_at + interval:
                checked_at = self._clock.monotonic()
            await self._update(session, check=check, counters=any(requests.values()))
            self._answer(list(requests))

    async def _update(self, session: Session, *, check: bool, counters: bool) -> None:
        scan, self._must_scan = self._must_scan or (check and not session.notifies), False
        if scan:
            await self._read(session, await self._scan(session) | self._known.keys(), hold=True)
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
            for place in self._held:
                self.ports.set(place[0], self._known.pop(place), {})
            self._held.clear()
        await self._publish(session, counters)

    async def _read_notified(self, session: Session) -> None:
        notified, self._notified = self._notified, {}
        removed = {place for place, maybe_removed in notified.items() if maybe_removed}
        await self._read(session, notified.keys() - removed, hold=True)
        await self._read(session, removed, hold=False)

    async def _scan(self, session: Session) -> set[Place]:
        places: set[Place] = set()
        for name, database in session.databases.items():

            def found(key: bytes, name: str = name, separator: bytes = database.separator) -> None:
                if len(places) <= MAX_KEYS and subject_of(name, separator, key):
                    places.add((name, key))

            await session.scan(name, found)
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
        for name, database in session.databases.items():
            subjects = {}
            for key in sorted(key for its_database, key in places if its_database == name):
                if subject := subject_of(name, database.separator, key):
                    subjects[key] = subject
                await pacer.pause()
            replies = await session.pipeline(name, [("HGETALL", key) for key in subjects])
            for (key, subject), reply in zip(subjects.items(), replies, strict=True):
                self._take((name, key), subject, reply, hold=hold)
                await pacer.pause()

    def _take(self, place: Place, subject: Subject, reply: list[bytes], *, hold: bool) -> None:
        if not reply and hold:
            if not self._held:
                self._held_since = self._grew_at = self._clock.monotonic()
            if place in self._known:
                self._held.add(place)
            return
        if not reply:
            self._known.pop(place, None)
        elif place not in self._known and len(self._known) >= MAX_KEYS:
            if not self._warned_of_size:
                log.warning("%s: ignoring interface keys beyond %d", self._file, MAX_KEYS)
            self._warned_of_size = True
            return
        elif place not in self._known or place in self._held:
            self._known[place] = subject
            self._grew_at = self._clock.monotonic()
        self._held.discard(place)
        self.ports.set(place[0], subject, dict(zip(reply[::2], reply[1::2], strict=True)))

    def _has_filled(self) -> bool:
        now = self._clock.monotonic()
        if now - self._held_since >= HOLD_SECONDS:
            return True
        if now - self._grew_at < QUIET_WHEN_READY_SECONDS:
            return False
        roles = {subject.role for place, subject in self._known.items() if place not in self._held}
        quiet = Role.READY in roles or now - self._grew_at >= QUIET_SECONDS
        return quiet and Role.PORT in roles

    async def _publish(self, session: Session, counters: bool) -> None:
        """Writes the changed entries with fresh counters, and samples the others if asked to."""
        ports, pacer = self.ports, Pacer()
        changed = list(ports.changed)
        others = [name for name in ports.reported if name not in ports.changed] if counters else []
        wanted: dict[bytes, dict[bytes, str]] = {}
        for name in (*changed, *others) if COUNTERS_DB in session.databases else ():
            wanted |= ports.counter_ids(name)
            await pacer.pause()
        readings = {}
        if wanted:
            prefix = b"COUNTERS" + session.databases[COUNTERS_DB].separator
            commands: list[Command] = [("HMGET", prefix + oid, *wanted[oid]) for oid in wanted]
            replies = await session.pipeline(COUNTERS_DB, commands)
            for (oid, fields), reply in zip(wanted.items(), replies, strict=True):
                readings[oid] = sai.reading(fields, reply)
                await pacer.pause()
        for name in changed:
            ports.publish(name, readings)
            del ports.changed[name]
            await pacer.pause()
        for name in others:
            ports.sample(name, readings)
            await pacer.pause()

"""Connections to one ASIC's databases. None reconnects, for that could hide a restart."""

import asyncio
import contextlib
import re
import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

from redis.asyncio.connection import AbstractConnection, Connection, UnixDomainSocketConnection
from redis.exceptions import ResponseError

from ypbridge.engine.slices import SLICE_SECONDS
from ypbridge_sonic.layout import Database, Server

#: Redis is taken to be gone if it leaves a request unanswered for this long.
ANSWER_SECONDS = 5
#: How many keys one SCAN looks at, which bounds how long it keeps Redis from SONiC's own work.
SCAN_KEYS = 1000
CACHED_COMMANDS = 2048

Command = tuple[bytes | str | int, ...]
#: The reply about a key that holds something else than a hash. Tell it from no key with `is`.
NOT_A_HASH: list[bytes] = []


class Pacer:
    """Gives the event loop a turn after each slice. Reading what is buffered never does."""

    def __init__(self) -> None:
        self._pause_at = time.monotonic() + SLICE_SECONDS

    async def pause(self) -> None:
        if time.monotonic() > self._pause_at:
            await asyncio.sleep(0)
            self._pause_at = time.monotonic() + SLICE_SECONDS


class Session:
    """One task at a time may ask; `listen` runs beside it."""

    def __init__(self, databases: Mapping[str, Database]) -> None:
        self.databases = databases
        #: False if a server is set not to send keyspace notifications.
        self.notifies = True
        self._readers: dict[str, AbstractConnection] = {}
        self._subscribers: dict[Server, AbstractConnection] = {}
        # Some databases go by two names, as FLEX_COUNTER_DB and PFC_WD_DB do.
        self._channels: dict[tuple[Server, bytes], list[str]] = {}
        self._pongs = asyncio.Semaphore(0)

    @property
    def servers(self) -> Iterable[Server]:
        return self._subscribers

    async def open(self) -> None:
        async with asyncio.timeout(ANSWER_SECONDS):
            for name, database in self.databases.items():
                server = database.server
                self._readers[name] = _connection(server, database.number)
                await self._readers[name].connect()  # type: ignore[no-untyped-call]
                self._channels.setdefault((server, _channel(database)), []).append(name)
                if server not in self._subscribers:
                    self.notifies = self.notifies and await self._notifies(name)
                    self._subscribers[server] = _connection(server, 0)
                    await self._subscribers[server].connect()  # type: ignore[no-untyped-call]

    async def subscribe(self, database: str, patterns: Iterable[bytes]) -> None:
        """Has `listen` report the keys that match. It holds after the next `catch_up`."""
        await self._tell_subscriber("PSUBSCRIBE", database, patterns)

    async def unsubscribe(self, database: str, patterns: Iterable[bytes]) -> None:
        await self._tell_subscriber("PUNSUBSCRIBE", database, patterns)

    async def close(self) -> None:
        for connection in (*self._readers.values(), *self._subscribers.values()):
            with contextlib.suppress(OSError):
                await connection.disconnect(nowait=True)

    async def listen(self, server: Server, changed: Callable[[str, bytes, bytes], None]) -> None:
        """Reports the database, key and event of each notification, for ever.

        It waits for nothing else, because SONiC's Redis buffers for a subscriber without limit.
        """
        connection, pacer = self._subscribers[server], Pacer()
        while True:
            message = await connection.read_response()
            if message[0] == b"pmessage":
                prefix, _, key = message[2].partition(b":")
                for database in self._channels[server, prefix]:
                    changed(database, key, message[3])
            elif message[0] == b"pong" or message == b"PONG":  # The latter without a pattern.
                self._pongs.release()
            await pacer.pause()

    async def catch_up(self) -> None:
        """Returns once `listen` has reported every change made before this call."""
        async with asyncio.timeout(ANSWER_SECONDS):
            for connection in self._subscribers.values():
                await _still_open(connection).send_command("PING")
            for _ in self._subscribers:
                await self._pongs.acquire()

    async def pipeline(self, database: str, commands: Sequence[Command]) -> list[Any]:
        """The replies, all in one round trip."""
        if not commands:
            return []
        connection, pacer = _still_open(self._readers[database]), Pacer()
        packed = []
        for command in commands:
            packed.append(_pack(command))
            await pacer.pause()
        replies: list[Any] = []
        async with asyncio.timeout(ANSWER_SECONDS) as deadline:
            await connection.send_packed_command(b"".join(packed))
            for count in range(1, len(commands) + 1):
                try:
                    replies.append(await connection.read_response())
                except ResponseError as error:
                    if "WRONGTYPE" not in str(error):
                        raise
                    replies.append(NOT_A_HASH)
                if count % 100 == 0:
                    deadline.reschedule(asyncio.get_running_loop().time() + ANSWER_SECONDS)
                await pacer.pause()
        return replies

    async def scan(self, database: str, pattern: bytes, found: Callable[[bytes], None]) -> None:
        cursor = b"0"
        while True:
            command = "SCAN", cursor, "MATCH", pattern, "COUNT", SCAN_KEYS
            ((cursor, keys),) = await self.pipeline(database, [command])
            for key in keys:
                found(key)
            if cursor == b"0":
                return

    async def _tell_subscriber(self, command: str, name: str, patterns: Iterable[bytes]) -> None:
        database = self.databases[name]
        if channels := [_channel(database) + b":" + pattern for pattern in patterns]:
            connection = _still_open(self._subscribers[database.server])
            async with asyncio.timeout(ANSWER_SECONDS):
                await connection.send_command(command, *channels)

    async def _notifies(self, database: str) -> bool:
        try:
            (reply,) = await self.pipeline(database, [("CONFIG", "GET", "notify-keyspace-events")])
        except ResponseError:
            return True  # We may not ask. SONiC ships with them on.
        flags = set(reply[1].decode()) if reply else set()
        return flags >= {"K", "A"} or flags >= {"K", "g", "h"}


def literally(text: bytes) -> bytes:
    """A pattern that matches nothing else."""
    return re.sub(rb"[][*?^\\-]", rb"\\\g<0>", text)


def scan_pattern(tables: Collection[bytes]) -> bytes:
    """One pattern for these tables and few others: each scan walks past every route."""
    columns = zip(*tables, strict=False)
    return b"".join(b"[%s]" % literally(bytes(set(column))) for column in columns) + b"*"


def _channel(database: Database) -> bytes:
    return b"__keyspace@%d__" % database.number


@lru_cache(CACHED_COMMANDS)
def _pack(command: Command) -> bytes:
    """Cached, because each collection asks the same."""
    words = [word if isinstance(word, bytes) else str(word).encode() for word in command]
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%s\r\n" % (len(w), w) for w in words)


def _connection(server: Server, number: int) -> AbstractConnection:
    options: dict[str, Any] = {"db": number, "protocol": 2, "socket_timeout": None}
    options["password"] = server.password
    if isinstance(server.address, str):
        return UnixDomainSocketConnection(path=server.address, **options)
    return Connection(host=server.address[0], port=server.address[1], **options)


def _still_open(connection: AbstractConnection) -> AbstractConnection:
    if not connection.is_connected:
        raise ConnectionError("the connection was closed")
    return connection

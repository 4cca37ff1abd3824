"""What one session has yet to send. To subscriptions, it is the link to their receiver."""

import asyncio
import contextlib
import logging
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Protocol

from ypbridge.transport.link import MAX_QUEUE_BYTES, RESERVE_BYTES, Link, LinkState
from ypbridge.transport.netconf_framing import frame_end, frame_piece

log = logging.getLogger(__name__)

#: How much is encrypted before other work gets its turn.
PIECE_BYTES = 1 << 15
#: With less than this waiting, the next part of a collection may come.
READY_BYTES = 1 << 16
CLOSE_SECONDS = 2.0


class Channel(Protocol):
    """The SSH channel, as a session sees it."""

    #: Set while the peer takes what is written.
    writable: asyncio.Event

    def write(self, data: bytes) -> None: ...

    def close(self, *, clean: bool) -> None: ...


class Outbox(Link):
    """A reply overtakes the notifications that wait, so that they cannot starve requests."""

    def __init__(self, channel: Channel) -> None:
        super().__init__()
        self.state = LinkState.ACTIVE
        #: Whether base:1.1's framing is in use.
        self.chunked = False
        self.notifications_sent = 0
        self._channel = channel
        self._queue: deque[bytes] = deque()
        self._queued_bytes = 0
        # A snapshot may be larger than the queue. One that finds it empty is not counted.
        self._snapshot: bytes | None = None
        self._reply: Iterable[bytes] | None = None
        self._ahead_of_reply = 0
        self._replied = asyncio.Event()
        self._holding = False
        self._work = asyncio.Event()
        self._idle = asyncio.Event()
        self._writer = asyncio.create_task(self._write_all())
        self._writer.add_done_callback(lambda _: self._stopped())

    @property
    def ready(self) -> bool:
        return self._queued_bytes < READY_BYTES

    def send(self, message: bytes, *, lifecycle: bool = False) -> bool:
        if self._writer.done():
            return False
        if self.ready and len(message) >= READY_BYTES:
            self._snapshot = message
        counted = self._queued_bytes + len(message) - len(self._snapshot or b"")
        if counted > MAX_QUEUE_BYTES + (RESERVE_BYTES if lifecycle else 0):
            if lifecycle:  # It must not be lost in silence, so the session ends.
                self._channel.close(clean=False)
            return False
        self._queue.append(message)
        self._queued_bytes += len(message)
        self._wake()
        return True

    async def reply(self, pieces: Iterable[bytes], *, in_turn: bool = False) -> None:
        """Returns once the message is written, or cannot be. It ends any `holding`.

        With `in_turn`, the notifications that are queued now go first.
        """
        self._reply, self._holding = pieces, False
        self._ahead_of_reply = len(self._queue) if in_turn else 0
        if not self._writer.done():
            self._replied.clear()
            self._wake()
            await self._replied.wait()

    def hold(self) -> None:
        """Keeps notifications back until the next reply has gone."""
        self._holding = True

    def abandon(self) -> None:
        """Gives up all that waits."""
        self._writer.cancel()
        self._queue.clear()
        self._snapshot = self._reply = None

    async def close(self) -> None:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._idle.wait(), CLOSE_SECONDS)
        self.abandon()

    def _stopped(self) -> None:
        self._replied.set()
        self._idle.set()

    def _wake(self) -> None:
        self._idle.clear()
        self._work.set()

    async def _write_all(self) -> None:
        try:
            while True:
                await self._channel.writable.wait()
                if self._reply is not None and not self._ahead_of_reply:
                    reply, self._reply = self._reply, None
                    await self._write(reply)
                    self._replied.set()
                elif self._queue and not self._holding:
                    await self._write_notification()
                else:
                    self._work.clear()
                    self._idle.set()
                    await self._work.wait()
        except Exception:
            log.exception("a NETCONF message could not be written")
            self._channel.close(clean=False)

    async def _write_notification(self) -> None:
        self._ahead_of_reply = max(self._ahead_of_reply - 1, 0)
        message = self._queue.popleft()
        await self._write([message])
        if message is self._snapshot:
            self._snapshot = None
        self._queued_bytes -= len(message)
        self.notifications_sent += 1
        self.give_turns()

    async def _write(self, pieces: Iterable[bytes]) -> None:
        """Pieces may be made as they are asked for, so a large reply never exists whole."""
        pending = bytearray()
        for piece in _cut(pieces):
            pending += piece
            if len(pending) >= PIECE_BYTES:
                self._channel.write(frame_piece(bytes(pending), self.chunked))
                pending.clear()
                await asyncio.sleep(0)
                await self._channel.writable.wait()
        self._channel.write(frame_piece(bytes(pending), self.chunked) + frame_end(self.chunked))
        await asyncio.sleep(0)


def _cut(pieces: Iterable[bytes]) -> Iterator[bytes]:
    """Never within a character: ncclient decodes each chunk by itself."""
    for piece in pieces:
        start = 0
        while start < len(piece):
            end = start + PIECE_BYTES
            while end < len(piece) and piece[end] & 0xC0 == 0x80:
                end += 1
            yield piece[start:end]
            start = end

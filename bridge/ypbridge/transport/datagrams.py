"""UDP-notif messages as paced datagrams, whether or not DTLS then wraps them."""

import asyncio
import contextlib
import errno
import itertools
import logging
import secrets
from abc import abstractmethod
from collections.abc import Callable
from typing import NoReturn

from ypbridge.transport import udp_notif
from ypbridge.transport.batch import Batch
from ypbridge.transport.datagram_socket import (
    MAX_BATCH_BYTES,
    MAX_BATCH_DATAGRAMS,
    Buffer,
    DatagramSocket,
)
from ypbridge.transport.link import MESSAGE_BYTES, LinkState
from ypbridge.transport.pacer import Pacer
from ypbridge.transport.session import SessionLink
from ypbridge.transport.settings import LinkSettings
from ypbridge.transport.sockets import Address, LinkError

log = logging.getLogger(__name__)

#: No back-off: a receiver that returns has its resync within 2 s. No faster either, since Linux
#: sends a host one ICMP error a second, and a probe that drew none would pass for a success.
PROBE_INTERVAL_SECONDS = 1.05
#: Up to this size a message may go ahead of the rate.
SMALL_MESSAGE_BYTES = 4000
#: The wait when the socket's or the interface's own queue is full.
FULL_BUFFER_SECONDS = 0.005
#: 48 Mbit/s, at which a receiver with Linux's default buffer can look away for about 30 ms.
LEISURELY_BYTES_PER_SECOND = 6e6
#: How long sending may hold the event loop.
SLICE_SECONDS = 0.001
#: How often, at most, a link that is sending looks whether the path's MTU has grown.
MEASURE_SECONDS = 10.0

# Message ids count per publisher id, so each link has its own: else receivers would see gaps.
_publisher_ids = itertools.count(1 + secrets.randbits(30))


class DatagramLink(SessionLink):
    def __init__(self, settings: LinkSettings) -> None:
        super().__init__(settings)
        self._media_type = udp_notif.MEDIA_TYPES[settings.encoding]
        self._publisher = next(_publisher_ids)
        self._message_id = 1
        self._pacer = Pacer(settings.max_rate)
        if settings.max_rate is None:
            self.leisurely_rate = LEISURELY_BYTES_PER_SECOND
        self._path: DatagramSocket | None = None
        self._segment_bytes = 0
        self._measure_at = 0.0
        self._batch: Batch | None = None
        #: How much of the queue's first message has gone, in bytes and in segments.
        self._offset = self._segments = 0
        self._timer: asyncio.TimerHandle | None = None
        self._failure: Exception | None = None
        #: Set by a failure, and by whatever else `_watch` waits for.
        self._news = asyncio.Event()
        self._logged_oversize = False

    @property
    def ready(self) -> bool:
        # Not while the last part is being paid for: changes would queue behind the next one.
        if self.state is not LinkState.ACTIVE or self._queue:
            return False
        return self._loop.time() >= self._pacer.free_at

    def when_ready(self, waiter: Callable[[], None]) -> None:
        super().when_ready(waiter)
        if self.state is LinkState.ACTIVE:
            self._wake_at(0.0)

    def send(self, message: bytes, *, lifecycle: bool = False) -> bool:
        if self.state is not LinkState.CONNECTING and len(message) > self._largest_message():
            self._report_oversize(len(message))
            return False
        return super().send(message, lifecycle=lifecycle)

    @abstractmethod
    def _room(self, path: DatagramSocket) -> int:
        """The largest segment, with its header, that fits the path."""

    @abstractmethod
    def _transmit(self, path: DatagramSocket, buffers: list[Buffer]) -> None:
        """Sends segments, each as a header and a payload. Several only if the path `batches`."""

    @abstractmethod
    def _received(self, datagram: bytes) -> None: ...

    def _next_retry(self) -> float:
        return PROBE_INTERVAL_SECONDS if self._unreachable else super()._next_retry()

    def _open(self, address: Address, port: int = 0) -> DatagramSocket:
        self._path = path = DatagramSocket(self._settings, address, port)
        self._failure = None
        self._news.clear()
        self._loop.add_reader(path.socket, self._read, path)
        return path

    def _end_session(self) -> None:
        if self._path is not None:
            self._loop.remove_reader(self._path.socket)
            self._path.socket.close()
            self._path = None
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None
        if self._offset:
            self._next_message()

    def _fail(self, error: Exception) -> None:
        self._failure = self._failure or error
        self._news.set()

    async def _watch(self, seconds: float | None) -> None:
        """Waits this long or until there is news, and raises if the session has failed."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._news.wait()
        if self._failure is not None:
            raise self._failure
        self._news.clear()

    async def _until_failure(self) -> NoReturn:
        while True:
            await self._watch(None)

    def _read(self, path: DatagramSocket) -> None:
        try:
            path.raise_reported_error()
            self._received(path.socket.recv(MAX_BATCH_BYTES))
        except BlockingIOError:
            pass
        except (OSError, LinkError) as error:
            self._fail(error)

    def _measure(self, path: DatagramSocket) -> bool:
        """Follows the path's MTU, and tells whether the size of segments has changed."""
        before = self._segment_bytes
        self._segment_bytes = min(self._room(path), self._settings.max_segment_size or 1 << 16)
        if self._segment_bytes <= udp_notif.SEGMENT_HEADER.size:
            raise LinkError("the path's MTU leaves no room for data")
        largest = self._largest_message()
        self.message_bytes = min(largest, MESSAGE_BYTES) if self._settings.segmentation else largest
        return self._segment_bytes != before

    def _largest_message(self) -> int:
        largest = self._segment_bytes - udp_notif.HEADER.size
        if self._settings.segmentation:
            largest = (self._segment_bytes - udp_notif.SEGMENT_HEADER.size) * udp_notif.MAX_SEGMENTS
        return min(largest, self._settings.max_message_size or largest)

    def _oversize(self, size: int) -> str:
        remedy = "raise max-segment-size" if self._settings.segmentation else "enable segmentation"
        if self._largest_message() == self._settings.max_message_size:
            remedy = "raise max-message-size"
        return f"a message has {size} bytes, and at most {self._largest_message()} fit: {remedy}"

    def _report_oversize(self, size: int) -> None:
        self.error = self._oversize(size)
        if not self._logged_oversize:
            self._logged_oversize = True
            log.error("cannot send to %s: %s", self, self.error)

    def _queued(self) -> None:
        if len(self._queue) == 1:
            self._pump()

    def _resume(self) -> None:
        self._timer = None
        self._pump()
        self.give_turns()
        if self._waiters and self.state is LinkState.ACTIVE:
            self._wake_at(0.0)

    def _wake_at(self, earliest: float) -> None:
        if self._timer is None and self._path is not None and self._failure is None:
            self._timer = self._loop.call_at(max(earliest, self._pacer.free_at), self._resume)

    def _pump(self) -> None:
        """Sends what the rate allows, and sets the timer if anything must wait."""
        path, pacer = self._path, self._pacer
        if path is None or self._failure is not None:
            return
        now = started = self._loop.time()
        resume_at = 0.0
        try:
            while self._queue and now - started < SLICE_SECONDS:
                size = len(self._queue[0])
                if not pacer.admits(now, size if size <= SMALL_MESSAGE_BYTES else None):
                    break
                pacer.charge(now, self._send_some(path, now))
                now = self._loop.time()
        except (OSError, LinkError) as error:
            if getattr(error, "errno", None) not in (errno.EAGAIN, errno.ENOBUFS):
                self._fail(error)
                return
            resume_at = now + FULL_BUFFER_SECONDS
        if self._queue:
            self._wake_at(resume_at)

    def _send_some(self, path: DatagramSocket, now: float) -> int:
        """Sends the next datagrams of the first message, and returns their size."""
        message = self._queue[0]
        # A smaller MTU shows at once, as an error. A larger one has to be asked for.
        if not self._offset and now >= self._measure_at:
            self._measure_at = now + MEASURE_SECONDS
            self._measure(path)
        buffers, end = self._next_segments(message, path.batches)
        try:
            self._transmit(path, buffers)
        except OSError as error:
            if error.errno not in (errno.EMSGSIZE, errno.EINVAL, errno.EIO):
                raise
            path.raise_reported_error()
            if not self._measure(path):
                if len(buffers) == 2:
                    raise
                # Some devices, and IPsec, cannot take a batch.
                path.batches = False
            return 0
        count = len(buffers) // 2
        sent = end - self._offset + count * len(buffers[0])
        self._offset = end
        self._segments += count
        if end == len(message):
            self._next_message()
            self._delivered(self._queue.popleft())
        return sent

    def _next_segments(self, message: bytes, batches: bool) -> tuple[list[Buffer], int]:
        """Headers and payloads in turn, and the place in the message where they end."""
        identity = self._media_type, self._publisher, self._message_id
        size, offset, number = len(message), self._offset, self._segments
        if not offset and size + udp_notif.HEADER.size <= self._segment_bytes:
            return [udp_notif.header(*identity, size), message], size
        step = self._segment_bytes - udp_notif.SEGMENT_HEADER.size
        segments_left = udp_notif.MAX_SEGMENTS - number if self._settings.segmentation else 0
        if size - offset > step * segments_left:
            # The path's MTU fell while the message waited.
            raise LinkError(self._oversize(size))
        count = min(self._pacer.batch_bytes, MAX_BATCH_BYTES) // self._segment_bytes
        count = max(1, min(count, MAX_BATCH_DATAGRAMS)) if batches else 1
        end = min(size, offset + count * step)
        payload = memoryview(message)[offset:end]
        if end - offset <= step:
            header = udp_notif.segment_header(*identity, len(payload), number, end == size)
            return [header, payload], end
        if self._batch is None or self._batch.step != step:
            self._batch = Batch(self._media_type, self._publisher, step)
        return self._batch.segments(payload, self._message_id, number, end == size), end

    def _next_message(self) -> None:
        self._offset = self._segments = 0
        self._message_id = (self._message_id + 1) & 0xFFFFFFFF

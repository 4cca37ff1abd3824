"""What all transports share: the queue, the states, and trying again."""

import asyncio
import contextlib
import logging
from abc import abstractmethod
from collections import deque
from typing import NoReturn

from ypbridge.transport.link import MAX_QUEUE_BYTES, RESERVE_BYTES, Link, LinkState
from ypbridge.transport.settings import LinkSettings
from ypbridge.transport.sockets import Address, LinkError, reason, resolve

log = logging.getLogger(__name__)

#: The time from one attempt to the next starts here, and doubles.
FIRST_RETRY_SECONDS = 0.5
MAX_RETRY_SECONDS = 15.0
#: A session that lasts this long ends the back-off and is logged, unlike one that fails at once.
STABLE_SECONDS = 5.0
#: How long `close` waits for the queue to empty.
CLOSE_SECONDS = 1.0


class SessionLink(Link):
    """Runs one session after another, each on one of the receiver's addresses."""

    def __init__(self, settings: LinkSettings) -> None:
        super().__init__()
        self._settings = settings
        self._loop = asyncio.get_running_loop()
        self._queue: deque[bytes] = deque()
        #: Of the queue, and of a message that has left it but is not yet delivered.
        self._queued_bytes = 0
        self._drained = asyncio.Event()
        self._retry_seconds = FIRST_RETRY_SECONDS
        #: Whether the kernel, and not the receiver or a setting, ended the last attempt.
        self._unreachable = False
        self._logged_error: str | None = None
        self._stable_timer: asyncio.TimerHandle | None = None
        self._task = self._loop.create_task(self._run())

    def __str__(self) -> str:
        return f"the receiver at {self._settings.host} port {self._settings.port}"

    def send(self, message: bytes, *, lifecycle: bool = False) -> bool:
        limit = MAX_QUEUE_BYTES + (RESERVE_BYTES if lifecycle else 0)
        if self.state is LinkState.CONNECTING or self._queued_bytes + len(message) > limit:
            return False
        self._queue.append(message)
        self._queued_bytes += len(message)
        self._queued()
        return True

    async def close(self) -> None:
        try:
            if self._queued_bytes:
                self._drained.clear()
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(CLOSE_SECONDS):
                        await self._drained.wait()
        finally:
            self._task.cancel()
            self._end_session()
            self._forget_session()
        await asyncio.wait([self._task])

    @abstractmethod
    async def _serve(self, address: Address) -> NoReturn:
        """Sets up a session and keeps it, until it fails with OSError or LinkError."""

    @abstractmethod
    def _end_session(self) -> None:
        """Releases what the session holds, if there is one."""

    @abstractmethod
    def _queued(self) -> None:
        """A message was added to the queue."""

    def _delivered(self, message: bytes) -> None:
        self._queued_bytes -= len(message)
        if not self._queued_bytes:
            self._drained.set()

    def _enter(self, state: LinkState) -> None:
        if state is self.state:
            return
        self.state = state
        if state is LinkState.ACTIVE:
            self.error = None
            self._stable_timer = self._loop.call_later(STABLE_SECONDS, self._became_stable)
        self.notify()

    def notify(self) -> None:
        try:
            super().notify()
        except Exception:
            # A subscription's fault must not stop the link for all the others.
            log.exception("a listener of %s failed", self)

    def _next_retry(self) -> float:
        """The time from the attempt that has just failed to the next."""
        seconds = self._retry_seconds
        self._retry_seconds = min(seconds * 2, MAX_RETRY_SECONDS)
        return seconds

    async def _run(self) -> None:
        while True:
            since = await self._attempt()
            if self.error != self._logged_error:
                self._logged_error = self.error
                log.warning("cannot reach %s: %s", self, self.error)
            await asyncio.sleep(since + self._next_retry() - self._loop.time())

    async def _attempt(self) -> float:
        """Tries each address. Returns the time of the start, or of an active session's end."""
        since = self._loop.time()
        self._unreachable = False
        try:
            addresses = await resolve(self._settings)
        except LinkError as error:
            self.error = str(error)
            return since
        causes = []
        for address in addresses:
            try:
                await self._serve(address)
            except (OSError, LinkError) as error:
                causes.append(reason(error))
                self._unreachable = isinstance(error, OSError)
            except Exception as error:
                log.exception("the session with %s failed", self)
                causes.append(reason(error))
            # All of them, lest a closed port at one address hide a bad certificate at another.
            self.error = "; ".join(dict.fromkeys(causes))
            if self.state is LinkState.ACTIVE:
                since = self._loop.time()
            had_session = self.state is not LinkState.CONNECTING
            self._end_session()
            self._forget_session()
            if had_session:
                self.notify()
        return since

    def _forget_session(self) -> None:
        self.state = LinkState.CONNECTING
        self._queue.clear()
        self._queued_bytes = 0
        self._drained.set()
        if self._stable_timer is not None:
            self._stable_timer.cancel()

    def _became_stable(self) -> None:
        self._retry_seconds = FIRST_RETRY_SECONDS
        if self._logged_error is not None:
            self._logged_error = None
            log.info("%s is reachable again", self)

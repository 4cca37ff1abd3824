"""Reads that may never return, such as those of a dead file server or a stuck I2C bus."""

import asyncio
import contextlib
import threading
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

from ypbridge.model.errors import YpbridgeError

T = TypeVar("T")

#: Of one `BlockingReads`. Each read that hangs keeps one.
MAX_THREADS = 256
#: Reads that have waited this long for their turn get more threads.
_STALL_SECONDS = 0.05
#: While results keep coming, as from a slow bus, a run lasts up to this many times its patience.
_MOST_PATIENCE = 5


@dataclass
class _Call(Generic[T]):
    read: Callable[[], T]
    outcome: "asyncio.Future[T]"
    #: Whether a run has given up on it. No later one waits for it.
    is_late: bool = False


class BlockingReads(Generic[T]):
    """Runs reads one after another on a thread, and goes round those that hang.

    The threads are not an executor's, for which the agent would wait when it exits.
    """

    def __init__(self, patience_seconds: float) -> None:
        self._patience = patience_seconds
        self._calls: dict[str, _Call[T]] = {}
        self._queue: deque[_Call[T]] = deque()
        self._threads: list[threading.Thread] = []

    async def run(self, reads: Mapping[str, Callable[[], T]]) -> dict[str, T]:
        """The results that came in time, by name. Raises what a read raises.

        A read that is still under way from an earlier run is not begun again.
        """
        loop = asyncio.get_running_loop()
        self._calls = {name: call for name, call in self._calls.items() if not call.outcome.done()}
        for name, read in reads.items():
            if name not in self._calls:
                self._calls[name] = _Call(read, loop.create_future())
                self._queue.append(self._calls[name])
        calls = {name: self._calls[name] for name in reads}
        awaited = {call.outcome for call in calls.values() if not call.is_late}
        more, deadline = 1, loop.time() + self._patience
        latest = loop.time() + _MOST_PATIENCE * self._patience
        while awaited and loop.time() < deadline:
            self._add_threads(min(more, len(self._queue)), loop)
            more *= 2
            done, awaited = await asyncio.wait(awaited, timeout=_STALL_SECONDS)
            if done:
                deadline = min(loop.time() + self._patience, latest)
        for call in calls.values():
            call.is_late = True
        return {name: call.outcome.result() for name, call in calls.items() if call.outcome.done()}

    async def one(self, name: str, read: Callable[[], T]) -> T:
        """Raises YpbridgeError if the result does not come in time."""
        if name not in (results := await self.run({name: read})):
            raise YpbridgeError(f"{name} could not be read within {self._patience:g} s")
        return results[name]

    def _add_threads(self, count: int, loop: asyncio.AbstractEventLoop) -> None:
        self._threads = [thread for thread in self._threads if thread.is_alive()]
        for _ in range(min(count, MAX_THREADS - len(self._threads))):
            thread = threading.Thread(target=self._work, args=(loop,), name="read", daemon=True)
            thread.start()
            self._threads.append(thread)

    def _work(self, loop: asyncio.AbstractEventLoop) -> None:
        # Until the queue is empty or the loop is closed.
        with contextlib.suppress(IndexError, RuntimeError):
            while True:
                call = self._queue.popleft()
                try:
                    result = call.read()
                except Exception as error:
                    loop.call_soon_threadsafe(call.outcome.set_exception, error)
                else:
                    loop.call_soon_threadsafe(call.outcome.set_result, result)

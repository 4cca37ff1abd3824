"""The two ways between the event loop and the threads in which sysrepo may block."""

import asyncio
import concurrent.futures
from collections.abc import Awaitable, Callable
from typing import TypeVar

from ypbridge.model.errors import DataError

#: Each module that is being read takes one, so this many providers can hang at once.
MAX_THREADS = 64
#: sysrepo's callers give up on a callback after 5 s.
LOOP_TIMEOUT_SECONDS = 4.5

T = TypeVar("T")


class Threads:
    def __init__(self) -> None:
        self.loop = asyncio.get_running_loop()
        self._pool = concurrent.futures.ThreadPoolExecutor(MAX_THREADS, "sysrepo")

    def run(self, function: Callable[..., T], *arguments: object) -> "asyncio.Future[T]":
        """On the loop: runs a blocking function."""
        return self.loop.run_in_executor(self._pool, function, *arguments)

    def ask(self, question: Callable[[], Awaitable[T]], *, withdraw: bool = True) -> T:
        """In a callback: waits for the loop. Unless withdrawn, a late question is still put."""

        async def answer() -> T:
            return await question()

        future = asyncio.run_coroutine_threadsafe(answer(), self.loop)
        try:
            return future.result(LOOP_TIMEOUT_SECONDS)
        except TimeoutError:
            if withdraw:
                future.cancel()
            raise DataError("ypbridge is too busy to answer", tag="resource-denied") from None

    async def close(self) -> None:
        """Waits for the calls under way, which no cancellation can interrupt."""
        await asyncio.to_thread(self._pool.shutdown, cancel_futures=True)

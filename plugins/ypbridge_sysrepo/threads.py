"""The threads in which sysrepo may block."""

import asyncio
import concurrent.futures
from collections.abc import Callable
from typing import TypeVar

#: Each module that is being read takes one, so this many providers can hang at once.
MAX_THREADS = 64

T = TypeVar("T")


class Threads:
    def __init__(self) -> None:
        self.loop = asyncio.get_running_loop()
        self._pool = concurrent.futures.ThreadPoolExecutor(MAX_THREADS, "sysrepo")

    def run(self, function: Callable[..., T], *arguments: object) -> "asyncio.Future[T]":
        """Runs a blocking function."""
        return self.loop.run_in_executor(self._pool, function, *arguments)

    async def close(self) -> None:
        """Waits for the calls under way, which no cancellation can interrupt."""
        await asyncio.to_thread(self._pool.shutdown, cancel_futures=True)

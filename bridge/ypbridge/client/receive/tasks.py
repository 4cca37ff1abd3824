"""Runs receivers side by side."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Coroutine
from typing import Any


class Tasks:
    """Like a TaskGroup, but for tasks that never end: the first error is raised as it is."""

    def __init__(self) -> None:
        self._tasks: list[asyncio.Task[Any]] = []
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    def start(self, work: Coroutine[Any, Any, Any]) -> asyncio.Task[Any]:
        task = asyncio.create_task(work)
        task.add_done_callback(self._ended)
        self._tasks.append(task)
        return task

    async def wait(self, seconds: float | None, *for_any: asyncio.Task[Any]) -> None:
        """Waits out the time, or until one of these tasks ends. Raises any task's error."""
        awaited = [self._failure, *for_any]
        await asyncio.wait(awaited, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
        if self._failure.done():
            self._failure.result()

    async def close(self) -> None:
        # The last first, so that a subscription ends before its connection does.
        for task in reversed(self._tasks):
            task.cancel()
            await asyncio.wait([task])
        if not self._failure.cancel():
            self._failure.exception()

    def _ended(self, task: asyncio.Task[Any]) -> None:
        if not task.cancelled() and (error := task.exception()) and not self._failure.done():
            self._failure.set_exception(error)


@contextlib.asynccontextmanager
async def running_tasks() -> AsyncIterator[Tasks]:
    tasks = Tasks()
    try:
        yield tasks
    finally:
        await tasks.close()

"""A clock that moves only when a test moves it."""

import asyncio
from dataclasses import dataclass
from typing import Any

from ypbridge.engine.clock import Clock

SECOND = 10**9


@dataclass(eq=False)
class _Timer:
    due_ns: int
    callback: Any
    timers: list

    def cancel(self):
        if self in self.timers:
            self.timers.remove(self)


class ManualClock(Clock):
    def __init__(self, wall_ns=1_800_000_000 * SECOND):
        self.elapsed_ns = 0
        #: Change this to step the wall clock.
        self.offset_ns = wall_ns
        self.timers = []
        #: Awaited before time moves on. A rig replaces it if it has work outside the loop.
        self.settle = settle

    def monotonic(self):
        return self.elapsed_ns / SECOND

    def wall_ns(self):
        return self.offset_ns + self.elapsed_ns

    def call_later(self, seconds, callback):
        # One nanosecond late, as real timers are never early.
        due_ns = self.elapsed_ns + max(round(seconds * SECOND), 0) + 1
        self.timers.append(_Timer(due_ns, callback, self.timers))
        return self.timers[-1]

    async def advance(self, seconds):
        """Fires the timers that fall due, letting the tasks they wake run in between."""
        end_ns = self.elapsed_ns + round(seconds * SECOND)
        await self.settle()
        while due := [timer for timer in self.timers if timer.due_ns <= end_ns]:
            first_ns = min(timer.due_ns for timer in due)
            self.elapsed_ns = max(self.elapsed_ns, first_ns)
            for timer in due:
                if timer.due_ns == first_ns and timer in self.timers:
                    timer.cancel()
                    timer.callback()
            await self.settle()
        self.elapsed_ns = end_ns


async def settle():
    """Runs the loop until no other task has anything to do."""
    ready = asyncio.get_running_loop()._ready
    await asyncio.sleep(0)
    while ready:
        await asyncio.sleep(0)

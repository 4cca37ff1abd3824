"""Time, as the engine sees it."""

import asyncio
import time
from collections.abc import Callable
from typing import Protocol


class Timer(Protocol):
    def cancel(self) -> None: ...


class Clock:
    """The system's clocks. Tests pass a subclass to step or to stop them."""

    def monotonic(self) -> float:
        """Seconds, for intervals."""
        return time.monotonic()

    def wall_ns(self) -> int:
        """Nanoseconds since the epoch, for timestamps and ticks. It may step either way."""
        return time.time_ns()

    def call_later(self, seconds: float, callback: Callable[[], None]) -> Timer:
        return asyncio.get_running_loop().call_later(seconds, callback)

"""Long work, done in slices so that the event loop stays free for changes."""

import asyncio
import time
from collections.abc import Callable, Generator
from typing import TypeVar

T = TypeVar("T")

#: How long one piece of work may hold the event loop before changes get their turn.
SLICE_SECONDS = 0.001


async def sliced(
    work: Generator[None, None, T], monotonic: Callable[[], float] = time.monotonic
) -> T:
    """Runs a generator to its end, pausing where it yields, and gives what it returns."""
    pause_at = monotonic() + SLICE_SECONDS
    try:
        while True:
            next(work)
            if monotonic() > pause_at:
                await asyncio.sleep(0)
                pause_at = monotonic() + SLICE_SECONDS
    except StopIteration as end:
        result: T = end.value
        return result

"""Long work, done in slices so that the event loop stays free for changes."""

import asyncio
from time import monotonic

from ypbridge.engine.slices import SLICE_SECONDS


class Slicer:
    """In a loop: `if slicer.tired(): await slicer.rest()`."""

    def __init__(self) -> None:
        self._until = monotonic() + SLICE_SECONDS

    def tired(self) -> bool:
        return monotonic() > self._until

    async def rest(self) -> None:
        await asyncio.sleep(0)
        self._until = monotonic() + SLICE_SECONDS

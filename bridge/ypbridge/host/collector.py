"""Keeps the pauses of Python's cycle collector short, however many entries the agent holds.

A full collection walks every object, which takes a tenth of a second for 100,000 routes. So those
that survive one are frozen once they are many. They are still freed when nothing refers to them;
only cycles among them wait for a thaw.
"""

import asyncio
import gc
import sys
import time

#: So many survivors are frozen. They take the collector about two milliseconds.
MANY_OBJECTS = 10_000
#: All objects are walked again if memory has doubled, but no sooner than this after some were
#: frozen, so that one large table is not walked again and again while it is read.
SOONEST_THAW_SECONDS = 60.0
#: They are in any case by the first full collection after this long.
LATEST_THAW_SECONDS = 3600.0


class Freezer:
    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._frozen_at: float | None = None
        self._blocks = 0

    def install(self) -> None:
        """What exists by now is frozen at once."""
        self._thaw()
        # Full collections come after some 10,000 new objects, and not after 90,000.
        gc.set_threshold(700, 3, 1)
        gc.callbacks.append(self._on_collection)

    def _on_collection(self, phase: str, details: dict[str, int]) -> None:
        if phase != "stop" or details["generation"] != 2:
            return
        if self._is_thaw_due() and not self._loop.is_closed():
            self._frozen_at = None
            self._loop.call_soon_threadsafe(self._thaw)
        elif len(gc.get_objects()) >= MANY_OBJECTS:
            gc.freeze()
            self._frozen_at = self._frozen_at or time.monotonic()

    def _is_thaw_due(self) -> bool:
        age = time.monotonic() - self._frozen_at if self._frozen_at else 0.0
        if age < SOONEST_THAW_SECONDS:
            return False
        return age >= LATEST_THAW_SECONDS or sys.getallocatedblocks() > 2 * self._blocks

    def _thaw(self) -> None:
        gc.unfreeze()
        gc.collect()
        gc.freeze()
        gc.collect()  # It puts off the next full collection by the number that survived the last.
        self._frozen_at, self._blocks = None, sys.getallocatedblocks()

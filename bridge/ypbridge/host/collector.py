"""Keeps the pauses of Python's cycle collector short, however many entries the agent holds.

A full collection walks every object, which takes a tenth of a second for 100,000 routes. So those
that survive one are frozen once they are many. They are still freed when nothing refers to them;
only cycles among them wait for a thaw. Every connection leaves such cycles, so little is frozen
unless memory is growing.
"""

import asyncio
import gc
import sys
import time

#: So many survivors are frozen, if the allocator's blocks have grown by GROWTH_BLOCKS since the
#: last were. They take the collector about two milliseconds.
MANY_OBJECTS = 10_000
GROWTH_BLOCKS = 25_000
#: So many are frozen even if they have only replaced others.
MOST_OBJECTS = 40_000
#: All objects are walked again if memory has grown by a quarter, but no sooner than this after some
#: were frozen, so that one large table is not walked again and again while it is read.
SOONEST_THAW_SECONDS = 60.0
#: They are in any case by the first full collection after this long.
LATEST_THAW_SECONDS = 3600.0

# Full collections come after some 10,000 new objects while memory grows, and else after 20,000.
_GROWING, _STEADY = (700, 3, 1), (700, 8, 1)


class Freezer:
    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._frozen_at: float | None = None
        # The allocator's blocks after the last thaw, and the fewest since the last freeze.
        self._blocks = self._fewest_blocks = 0

    def install(self) -> None:
        """What exists by now is frozen at once."""
        self._thaw()
        gc.set_threshold(*_STEADY)
        gc.callbacks.append(self._on_collection)

    def _on_collection(self, phase: str, details: dict[str, int]) -> None:
        if phase != "stop" or details["generation"] != 2:
            return
        if self._is_thaw_due() and not self._loop.is_closed():
            self._frozen_at = None
            self._loop.call_soon_threadsafe(self._thaw)
            return
        blocks = sys.getallocatedblocks()
        self._fewest_blocks = min(self._fewest_blocks, blocks)
        is_growing = blocks >= self._fewest_blocks + GROWTH_BLOCKS
        gc.set_threshold(*(_GROWING if is_growing else _STEADY))
        if len(gc.get_objects()) >= (MANY_OBJECTS if is_growing else MOST_OBJECTS):
            gc.freeze()
            self._fewest_blocks = blocks
            self._frozen_at = self._frozen_at or time.monotonic()

    def _is_thaw_due(self) -> bool:
        age = time.monotonic() - self._frozen_at if self._frozen_at else 0.0
        if age < SOONEST_THAW_SECONDS:
            return False
        return age >= LATEST_THAW_SECONDS or sys.getallocatedblocks() > 1.25 * self._blocks

    def _thaw(self) -> None:
        gc.unfreeze()
        gc.collect()
        gc.freeze()
        gc.collect()  # It puts off the next full collection by the number that survived the last.
        self._frozen_at = None
        self._blocks = self._fewest_blocks = sys.getallocatedblocks()

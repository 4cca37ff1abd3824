"""The cycle collector's settings, in a process of their own."""

import subprocess
import sys

PROGRAM = """
import asyncio, gc, weakref
from ypbridge.host import collector

class Cycle:
    def __init__(self):
        self.me = self

async def main():
    collector.Freezer().install()
    walked = []
    gc.callbacks.append(lambda phase, _: phase == "start" and walked.append(len(gc.get_objects())))
    cycle = Cycle()
    table = [[number] for number in range(200_000)]
    assert max(walked) < 4 * collector.MANY_OBJECTS, max(walked)

    gone = weakref.ref(cycle)
    del cycle
    gc.collect()
    await asyncio.sleep(0)
    assert gone() is not None
    collector.SOONEST_THAW_SECONDS = 0
    gc.collect()
    await asyncio.sleep(0)
    assert gone() is None

asyncio.run(main())
"""

CHURN = """
import asyncio, gc, weakref
from ypbridge.host import collector

class Cycle:
    def __init__(self):
        self.me = self

async def main():
    table = [[number] for number in range(2 * collector.MANY_OBJECTS)]
    collector.Freezer().install()
    for _ in range(3):
        cycle = Cycle()
        for number in range(len(table)):
            table[number] = [number]
        gc.collect()
        gone = weakref.ref(cycle)
        del cycle
        gc.collect()
        assert gone() is None

asyncio.run(main())
"""


def test_no_collection_walks_a_large_table_and_a_frozen_cycle_is_freed_in_the_end():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_table_that_changes_without_growing_freezes_no_cycle():
    done = subprocess.run([sys.executable, "-c", CHURN], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

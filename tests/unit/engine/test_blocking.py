"""Reads that block."""

import threading
import time

import pytest

from support.engine import in_loop
from ypbridge.engine.blocking import BlockingReads
from ypbridge.model.errors import YpbridgeError


@in_loop
async def test_many_that_hang_keep_no_other_waiting_and_are_begun_once():
    release, begun = threading.Event(), []
    reads = {f"hung{n}": lambda: begun.append(1) or release.wait() for n in range(40)}
    blocking = BlockingReads(1)
    try:
        for _ in range(3):
            assert await blocking.run(reads | {"last": lambda: 7}) == {"last": 7}
        assert len(begun) == 40
        with pytest.raises(YpbridgeError, match="hung0 could not be read within 1 s"):
            await blocking.one("hung0", reads["hung0"])
    finally:
        release.set()


@in_loop
async def test_a_slow_bus_is_waited_for_while_it_answers():
    bus = threading.Lock()

    def read():
        with bus:
            time.sleep(0.1)

    assert len(await BlockingReads(1).run({str(n): read for n in range(14)})) == 14

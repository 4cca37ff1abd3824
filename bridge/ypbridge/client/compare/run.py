"""A comparison from start to end, of one router or a fleet."""

import asyncio
import contextlib
import os
import signal
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ypbridge.client.compare.listen import (
    COMPARING,
    CONNECTING,
    JUDGING,
    WAITING,
    Listener,
    Shared,
)
from ypbridge.client.compare.report import Report
from ypbridge.client.compare.senders import Senders
from ypbridge.client.compare.settings import Settings
from ypbridge.client.compare.summary import summarise
from ypbridge.client.compare.worker import running_worker
from ypbridge.client.receive.tasks import running_tasks
from ypbridge.client.receive.udp import receive_udp
from ypbridge.model.errors import YpbridgeError

MAX_WORKERS = 8
_REDRAW_SECONDS = 0.2


class Progress(NamedTuple):
    stage: str
    #: Of the window.
    share: float
    messages: int
    leaves: int
    differences: int


def compare(settings: Settings, show: Callable[[Progress], None] = lambda _: None) -> Report:
    """Blocks for the duration and a little more. SIGINT and SIGTERM cut the duration short."""
    return asyncio.run(_compare(settings, show))


async def _compare(settings: Settings, show: Callable[[Progress], None]) -> Report:
    shared, interruptions = Shared(settings, time.time()), 0

    def interrupt() -> None:
        nonlocal interruptions
        shared.is_interrupted, interruptions = True, interruptions + 1

    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, interrupt)
    async with contextlib.AsyncExitStack() as stack:
        count = min(len(settings.routers), max((os.cpu_count() or 1) - 1, 1), MAX_WORKERS)
        workers = [await stack.enter_async_context(running_worker()) for _ in range(count)]
        listeners = [Listener(shared, n, workers[n % count]) for n in range(len(settings.routers))]
        senders = Senders(shared, listeners)
        await asyncio.gather(senders.resolve(), *(w.ask("settings", 0, settings) for w in workers))
        shared.began = time.time()
        tasks = await stack.enter_async_context(running_tasks())
        if settings.udp:
            tasks.start(receive_udp(settings.udp, senders, settings.dtls))
            await tasks.wait(0)
        runs = [tasks.start(listener.run()) for listener in listeners]
        while unfinished := [run for run in runs if not run.done()]:
            # `timeout` and its like send one signal twice, so it takes a third to give up.
            if interruptions > 2:
                raise YpbridgeError("interrupted before the report was ready")
            show(_progress(listeners))
            await tasks.wait(_REDRAW_SECONDS, *unfinished)
        outcomes = [run.result() for run in runs]
    ended = max((each.window.end for each in listeners if each.window), default=time.time())
    times = shared.began, min(ended, time.time())
    return summarise(settings, outcomes, times, senders.notes, shared.is_interrupted)


def _progress(listeners: Sequence[Listener]) -> Progress:
    stages = {each.stage for each in listeners}
    windows = [each.window for each in listeners if each.window]
    shares = [min((time.time() - start) / (end - start or 1), 1) for start, end in windows]
    return Progress(
        next(stage for stage in (COMPARING, WAITING, CONNECTING, JUDGING) if stage in stages),
        min(shares, default=0),
        sum(each.messages for each in listeners),
        sum(each.status.leaves for each in listeners),
        sum(each.status.differences for each in listeners),
    )

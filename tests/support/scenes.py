"""Plays recorded or scripted streams to `compare`'s judge, in batches, as its listener would."""

import asyncio
import time
from dataclasses import dataclass, field, replace
from types import SimpleNamespace

from ypbridge.client.compare.events import Heard, Opened, Window
from ypbridge.client.compare.judge import Judge
from ypbridge.client.compare.settings import Asked, Router, Settings
from ypbridge.client.compare.summary import summarise
from ypbridge.client.decode.message import Address
from ypbridge.client.decode.paths import parse_path
from ypbridge.client.receive.gnmi import connect_gnmi
from ypbridge.client.receive.request import Request
from ypbridge.client.receive.security import Security
from ypbridge.client.receive.tasks import running_tasks
from ypbridge.client.receive.udp import receive_udp

ROUTER = Address("192.0.2.1", 57400)
BATCH_SECONDS = 0.25


@dataclass
class Recording:
    """Times are the receiver's. `calls` holds each gNMI request with its messages."""

    start: float
    end: float
    calls: list = field(default_factory=list)
    pushed: list = field(default_factory=list)

    def report(self, paths, mode="", ignored=(), watch=lambda judge, status: None):
        router = Router(str(ROUTER), ROUTER, tuple(Asked(path, mode) for path in paths))
        ignored = tuple(map(parse_path, ignored))
        settings = Settings((router,), self.end - self.start, ignored=ignored)
        timed = [(message.received, replace(message)) for message in self.pushed]
        events = [Window(self.start, self.end)]
        for number, (request, messages) in enumerate(self.calls):
            events.append(Opened(number, request, tuple(map(paths.index, request.paths))))
            timed += [(message.received, Heard(number, message)) for message in messages]
        timed = sorted(timed, key=lambda pair: pair[0])[::-1]
        now = min(self.start, timed[-1][0])
        judge = Judge(settings, router, now)
        while timed or now < self.end + 1:
            now += BATCH_SECONDS
            while timed and timed[-1][0] <= now:
                events.append(timed.pop()[1])
            watch(judge, judge.take(events, min(now, self.end + 1)))
            events = []
        return summarise(settings, [judge.finish(self.end + 1, None)], (self.start, self.end))


def record(gnmi, udp, paths, period, story):
    """What an agent sends while `story()` runs. It must send to `udp`, and find it closed first."""
    return asyncio.run(_record(Address("127.0.0.1", gnmi), udp, paths, period, story))


async def _record(gnmi, udp, paths, period, story):
    requests = Request(paths, on_change=True), Request(paths, period), Request(paths)
    calls, pushed = [(replace(each, encoding="proto"), []) for each in requests], []
    sink = SimpleNamespace(deliver=pushed.append, problem=print, listening=lambda _: None)
    async with running_tasks() as tasks, connect_gnmi(gnmi, Security(insecure=True)) as client:
        for request, messages in calls[:2]:
            tasks.start(client.subscribe(request, messages.append))
        tasks.start(receive_udp(Address("127.0.0.1", udp), sink))
        async with asyncio.timeout(60):
            while not (calls[0][1] and any(b'"complete"' in m.payload for m in pushed)):
                await tasks.wait(0.1)
        await tasks.wait(0.5)
        start = time.time()
        await asyncio.to_thread(story)
        end = time.time()
        await tasks.wait(1)
        await client.subscribe(calls[2][0], calls[2][1].append)
    return Recording(start, end, calls, pushed)

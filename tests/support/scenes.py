"""Plays recorded or scripted streams to `compare`'s judge, in batches, as its listener would."""

from dataclasses import dataclass, field, replace

from ypbridge.client.compare.events import Heard, Opened, Window
from ypbridge.client.compare.judge import Judge
from ypbridge.client.compare.settings import Asked, Router, Settings
from ypbridge.client.compare.summary import summarise
from ypbridge.client.decode.message import Address
from ypbridge.client.decode.paths import parse_path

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

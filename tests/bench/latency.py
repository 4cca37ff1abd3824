"""How long a change of a link takes to reach a receiver."""

import contextlib
import json
import random
import statistics
import subprocess
import sys
import time
from typing import NamedTuple

from bench import announcements
from bench.measures import running
from bench.router import PATH
from support.agent import subscription

SAMPLES = 200


class Delays(NamedTuple):
    """In seconds. All but the last are counted from the kernel's announcement."""

    median: float
    p99: float
    longest: float
    median_from_request: float

    @classmethod
    def of(cls, samples):
        announced, requested = zip(*samples, strict=True)
        p99 = statistics.quantiles(announced, n=100, method="inclusive")[-1]
        return cls(statistics.median(announced), p99, max(announced), statistics.median(requested))


class Stopwatch:
    """Changes a link, while another process hears of that on a netlink socket as the agent does."""

    def __init__(self, router, receiver):
        self._router, self._receiver = router, receiver
        command = [sys.executable, "-I", announcements.__file__]
        self._witness = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        assert self._witness.stdout.readline(), "the second netlink socket could not be opened"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with self._witness:
            self._witness.kill()

    def change(self, name):
        """Seconds until the decoded update: from the announcement, and from the request."""
        alias, requested = f"at {time.time_ns()}", time.perf_counter()
        self._router.set_alias(name, alias)
        while b'"on-change-update"' not in (payload := self._receiver.payload()[1])[:400]:
            pass
        contents = json.loads(payload)["ietf-yp-notification:envelope"]["contents"]
        arrived = time.perf_counter()
        (record,) = contents["ietf-yp-lite:update"]["updates"]
        (entry,) = record["data"]["ietf-interfaces:interface"]
        assert (entry["name"], entry["description"]) == (name, alias)
        line = next(line for line in self._witness.stdout if alias in line)
        return arrived - int(line.split()[0]) / 1e9, arrived - requested


def delays(router, period=None):
    chance, samples = random.Random(1), []
    with running([subscription(target=PATH, period=period, on_change={})]) as (_, receiver):
        receiver.collection()
        with Stopwatch(router, receiver) as stopwatch:
            for number in range(SAMPLES):
                pause_ends = time.monotonic() + chance.uniform(0.005, 0.035)
                with contextlib.suppress(TimeoutError):
                    while (left := pause_ends - time.monotonic()) > 0:
                        receiver.payload(left)
                samples.append(stopwatch.change(router.names[number * 37 % len(router.names)]))
    return Delays.of(samples)

"""How long a change of a link takes to reach a receiver."""

import contextlib
import json
import random
import socket
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from bench.measures import running
from bench.router import PATH
from support.agent import subscription
from support.lite import TIMEOUT

SAMPLES = 300
RTMGRP_LINK = 1


class Delays(NamedTuple):
    """In seconds. The first two are counted from the kernel's announcement."""

    median: float
    p99: float
    median_from_request: float

    @classmethod
    def of(cls, samples):
        announced, requested = zip(*samples, strict=True)
        p99 = statistics.quantiles(announced, n=100, method="inclusive")[-1]
        return cls(statistics.median(announced), p99, statistics.median(requested))


class Stopwatch:
    """Changes a link, and hears of that on a netlink socket of its own as the agent does."""

    def __init__(self, router, receiver):
        self._router, self._receiver = router, receiver
        self._announcements = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW)
        self._announcements.bind((0, RTMGRP_LINK))
        self._announcements.settimeout(TIMEOUT)
        # The announcement is made during the request, so another thread must wait for its end.
        self._requests = ThreadPoolExecutor(1)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._requests.shutdown()
        self._announcements.close()

    def change(self, name):
        """Seconds until the decoded update: from the announcement, and from the request."""
        alias = f"at {time.time_ns()}"
        request = self._requests.submit(self._request, name, alias)
        while alias.encode() not in self._announcements.recv(1 << 16):
            pass
        announced = time.perf_counter()
        while b'"on-change-update"' not in (payload := self._receiver.payload()[1])[:400]:
            pass
        contents = json.loads(payload)["ietf-yp-notification:envelope"]["contents"]
        arrived = time.perf_counter()
        (record,) = contents["ietf-yp-lite:update"]["updates"]
        (entry,) = record["data"]["ietf-interfaces:interface"]
        assert (entry["name"], entry["description"]) == (name, alias)
        return arrived - announced, arrived - request.result()

    def _request(self, name, alias):
        requested = time.perf_counter()
        self._router.set_alias(name, alias)
        return requested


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

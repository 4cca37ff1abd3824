"""What `ypbridge compare` costs while every interface is sampled each second on both sides."""

import contextlib
import json
import socket
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from bench.process import children, cpu_seconds, resident_megabytes
from support.agent import Agent, subscription, telemetry, udp_receiver
from support.netns import free_port
from support.toolkit import Running


class Cost(NamedTuple):
    #: The most that it and its judging process held together.
    megabytes: float
    #: The CPU seconds of both.
    cpu: float
    #: Seconds from the window's end to the report.
    lateness: float


def costs(router, *durations):
    gnmi, udp = f"127.0.0.1:{free_port()}", free_port(socket.SOCK_DGRAM)
    config = telemetry([udp_receiver(udp)], [subscription(period=100, on_change={})])
    with (
        tempfile.TemporaryDirectory() as folder,
        Agent(Path(folder), "--gnmi", gnmi, "--insecure", config=config),
    ):
        arguments = "--gnmi", gnmi, "--insecure", "--udp", f"127.0.0.1:{udp}", "--json"
        return [_cost(router, arguments, duration) for duration in durations]


def _cost(router, arguments, duration):
    with Running("compare", *arguments, "--duration", duration) as running:
        running.says("Comparing")
        began, pid, most, spent = time.monotonic(), running.process.pid, 0, 0
        [judge] = children(pid)
        while running.process.poll() is None:
            router.move_counters()
            with contextlib.suppress(OSError, TypeError):
                most = max(most, resident_megabytes(pid) + resident_megabytes(judge))
                spent = cpu_seconds(pid) + cpu_seconds(judge)
            with contextlib.suppress(subprocess.TimeoutExpired):
                running.process.wait(0.5)
        lateness = time.monotonic() - began - duration
        assert running.finish() == 0, running.out.text[-3000:] + running.err.text
    assert json.loads(running.out.text)["leaves_compared"] > 15 * len(router.names)
    return Cost(most, spent, lateness)

"""The `routes` source with a full table."""

import contextlib
import re
import resource
import statistics
import subprocess
import time

import grpc

from bench.latency import Delays, Stopwatch
from bench.measures import SEGMENT, running
from bench.process import cpu_seconds, resident_megabytes
from bench.router import PATH
from support import gnmi
from support.agent import subscription, telemetry, udp_receiver
from support.forwarding import AFTS, GNMI_AFTS
from support.lite import UdpReceiver
from support.netns import add_veth, free_port, ip, ip_batch

SOURCE = "--source", "routes"
GATEWAYS = 8
_PREFIX = re.compile(rb"\d+\.\d+\.\d+\.0/24")


class Table:
    """`count` routes over the link `up0`."""

    def __init__(self, count):
        self.prefixes = [f"{10 + (n >> 16)}.{n >> 8 & 255}.{n & 255}.0/24" for n in range(count)]
        add_veth("up0")
        ip("address add 192.0.2.1/25 dev up0")
        ip_batch(
            f"route add {prefix} via 192.0.2.{2 + n % GATEWAYS} proto bgp"
            for n, prefix in enumerate(self.prefixes)
        )

    def is_all_in(self, payloads):
        found = {prefix for payload in payloads for prefix in _PREFIX.findall(payload)}
        return found == {prefix.encode() for prefix in self.prefixes}


def ip_cpu():
    """The median CPU time of `ip -j route`, with its output discarded."""
    samples = []
    for _ in range(5):
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run(["ip", "-j", "route"], stdout=subprocess.DEVNULL, check=True)
        samples.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
    return statistics.median(samples)


@contextlib.contextmanager
def _costs(agent, table):
    """Yields a list that then gets the CPU seconds, and the growth in bytes a route."""
    pid, costs = agent.process.pid, []
    cpu, memory = cpu_seconds(pid), resident_megabytes(pid)
    yield costs
    costs += cpu_seconds(pid) - cpu, (resident_megabytes(pid) - memory) * 1e6 / len(table.prefixes)


def _subscribe(agent, receiver, others=(), other_receiver=None):
    receivers = [udp_receiver(receiver.port)]
    if other_receiver:  # The first must stay as it is, or its subscription would start again.
        receivers = [udp_receiver(receiver.port, udp=SEGMENT)]
        receivers.append(udp_receiver(other_receiver.port, "routes"))
    routes = subscription("routes", AFTS, to=[receivers[-1]["name"]])
    agent.reload(telemetry(receivers, [*others, routes]))


def lite_sync(table):
    with running([], *SOURCE) as (agent, receiver):
        with _costs(agent, table) as costs:
            _subscribe(agent, receiver)
            payloads = [b""]
            while b'"complete"' not in payloads[-1][-40:]:
                payloads.append(receiver.payload(120)[1])
        assert table.is_all_in(payloads)
    return costs


def gnmi_sync(table):
    address = f"127.0.0.1:{free_port()}"
    with (
        running([], *SOURCE, "--insecure", "--gnmi", address) as (agent, _),
        grpc.insecure_channel(address) as channel,
    ):
        grpc.channel_ready_future(channel).result(30)
        request = gnmi.request(GNMI_AFTS).SerializeToString()
        with _costs(agent, table) as costs:
            call, payloads = channel.stream_stream("/gnmi.gNMI/Subscribe")(iter([request])), [b""]
            while payloads[-1] != b"\x18\x01":  # sync_response
                payloads.append(next(call))
        call.cancel()
        assert table.is_all_in(payloads)
    return costs


def latencies_beside_routes(table, router):
    """The delays of another link's changes while the table is synced, and while it is withdrawn."""
    links = subscription(target=PATH)
    with running([links], *SOURCE) as (agent, receiver), UdpReceiver(buffer=1 << 30) as sink:
        receiver.collection()
        payloads = []

        def delays_until(is_over):
            samples = []
            with Stopwatch(router, receiver) as stopwatch:
                while not (payloads and is_over(payloads[-1])):
                    samples.append(stopwatch.change("eth0"))
                    time.sleep(0.011)  # An entry's next change waits 10 ms anyway.
                    pause_ends = time.monotonic() + 0.004
                    with contextlib.suppress(TimeoutError):
                        while time.monotonic() < pause_ends:
                            payloads.append(sink.payload(0)[1])
            return Delays.of(samples)

        _subscribe(agent, receiver, [links], sink)
        synced = delays_until(lambda last: b'"complete"' in last[-40:])
        assert table.is_all_in(payloads)
        payloads.clear()
        ip("link set up0 down")
        withdrawn = delays_until(lambda last: b'/afts"}' in last)
    return synced, withdrawn

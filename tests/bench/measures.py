"""Each measure runs the real agent as a process, and checks what it sends."""

import contextlib
import json
import random
import socket
import statistics
import struct
import subprocess
import tempfile
import time
from pathlib import Path

import grpc
from ncclient import manager
from ncclient.xml_ import to_ele

from bench.collectors import gnmi_collections, lite_collections
from bench.process import cpu_seconds, resident_megabytes, wakeups
from bench.router import PATH
from support.agent import Agent, subscription, telemetry, udp_receiver, ypbridge
from support.lite import UdpReceiver
from support.netns import free_port

ROUNDS = 10
WARM_UP = 2
LATENCY_SAMPLES = 500
#: What fits in an Ethernet frame, since loopback's MTU would spare the agent most datagrams.
SEGMENT = {"max-segment-size": 1472}
RTM_GETSTATS, NLM_F_DUMP_REQUEST, NLMSG_DONE = 94, 0x301, 3
ESTABLISH = """
<establish-subscription xmlns="urn:ietf:params:xml:ns:yang:ietf-yp-lite">
  <name>dynamic</name><encoding>xml</encoding>
  <target><path>/ietf-interfaces:interfaces/interface/oper-status</path></target>
  <update-trigger><on-change/></update-trigger>
</establish-subscription>"""


@contextlib.contextmanager
def running(subscriptions, *arguments, encoding="json", udp=None):
    with tempfile.TemporaryDirectory() as folder, UdpReceiver(buffer=256 << 20) as receiver:
        noc = udp_receiver(receiver.port, encoding=encoding, udp=SEGMENT | (udp or {}))
        config = telemetry([noc], subscriptions)
        if "--sysrepo" in arguments:
            load = ["sysrepocfg", "--import", "-f", "json", "-m", "ietf-yp-lite-config"]
            subprocess.run(load, input=json.dumps(config), text=True, check=True)
            config = None
        with Agent(Path(folder), *arguments, config=config) as agent:
            yield agent, receiver


def entries():
    """The interfaces as the agent reports them, for the baseline to carry the same leaves."""
    with running([subscription(target=PATH)]) as (_, receiver):
        receiver.collection()
        return list(receiver.mirror.entries.values())


def cpu_per_collection(agent, collections, router):
    """Every counter moves between two collections, and each must show all of that."""
    spent = []
    for _ in range(WARM_UP + ROUNDS):
        # A collection that began before the traffic does not count, but its CPU does.
        expected = dict.fromkeys(router.names, router.octets)
        for taken in range(1, 5):  # noqa: B007
            if next(collections) == expected:
                break
        else:
            raise AssertionError("the collections do not show the counters")
        spent.append((cpu_seconds(agent.process.pid), taken))
        router.move_counters()
    measured = spent[WARM_UP:]
    return (measured[-1][0] - spent[WARM_UP - 1][0]) / sum(taken for _, taken in measured)


def lite_cpu(router, encoding="json", count=1, arguments=(), udp=None, **trigger):
    wanted = [subscription(f"s{number}", PATH, period=100, **trigger) for number in range(count)]
    with running(wanted, *arguments, encoding=encoding, udp=udp) as (agent, receiver):
        return cpu_per_collection(agent, lite_collections(receiver, count), router)


def lite_cpu_per_leaf(router, module):
    """For either model of the interfaces, as JSON."""
    target, leaves = PATH.replace("ietf-interfaces", module), []

    def count(value):
        inner = value.values() if isinstance(value, dict) else value
        return sum(map(count, inner)) if isinstance(value, dict | list) else 1

    def collections(receiver):
        while True:
            receiver.messages.clear()
            entries = [entry for part in receiver.collection() for entry in part.entries.values()]
            leaves.append(count(entries))
            counters = {e["name"]: e.get("statistics") or e["state"]["counters"] for e in entries}
            yield {name: int(each["out-octets"]) for name, each in counters.items()}

    with running([subscription(target=target, period=100)]) as (agent, receiver):
        return cpu_per_collection(agent, collections(receiver), router) / leaves[-1]


def gnmi_cpu(router):
    address = f"127.0.0.1:{free_port()}"
    with (
        running([], "--insecure", "--gnmi", address) as (agent, _),
        grpc.insecure_channel(address) as channel,
    ):
        return cpu_per_collection(agent, gnmi_collections(channel, len(router.names)), router)


def latencies(router, period=None):
    """Median and 99th percentile, from the request that sets an alias to the decoded update."""
    chance, samples = random.Random(1), []
    with running([subscription(target=PATH, period=period, on_change={})]) as (_, receiver):
        receiver.collection()
        for number in range(LATENCY_SAMPLES):
            name, alias = router.names[number * 37 % len(router.names)], f"at {time.time_ns()}"
            pause_ends = time.monotonic() + chance.uniform(0.005, 0.035)
            with contextlib.suppress(TimeoutError):
                while (left := pause_ends - time.monotonic()) > 0:
                    receiver.payload(left)
            start = time.perf_counter()
            router.set_alias(name, alias)
            while b'"on-change-update"' not in (payload := receiver.payload()[1])[:400]:
                pass
            contents = json.loads(payload)["ietf-yp-notification:envelope"]["contents"]
            samples.append(time.perf_counter() - start)
            (record,) = contents["ietf-yp-lite:update"]["updates"]
            (entry,) = record["data"]["ietf-interfaces:interface"]
            assert (entry["name"], entry["description"]) == (name, alias)
    return statistics.median(samples), statistics.quantiles(samples, n=100)[-1]


def request_time(router):
    """The median time that the kernel takes over the same request, with no agent running."""
    samples = []
    for number in range(100):
        time.sleep(0.02)
        start = time.perf_counter()
        router.set_alias(router.names[number], f"at {time.time_ns()}")
        samples.append(time.perf_counter() - start)
    return statistics.median(samples)


def memory(router):
    """With Lite sampling and on change, a gNMI client sampling over TLS, and a NETCONF client."""
    gnmi, netconf = free_port(), free_port()
    fronts = "--gnmi", f"127.0.0.1:{gnmi}", "--netconf", f"127.0.0.1:{netconf}"
    login = {"username": "bench", "password": "only for the benchmark"}
    with running([subscription(target=PATH, period=100, on_change={})], *fronts) as (agent, _):
        add = "user", "add", "bench", "--password-stdin", "--state-dir", agent.state_dir
        ypbridge(*add, input=login["password"], check=True)
        trusted = grpc.ssl_channel_credentials((agent.state_dir / "tls-cert.pem").read_bytes())
        with (
            manager.connect(host="127.0.0.1", port=netconf, hostkey_verify=False, **login) as ssh,
            grpc.secure_channel(f"127.0.0.1:{gnmi}", trusted) as channel,
        ):
            ssh.dispatch(to_ele(ESTABLISH))
            collections = gnmi_collections(channel, len(router.names), tuple(login.items()))
            for _ in range(5):
                next(collections)
                router.move_counters()
            return resident_megabytes(agent.process.pid)


def idle_wakeups(seconds=10):
    with running([subscription(target=PATH)]) as (agent, receiver):
        receiver.collection()
        time.sleep(6)  # A new link has one timer, 5 s after it opens.
        before = wakeups(agent.process.pid)
        time.sleep(seconds)
        return wakeups(agent.process.pid) - before


def kernel_floor():
    """CPU seconds for a dump of all counters, unparsed, once a second like the others."""
    request = struct.pack("IHHIIB3xII", 28, RTM_GETSTATS, NLM_F_DUMP_REQUEST, 0, 0, 0, 0, 1)
    buffer, samples = bytearray(1 << 16), []
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as netlink:
        for _ in range(5):
            time.sleep(1)
            before = time.thread_time()
            netlink.send(request)
            while struct.unpack_from("H", buffer, netlink.recv_into(buffer) - 16)[0] != NLMSG_DONE:
                pass
            samples.append(time.thread_time() - before)
    return statistics.median(samples)


class Daemon:
    """Stands in for a Router: the interfaces are another program's data in sysrepo."""

    def __init__(self, sysrepo, interfaces):
        self.names = [entry["name"] for entry in interfaces]
        self.octets = 0
        self._sysrepo, self._interfaces = sysrepo, interfaces
        self.move_counters()

    def move_counters(self):
        self.octets += 100
        for entry in self._interfaces:
            entry["statistics"]["out-octets"] = str(self.octets)
        self._sysrepo.push(self._interfaces)

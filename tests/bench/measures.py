"""Each measure runs the real agent as a process, and checks what it sends."""

import contextlib
import json
import socket
import statistics
import struct
import subprocess
import tempfile
import time
from pathlib import Path

import grpc

from bench.collectors import gnmi_collections, lite_collections
from bench.process import cpu_seconds
from bench.router import PATH
from support.agent import Agent, subscription, telemetry, udp_receiver
from support.lite import UdpReceiver
from support.netns import free_port

ROUNDS = 6
WARM_UP = 2
#: What fits in an Ethernet frame, since loopback's MTU would spare the agent most datagrams.
SEGMENT = {"max-segment-size": 1472}
RTM_GETSTATS, NLM_F_DUMP_REQUEST, NLMSG_DONE = 94, 0x301, 3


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


def kernel_floor():
    """CPU seconds for a dump of all counters, unparsed, once a second like the others."""
    request = struct.pack("IHHIIB3xII", 28, RTM_GETSTATS, NLM_F_DUMP_REQUEST, 0, 0, 0, 0, 1)
    buffer, samples = bytearray(1 << 16), []
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as netlink:
        for _ in range(3):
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

"""For interfaces with few addresses, subscriptions send what the first release sent."""

import contextlib
import itertools
import json
import re

from support import gnmi
from support.agent import INTERFACES, Agent, subscription, telemetry, udp_receiver
from support.lite import UdpReceiver
from support.netns import add_veth, free_port, ip, ip_batch, ip_json
from support.paths import YPBRIDGE
from support.repository import eventually

SOME = f"{INTERFACES}[name=r'eth.*']"
TARGETS = {
    "entries": SOME,
    "container": f"{SOME}/ietf-ip:ipv4",
    "list": f"{SOME}/ietf-ip:ipv4/address",
    "leaf": f"{SOME}/ietf-ip:ipv4/address/prefix-length",
    "one": f"{INTERFACES}[name='eth0']/ietf-ip:ipv4/address[ip='192.0.2.1']",
    "xpath": {"xpath": f"{INTERFACES}[starts-with(name, 'eth') and description]"},
    "subtree": {
        "subtree": {
            "ietf-interfaces:interfaces": {
                "interface": [{"name": "eth0", "if-index": {}, "ietf-ip:ipv4": {"neighbor": {}}}]
            }
        }
    },
}
GNMI_PATHS = [INTERFACES, f"{INTERFACES}/ietf-ip:ipv4/address", "/interfaces/interface/state/mtu"]
#: Each makes one event, so that neither agent can fold two. The release deleted a parent with
#: the last entry that a filter selected in it, so one address and one neighbour stay.
CHANGES = [
    "address add 198.51.100.1/24 dev eth0",
    "address add 2001:db8::1/64 dev eth0 nodad",
    "neighbor add 192.0.2.2 lladdr 02:00:00:00:00:01 dev eth0",
    "neighbor replace 192.0.2.2 lladdr 02:00:00:00:00:02 dev eth0",
    "link set eth0 alias uplink",
    "address del 198.51.100.1/24 dev eth0",
    "neighbor del 192.0.2.2 dev eth0",
    "link set eth1 name other",
    "link set other name eth2",
    "link set eth2 name spare",
]
#: Each agent reads its own clock.
_TIMES = re.compile(r"\d{4}-\d\d-\d\dT[\d:.]+Z")

#: It stands for the whole set of modules, which grows.
_CONTENT_ID = re.compile(r'(?<=content-id":")\w+')
#: The release left this leaf out of RFC 8639's `subscription-started`.
_TRANSPORT = '"transport":"ietf-udp-notif-transport:udp-notif",'


class Subscribed:
    """One agent, with a subscription of each kind."""

    def __init__(self, stack, folder, command):
        folder.mkdir()
        self.udp, receivers, subscriptions = {}, [], []
        wanted = {"mark": (f"{INTERFACES}[name='lo']/description", {}, None)}
        for (name, target), dialect, period in itertools.product(
            TARGETS.items(), ("lite", "rfc8641"), (None, 360_000)
        ):
            more = {"ypbridge-transport:format": dialect} if dialect != "lite" else {}
            wanted[f"{name} {dialect} {period}"] = target, more, period
        for name, (target, more, period) in wanted.items():
            udp = self.udp[name] = stack.enter_context(UdpReceiver())
            receivers.append(udp_receiver(udp.port, name, **more))
            subscriptions.append(subscription(name, target, period=period, to=[name]))
        port, config = free_port(), telemetry(receivers, subscriptions)
        flags = "--gnmi", f"127.0.0.1:{port}", "--insecure"
        stack.enter_context(Agent(folder, *flags, config=config, command=command))
        self.mark = self.udp.pop("mark")
        client = stack.enter_context(gnmi.Client(port))
        mark = f"{INTERFACES}[name=lo]/description"
        self.streams = {
            path: client.subscribe(*{path, path if path == INTERFACES else mark})
            for path in GNMI_PATHS
        }

    def first(self):
        """The start and the first collection of each."""
        told = {name: [_plain(udp.payload()) for _ in "ab"] for name, udp in self.udp.items()}
        return told | {path: _without_lo(stream.sync()) for path, stream in self.streams.items()}

    def wait_for(self, mark):
        self.mark.until(lambda message: message.entries.get("lo", {}).get("description") == mark)

    def news(self, mark):
        told = {name: [] for name in (*self.udp, *self.streams)}
        for name, udp in self.udp.items():
            with contextlib.suppress(TimeoutError):
                while True:
                    told[name].append(_plain(udp.payload(0)))
        for path, stream in self.streams.items():
            for each in stream.until(lambda state: mark in state.values()):
                if (news := (sorted(gnmi.deletes(each)), _without_lo(gnmi.values(each)))) != (
                    [],
                    {},
                ):
                    told[path].append(news)
        return told


def _plain(payload):
    text = _TIMES.sub("time", payload[1].decode().replace(_TRANSPORT, ""))
    return json.loads(_CONTENT_ID.sub("", text))


def _without_lo(values):
    return {p: _TIMES.sub("time", str(v)) for p, v in values.items() if "[name=lo]" not in p}


def assert_same(found, expected, when):
    for name, messages in expected.items():
        assert found[name] == messages, f"{name}, after {when}:\n{found[name]}\n{messages}"


def test_every_front_sends_the_same_messages(release, tmp_path, links):
    add_veth("eth0")
    ip_batch(["address add 192.0.2.1/24 dev eth0", "link add eth1 type bridge"])
    ip("neighbor add 192.0.2.9 lladdr 02:00:00:00:00:09 dev eth0")
    eventually(lambda: ip_json("link show eth0")[0]["operstate"] == "UP")
    with contextlib.ExitStack() as stack:
        then = Subscribed(stack, tmp_path / "then", release.command)
        today = Subscribed(stack, tmp_path / "today", YPBRIDGE)
        assert_same(today.first(), then.first(), "the start")
        heard = set()
        for number, change in enumerate(CHANGES):
            ip(change)
            # A second change of one entry is held back for as long as any change can be.
            for mark in (f"after {number}", f"well after {number}", f"long after {number}"):
                ip("link", "set", "lo", "alias", mark)
                then.wait_for(mark)
                today.wait_for(mark)
            expected, found = then.news(mark), today.news(mark)
            assert any(expected.values()), change
            assert_same(found, expected, change)
            heard |= {name for name, messages in expected.items() if messages}
    assert {*GNMI_PATHS, "leaf lite None", "subtree rfc8641 None", "xpath lite None"} <= heard

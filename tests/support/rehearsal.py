"""The real agent with all fronts on and an observer on each, and the means to trouble it."""

import contextlib
import itertools
import json
import os
import random
import re
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from support import gnmi, netconf, netns
from support.agent import Agent, subscription, telemetry, udp_receiver
from support.observers import (
    ClassicObserver,
    GnmiObserver,
    HttpsObserver,
    NetconfLiteObserver,
    UdpObserver,
)
from support.secure_receivers import make_identity
from ypbridge.auth.state import StateDir
from ypbridge.auth.users import Users

PROBED = [sys.executable, "-P", str(Path(__file__).with_name("probed_agent.py"))]
SETTLE_SECONDS = 60
SUBSCRIPTIONS = "/ietf-yp-lite-config:datastore-telemetry/subscriptions/subscription"
_OPER_STATUS = {"LOWERLAYERDOWN": "lower-layer-down"}
# The manual's rule: control characters, and bytes that are not UTF-8, are written \xNN.
_UNFIT = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\udc80-\udcff]")


def kernel_state():
    """The interfaces as `ip` shows them, in the form of an observer's state."""

    def escaped(text):
        return _UNFIT.sub(lambda match: f"\\x{ord(match[0]) & 0xFF:02x}", text)

    output = subprocess.run(["ip", "-j", "-d", "address"], capture_output=True, check=True).stdout
    state = {}
    for link in json.loads(os.fsdecode(output), strict=False):
        leaves = state[escaped(link["ifname"])] = {
            "if-index": str(link["ifindex"]),
            "admin-status": "up" if "UP" in link["flags"] else "down",
            "oper-status": _OPER_STATUS.get(link["operstate"], link["operstate"].lower()),
            "ipv4/mtu": str(min(link["mtu"], 65535)),
        }
        if "ifalias" in link:
            leaves["description"] = escaped(link["ifalias"])
        for row in link["addr_info"]:
            if row["family"] == "inet":
                leaves[f"ipv4/address={row['local']}/prefix-length"] = str(row["prefixlen"])
    return state


def add_pairs(count, stem="eth", group=0):
    pairs = (f"{stem}{n} group {group} type veth peer name p-{stem}{n}" for n in range(count))
    netns.ip_batch(f"link add {pair}" for pair in pairs)


@contextlib.contextmanager
def repeating(step, pause=0.0):
    """Calls `step` with 0, 1, 2... on a thread while the block runs. Gives the list of turns."""
    stop, turns = threading.Event(), []

    def repeat():
        while not (turns and stop.wait(pause)):
            step(len(turns))
            turns.append(len(turns))

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(repeat)
        try:
            yield turns
        finally:
            stop.set()
            running.result()


class Churn:
    """Each call changes some of `count` lasting links, and makes, renames and deletes others."""

    def __init__(self, count=20):
        add_pairs(count)
        self._count = count
        self._random = random.Random(1)
        self._turns = itertools.count()
        #: How many commands the kernel has been given.
        self.commands = 0

    def __call__(self, _=None):
        turn, pick = next(self._turns), self._random
        commands = [
            f"link add new{turn} group {10 + turn % 2} type veth peer name p-new{turn}",
            f"link set new{turn} name old{turn}",
            f"address add 10.{turn >> 8 & 255}.{turn & 255}.1/24 dev old{turn}",
            *[f"link del group {11 - turn % 2}"] * bool(turn),
        ]
        for number in pick.sample(range(self._count), 5):
            commands += [
                f"link set eth{number} mtu {pick.randrange(1280, 9000)}",
                f"link set p-eth{number} {pick.choice(('up', 'down'))}",
                # The kernel announces a new alias only of a link that is up.
                f"link set eth{number} up alias turn-{turn}",
                f"address replace 192.0.2.{number % 250}/32 dev eth{number}",
                *[f"address del 192.0.2.{number % 250}/32 dev eth{number}"] * pick.randrange(2),
            ]
        netns.ip_batch(commands)
        self.commands += len(commands)


class Rehearsal:
    """Observers are added by name before `start`; `everyone` adds one of each kind."""

    def __init__(self, folder, *flags):
        self.folder = folder
        self._flags = flags
        self.agent = None
        self.observers = {}
        self.receivers = []
        self.subscriptions = []
        self.netconf_port = self.gnmi_port = netns.free_port()
        while self.gnmi_port == self.netconf_port:
            self.gnmi_port = netns.free_port()
        self._dynamic = []
        self._ca = make_identity(folder, "ca")
        self._identity = make_identity(folder, "host", self._ca)
        state = StateDir(folder / "state")
        state.open()
        Users(state).add("operator", netconf.PASSWORD)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with contextlib.ExitStack() as parts:
            if self.agent is not None:
                parts.callback(self.agent.stop)
            for observer in self.observers.values():
                parts.callback(observer.close)

    def udp(self, name, encoding="json"):
        observer = self.observers[name] = UdpObserver(encoding).open()
        self.receivers.append(udp_receiver(observer.port, name, encoding))
        return name

    def https(self, name, encoding="json"):
        observer = self.observers[name] = HttpsObserver(self._identity, encoding).open()
        place = {"remote-address": "127.0.0.1", "remote-port": observer.port}
        self.receivers.append(
            {
                "name": name,
                "encoding": f"ietf-yp-lite:{encoding}",
                "ypbridge-transport:https-notif-receiver": place
                | {"tls": {"ca-file": self._ca.cert}},
            }
        )
        return name

    def subscribe(self, *receivers, **trigger):
        """A configured subscription, named after its first receiver."""
        self.subscriptions.append(subscription(receivers[0], to=receivers, **trigger))

    def gnmi(self, name, **more):
        self._add_dynamic(name, GnmiObserver(self.gnmi_client, **more))

    def netconf_lite(self, name, **more):
        self._add_dynamic(name, NetconfLiteObserver(self.netconf_port, name, **more))

    def classic(self, name, **more):
        self._add_dynamic(name, ClassicObserver(self.netconf_port, **more))

    def everyone(self):
        """All on-change only, so that no later collection can make up for a lost change."""
        self.subscribe(self.udp("udp"))
        self.subscribe(self.https("https"))
        self.gnmi("gnmi")
        self.netconf_lite("netconf-lite")
        self.classic("rfc8641")
        return self

    def config(self, hidden=()):
        """`operator` may do everything but see the `hidden` interfaces."""
        paths = {name: f"{gnmi.IETF}[name='{name}']" for name in hidden}
        rules = [{"name": name, "path": path, "action": "deny"} for name, path in paths.items()]
        rules.append({"name": "all", "action": "permit"})
        nacm = {
            "groups": {"group": [{"name": "operators", "user-name": ["operator"]}]},
            "rule-list": [{"name": "operators", "group": ["operators"], "rule": rules}],
        }
        return telemetry(self.receivers, self.subscriptions) | {"ietf-netconf-acm:nacm": nacm}

    def start(self):
        """Starts the agent; or after a `crash` starts it again, with the file that it left."""
        flags = [*self._flags, "--netconf", f"127.0.0.1:{self.netconf_port}"]
        flags += ["--gnmi", f"127.0.0.1:{self.gnmi_port}"]
        flags += ["--tls-cert", self._identity.cert, "--tls-key", self._identity.key]
        if self.agent is None:
            (self.folder / "config.json").write_text(json.dumps(self.config()))
        flags += ["--config", self.folder / "config.json"]
        self.agent = Agent(self.folder, *flags, command=PROBED)
        for observer in self._dynamic:
            observer.close()
            observer.open()
        return self

    def crash(self):
        self.agent.process.kill()
        self.agent.process.wait()
        self.agent.stop()

    @contextlib.contextmanager
    def frozen(self):
        self.agent.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.agent.process.send_signal(signal.SIGCONT)

    def step_clock(self, seconds):
        (self.folder / "clock-step").write_text(str(seconds))
        self._probe(signal.SIGUSR2, "the clock has stepped")

    def usage(self):
        tasks, objects = self._probe(signal.SIGUSR1, r"holding (\d+) tasks, (\d+) objects").groups()
        process = Path(f"/proc/{self.agent.process.pid}")
        resident = re.search(r"VmRSS:\s+(\d+)", (process / "status").read_text())[1]
        return {
            "megabytes": round(int(resident) * 1024 / 1e6, 1),
            "objects": int(objects),
            "descriptors": len(os.listdir(process / "fd")),
            "threads": len(os.listdir(process / "task")),
            "tasks": int(tasks),
        }

    def gnmi_client(self, **more):
        trust = Path(self._ca.cert).read_bytes()
        return gnmi.Client(self.gnmi_port, trust, ("operator", netconf.PASSWORD), **more)

    def ask(self, request):
        """The first element of the reply, on a NETCONF session of its own."""
        with contextlib.closing(netconf.RawClient(self.netconf_port)) as client:
            reply = client.ask(request)
        return None if reply is None else reply[0]

    def save(self):
        places = "<target><startup/></target><source><running/></source>"
        return self.ask(f"<copy-config>{places}</copy-config>")

    def describe_by_netconf(self, name, description):
        """A new description makes the agent end a subscription and start it again."""
        entry = f"<name>{name}</name><description>{description}</description>"
        edit = netconf.telemetry_xml(
            f"<subscriptions><subscription>{entry}</subscription></subscriptions>"
        )
        reply = self.ask(
            f"<edit-config><target><running/></target><config>{edit}</config></edit-config>"
        )
        assert netconf.name_of(reply) == "ok", list(reply.itertext())

    def describe_by_gnmi(self, name, description):
        with self.gnmi_client() as client:
            client.set(update_={f"{SUBSCRIPTIONS}[name={name}]/description": description})

    def wait(self, condition):
        deadline = time.monotonic() + SETTLE_SECONDS
        while not condition():
            heard = {name: dict(observer.heard) for name, observer in self.observers.items()}
            assert time.monotonic() < deadline, f"{heard}\n{self.agent.log[-3000:]}"
            time.sleep(0.02)

    def agree(self, *names):
        """Waits until these observers, or all, have the kernel's state, with no silent gap."""
        observers = {name: self.observers[name] for name in names or self.observers}
        deadline = time.monotonic() + SETTLE_SECONDS
        while True:
            truth = kernel_state()
            wrong = {name: _difference(each.state(), truth) for name, each in observers.items()}
            faults = {name: each.faults[:5] for name, each in observers.items() if each.faults}
            assert not faults, f"{faults}\n{self.agent.log[-3000:]}"
            if not any(wrong.values()):
                return truth
            assert time.monotonic() < deadline, f"{str(wrong)[:3000]}\n{self.agent.log[-3000:]}"
            time.sleep(0.05 + len(truth) / 5000)

    def restarts(self):
        """For each observer, how often it was told that its stream had broken off."""
        words = "subscription-terminated", "receiver-disconnected", "hang-up"
        heard = {name: observer.heard for name, observer in self.observers.items()}
        return {
            name: max(sum(each[word] for word in words), each["subscription-started"] - 1)
            for name, each in heard.items()
        }

    def _add_dynamic(self, name, observer):
        self.observers[name] = observer
        self._dynamic.append(observer)

    def _probe(self, number, answer):
        since = len(self.agent.lines)
        self.agent.process.send_signal(number)
        return re.search(answer, self.agent.wait_for_log(answer, since))


def _difference(state, truth):
    if state is None:
        return "has no whole state"
    names = [name for name in {**state, **truth} if state.get(name) != truth.get(name)]
    return [f"{name!r} is {state.get(name)}, not {truth.get(name)}" for name in names[:3]]

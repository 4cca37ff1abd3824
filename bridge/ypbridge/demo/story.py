"""What the demo does and shows."""

import asyncio
import contextlib
import json
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rich.console import Console

from ypbridge.client.compare.run import compare
from ypbridge.client.compare.settings import Asked, Router, Settings
from ypbridge.client.compare.terminal import print_report, showing_progress
from ypbridge.client.decode.message import Address
from ypbridge.client.decode.paths import parse_path
from ypbridge.client.receive.gnmi import receive_gnmi
from ypbridge.client.receive.request import Request
from ypbridge.client.receive.security import Security
from ypbridge.client.receive.tasks import running_tasks
from ypbridge.client.receive.udp import receive_udp
from ypbridge.demo.network import Network
from ypbridge.demo.screen import Screen
from ypbridge.model.data.tree import Tree
from ypbridge.model.errors import YpbridgeError

# Nothing else listens in the namespace, so the usual ports are free.
GNMI, UDP = Address("127.0.0.1", 57400), Address("127.0.0.1", 10003)
LINK = "/ietf-interfaces:interfaces/interface[name='eth0']"
PREFIX = "198.51.100.0/24"
ROUTE = (
    "/openconfig-network-instance:network-instances/network-instance[name='default']"
    f"/afts/ipv4-unicast/ipv4-entry[prefix='{PREFIX}']"
)
MEMORY = "/openconfig-system:system/memory"
NO_TLS = Security(insecure=True)
PERIOD_SECONDS = 2
COMPARE_SECONDS = 5
NOC = {
    "name": "noc",
    "encoding": "ietf-yp-lite:json",
    "ypbridge-transport:udp-notif-receiver": {"remote-address": UDP.host, "remote-port": UDP.port},
}
PERIODIC: Tree = {"periodic": {"period": PERIOD_SECONDS * 100}}
ON_CHANGE: Tree = {"on-change": {}}


class _Agent:
    """The agent as a process, with one Lite subscription at a time."""

    def __init__(self, until: contextlib.ExitStack) -> None:
        self._until = until
        folder = until.enter_context(tempfile.TemporaryDirectory(prefix="ypbridge-demo-"))
        self._config = Path(folder, "config.json")
        self._process: subprocess.Popen[str] | None = None

    def publish(self, name: str, path: str, trigger: Tree) -> None:
        """Starts the agent if need be."""
        subscription = {
            "name": name,
            "target": {"path": path},
            "update-trigger": trigger,
            "receivers": [{"name": NOC["name"]}],
        }
        telemetry = {
            "receivers": {"receiver": [NOC]},
            "subscriptions": {"subscription": [subscription]},
        }
        self._config.write_text(json.dumps({"ietf-yp-lite-config:datastore-telemetry": telemetry}))
        if self._process is None:
            self._process, awaited = self._start(), " ready: "
        else:
            self._process.send_signal(signal.SIGHUP)
            awaited = "reloaded"
        line = "no reason given"
        for line in self._process.stderr or ():
            if awaited in line:
                return
        raise YpbridgeError(f"the agent is not running: {line.strip()}")

    def _start(self) -> "subprocess.Popen[str]":
        files = "--config", str(self._config), "--state-dir", str(self._config.with_name("state"))
        sources = "--source", "routes", "--source", "system"
        command = [sys.executable, "-m", "ypbridge", "run", *files, *sources]
        process = subprocess.Popen(
            [*command, "--gnmi", str(GNMI), "--insecure"], stderr=subprocess.PIPE, text=True
        )
        self._until.enter_context(process)
        self._until.callback(process.terminate)
        return process


def play(network: Network) -> bool:
    """Returns whether the two protocols agreed."""
    console = Console(highlight=False, soft_wrap=True)
    screen = Screen(console)
    with contextlib.ExitStack() as until:
        agent = _Agent(until)
        asyncio.run(_show_streams(screen, network, agent))
        screen.say(f"ypbridge compare, for {COMPARE_SECONDS} s, with traffic and flaps on eth0")
        agent.publish("links", LINK, PERIODIC | ON_CHANGE)
        router = Router(str(GNMI), GNMI, (Asked(parse_path(LINK)),), NO_TLS)
        settings = Settings((router,), COMPARE_SECONDS, UDP)
        with _churn(network), showing_progress() as progress:
            report = compare(settings, progress)
    print_report(report, console)
    return report.agree


async def _show_streams(screen: Screen, network: Network, agent: _Agent) -> None:
    async with running_tasks() as tasks:

        def ask_gnmi(path: str, period: float | None = None) -> "asyncio.Task[Any]":
            request = Request((parse_path(path),), period, on_change=period is None)
            return tasks.start(receive_gnmi(GNMI, screen, NO_TLS, request))

        async def show(command: str, word: str) -> None:
            screen.say(f"ip {command}")
            network.ip(command)
            await screen.wait_for(tasks, word, word)

        tasks.start(receive_udp(UDP, screen))
        await tasks.wait(0)
        screen.say("The agent starts in a throwaway network namespace. Lite and gNMI watch", LINK)
        agent.publish("links", LINK, PERIODIC | ON_CHANGE)
        watching = ask_gnmi(LINK)
        await screen.wait_for(tasks, "resync", "sync_response")

        screen.say("A veth pair is created and brought up")
        network.add_link("eth0")
        await screen.wait_for(tasks, "oper-status=up", "oper-status=up")
        await show("address add 192.0.2.1/24 dev eth0", "192.0.2.1")
        await show("link set eth0 down", "oper-status=down")
        await show("link set eth0 up", "oper-status=up")

        screen.say("Traffic. Counters trigger nothing, so both protocols sample them")
        network.send_traffic("eth0", 100)
        sampling = ask_gnmi(f"{LINK}/statistics", PERIOD_SECONDS)
        await screen.wait_for(tasks, "in-octets", "in-octets")
        sampling.cancel()
        watching.cancel()

        screen.say("Both speak OpenConfig too. They turn to a route", ROUTE)
        agent.publish("route", ROUTE, ON_CHANGE)
        watching = ask_gnmi(ROUTE)
        await screen.wait_for(tasks, "resync", "sync_response")
        await show(f"route add {PREFIX} via 192.0.2.2", "STATIC")
        screen.say("ip link delete eth0. The route goes too, though the kernel does not say so")
        network.ip("link delete eth0")
        await screen.wait_for(tasks, "deleted", "deleted")
        watching.cancel()

        screen.say("And to this machine's memory", MEMORY)
        agent.publish("memory", MEMORY, PERIODIC)
        ask_gnmi(MEMORY, PERIOD_SECONDS)
        await screen.wait_for(tasks, "physical", "physical")


@contextlib.contextmanager
def _churn(network: Network) -> Iterator[None]:
    network.add_link("eth0")
    over = threading.Event()

    def run() -> None:
        state = "down"
        while not over.wait(0.25):
            network.ip(f"link set eth0 {state}")
            if state == "up":
                network.send_traffic("eth0", 10)
            state = "up" if state == "down" else "down"

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()

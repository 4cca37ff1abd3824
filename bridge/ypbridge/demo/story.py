"""What the demo does and shows."""

import asyncio
import contextlib
import json
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

from rich.console import Console

from ypbridge.client.compare.listen import Settings
from ypbridge.client.compare.run import compare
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
from ypbridge.model.errors import YpbridgeError

# Nothing else listens in the namespace, so the usual ports are free.
GNMI, UDP = Address("127.0.0.1", 57400), Address("127.0.0.1", 10003)
PATH = "/ietf-interfaces:interfaces/interface[name='eth0']"
NO_TLS = Security(insecure=True)
PERIOD_SECONDS = 2
COMPARE_SECONDS = 5
CONFIG = {
    "ietf-yp-lite-config:datastore-telemetry": {
        "receivers": {
            "receiver": [
                {
                    "name": "noc",
                    "encoding": "ietf-yp-lite:json",
                    "ypbridge-transport:udp-notif-receiver": {
                        "remote-address": UDP.host,
                        "remote-port": UDP.port,
                    },
                }
            ]
        },
        "subscriptions": {
            "subscription": [
                {
                    "name": "links",
                    "target": {"path": PATH},
                    "update-trigger": {
                        "periodic": {"period": PERIOD_SECONDS * 100},
                        "on-change": {},
                    },
                    "receivers": [{"name": "noc"}],
                }
            ]
        },
    }
}


def play(network: Network) -> bool:
    """Returns whether the two protocols agreed."""
    console = Console(highlight=False, soft_wrap=True)
    screen = Screen(console)
    screen.say("The agent starts in a throwaway network namespace. Lite and gNMI both watch")
    console.print(f"  {PATH}", markup=False)
    with contextlib.ExitStack() as agent:
        asyncio.run(_show_streams(screen, network, lambda: agent.enter_context(_agent())))
        screen.say(f"ypbridge compare, for {COMPARE_SECONDS} s, with traffic and flaps on eth0")
        settings = Settings(GNMI, (parse_path(PATH),), COMPARE_SECONDS, UDP, security=NO_TLS)
        with _churn(network), showing_progress() as progress:
            report = compare(settings, progress)
    print_report(report, console)
    return report.agree


async def _show_streams(screen: Screen, network: Network, start: Callable[[], None]) -> None:
    async with running_tasks() as tasks:

        async def show(command: str, word: str) -> None:
            screen.say(f"ip {command}")
            network.ip(command)
            await screen.wait_for(tasks, word, word)

        tasks.start(receive_udp(UDP, screen))
        await tasks.wait(0)
        start()
        changes = Request((parse_path(PATH),), on_change=True)
        tasks.start(receive_gnmi(GNMI, screen, NO_TLS, changes))
        await screen.wait_for(tasks, "resync", "sync_response")

        screen.say("A veth pair is created and brought up")
        network.add_link("eth0")
        await screen.wait_for(tasks, "oper-status=up", "oper-status=up")
        await show("address add 192.0.2.1/24 dev eth0", "192.0.2.1")
        await show("link set eth0 down", "oper-status=down")
        await show("link set eth0 up", "oper-status=up")

        screen.say("Traffic. Counters trigger nothing, so both protocols sample them")
        network.send_traffic("eth0", 100)
        counters = Request((parse_path(f"{PATH}/statistics"),), PERIOD_SECONDS)
        sampling = tasks.start(receive_gnmi(GNMI, screen, NO_TLS, counters))
        await screen.wait_for(tasks, "in-octets", "in-octets")
        sampling.cancel()
        await show("link delete eth0", "delete")


@contextlib.contextmanager
def _agent() -> Iterator[None]:
    with tempfile.TemporaryDirectory(prefix="ypbridge-demo-") as folder:
        config = Path(folder, "config.json")
        config.write_text(json.dumps(CONFIG))
        options = ["--config", str(config), "--state-dir", f"{folder}/state"]
        command = [sys.executable, "-m", "ypbridge", "run", *options]
        with subprocess.Popen(
            [*command, "--gnmi", str(GNMI), "--insecure"], stderr=subprocess.PIPE, text=True
        ) as process:
            try:
                line = "no reason given"
                for line in process.stderr or ():
                    if " ready: " in line:
                        break
                else:
                    raise YpbridgeError(f"the agent did not start: {line.strip()}")
                yield
            finally:
                process.terminate()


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

import contextlib
import os
import sys
import time
from pathlib import Path

import pytest

from support import gnmi, netns
from support.agent import Agent
from support.lldpd import library_folder
from support.secure_receivers import poll
from ypbridge.host.control import ask


class Served(contextlib.ExitStack):
    """An agent with one source, and a gNMI client of it."""

    def __init__(self, folder, source, *arguments, config=None, groups=None, first="pass"):
        """With `groups` it has only those, and none of root's powers. It runs `first` first."""
        super().__init__()
        self.source, port = source, netns.free_port()
        # It may still read the checkout, whoever owns that.
        powerless = ["setpriv", "--bounding-set=-all,+dac_read_search", "--no-new-privs"]
        powerless.append(f"--groups={groups}")
        command = [sys.executable, "-c", f"{first}; from ypbridge.cli import main; main()"]
        self.agent = Agent(
            folder,
            *("--source", source, *arguments, "--gnmi", f"127.0.0.1:{port}", "--insecure"),
            config=config,
            command=command if groups is None else [*powerless, *command],
            env=os.environ | {"LD_LIBRARY_PATH": str(library_folder())},
        )
        self.enter_context(self.agent)
        self.client = self.enter_context(gnmi.Client(port))

    def troubles(self):
        sources = ask(self.agent.state_dir, "status")["sources"]
        (health,) = (each for each in sources if each["name"] == self.source)
        return " ".join(health["troubles"])

    def wait_for_trouble(self, words):
        poll(lambda: words in self.troubles() or time.sleep(0.1))

    def children(self):
        tasks = Path(f"/proc/{self.agent.process.pid}/task")
        return [int(pid) for each in tasks.glob("*/children") for pid in each.read_text().split()]


@pytest.fixture(scope="session")
def serve():
    return Served

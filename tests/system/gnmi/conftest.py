from dataclasses import dataclass
from pathlib import Path

import pytest

from support import netns
from support.agent import Agent, ypbridge
from support.gnmi_router import PASSWORD


@dataclass
class Target:
    agent: Agent
    port: int
    folder: Path


@pytest.fixture(scope="module")
def target(tmp_path_factory):
    """An agent as it comes, with its own certificate, the user `root`, and the link `wan0`."""
    folder, port = tmp_path_factory.mktemp("target"), netns.free_port()
    adding = "user", "add", "root", "--password-stdin", "--state-dir", folder / "state"
    assert ypbridge(*adding, input=PASSWORD).returncode == 0
    netns.add_veth("wan0")
    try:
        with Agent(folder, "--gnmi", f"127.0.0.1:{port}", config={}) as agent:
            yield Target(agent, port, folder)
        assert sum(" by 'root' " not in line for line in agent.lines) < 5, agent.log
    finally:
        netns.delete_links()

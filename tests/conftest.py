"""Every test process moves to a network namespace of its own before any test runs."""

import contextlib

import pytest
from hypothesis import HealthCheck, settings

from support import netns
from support.agent import Agent
from support.lite import UdpReceiver
from ypbridge.model.schema.library import bundled_schema

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    # The process that hands tests to xdist's workers stays outside, where they start from.
    if not config.getoption("numprocesses", None) or hasattr(config, "workerinput"):
        try:
            netns.enter_private_namespace()
        except PermissionError as error:
            raise pytest.UsageError(str(error)) from None


@pytest.fixture(scope="session")
def schema():
    return bundled_schema()


@pytest.fixture
def links():
    """For a test that makes interfaces: deletes them all afterwards."""
    yield
    netns.delete_links()


@pytest.fixture
def receiver():
    with UdpReceiver() as udp:
        yield udp


@pytest.fixture
def start_agent(tmp_path, links):
    """Starts agents as `Agent` does, and checks at the end that they stop cleanly."""
    with contextlib.ExitStack() as agents:
        yield lambda *arguments, **more: agents.enter_context(Agent(tmp_path, *arguments, **more))

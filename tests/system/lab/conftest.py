"""These tests need sysrepo: run them with `packaging/lab pytest tests/system/lab`."""

import contextlib
import shutil
import subprocess

import pytest

from support.agent import Agent
from support.repository import Repository


@pytest.fixture
def empty_repository(tmp_path):
    """A private repository that `ypbridge setup` has not seen."""
    with contextlib.closing(Repository(tmp_path)) as private:
        yield private


@pytest.fixture(scope="session")
def prepared_repository(tmp_path_factory):
    assert shutil.which("sysrepocfg"), __doc__
    with contextlib.closing(Repository(tmp_path_factory.mktemp("prepared"))) as prepared:
        done = prepared.setup()
        assert done.returncode == 0, done.stderr
    return prepared.folder / "repository"


@pytest.fixture
def repository(prepared_repository, empty_repository):
    """A private repository with the agent's modules."""
    subprocess.run(["cp", "--archive", prepared_repository, empty_repository.folder], check=True)
    return empty_repository


@pytest.fixture
def start_lab_agent(repository, tmp_path, links):
    """Starts `ypbridge run --sysrepo` with more arguments, and checks that it stops cleanly."""
    with contextlib.ExitStack() as agents:
        yield lambda *arguments, **more: agents.enter_context(
            Agent(tmp_path, "--sysrepo", *arguments, env=repository.env, **more)
        )


@pytest.fixture
def agent(start_lab_agent):
    return start_lab_agent()

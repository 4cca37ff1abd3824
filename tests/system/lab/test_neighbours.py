"""sysrepo's other users work as they do without the agent, whatever state it is in."""

import contextlib
import os
import signal
from pathlib import Path

import pytest

from support import sensors
from support.agent import INTERFACES, subscription, telemetry, udp_receiver
from support.repository import eventually

NACM = "ietf-netconf-acm:nacm"
RACK = "Bob's 19\" rack"


@pytest.fixture
def repository(repository):
    repository.install(sensors.module())
    return repository


def children(agent):
    tasks = Path(f"/proc/{agent.process.pid}/task").glob("*/children")
    return [int(pid) for task in tasks for pid in task.read_text().split()]


@contextlib.contextmanager
def stopped(agent, repository):
    # A stop in the middle of a call into sysrepo would hold that call's lock.
    witness = repository.daemon()
    eventually(lambda: witness.has_pushed(f"{INTERFACES}[name='lo']/oper-status"))
    witness.exit()
    agent.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        agent.process.send_signal(signal.SIGCONT)


def work_as_usual(repository):
    """Each of these fails if it has to wait for the agent."""
    daemon = repository.daemon()
    daemon.push({f"{INTERFACES}[name='tunnel']/type": "iana-if-type:tunnel"})
    for place in ("roof", "yard"):
        repository.edit(sensors.sensors(a=place))
    repository.edit({NACM: {"exec-default": "deny"}})
    assert "tunnel" in repository.run("sysrepocfg", "-X", "-d", "operational").stdout
    daemon.exit()
    repository.run("sysrepocfg", "--copy-from=running", "-d", "startup")
    repository.install(sensors.module("more"))
    repository.run("sysrepoctl", "--uninstall", "more")


def test_a_key_with_both_kinds_of_quote_is_edited_and_reported(repository, agent, receiver):
    target = {"datastore": "ietf-datastores:running", "path": sensors.SENSORS}
    repository.edit(telemetry([udp_receiver(receiver.port)], [subscription(target=target)]))
    receiver.until("resync")
    repository.edit(sensors.sensors(**{RACK: "roof"}))
    assert receiver.next().entries == {RACK: {"name": RACK, "place": "roof"}}


def test_nobody_waits_for_a_stopped_agent_and_it_catches_up(repository, agent, receiver):
    with stopped(agent, repository):
        work_as_usual(repository)
        repository.edit(telemetry([udp_receiver(receiver.port)], [subscription()]))
        refused = repository.rpc({"ietf-yp-lite:kill-subscription": {"name": "a"}}, check=False)
        assert "ypbridge does not answer" in refused.stderr
    assert "lo" in receiver.until("resync").entries
    assert repository.get(f"{INTERFACES}/if-index")


def test_the_agent_subscribes_to_no_edits_but_its_own_and_to_no_notification(repository, agent):
    state = repository.get("/sysrepo-monitoring:sysrepo-state/module/subscriptions")
    modules = state["sysrepo-monitoring:sysrepo-state"]["module"]
    waited_for = [
        module["name"]
        for module in modules
        if module.get("subscriptions", {}).keys() & {"change-sub", "notification-sub"}
    ]
    assert waited_for == ["ietf-yp-lite-config"]


@pytest.mark.parametrize("whole_service", [False, True])
def test_a_killed_agent_is_in_nobodys_way(repository, agent, whole_service):
    relays = children(agent)
    with stopped(agent, repository):
        for pid in (*(relays if whole_service else ()), agent.process.pid):
            os.kill(pid, signal.SIGKILL)
    agent.process.wait()
    agent.stop()  # Its log ends when the relay has.
    work_as_usual(repository)
    assert repository.setup("--remove").returncode == 0


def test_a_relay_that_dies_is_replaced(repository, agent):
    (relay,) = children(agent)
    os.kill(relay, signal.SIGKILL)
    agent.wait_for_log("the relay to sysrepo is back")
    assert repository.get(f"{INTERFACES}/if-index")
    wrong = telemetry([udp_receiver(9)], [subscription(period=1)])
    assert "period" in repository.edit(wrong, check=False).stderr


def test_running_is_followed_where_it_has_no_file_of_its_own(repository, agent, receiver):
    file = repository.folder / "meters.yang"
    file.write_text(sensors.module("meters"))
    repository.run("sysrepoctl", "--install", file, "--module-plugin", "running:")
    target = {"datastore": "ietf-datastores:running", "path": "/meters:sensors/sensor"}
    repository.edit(telemetry([udp_receiver(receiver.port)], [subscription(target=target)]))
    receiver.until("resync")
    repository.edit({"meters:sensors": {"sensor": [{"name": "a"}]}})
    assert receiver.next().entries == {"a": {"name": "a"}}

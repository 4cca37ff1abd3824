"""The agent as the service's user, beside daemons and tools that run as root."""

import os
import signal

import pytest

from support import sensors
from support.agent import INTERFACES, subscription, telemetry, udp_receiver
from support.service_user import ServiceUser
from system.lab.test_interfaces import (  # noqa: F401
    test_a_provider_of_the_same_list_can_join_at_any_time,
    test_other_users_on_change_subscriptions_see_the_links,
)
from system.lab.test_neighbours import (  # noqa: F401
    NACM,
    children,
    test_a_killed_agent_is_in_nobodys_way,
    test_nobody_waits_for_a_stopped_agent_and_it_catches_up,
)
from system.lab.test_other_daemons import test_the_agent_only_fills_gaps_in_sysrepo  # noqa: F401


@pytest.fixture
def service(repository):
    repository.install(sensors.module())
    return ServiceUser(repository)


@pytest.fixture
def agent(service, links):
    with service.start() as started:
        yield started


def root_daemon(repository):
    """It subscribes wherever the agent might."""
    daemon = repository.daemon()
    daemon.audit()
    for module in ("ietf-netconf-acm", "ietf-yp-lite-config", "ietf-interfaces"):
        daemon.watch(module, "running")
    return daemon


def assert_serves(repository):
    assert repository.get(f"{INTERFACES}/if-index")
    wrong = telemetry([udp_receiver(9)], [subscription(period=1)])
    assert "period" in repository.edit(wrong, check=False).stderr
    unknown = repository.rpc({"ietf-yp-lite:kill-subscription": {"name": "a"}}, check=False)
    assert "no dynamic subscription 'a'" in unknown.stderr


def test_any_order_of_stops_and_starts_beside_a_root_daemon(repository, service):
    daemon = root_daemon(repository)
    with service.start():
        daemon.exit()
    with service.start():
        assert_serves(repository)
    repository.edit(telemetry([udp_receiver(9)], []))
    daemon = root_daemon(repository)
    daemon.kill()
    with service.start():
        daemon = root_daemon(repository)
        assert_serves(repository)
        repository.edit(telemetry([udp_receiver(10)], []))
        assert any(value == 10 for _, value in daemon.seen())
    daemon.exit()
    root_daemon(repository).exit()
    assert repository.setup("--remove").returncode == 0


def test_the_service_starts_after_roots_agent_was_killed(repository, service, start_lab_agent):
    first = start_lab_agent()
    for pid in (*children(first), first.process.pid):
        os.kill(pid, signal.SIGKILL)
    first.process.wait()
    for _ in range(2):
        with service.start():
            assert_serves(repository)
    start_lab_agent()
    assert_serves(repository)


def test_rules_that_can_no_longer_be_read_stay_in_force(repository, service):
    repository.edit({NACM: {"read-default": "deny"}})
    with service.start() as agent:
        repository.run("sysrepoctl", "--change", "ietf-netconf-acm", "--permissions", "600")
        agent.wait_for_log("keeping the access rules")
    with pytest.raises(AssertionError, match="does not let this user read ietf-netconf-acm"):
        service.start()

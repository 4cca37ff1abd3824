"""The agent as the service's user, beside daemons and tools that run as root."""

import os
import signal
from pathlib import Path

import pytest

from support import netns, sensors
from support.agent import INTERFACES, subscription, telemetry, udp_receiver
from support.netconf import NS, Client, text
from support.repository import eventually
from support.service_user import ServiceUser
from system.lab.test_interfaces import (  # noqa: F401
    shown,
    test_a_provider_of_the_same_list_can_join_at_any_time,
    test_other_users_on_change_subscriptions_see_the_links,
)
from system.lab.test_neighbours import (  # noqa: F401
    NACM,
    children,
    test_a_killed_agent_is_in_nobodys_way,
    test_nobody_waits_for_a_stopped_agent_and_it_catches_up,
)
from system.lab.test_other_daemons import (  # noqa: F401
    report,
    test_the_agent_only_fills_gaps_in_sysrepo,
)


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


def test_the_kernels_status_returns_when_a_root_daemon_is_killed(repository, agent):
    netns.add_veth("eth0", up=False)
    daemon = repository.daemon()
    report(daemon, "push", "dormant")

    def pushed(status):
        files = Path("/dev/shm").glob(f"{repository.prefix}_ietf-interfaces.operational.*[0-9]")
        return any(f'{{"name":"eth0",{status}}}' in file.read_text() for file in files)

    eventually(lambda: pushed('"admin-status":"down"'))
    daemon.kill()
    # Only the agent reads until its push shows, so root has not cleared the daemon's file away.
    eventually(lambda: pushed('"admin-status":"down","oper-status":"down"'))
    assert shown(repository)["eth0"]["oper-status"] == "down"


def test_an_edit_or_a_save_of_roots_module_leaves_its_files_usable(repository, service):
    service.add_login("root")
    port = netns.free_port()
    repository.edit({NACM: {"read-default": "deny"}})
    with service.start("--netconf", f"127.0.0.1:{port}"):
        client = Client(port, "root")
        edit = f'<nacm xmlns="{NS["nacm"]}"><exec-default>deny</exec-default></nacm>'
        assert text(client.refusal(client.edit, edit), "error-tag") == "access-denied"
        repository.edit({NACM: {"write-default": "permit"}})
        client.manager.copy_config("running", "startup")
        client.close()
    running = Path(f"/dev/shm/{repository.prefix}_ietf-netconf-acm.running")
    startup = repository.folder / "repository/data/ietf-netconf-acm.startup"
    assert (running.owner(), running.group(), startup.group()) == ("root", "sysrepo", "sysrepo")
    rules = {NACM: {"read-default": "deny", "write-default": "permit"}}
    assert repository.get(f"/{NACM}", "startup") == rules

"""A daemon of the router that reports one of the kernel's interfaces too."""

import pytest

from support import netns
from support.agent import INTERFACES, ypbridge
from support.repository import eventually
from system.lab.test_interfaces import shown, subscribe

ETH0 = f"{INTERFACES}[name='eth0']"
ASIC_OCTETS = 7_000_000


def report(daemon, how, status):
    if how == "push":
        daemon.push({f"{ETH0}/oper-status": status, f"{ETH0}/statistics/in-octets": ASIC_OCTETS})
        return
    entry = {"name": "eth0", "oper-status": status, "statistics": {"in-octets": ASIC_OCTETS}}
    data = {"interfaces": {"interface": [entry]}}
    daemon.provide("ietf-interfaces", INTERFACES, data, how == "merge")


def essence(entry):
    return entry["oper-status"], entry["statistics"]["in-octets"]


@pytest.mark.parametrize("how", ["push", "provide", "merge"])
def test_the_agent_only_fills_gaps_in_sysrepo(repository, agent, receiver, how):
    netns.add_veth("eth0", up=False)
    (kernel,) = netns.ip_json("link show eth0")
    daemon = repository.daemon()
    # At first it agrees with the kernel, which must not hide that the status is the daemon's.
    report(daemon, how, "down")
    warning = agent.wait_for_log("differ on interface 'eth0'")
    assert "statistics/in-octets" in warning
    assert "--prefer-daemons" in warning
    report(daemon, how, "dormant")
    for xpath in (INTERFACES, ETH0):
        entry = shown(repository, xpath)["eth0"]
        assert essence(entry) == ("dormant", str(ASIC_OCTETS))
        assert (entry["if-index"], entry["admin-status"]) == (kernel["ifindex"], "down")
        assert entry["statistics"]["out-octets"] == "0"
    assert shown(repository)["p-eth0"]["oper-status"] == "down"

    assert essence(subscribe(repository, receiver, period=10)["eth0"]) == ("down", "0")
    agent.wait_for_log("differ on interface 'eth0': oper-status")
    assert agent.log.count("differ on") == 2
    daemon.exit()
    eventually(lambda: shown(repository)["eth0"].get("oper-status") == "down")
    assert essence(shown(repository)["eth0"]) == ("down", "0")


def test_a_daemon_that_pushed_before_the_agent_started_is_not_covered(repository, start_lab_agent):
    """sysrepo lets the later session's pushed data win."""
    netns.add_veth("eth0", up=False)
    daemon = repository.daemon()
    report(daemon, "push", "dormant")
    start_lab_agent()
    eventually(lambda: daemon.has_pushed(f"{INTERFACES}[name='p-eth0']/oper-status"))
    assert daemon.has_pushed(f"{ETH0}[oper-status='dormant']")
    assert essence(shown(repository)["eth0"]) == ("dormant", str(ASIC_OCTETS))
    daemon.push({f"{INTERFACES}[name='p-eth0']/oper-status": "testing"})
    assert shown(repository)["p-eth0"]["oper-status"] == "testing"
    eventually(lambda: daemon.has_pushed(f"{INTERFACES}[oper-status='testing']"))


@pytest.mark.parametrize("how", ["push", "provide"])
def test_prefer_daemons_gives_the_agents_clients_the_daemons_values(
    repository, start_lab_agent, receiver, how
):
    netns.add_veth("eth0", up=False)
    agent, daemon = start_lab_agent("--prefer-daemons"), repository.daemon()
    report(daemon, how, "dormant")
    entry = subscribe(repository, receiver, period=10)["eth0"]
    assert essence(entry) == essence(shown(repository)["eth0"]) == ("dormant", str(ASIC_OCTETS))
    assert (entry["admin-status"], entry["statistics"]["out-octets"]) == ("down", "0")
    daemon.exit()
    receiver.until(lambda message: essence(message.entries["eth0"]) == ("down", "0"))
    assert "differ" not in agent.log


def test_prefer_daemons_needs_sysrepo():
    assert "--prefer-daemons needs --sysrepo" in ypbridge("run", "--prefer-daemons").stderr


def test_the_gaps_that_a_dead_provider_leaves_are_filled_before_it_is_given_up(repository, agent):
    netns.add_veth("eth0", up=False)
    daemon = repository.daemon()
    report(daemon, "provide", "dormant")
    agent.wait_for_log("differ on interface 'eth0'")
    daemon.kill()
    eventually(lambda: shown(repository)["eth0"].get("oper-status") == "down")

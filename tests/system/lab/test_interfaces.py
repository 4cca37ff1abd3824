"""The kernel's interfaces as sysrepo's other users see them, and what those users add."""

import pytest

from support import netns
from support.agent import INTERFACES, subscription, telemetry, udp_receiver
from support.repository import eventually
from ypbridge_sysrepo.operational import SLOW_POLL_SECONDS

ETHERNET = "iana-if-type:ethernetCsmacd"
OPTICS = """module optics {
  yang-version 1.1; namespace "urn:example:optics"; prefix o;
  import ietf-interfaces { prefix if; }
  augment "/if:interfaces/if:interface" {
    container optics { config false; leaf power { type int8; } }
  }
}"""


def shown(repository, xpath=INTERFACES):
    document = repository.get(xpath).get("ietf-interfaces:interfaces", {})
    return {entry["name"]: entry for entry in document.get("interface", ())}


def subscribe(repository, receiver, **trigger):
    repository.edit(telemetry([udp_receiver(receiver.port)], [subscription(**trigger)]))
    return receiver.until(lambda message: message.complete).entries


def test_sysrepocfg_shows_the_values_that_are_published(repository, agent, receiver):
    netns.add_veth("eth0")
    netns.ip("address add 192.0.2.1/24 dev eth0")
    netns.send_frames("eth0", 7)
    eventually(lambda: shown(repository).get("p-eth0", {}).get("oper-status") == "up")
    published = subscribe(repository, receiver, period=10)["eth0"]

    everything = repository.run("sysrepocfg", "-X", "-d", "operational", "-t", 30).stdout
    assert everything.count("<name>eth0</name>") == 1
    (read,) = shown(repository, f"{INTERFACES}[name='eth0']").values()
    (kernel,) = netns.ip_json("-s link show eth0")
    assert read["statistics"]["out-octets"] == str(kernel["stats64"]["tx"]["bytes"]) == "700"
    for entry in (read, published):  # libyang spells the time zone in its own way.
        entry.pop("last-change", None)
        del entry["statistics"]["discontinuity-time"]
    assert read == published


def test_other_users_on_change_subscriptions_see_the_links(repository, agent):
    netns.add_veth("eth0")
    watcher, status = repository.daemon(), f"{INTERFACES}[name='eth0']/oper-status"
    watcher.watch("ietf-interfaces", "operational")
    netns.add_veth("eth1", up=False)
    eventually(lambda: [status.replace("eth0", "eth1"), "down"] in watcher.seen())
    netns.ip("link set eth0 down")
    eventually(lambda: [status, "down"] in watcher.seen())
    netns.ip("link del eth0")
    eventually(lambda: [f"{INTERFACES}[name='eth0']", None] in watcher.seen())
    assert "eth0" not in shown(repository)
    agent.stop()
    eventually(lambda: [f"{INTERFACES}[name='lo']", None] in watcher.seen())
    assert shown(repository) == {}


def test_awkward_names_and_descriptions_pass_through_sysrepo(repository, agent):
    watcher = repository.daemon()
    name, description = "a'b\"<&]", "x\"'<&\\ \u00e9"
    netns.ip("link", "add", "name", name, "type", "veth", "peer", "name", "peer")
    netns.ip("link", "set", "dev", name, "alias", description)
    eventually(lambda: shown(repository).get(name, {}).get("description") == description)
    watcher.watch("ietf-interfaces", "operational")
    netns.ip("link set peer up")
    eventually(lambda: [f"{INTERFACES}[name='peer']/admin-status", "up"] in watcher.seen())


def test_a_configured_description_shows_while_the_kernel_has_the_interface(
    repository, agent, receiver
):
    netns.add_veth("eth0", up=False)
    subscribe(repository, receiver)
    entries = [{"name": n, "type": ETHERNET, "description": "uplink"} for n in ("eth0", "absent")]
    repository.edit({"ietf-interfaces:interfaces": {"interface": entries}})
    assert receiver.next().entries["eth0"]["description"] == "uplink"
    assert shown(repository)["eth0"]["description"] == "uplink"
    repository.replace("ietf-interfaces", {})
    assert "description" not in receiver.next().entries["eth0"]
    assert "absent" not in receiver.mirror.entries


def test_pushed_data_merges_with_the_kernels_and_nothing_echoes(
    repository, start_lab_agent, receiver
):
    repository.install(OPTICS)
    netns.add_veth("eth0", up=False)
    start_lab_agent()
    subscribe(repository, receiver)
    daemon, power = repository.daemon(), f"{INTERFACES}[name='eth0']/optics:optics/power"
    tunnel = f"{INTERFACES}[name='tunnel']"

    daemon.push({power: -3})
    entry = receiver.next().entries["eth0"]
    assert (entry["optics:optics"], entry["oper-status"]) == ({"power": -3}, "down")
    daemon.push({f"{tunnel}/type": "iana-if-type:tunnel", f"{tunnel}/oper-status": "up"})
    assert receiver.next().entries == {
        "tunnel": {"name": "tunnel", "type": "iana-if-type:tunnel", "oper-status": "up"}
    }
    daemon.push({power: -5})
    assert shown(repository)["eth0"]["optics:optics"] == {"power": -5}
    assert receiver.next().entries["eth0"]["optics:optics"] == {"power": -5}

    daemon.push({f"{INTERFACES}[name='eth0']": None})
    assert "optics:optics" not in receiver.next().entries["eth0"]
    netns.ip("link del eth0")
    receiver.until(lambda _: receiver.mirror.entries.keys() == {"lo", "tunnel"})
    daemon.exit()
    assert receiver.next().deleted == ["tunnel"]


@pytest.mark.parametrize("path", ["/ietf-interfaces:interfaces", INTERFACES])
def test_a_provider_of_the_same_list_can_join_at_any_time(repository, agent, receiver, path):
    subscribe(repository, receiver)
    daemon = repository.daemon()
    for status in ("up", "down"):
        entry = {"name": "tunnel", "type": "iana-if-type:tunnel", "oper-status": status}
        daemon.provide("ietf-interfaces", path, {"interfaces": {"interface": [entry]}})
        assert receiver.next().entries == {"tunnel": entry}
    both = shown(repository)
    assert (both["tunnel"], both["lo"]["if-index"]) == (entry, 1)
    daemon.exit()
    assert receiver.next().deleted == ["tunnel"]


def test_a_provider_below_an_entry_is_asked_about_the_kernels_interfaces(
    repository, start_lab_agent, receiver
):
    repository.install(OPTICS)
    netns.add_veth("eth0", up=False)
    start_lab_agent()
    subscribe(repository, receiver)
    data = {"interfaces": {"interface": [{"name": "eth0", "optics:optics": {"power": 2}}]}}
    repository.daemon().provide("ietf-interfaces", f"{INTERFACES}/optics:optics", data)
    assert receiver.next().entries["eth0"]["optics:optics"] == {"power": 2}
    assert shown(repository)["eth0"]["optics:optics"] == {"power": 2}
    netns.ip("link del eth0")
    receiver.until(lambda message: "eth0" in message.deleted)


def test_a_hanging_provider_holds_back_no_collection_from_the_kernel(repository, agent, receiver):
    daemon, entry = repository.daemon(), {"name": "tunnel", "type": "iana-if-type:tunnel"}
    daemon.provide("ietf-interfaces", INTERFACES, {"interfaces": {"interface": [entry]}})
    subscribe(repository, receiver, period=10)
    receiver.until(lambda message: "tunnel" in message.entries)
    daemon.hang()
    netns.add_veth("eth0")
    # These come while the first read that hangs is still waiting for its timeout.
    for _ in range(3):
        message = receiver.until(lambda message: "eth0" in message.entries)
        assert message.complete
        assert "tunnel" in message.entries
    assert "cannot read" not in agent.log
    agent.wait_for_log("cannot read ietf-interfaces")
    daemon.resume()
    agent.wait_for_log("ietf-interfaces can be read again")


def test_the_kernels_interfaces_alone_cost_no_call_into_sysrepo(repository, agent, receiver):
    """Each read takes a session, and sysrepo numbers the sessions of all programs in turn."""
    witness = repository.daemon()
    subscribe(repository, receiver, period=10, on_change={})

    def quiet_for_longer_than_any_poll():
        before = witness.new_session_id()
        for _ in range(int(SLOW_POLL_SECONDS * 10) + 5):
            receiver.until("periodic")
        return witness.new_session_id() == before + 1

    eventually(quiet_for_longer_than_any_poll)
    before = witness.new_session_id()
    witness.push({f"{INTERFACES}[name='tunnel']/type": "iana-if-type:tunnel"})
    receiver.until(lambda message: "tunnel" in message.entries)
    assert witness.new_session_id() > before + 1

"""Subscriptions to modules that other daemons serve, also while those fail or are replaced."""

import signal

import pytest

from support import netns
from support.agent import subscription, telemetry, udp_receiver
from support.lite import UdpReceiver
from support.repository import eventually
from support.sensors import READINGS, SENSORS, module, readings, sensors

ERROR = "/ietf-yp-lite-config:*/subscriptions/subscription/ypbridge-lite:error"
RUNNING = {"datastore": "ietf-datastores:running", "path": SENSORS}


@pytest.fixture
def agent(repository, start_lab_agent):
    repository.install(module())
    return start_lab_agent()


@pytest.fixture
def links_receiver(repository, agent):
    """Of a subscription to the kernel's interfaces, which nothing here may disturb."""
    with UdpReceiver() as udp:
        repository.edit(telemetry([udp_receiver(udp.port, "b")], [subscription("b", to=["b"])]))
        udp.until("resync")
        yield udp
        netns.add_veth("eth0")
        assert udp.next().kind == "on-change-update"


def subscribe(repository, receiver, target, **trigger):
    repository.edit(
        telemetry([udp_receiver(receiver.port)], [subscription("s", target, **trigger)])
    )
    return receiver.until(lambda message: message.complete).entries


def provider(repository, **values):
    daemon = repository.daemon()
    daemon.provide("sensors", "/sensors:readings", readings(**values))
    return daemon


def test_running_is_reported_as_it_is_edited(repository, agent, receiver):
    repository.edit(sensors(a="roof"))
    assert subscribe(repository, receiver, RUNNING) == {"a": {"name": "a", "place": "roof"}}
    repository.edit(sensors(b="cellar"))
    assert receiver.next().entries == {"b": {"name": "b", "place": "cellar"}}
    repository.replace("sensors", sensors(b="cellar"))
    assert receiver.next().deleted == ["a"]


def test_applied_configuration_is_in_operational_with_its_defaults(repository, agent, receiver):
    repository.edit(sensors(a="roof"))
    assert subscribe(repository, receiver, SENSORS) == {}
    repository.daemon().watch("sensors", "running")
    assert receiver.next().entries == {"a": {"name": "a", "limit": 80, "place": "roof"}}
    repository.edit(sensors(a="yard"))
    assert receiver.next().entries["a"]["place"] == "yard"


def test_pushed_data_is_reported_on_change(repository, agent, receiver):
    assert subscribe(repository, receiver, READINGS) == {}
    daemon = repository.daemon()
    for value in range(10):  # Sooner than the slow poll would find them.
        daemon.push({f"{READINGS}[name='a']/value": value})
        assert receiver.next(timeout=4).entries == {"a": {"name": "a", "value": value}}
    daemon.exit()
    assert receiver.next().deleted == ["a"]


def test_provided_data_is_polled_and_compared_only_while_watched(repository, agent, receiver):
    daemon = provider(repository, a=1, b=2)
    assert subscribe(repository, receiver, READINGS).keys() == {"a", "b"}
    daemon.provide("sensors", "/sensors:readings", readings(a=1, b=3))
    assert receiver.next().entries == {"b": {"name": "b", "value": 3}}
    daemon.provide("sensors", "/sensors:readings", readings(b=3))
    assert receiver.next().deleted == ["a"]

    clock = telemetry([udp_receiver(receiver.port)], [subscription("clock", period=100)])
    repository.replace("ietf-yp-lite-config", clock)
    receiver.until("periodic")
    receiver.until("periodic")
    asked = daemon.count_requests()
    receiver.until("periodic")
    receiver.until("periodic")
    assert daemon.count_requests() == asked


def test_subscriptions_with_one_period_share_their_reads(repository, agent, receiver):
    daemon = provider(repository, a=1)
    many = [subscription(f"s{n}", READINGS, period=50) for n in range(10)]
    repository.edit(telemetry([udp_receiver(receiver.port)], many))
    for _ in range(30):
        assert receiver.until("periodic").entries["a"]["value"] == 1
    assert daemon.count_requests() < 10


def test_a_provider_that_hangs_deletes_nothing_and_delays_no_other_module(
    repository, agent, receiver, links_receiver
):
    repository.install(module("meters"))
    meters = repository.daemon()
    meters.provide("meters", "/meters:readings", readings(m=1))
    daemon = provider(repository, a=1)
    subscribe(repository, receiver, READINGS, period=20, on_change={})
    with UdpReceiver() as other:
        wanted = subscription("m", "/meters:readings", period=10, to=["m"])
        repository.edit(telemetry([udp_receiver(other.port, "m")], [wanted]))
        daemon.process.send_signal(signal.SIGSTOP)
        meters.provide("meters", "/meters:readings", readings(m=2))
        for _ in range(5):
            other.until(lambda message: message.entries.get("m", {}).get("value") == 2)
        assert "cannot read" not in agent.log
    agent.wait_for_log("cannot read sensors")
    eventually(lambda: "timed out" in str(repository.get(ERROR)))

    daemon.process.send_signal(signal.SIGCONT)
    daemon.provide("sensors", "/sensors:readings", readings(a=2))
    receiver.until(lambda m: m.complete and m.entries["a"]["value"] == 2)
    assert not any(m.deleted or (m.complete and not m.entries) for m in receiver.messages)


def test_a_provider_that_dies_deletes_nothing_and_may_come_back(repository, agent, receiver):
    daemon = provider(repository, a=1, b=2)
    subscribe(repository, receiver, READINGS, period=20, on_change={})
    daemon.kill()
    agent.wait_for_log("has died|cannot read")
    eventually(lambda: "has died" in str(repository.get(ERROR)))

    successor = provider(repository, a=1)
    assert receiver.until("on-change-delete").deleted == ["b"]
    assert receiver.until(lambda message: message.complete).entries.keys() == {"a"}
    assert all(message.entries for message in receiver.messages if message.complete)
    successor.exit()
    assert receiver.until("on-change-delete").deleted == ["a"]


def test_changing_a_module_restarts_only_its_subscriptions(repository, receiver, links_receiver):
    repository.edit(sensors(a="roof"))
    subscribe(repository, receiver, RUNNING)
    watching = subscription("readings", READINGS, to=["nowhere"])
    repository.edit(telemetry([udp_receiver(9, "nowhere")], [watching]))
    repository.install(module("unrelated"))

    repository.install(module(revision="2026-02-02", more="leaf note {type string;}"), "--update")
    assert receiver.next().body["reason"] == "ypbridge-lite:schema-changed"
    receiver.until("resync")
    repository.edit({"sensors:sensors": {"sensor": [{"name": "a", "note": "new"}]}})
    assert receiver.next().entries["a"]["note"] == "new"

    repository.run("sysrepoctl", "--uninstall", "sensors")
    assert receiver.next().body["reason"] == "ypbridge-lite:schema-changed"
    status = "/ietf-yp-lite-config:*/subscriptions/subscription[name='s']/status"
    eventually(lambda: "invalid" in str(repository.get(status)))
    repository.install(module())
    assert receiver.next().kind == "subscription-started"


def test_sysrepoctl_does_not_wait_for_a_busy_agent(repository, agent, receiver):
    subscribe(repository, receiver, RUNNING)
    newer = repository.folder / "sensors.yang"
    newer.write_text(module(revision="2026-02-02"))
    agent.process.send_signal(signal.SIGSTOP)
    try:
        repository.install(module("unrelated"))
        warnings = repository.run("sysrepoctl", "--verbosity=2", "--update", newer).stderr
    finally:
        agent.process.send_signal(signal.SIGCONT)
    assert "Waiting for subscription" not in warnings
    assert receiver.next().body["reason"] == "ypbridge-lite:schema-changed"


def test_a_change_of_features_is_followed(repository, agent, receiver):
    subscribe(repository, receiver, "/ietf-interfaces:interfaces")
    repository.run("sysrepoctl", "-c", "ietf-ip", "-e", "ipv4-non-contiguous-netmasks")
    assert receiver.next().body["reason"] == "ypbridge-lite:schema-changed"


def test_a_module_can_be_subscribed_to_the_moment_it_is_installed(repository, agent, receiver):
    repository.install(module("meters"))
    assert subscribe(repository, receiver, "/meters:readings") == {}


def test_a_module_that_cannot_be_compiled_is_left_out_and_no_other(repository, agent, receiver):
    # libyang nests deeper than Python does.
    deep = "container c {" * 495 + "}" * 495
    repository.install(
        f"""module exotic {{ yang-version 1.1; namespace "urn:example:exotic"; prefix e;
            import sensors {{ prefix s; }} {deep}
            augment "/s:sensors/s:sensor" {{ leaf odd {{ type string; }} }} }}"""
    )
    agent.wait_for_log("module exotic cannot be subscribed to")
    repository.edit({"sensors:sensors": {"sensor": [{"name": "a", "exotic:odd": "1"}]}})
    assert subscribe(repository, receiver, RUNNING) == {"a": {"name": "a"}}


def test_every_module_that_sysrepo_ships_can_be_loaded_and_collected(
    repository, start_lab_agent, receiver
):
    folder = "/usr/share/yang/modules/sysrepo"
    repository.run(
        *("sysrepoctl", "--search-dirs", folder),
        *("-i", f"{folder}/ietf-subscribed-notifications@2019-09-09.yang", "-e", "xpath"),
        *("-i", f"{folder}/ietf-yang-push@2019-09-09.yang", "-e", "on-change"),
        *("-i", f"{folder}/ietf-network-instance@2019-01-21.yang"),
        *("-i", f"{folder}/ietf-keystore@2024-10-10.yang", "-e", "central-keystore-supported"),
    )
    agent = start_lab_agent()
    repository.edit(telemetry([udp_receiver(receiver.port)], [subscription("s", "/", period=100)]))
    prefixes = {part.body["path-prefix"] for part in receiver.collection()}
    assert {"/ietf-interfaces:interfaces", "/sysrepo-monitoring:sysrepo-state"} <= prefixes
    assert "cannot" not in agent.log

"""Subscriptions written with sysrepocfg, and the operations that go through sysrepo."""

import threading

import pytest

from support import netns
from support.agent import INTERFACES, subscription, telemetry, udp_receiver
from support.lite import UdpReceiver

MODULE = "ietf-yp-lite-config"
TELEMETRY = f"{MODULE}:datastore-telemetry"


def test_a_subscription_delivers_creation_flap_address_and_deletion(repository, agent, receiver):
    repository.edit(telemetry([udp_receiver(receiver.port)], [subscription()]))
    assert receiver.next().kind == "subscription-started"
    assert list(receiver.until("resync").entries) == ["lo"]

    def until(status):
        receiver.until(lambda m: m.entries.get("eth0", {}).get("oper-status") == status)

    netns.add_veth("eth0")
    until("up")
    netns.ip("link set eth0 down")
    until("down")
    netns.ip("link set eth0 up")
    until("up")
    netns.ip("address add 192.0.2.1/24 dev eth0")
    update = receiver.until(lambda message: "192.0.2.1" in str(message.entries))
    assert update.entries["eth0"]["ietf-ip:ipv4"]["address"][0]["prefix-length"] == 24
    netns.ip("link del eth0")
    receiver.until(lambda message: "eth0" in message.deleted)


def test_what_was_configured_earlier_is_served_and_ends_with_its_removal(
    repository, start_lab_agent, receiver
):
    repository.edit(telemetry([udp_receiver(receiver.port)], [subscription()]))
    start_lab_agent()
    receiver.until("resync")
    repository.replace(MODULE, {TELEMETRY: {}})
    assert receiver.until("subscription-terminated").body["reason"] == "ypbridge-lite:unconfigured"


def test_an_edit_disturbs_no_other_subscription(repository, agent, receiver):
    with UdpReceiver() as other:
        receivers = [udp_receiver(receiver.port), udp_receiver(other.port, "other")]
        repository.edit(telemetry(receivers, [subscription(), subscription("b", to=["other"])]))
        receiver.until("resync")
        other.until("resync")
        repository.edit(telemetry([], [subscription("b", period=50, to=["other"])]))
        other.until("subscription-terminated")
        other.until("periodic")
        netns.add_veth("eth0")
        assert (receiver.next().kind, receiver.messages[-1].sequence) == ("on-change-update", 2)


def test_a_wrong_edit_is_refused_with_its_path_and_reason(repository, agent):
    for wrong, reason in [
        (subscription("bad", "/ietf-interfaces:interfaces/interfase"), "did you mean 'interface'"),
        (subscription("bad", period=1), "period"),
    ]:
        done = repository.edit(telemetry([udp_receiver(9)], [wrong]), check=False)
        assert done.returncode != 0
        assert "subscription[name='bad']" in done.stderr
        assert reason in done.stderr
    assert repository.get(f"/{MODULE}:*", "running") == {}


@pytest.mark.parametrize(
    "target",
    [
        """<subtree><interfaces xmlns="urn:ietf:params:xml:ns:yang:ietf-interfaces"><interface>
           <name>eth0</name><oper-status/></interface></interfaces></subtree>""",
        """<xpath xmlns:i="urn:ietf:params:xml:ns:yang:ietf-interfaces"
           >/i:interfaces/i:interface[i:name='eth0']/i:oper-status</xpath>""",
    ],
    ids=["subtree", "xpath"],
)
def test_a_filter_written_as_xml_survives_sysrepo(repository, agent, receiver, target):
    netns.add_veth("eth0", up=False)
    repository.edit(telemetry([udp_receiver(receiver.port)], []))
    repository.edit(
        f"""<datastore-telemetry xmlns="urn:ietf:params:xml:ns:yang:{MODULE}"><subscriptions>
        <subscription><name>x</name><target>{target}</target>
        <update-trigger><on-change/></update-trigger><receivers><name>noc</name></receivers>
        </subscription></subscriptions></datastore-telemetry>"""
    )
    assert receiver.until("resync").entries == {"eth0": {"name": "eth0", "oper-status": "down"}}
    assert "oper-status" in str(repository.get(f"/{TELEMETRY}/subscriptions/subscription/target"))


def test_both_reset_actions_restart_the_subscription(repository, agent, receiver):
    repository.edit(telemetry([udp_receiver(receiver.port)], [subscription()]))
    receiver.until("resync")
    for kind, name in (("subscription", "links"), ("receiver", "noc")):
        repository.rpc({TELEMETRY: {f"{kind}s": {kind: [{"name": name, "reset": {}}]}}})
        assert receiver.next().body["reason"] == "ypbridge-lite:reset"
        assert receiver.next().kind == "subscription-started"
        receiver.until("resync")


def test_dynamic_subscriptions_are_refused_with_the_port_that_serves_them(
    repository, start_lab_agent
):
    port = netns.free_port()
    start_lab_agent("--netconf", f"127.0.0.1:{port}")
    establish = {
        "name": "mine",
        "target": {"path": INTERFACES},
        "update-trigger": {"on-change": {}},
        "encoding": "ietf-yp-lite:xml",
    }
    for name, arguments, message in [
        ("establish-subscription", establish, f"NETCONF port {port}"),
        ("delete-subscription", {"name": "mine"}, f"NETCONF port {port}"),
        ("kill-subscription", {"name": "mine"}, "no dynamic subscription 'mine'"),
    ]:
        done = repository.rpc({f"ietf-yp-lite:{name}": arguments}, check=False)
        assert done.returncode != 0
        assert message in done.stderr


def test_stopping_fails_no_commit_that_races_it(repository, start_lab_agent, receiver):
    repository.edit(telemetry([udp_receiver(receiver.port)], []))
    stopped, failures = threading.Event(), []

    def edit_rapidly(name):
        for period in range(100, 2000):
            edit = telemetry([], [subscription(name, period=period)])
            done = repository.edit(edit, check=False)
            failures.extend(done.stderr.splitlines() if done.returncode else ())
            if stopped.is_set():
                return

    editors = [threading.Thread(target=edit_rapidly, args=[name]) for name in "ab"]
    for editor in editors:
        editor.start()
    try:
        for _ in range(2):
            agent = start_lab_agent()
            receiver.until(lambda m: m.body.get("reason") == "ypbridge-lite:reconfigured")
            agent.stop()
            assert "cannot" not in agent.log
            receiver.until(lambda m: m.body.get("reason") == "ypbridge-lite:shutdown")
    finally:
        stopped.set()
        for editor in editors:
            editor.join()
    assert not failures


def test_an_agent_that_was_killed_leaves_nothing_in_the_way(repository, start_lab_agent, receiver):
    repository.edit(telemetry([udp_receiver(receiver.port)], [subscription()]))
    netns.add_veth("eth0")
    first = start_lab_agent()
    receiver.until("resync")
    first.process.kill()
    first.process.wait()
    netns.ip("link del eth0")
    start_lab_agent()
    receiver.until("subscription-started")
    assert list(receiver.until("resync").entries) == ["lo"]
    shown = repository.get(f"{INTERFACES}/name")["ietf-interfaces:interfaces"]["interface"]
    assert shown == [{"name": "lo"}]

"""Lite §9.1 to §9.3, driven by SIGHUP."""

import copy
import socket
from pathlib import Path

import pytest

from support.agent import INTERFACES, subscription, telemetry, udp_receiver
from support.lite import UdpReceiver
from support.netns import add_veth, free_port, ip

LO = f"{INTERFACES}[name='lo']"
_aliases = iter(range(10**6))


@pytest.fixture
def other():
    with UdpReceiver() as udp:
        yield udp


def next_after_a_change(*receivers):
    """Proves that nothing came before: each receiver's next message is for a fresh change."""
    alias = f"mark-{next(_aliases)}"
    ip(f"link set lo alias {alias}")
    messages = [receiver.next() for receiver in receivers]
    assert [m.entries.get("lo", {}).get("description") for m in messages] == [alias] * len(messages)
    return messages


def has_no_gap(receiver):
    numbers = [message.sequence for message in receiver.messages]
    return numbers == list(range(numbers[0], numbers[0] + len(numbers)))


def test_receivers_come_and_go(start_agent, receiver, other):
    both = [udp_receiver(receiver.port), udp_receiver(other.port, "spare")]
    agent = start_agent(config=telemetry(both, [subscription(target=LO)]))
    receiver.collection()

    agent.reload(telemetry(both, [subscription(target=LO, to=("noc", "spare"))]))
    for each in (receiver, other):
        started, resync = each.next(), each.next()
        assert (started.kind, started.sequence) == ("subscription-started", 2)
        assert (resync.kind, list(resync.entries)) == ("resync", ["lo"])
        assert started.body["id"] == receiver.messages[0].body["id"]

    agent.reload(telemetry(both, [subscription(target=LO)]))
    gone = other.next()
    assert (gone.kind, gone.body["reason"]) == (
        "receiver-disconnected",
        "ypbridge-lite:receiver-removed",
    )
    next_after_a_change(receiver)
    assert has_no_gap(receiver)

    agent.reload(telemetry(both, [subscription(target=LO, to=("spare",))]))
    assert receiver.next().kind == "subscription-terminated"
    started = other.next()
    assert (started.kind, started.sequence) == ("subscription-started", 0)

    agent.reload({})
    assert other.until("subscription-terminated").body["reason"] == "ypbridge-lite:unconfigured"


def test_each_listed_change_recreates_that_subscription_and_no_other(start_agent, receiver, other):
    edited = subscription("edited", {"filter-ref": "one"})
    filters = [{"name": "one", "path": LO}, {"name": "two", "path": f"{LO}/type"}]
    noc = udp_receiver(receiver.port)
    config = telemetry(
        [noc, udp_receiver(other.port, "spare")],
        [edited, subscription("steady", LO, to=("spare",))],
        filters,
    )
    agent = start_agent(config=config)
    other.collection()
    started = receiver.next()
    assert started.body["target"]["ietf-yp-lite-config:filter-ref"] == "one"
    assert started.body["target"]["path"] == LO
    ids = {started.body["id"]}
    for change in (
        lambda: filters[0].update(path=f"{LO}/type"),
        lambda: edited.update(target={"filter-ref": "two"}),
        lambda: edited.update(target={"path": LO}),
        lambda: edited.update(target={"path": f"{LO}/enabled"}),
        lambda: edited["target"].update(datastore="ietf-datastores:running"),
        lambda: edited.update(description="for the night shift"),
        lambda: edited["update-trigger"].update(periodic={"period": 6000}),
        lambda: noc.update(dscp=10),
    ):
        receiver.collection()
        change()
        agent.reload(config)
        ended, started = receiver.next(), receiver.next()
        assert ended.body["reason"] == "ypbridge-lite:reconfigured"
        assert (started.kind, started.sequence) == ("subscription-started", 0)
        assert ended.body["id"] in ids
        assert started.body["id"] not in ids
        ids.add(started.body["id"])
    assert started.body["description"] == "for the night shift"

    receiver.collection()
    noc["encoding"] = "ietf-yp-lite:xml"
    agent.reload(config)
    assert receiver.next().kind == "subscription-terminated"
    media_type, payload = receiver.payload()
    assert (media_type, b"<subscription-started" in payload) == (2, True)
    next_after_a_change(other)


def test_a_bad_file_or_the_same_file_changes_nothing(start_agent, receiver):
    config = telemetry([udp_receiver(receiver.port)], [subscription(target=LO)])
    agent = start_agent(config=config)
    receiver.collection()
    assert "line 1" in agent.reload("{")
    too_fast = telemetry([udp_receiver(receiver.port)], [subscription(target=LO, period=9)])
    assert "[name='links']/update-trigger/periodic/period" in agent.reload(too_fast)
    assert "configuration reloaded" in agent.reload(copy.deepcopy(config))
    next_after_a_change(receiver)


@pytest.mark.parametrize("trigger", [{}, {"period": 360000}], ids=["on-change", "periodic"])
def test_a_receiver_that_starts_late_gets_a_start_and_a_resync(start_agent, trigger):
    port = free_port(socket.SOCK_DGRAM)
    agent = start_agent(config=telemetry([udp_receiver(port)], [subscription(**trigger)]))
    agent.wait_for_log("refused|unreachable")
    (entry,) = agent.status()["lite"]
    assert (entry["status"], entry["receivers"][0]["status"]) == ("inactive", "connecting")
    with UdpReceiver(port) as late:
        started, resync = late.next(), late.next()
    assert (started.kind, started.sequence) == ("subscription-started", 0)
    assert (resync.kind, resync.sequence, resync.complete) == ("resync", 1, True)
    assert "lo" in resync.entries


def test_a_receiver_that_restarts_catches_up_and_the_other_sees_no_gap(start_agent, receiver):
    with UdpReceiver() as flaky:
        both = [udp_receiver(receiver.port), udp_receiver(flaky.port, "flaky")]
        agent = start_agent(config=telemetry(both, [subscription(to=("noc", "flaky"))]))
        assert flaky.collection()[0].sequence == 1
    add_veth("eth0")
    agent.wait_for_log("refused|unreachable")
    with UdpReceiver(flaky.port) as back:
        assert back.next().kind == "subscription-started"
        resync = back.collection()[-1]
    assert set(back.mirror.entries) == {"lo", "eth0", "p-eth0"}
    assert receiver.until(lambda m: m.sequence == resync.sequence).envelope == resync.envelope
    assert has_no_gap(receiver)
    receivers = {each["name"]: each for each in agent.status()["lite"][0]["receivers"]}
    assert receivers["noc"]["statistics"]["receiver-disconnected-count"] == "0"
    assert receivers["flaky"]["statistics"]["receiver-disconnected-count"] == "1"


def test_the_socket_of_a_receiver_that_nothing_uses_is_closed(start_agent, receiver):
    def is_connected():
        return f":{receiver.port:04X} 01 " in Path("/proc/thread-self/net/udp").read_text()

    noc = [udp_receiver(receiver.port)]
    agent = start_agent(config=telemetry(noc, [subscription()]))
    receiver.collection()
    assert is_connected()
    agent.reload(telemetry(noc, []))
    assert agent.status()["lite"] == []
    assert not is_connected()

"""Real link events, out as YANG Push Lite over UDP."""

import itertools
import socket
from datetime import datetime

from support.agent import INTERFACES, subscription, telemetry, udp_receiver
from support.lite import UdpReceiver
from support.netns import add_veth, ip, ip_batch, ip_json, send_frames


def config(receiver, *subscriptions, **more):
    return telemetry([udp_receiver(receiver.port, **more)], subscriptions)


def status_of(name, status):
    return lambda message: message.entries.get(name, {}).get("oper-status") == status


def seconds(message):
    return datetime.fromisoformat(message.envelope["event-time"]).timestamp()


def test_a_veths_whole_life_is_delivered(start_agent, receiver):
    path = f"{INTERFACES}[name=r'eth.*']"
    agent = start_agent(
        config=config(receiver, subscription(target=path, period=1000, on_change={}))
    )
    started, resync = receiver.next(), receiver.next()
    assert started.envelope["hostname"] == socket.gethostname()
    assert started.envelope["event-time"] <= resync.envelope["event-time"]
    assert started.body == {
        "id": resync.body["id"],
        "name": "links",
        "target": {"datastore": "ietf-datastores:operational", "path": path},
        "update-trigger": {"periodic": {"period": 1000}, "on-change": {"sync-on-start": True}},
    }
    assert (resync.kind, resync.complete, resync.entries) == ("resync", True, {})
    assert resync.targets == ["interface[name=r'eth.*']"]

    add_veth("eth0")
    created = receiver.until(status_of("eth0", "up"))
    assert created.kind == "on-change-update"
    assert created.body["path-prefix"] == "/ietf-interfaces:interfaces"
    assert created.targets == ["interface[name='eth0']"]
    assert list(created.updates[0]["data"]) == ["ietf-interfaces:interface"]
    ip("link set eth0 down")
    receiver.until(status_of("eth0", "down"))
    ip("link set eth0 up")
    receiver.until(status_of("eth0", "up"))
    ip("address add 192.0.2.1/24 dev eth0")
    addressed = receiver.until(lambda m: "192.0.2.1" in str(m.entries))
    (address,) = addressed.entries["eth0"]["ietf-ip:ipv4"]["address"]
    assert (address["ip"], address["prefix-length"]) == ("192.0.2.1", 24)
    ip("link del eth0")
    assert receiver.until("on-change-delete").updates == [{"target-path": "interface[name='eth0']"}]

    agent.stop()
    ended = receiver.until("subscription-terminated")
    assert ended.body["reason"] == "ypbridge-lite:shutdown"
    assert [m.sequence for m in receiver.messages] == list(range(len(receiver.messages)))
    assert not any("p-eth0" in message.entries for message in receiver.messages)


def test_counters_equal_the_kernels(start_agent, receiver):
    add_veth("eth0")
    path = f"{INTERFACES}[name='eth0']/statistics"
    start_agent(config=config(receiver, subscription(target=path, period=10)))
    receiver.collection()
    send_frames("eth0", 7, size=200)
    send_frames("p-eth0", 3)
    kernel = ip_json("-s link show eth0")[0]["stats64"]
    moved = receiver.until(lambda m: m.entries["eth0"]["statistics"]["in-unicast-pkts"] == "3")
    counters = moved.entries["eth0"]["statistics"]
    assert moved.targets == ["interface[name='eth0']/statistics"]
    assert set(moved.entries["eth0"]) == {"name", "statistics"}
    assert counters["out-octets"] == str(kernel["tx"]["bytes"]) == "1400"
    assert counters["in-octets"] == str(kernel["rx"]["bytes"])
    assert counters["out-unicast-pkts"] == str(kernel["tx"]["packets"])
    assert counters["in-errors"] == kernel["rx"]["errors"]


def test_the_counters_that_ride_along_with_a_new_address_are_fresh(start_agent, receiver):
    add_veth("eth0")
    start_agent(config=config(receiver, subscription(target=f"{INTERFACES}[name='eth0']")))
    receiver.collection()
    send_frames("eth0", 5)
    ip("address add 192.0.2.1/24 dev eth0")
    entry = receiver.until(lambda m: "192.0.2.1" in str(m.entries)).entries["eth0"]
    assert entry["statistics"]["out-octets"] == "500"


def test_split_collections_follow_counters_changes_and_deletions(start_agent, receiver):
    for number in range(12):
        add_veth(f"eth{number}")
    small = {"enable-segmentation": False, "max-segment-size": 4000}
    start_agent(config=config(receiver, subscription(period=10), udp=small))

    def summary(links):
        return {name: (e.get("description"), e["statistics"]["out-octets"]) for name, e in links}

    for change in ("link set eth3 alias 100%d", "link del eth0", "link del eth7", "link del eth11"):
        receiver.collection()
        send_frames("eth5", 3)
        ip(change)
        kernel = {
            link["ifname"]: (link.get("ifalias"), str(link["stats64"]["tx"]["bytes"]))
            for link in ip_json("-s link")
            if link["ifname"] != "lo"
        }
        receiver.until(
            lambda message, kernel=kernel: (
                message.complete
                and summary(e for e in receiver.mirror.entries.items() if e[0] != "lo") == kernel
            )
        )
        names = [name for part in receiver.collection() for name in part.targets]
        assert len(names) == len(set(names)) == len(kernel) + 1


def test_traffic_and_changes_outside_the_selection_send_nothing(start_agent, receiver):
    add_veth("eth0")
    path = f"{INTERFACES}[name='eth0']/description"
    start_agent(
        config=config(receiver, subscription(target=path, on_change={"sync-on-start": False}))
    )
    assert receiver.next().kind == "subscription-started"
    send_frames("eth0", 5)
    ip_batch(["link set eth0 mtu 1400", "link set p-eth0 alias other", "link set eth0 alias mine"])
    assert receiver.next().entries == {"eth0": {"name": "eth0", "description": "mine"}}
    ip("link", "set", "eth0", "alias", "")
    deleted = receiver.next()
    assert (deleted.kind, deleted.targets) == (
        "on-change-delete",
        ["interface[name='eth0']/description"],
    )


def test_a_rename_is_a_delete_and_a_creation(start_agent, receiver):
    add_veth("eth0", up=False)
    start_agent(config=config(receiver, subscription(target=f"{INTERFACES}[name=r'eth.*']")))
    receiver.collection()
    ip("link set eth0 name eth'1]")
    assert receiver.next().deleted == ["eth0"]
    assert receiver.next().targets == [r"interface[name='eth\'1]']"]
    ip("link set eth'1] name wan0")
    assert receiver.next().deleted == ["eth'1]"]
    assert receiver.mirror.entries == {}


def test_an_entry_that_stops_matching_the_filter_is_deleted(start_agent, receiver):
    add_veth("eth0")
    target = {"xpath": f"{INTERFACES}[name='eth0' and enabled='true']"}
    start_agent(config=config(receiver, subscription(target=target)))
    assert list(receiver.collection()[0].entries) == ["eth0"]
    ip("link set eth0 down")
    assert receiver.until("on-change-delete").deleted == ["eth0"]


def test_a_large_collection_is_split_between_entries_and_reaches_an_ordinary_socket(start_agent):
    ip_batch(f"link add e{n} type veth peer name f{n}" for n in range(150))
    with UdpReceiver(buffer=None) as receiver:
        slow = {"max-segment-size": 1400, "max-rate": 5}
        start_agent(config=config(receiver, subscription(period=1000), udp=slow))
        parts = receiver.collection()
    names = [name for part in parts for name in part.entries]
    assert sorted(names) == sorted(link["ifname"] for link in ip_json("link"))
    assert [target for part in parts for target in part.targets] == [
        f"interface[name='{name}']" for name in names
    ]
    assert len(parts) > 1
    assert [part.complete for part in parts] == [False] * (len(parts) - 1) + [True]
    assert len({part.envelope["event-time"] for part in parts}) == 1


def test_a_small_collection_has_one_target_and_none_comes_before_its_tick(start_agent, receiver):
    periodic = subscription(period=50)
    periodic["update-trigger"]["periodic"]["anchor-time"] = "2030-01-01T01:00:00.2+01:00"
    start_agent(config=config(receiver, periodic))
    collections = [receiver.collection() for _ in range(4)]
    assert {(part.kind, *part.targets) for (part,) in collections} == {("periodic", "interface")}
    # The engine gives up on a tick once it is half a period late, so this is no timing test.
    ticks = [divmod(seconds(part) - 0.199, 0.5) for (part,) in collections]
    assert all(lateness < 0.4 for _, lateness in ticks)
    assert all(a[0] < b[0] for a, b in itertools.pairwise(ticks))

"""The netlink source when events are lost, dumps are interrupted, and traffic never stops."""

import threading
from concurrent.futures import ThreadPoolExecutor

from support.netns import add_veth, ip, ip_batch, ip_json, send_frames
from support.sources import BareEngine, HurriedClock
from ypbridge.engine.source import SourceUnavailable
from ypbridge_netlink import NetlinkSource
from ypbridge_netlink import kernel as sockets

IPV4 = "ietf-ip:ipv4"


def add_pairs(count, stem="eth"):
    ip_batch([f"link add {stem}{n} type veth peer name p-{stem}{n}" for n in range(count)])


def overflow(name):
    ip_batch([f"link set {name} mtu {1500 + n % 2}" for n in range(1, 10_001)])


def as_ip_sees_it():
    return {
        link["ifname"]: (
            link["ifindex"],
            link["mtu"] if link["ifname"] != "lo" else 65535,
            {row["local"] for row in link["addr_info"] if row["family"] == "inet"},
        )
        for link in ip_json("address")
    }


def summary(entries):
    return {
        name: (e["if-index"], e[IPV4]["mtu"], {row["ip"] for row in e[IPV4].get("address", ())})
        for name, e in entries.items()
    }


def test_after_an_overflow_only_the_difference_is_sent(kernel, caplog):
    add_pairs(40)
    ip("address add 192.0.2.1/24 dev eth1")
    ip("neighbor add 192.0.2.2 lladdr 02:00:00:00:00:01 dev eth2")
    kernel.collect()
    kernel.changes.clear()
    with kernel.stalled():
        overflow("eth0")
        ip_batch(
            [
                "address del 192.0.2.1/24 dev eth1",
                "neighbor del 192.0.2.2 dev eth2",
                "link del eth3",
                "link set eth4 name swap",
                "link set eth5 name eth4",
                "link set swap name eth5",
                "link add new0 type bridge",
                "address add 192.0.2.6/24 dev eth6",
            ]
        )
    expected = as_ip_sees_it()
    kernel.until(lambda now: summary(now) == expected and "neighbor" not in now["eth2"][IPV4])
    assert "events were lost" in caplog.text
    changed = {name for name, _ in kernel.changes}
    assert changed == {"eth1", "eth2", "eth3", "p-eth3", "eth4", "eth5", "eth6", "new0"}


def test_a_link_replaced_unseen_gets_a_new_discontinuity_time(kernel):
    ip("link add eth0 index 800 type veth peer name p-eth0")
    ip_batch(["link set eth0 up", "link set p-eth0 up", "link add noise type bridge"])
    kernel.until(lambda now: now["eth0"]["oper-status"] == "up")
    send_frames("eth0", 5)
    before = kernel.collect()["eth0"]["statistics"]
    with kernel.stalled():
        overflow("noise")
        ip_batch(["link del eth0", "link add eth0 index 800 type bridge"])
    kernel.until(lambda now: now["eth0"]["type"] == "iana-if-type:bridge")
    after = kernel.collect()["eth0"]
    assert after["statistics"]["out-octets"] == "0"
    assert after["statistics"]["discontinuity-time"] > before["discontinuity-time"]
    assert "speed" not in after


def test_it_converges_under_churn_and_deletes_nothing_falsely(links, monkeypatch, caplog):
    monkeypatch.setattr(sockets, "EVENT_BUFFER_BYTES", 16384)
    add_pairs(100)

    def churn():
        for turn in range(4):
            made = [
                f"link add c{turn}-{n} group 5 type veth peer name d{turn}-{n}" for n in range(100)
            ]
            numbered = [f"address add 10.{turn}.0.{n}/32 dev eth{n}" for n in range(100)]
            resized = [f"link set eth{n} mtu {1400 + turn}" for n in range(100)]
            ip_batch([*made, *numbered, *resized, *(["link del group 5"] if turn < 3 else [])])

    with BareEngine(NetlinkSource()) as kernel, ThreadPoolExecutor() as threads:
        churning = threads.submit(churn)
        while not churning.done():
            try:
                assert {f"eth{n}" for n in range(100)} <= kernel.collect().keys()
            except SourceUnavailable as error:
                assert "faster than they can be read" in str(error)
        churning.result()
        expected = as_ip_sees_it()
        kernel.until(lambda now: summary(now) == expected)
    assert "events were lost" in caplog.text
    assert not [name for name in kernel.deleted if "eth" in name]


def test_an_interrupted_dump_deletes_nothing_and_is_repeated(kernel, monkeypatch):
    add_pairs(40)
    before = kernel.collect()
    real, dumps = sockets.Questions.links, []

    def cut_short(questions):
        dumps.append(dump := real(questions))
        first = bytearray(dump[0])
        first[6] |= 0x10  # NLM_F_DUMP_INTR
        return [bytes(first), dump[-1]] if len(dumps) < 3 else dump

    monkeypatch.setattr(sockets.Questions, "links", cut_short)
    with kernel.stalled():
        overflow("eth0")
        ip_batch(["link del eth39", "link add last type bridge"])
    kernel.until(lambda now: "last" in now)
    assert len(dumps) == 3
    assert sorted(kernel.deleted) == ["eth39", "p-eth39"]
    assert len(kernel.collect()) == len(before) - 1


def test_counters_never_go_back_while_events_and_dumps_cross(kernel):
    add_pairs(100, "idle")
    add_veth("eth0")
    kernel.until(lambda now: now["eth0"]["oper-status"] == "up")
    stop = threading.Event()

    def disturb():
        while not stop.is_set():
            send_frames("eth0", 20)
            ip_batch([f"link set eth0 alias n{n}" for n in range(5)])

    with ThreadPoolExecutor() as threads:
        disturbers = [threads.submit(disturb) for _ in range(2)]
        samples = []
        try:
            while len({sample["out-octets"] for sample in samples}) < 15:
                samples.append(kernel.collect()["eth0"]["statistics"])
        finally:
            stop.set()
        for disturber in disturbers:
            disturber.result()
    for seen in (samples, [e["statistics"] for name, e in kernel.changes if name == "eth0"]):
        octets = [int(sample["out-octets"]) for sample in seen]
        assert octets == sorted(octets)
        assert len({sample["discontinuity-time"] for sample in seen}) == 1


def test_every_neighbor_of_a_storm_is_held(kernel):
    add_veth("eth0")
    addresses = [f"10.0.{n // 250}.{n % 250 + 1}" for n in range(4200)]
    ip_batch([f"neighbor add {each} lladdr 02:00:00:00:00:01 dev eth0" for each in addresses])
    kernel.until(lambda now: len(now["eth0"][IPV4]["neighbor"]) == 4200)
    assert {row["ip"] for row in kernel.collect()["eth0"][IPV4]["neighbor"]} == set(addresses)
    ip_batch([f"neighbor del {each} dev eth0" for each in addresses[:200]])
    kernel.until(lambda now: len(now["eth0"][IPV4]["neighbor"]) == 4000)
    assert {row["ip"] for row in kernel.collect()["eth0"][IPV4]["neighbor"]} == set(addresses[200:])


def test_among_many_links_a_change_without_an_event_is_found_in_turn(links):
    add_pairs(40)
    clock = HurriedClock()
    with BareEngine(NetlinkSource(), clock=clock) as kernel:
        ip_batch([f"link set eth{n} alias quiet" for n in range(40)])
        for _ in range(24):
            clock.ahead += 1
            entries = kernel.collect()
    assert sum("description" in entry for entry in entries.values()) == 40

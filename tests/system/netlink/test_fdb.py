"""The fdb source against `bridge`."""

import json
import socket

import pytest

from support.forwarding import InstanceEngine, bridge, kernel_stations, stations_in
from support.netns import add_veth, ip, ip_batch
from ypbridge_netlink import FdbSource
from ypbridge_netlink import kernel as sockets

LEARNT, FIXED = "02:00:00:00:00:aa", "02:00:00:00:00:bb"


def send_from(address, link):
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as raw:
        frame = b"\xff" * 6 + bytes.fromhex(address.replace(":", "")) + b"\x88\xb5"
        raw.sendto(frame.ljust(60, b"\0"), (link, 0))


@pytest.fixture
def engine(links):
    ip_batch(["link add br0 type bridge", "link set br0 addrgenmode none", "link set br0 up"])
    for name in ("va", "vb"):
        add_veth(name)
        ip(f"link set dev {name} master br0")
    bridge(f"fdb add {FIXED} dev vb master static")
    with InstanceEngine(FdbSource(), "fdb") as running:
        running.subscribe()
        send_from(LEARNT, "p-va")
        running.until(lambda instance: stations_in(instance)[LEARNT, 1] == ("va", "DYNAMIC"))
        yield running


def test_entries_are_those_of_the_bridge_and_not_the_devices_own(engine):
    bridge("fdb add 02:00:00:00:00:cc dev va self")
    stations = stations_in(engine.read(""))
    assert stations == kernel_stations()
    assert stations[FIXED, 1] == ("vb", "STATIC")
    assert len(stations) == 4


@pytest.mark.parametrize(
    "change",
    [
        lambda: send_from(LEARNT, "p-vb"),
        lambda: bridge(f"fdb del {FIXED} dev vb master"),
        lambda: ip("link set dev va down"),
        lambda: ip("link set dev va nomaster"),
        lambda: ip("link set dev va name renamed"),
        lambda: ip("link set br0 type bridge ageing_time 1"),
        lambda: ip("link del br0"),
    ],
    ids=["move", "delete", "down", "leave", "rename", "age out", "no bridge"],
)
def test_a_change_reaches_the_store(engine, change):
    before = kernel_stations()
    change()
    engine.until(lambda instance: before != stations_in(instance) == kernel_stations())


def test_age_is_the_kernels_and_changes_no_entry(engine):
    def ages():
        rows = json.loads(bridge("-s -j fdb show br br0"))
        return next(row["updated"] for row in rows if row["mac"] == FIXED)

    engine.touched.clear()
    while (least := ages()) < 1:
        engine.pass_time(0.2)
    entries = engine.read()["fdb"]["mac-table"]["entries"]["entry"]
    (age,) = (int(entry["state"]["age"]) for entry in entries if entry["mac-address"] == FIXED)
    assert least <= age <= ages()
    assert engine.touched == []


def test_an_address_in_two_bridges_is_named_and_outlasts_either(engine):
    add_veth("vc")
    ip_batch(["link add br1 type bridge", "link set dev vc master br1"])
    bridge(f"fdb add {FIXED} dev vc master static")
    assert stations_in(engine.read(""))[FIXED, 1] == ("vb", "STATIC")
    assert FIXED in engine.source.troubles()[0]
    bridge(f"fdb del {FIXED} dev vb master")
    assert stations_in(engine.read(""))[FIXED, 1] == ("vc", "STATIC")
    assert engine.source.troubles() == []


def test_an_overrun_loses_nothing(engine, monkeypatch):
    monkeypatch.setattr(sockets, "EVENT_BUFFER_BYTES", 4096)
    with InstanceEngine(FdbSource(), "fdb") as small:
        small.subscribe()
        with small.stalled():
            for number in range(100):
                send_from(f"02:00:00:00:01:{number:02x}", "p-va")
            bridge(f"fdb del {FIXED} dev vb master")
        small.until(lambda instance: stations_in(instance) == kernel_stations())
        assert len(kernel_stations()) == 103

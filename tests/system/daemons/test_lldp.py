"""The lldp source against two real lldpds, with lldpcli as the witness."""

import contextlib
import os
import signal
import socket
import struct
import threading

import pytest

from support import gnmi
from support.agent import subscription, telemetry, udp_receiver
from support.debian import IDS
from support.links import Namespace
from support.lite import UdpReceiver
from support.lldpd import Lldpd
from support.secure_receivers import poll
from ypbridge_sonic import neighbors as sonic

PORT = "/lldp/interfaces/interface[name=uplink]"
NEIGHBORS = "/lldp/interfaces/interface/neighbors"
TLV = "configure lldp custom-tlv oui 00,00,5e subtype 7 oui-info 68,69"


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lldp")
    with Namespace() as other, Lldpd(folder / "a") as near, Lldpd(folder / "b", other) as far:
        other.attach("uplink", 1)
        near.start("near")
        far.start("far", TLV)
        yield near, far


@pytest.fixture
def near(pair):
    near, far = pair

    def has_heard():
        far.lldpcli("update")
        return "chassis" in str(near.show("neighbors"))

    poll(has_heard)
    return near


@pytest.fixture
def far(pair, near):
    return pair[1]


@pytest.fixture(scope="module")
def served(pair, serve, tmp_path_factory):
    folder = tmp_path_factory.mktemp("agent")
    with serve(folder, "lldp", "--lldpd-socket", pair[0].socket, groups=IDS["_lldpd"]) as served:
        yield served


@pytest.fixture
def stream(served, near):
    stream = served.client.subscribe(NEIGHBORS)
    stream.sync()
    yield stream
    stream.close()


def of_neighbor(values):
    """The leaves of the only neighbour."""
    inside = f"{PORT}/neighbors/neighbor[id="
    return {p[len(inside) :].split("]/", 1)[1]: v for p, v in values.items() if inside in p}


def is_called(name):
    return lambda state: of_neighbor(state).get("state/system-name") == name


def rename(lldpd, name):
    lldpd.lldpcli("configure", "system", "hostname", name)
    lldpd.lldpcli("update")


def test_sonics_copy_of_a_neighbor_has_the_same_key(served, near):
    its = near.show("neighbors details")["lldp"][0]["interface"][0]
    copy = {b"lldp_rem_chassis_id_subtype": b"4", b"lldp_rem_port_id_subtype": b"3"}
    for end in ("chassis", "port"):
        copy[f"lldp_rem_{end}_id".encode()] = its[end][0]["id"][0]["value"].encode()
    (entry,) = sonic.TABLES[0].translate(b"uplink", copy)
    (neighbor,) = entry.value["neighbors"]["neighbor"]
    assert neighbor["id"] == of_neighbor(served.client.once("/lldp"))["state/id"]


def test_values_are_those_that_lldpcli_shows(served, near):
    def frames():
        counts = near.show("statistics ports uplink")["lldp"][0]["interface"][0]
        return [int(counts[way][0][way]) for way in ("rx", "tx")]

    before, values, after = frames(), served.client.once("/lldp"), frames()
    for low, leaf, high in zip(before, ("frame-in", "frame-out"), after, strict=True):
        assert low <= values[f"{PORT}/state/counters/{leaf}"] <= high
    its = near.show("neighbors details")["lldp"][0]["interface"][0]
    chassis, port, ours = its["chassis"][0], its["port"][0], of_neighbor(values)
    expected = {
        "state/system-name": chassis["name"][0]["value"],
        "state/system-description": chassis["descr"][0]["value"],
        "state/chassis-id": chassis["id"][0]["value"],
        "state/chassis-id-type": "MAC_ADDRESS",
        "state/port-id": port["id"][0]["value"],
        "state/port-id-type": "MAC_ADDRESS",
        "state/port-description": "uplink",
        "state/ttl": int(port["ttl"][0]["value"]),
        "state/management-address": "10.0.1.2",
        "custom-tlvs/tlv[oui=00:00:5e][oui-subtype=7][type=127]/state/value": b"hi",
    }
    names = {"Bridge": "MAC_BRIDGE", "Router": "ROUTER", "Station": "STATION_ONLY"}
    for each in chassis["capability"]:
        name = f"openconfig-lldp-types:{names.get(each['type'], 'WLAN_ACCESS_POINT')}"
        expected[f"capabilities/capability[name={name}]/state/enabled"] = each["enabled"]
    for each, index in zip(chassis["mgmt-ip"], chassis["mgmt-iface"], strict=True):
        entry = f"mgmt-addresses/mgmt-address[address={each['value']}]"
        expected[f"{entry}/state/interface-number"] = int(index["value"])
    assert {leaf: ours.get(leaf) for leaf in expected} == expected
    own = near.show("chassis")["local-chassis"][0]["chassis"][0]["id"][0]["value"]
    leaves = "system-name", "chassis-id", "hello-timer", "ttl", "enabled"
    assert [values[f"/lldp/state/{leaf}"] for leaf in leaves] == ["near", own, 30, 120, True]


def test_changes_need_no_poll_and_nothing_runs_before_them(near, far, tmp_path, serve):
    patient = "import ypbridge_lldp; ypbridge_lldp.LldpSource.poll_seconds = 3600"
    with serve(tmp_path, "lldp", "--lldpd-socket", near.socket, first=patient) as served:
        assert served.client.get("/interfaces/interface[name=lo]")
        assert served.children() == []
        stream = served.client.subscribe(NEIGHBORS)
        key = of_neighbor(stream.sync())["id"]
        rename(far, "<é&>")
        stream.until(is_called("<é&>"))
        assert of_neighbor(stream.state)["id"] == key
        far.kill("lldpd", signal.SIGTERM)
        stream.until(lambda state: not of_neighbor(state))
        far.start("far", TLV)
        stream.until(is_called("far"))
        (child,) = served.children()
    assert not os.path.exists(f"/proc/{child}")


def test_age_and_counters_trigger_nothing_on_lite(near, far, tmp_path, serve):
    with UdpReceiver() as receiver:
        wanted = subscription("lldp", "/openconfig-lldp:lldp")
        config = telemetry([udp_receiver(receiver.port)], [wanted])
        with serve(tmp_path, "lldp", "--lldpd-socket", near.socket, config=config) as served:

            def numbers():
                far.lldpcli("update")
                values = served.client.once("/lldp")
                return of_neighbor(values)["state/age"], values[f"{PORT}/state/counters/frame-in"]

            assert "10.0.1.2" in str(receiver.collection())
            far.lldpcli("configure", "lldp", "tx-interval", "1")
            rename(far, "eager")
            receiver.until(lambda message: "eager" in str(message.updates))
            age, frames = numbers()
            poll(lambda: (now := numbers())[0] > age and now[1] > frames)
            rename(far, "marker")
            assert "marker" in str(receiver.next().updates)
            far.lldpcli("configure", "lldp", "tx-interval", "30")
            rename(far, "far")


def test_a_frozen_lldpd_holds_up_nothing_else(served, stream, near, far):
    with near.frozen("lldpd"):
        served.wait_for_trouble("does not answer")
        assert "lldpd does not answer" in gnmi.refusal(served.client.get, "/lldp")[1]
        assert served.client.get("/interfaces/interface[name=lo]/state/oper-status")
    rename(far, "thawed")
    assert not any(map(gnmi.deletes, stream.until(is_called("thawed"))))
    assert served.troubles() == ""


def test_a_killed_lldpd_comes_back_knowing_no_neighbours(served, stream, near, far):
    with far.frozen("lldpd"):
        near.kill("lldpd")
        served.wait_for_trouble("is not running")
        near.start("near")
        assert "chassis" not in str(near.show("neighbors"))
        assert of_neighbor(served.client.once(NEIGHBORS))
    rename(far, "again")
    assert not any(map(gnmi.deletes, stream.until(is_called("again"))))
    assert served.troubles() == ""


def test_the_reader_is_started_again_if_it_dies(served, stream, far):
    (child,) = served.children()
    os.kill(child, signal.SIGKILL)
    rename(far, "survivor")
    assert not any(map(gnmi.deletes, stream.until(is_called("survivor"))))


def test_nonsense_deletes_nothing(near, tmp_path_factory, serve):
    folder = tmp_path_factory.mktemp("odd")
    link = folder / "socket"
    link.symlink_to(near.socket)

    def babble():
        """Echoes each request's type, with a body that is no structure of lldpd's."""
        while True:
            try:
                connection, _ = server.accept()
            except OSError:
                return
            with connection, contextlib.suppress(ConnectionError):
                connection.sendall(connection.recv(16)[:8] + struct.pack("N", 64) + b"\xff" * 64)

    with socket.socket(socket.AF_UNIX) as server:
        server.bind(str(folder / "odd"))
        server.listen()
        threading.Thread(target=babble, daemon=True).start()
        with serve(folder, "lldp", "--lldpd-socket", link) as served:
            stream = served.client.subscribe(NEIGHBORS)
            assert of_neighbor(stream.sync())
            link.unlink()
            link.symlink_to(folder / "odd")
            os.kill(*served.children(), signal.SIGKILL)
            poll(lambda: "library" in served.troubles())
            assert gnmi.refusal(served.client.get, "/lldp")[0] == "UNAVAILABLE"
            link.unlink()
            link.symlink_to(near.socket)
            poll(lambda: not served.troubles())
            assert served.client.once(NEIGHBORS).keys() == stream.state.keys()
        server.shutdown(socket.SHUT_RDWR)


def test_without_the_group_status_says_how_to_join_it(near, tmp_path, serve):
    with serve(tmp_path, "lldp", "--lldpd-socket", near.socket, groups=12345) as served:
        assert "adduser ypbridge _lldpd" in served.troubles()
        assert served.client.once("/lldp") == {}
        assert served.children() == []

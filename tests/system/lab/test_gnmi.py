"""gNMI on sysrepo: any installed module, and Set."""

import ssl

import pytest

from support import netns, sensors
from support.agent import subscription, udp_receiver, ypbridge
from support.gnmi import Client, deletes, on, refusal, values

PASSWORD = "correct horse"
FAN = f"{sensors.SENSORS}[name=fan]"
LITE = "/ietf-yp-lite-config:datastore-telemetry"


@pytest.fixture
def client(repository, start_lab_agent, tmp_path):
    repository.install(sensors.module())
    adding = "user", "add", "root", "--password-stdin", "--state-dir", tmp_path / "state"
    assert ypbridge(*adding, input=PASSWORD).returncode == 0
    port = netns.free_port()
    start_lab_agent("--gnmi", f"127.0.0.1:{port}")
    trust = ssl.get_server_certificate(("127.0.0.1", port)).encode()
    with Client(port, trust, ("root", PASSWORD)) as connected:
        yield connected


def test_set_edits_running_all_or_nothing_and_get_reads_it(repository, client):
    assert "sensors" in [model.name for model in client.capabilities().supported_models]
    client.set(update_={FAN: {"place": "rear"}})
    code, message = refusal(
        client.set, delete=[FAN], update_={f"{sensors.SENSORS}[name=b]/limit": 0}
    )
    assert code == "INVALID_ARGUMENT"
    assert "limit" in message
    stored = repository.get("/sensors:sensors", "running")["sensors:sensors"]["sensor"]
    assert [(each["name"], each["place"]) for each in stored] == [("fan", "rear")]
    expected = {f"{FAN}/name": "fan", f"{FAN}/place": "rear", f"{FAN}/limit": 80}
    assert client.get(FAN, type="CONFIG") == client.get(FAN) == expected


def test_set_starts_a_lite_subscription(client, receiver):
    noc = f"{LITE}/receivers/receiver[name=noc]"
    links = f"{LITE}/subscriptions/subscription[name=links]"
    client.set(update_={noc: udp_receiver(receiver.port), links: subscription()})
    assert "lo" in receiver.until("resync").entries


def test_data_that_a_daemon_pushes_streams_on_change(repository, client):
    daemon, entry = repository.daemon(), f"{sensors.READINGS}[name=fan]"
    stream = client.subscribe(sensors.READINGS)
    assert stream.sync() == {}
    daemon.push({f"{sensors.READINGS}[name='fan']/value": -3})
    assert values(stream.next()) == {f"{entry}/name": "fan", f"{entry}/value": -3}
    daemon.push({f"{sensors.READINGS}[name='fan']": None})
    assert deletes(stream.next()) == [entry]


def test_data_that_a_daemon_provides_is_sampled_across_a_change_of_modules(repository, client):
    daemon, leaf = repository.daemon(), f"{sensors.READINGS}[name=fan]/value"
    daemon.provide("sensors", "/sensors:readings", sensors.readings(fan=1))
    stream = client.subscribe(on(leaf, "SAMPLE", sample_interval=0.2))
    assert stream.sync() == {leaf: 1}
    repository.install(sensors.module("probes"))
    daemon.provide("sensors", "/sensors:readings", sensors.readings(fan=2))
    assert not any(map(deletes, stream.until(lambda state: state.get(leaf) == 2)))

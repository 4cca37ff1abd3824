"""The requests that gnmic and Telegraf send by default, and what each needs of the replies."""

import ssl

import pytest

from support import netns
from support.gnmi import IETF, OC, Client, deletes, on, text, value, values
from support.gnmi_router import PASSWORD


@pytest.fixture
def client(target):
    trust = ssl.get_server_certificate(("127.0.0.1", target.port)).encode()
    with Client(target.port, trust, ("root", PASSWORD)) as connected:
        yield connected


def test_gnmics_default_request_gets_json_scalars_that_it_can_plot(target, client):
    netns.send_frames("wan0", 2)
    stream = client.subscribe(on(IETF, "TARGET_DEFINED"), encoding="JSON")
    found = stream.sync()
    kernel = netns.ip_json("-s link show wan0")[0]["stats64"]["tx"]
    assert found[f"{IETF}[name=wan0]/statistics/out-octets"] == kernel["bytes"]
    for update in (each for response in stream.responses for each in response.update.update):
        assert update.val.WhichOneof("value") == "json_val"
        assert not isinstance(value(update.val), dict)
    [entry] = target.agent.status()["gnmi"]
    assert (entry["user"], entry["encoding"], entry["paths"]) == ("root", "json", [IETF])


@pytest.mark.parametrize("origin", ["openconfig-interfaces", "openconfig"])
def test_telegrafs_sample_request_gets_numbers_under_the_path_that_it_asked_for(client, origin):
    counters = f"{origin}:{OC}/state/counters"
    stream = client.subscribe(on(counters, "SAMPLE", sample_interval=10), encoding="PROTO")
    found = stream.sync()
    kernel = netns.ip_json("-s link show wan0")[0]["stats64"]["tx"]
    assert found[f"{origin}:{OC}[name=wan0]/state/counters/out-pkts"] == kernel["packets"]
    for response in stream.responses[:-1]:
        assert not response.update.HasField("prefix")
        for update in response.update.update:
            assert update.val.WhichOneof("value") == "uint_val"
            name = update.path.elem[1].key["name"]
            assert text(update.path).replace(f"[name={name}]", "").startswith(f"{counters}/")


def test_a_links_creation_flap_address_and_deletion_arrive(client):
    link, stream = f"{IETF}[name=lan0]", client.subscribe(IETF)
    stream.sync()
    netns.add_veth("lan0")
    stream.until(lambda state: state.get(f"{link}/oper-status") == "up")
    netns.ip("link set lan0 down")
    stream.until(lambda state: state[f"{link}/admin-status"] == "down")
    netns.ip("address add 192.0.2.1/24 dev lan0")
    address = f"{link}/ietf-ip:ipv4/address[ip=192.0.2.1]"
    added = stream.until(lambda state: f"{address}/ip" in state)[-1]
    assert values(added)[f"{address}/prefix-length"] == 24
    netns.ip("link del lan0")
    assert deletes(stream.until(lambda state: f"{link}/name" not in state)[-1]) == [link]

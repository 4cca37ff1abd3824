"""The real agent and receivers of every kind."""

import socket

import pytest

from support.agent import INTERFACES, subscription, telemetry, udp_receiver
from support.lite import TIMEOUT, UdpReceiver
from support.netns import add_veth, free_port, ip, ip_batch
from support.secure_receivers import DtlsReceiver, HttpsReceiver, Pki, Sniffer, poll

WAN = f"{INTERFACES}[name='wan']"


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    return Pki(tmp_path_factory.mktemp("pki"))


def https_receiver(port, tls, name="noc", **leaves):
    transport = {"remote-address": "localhost", "remote-port": port, "path": "/yp", "tls": tls}
    return {
        "name": name,
        "encoding": "ietf-yp-lite:json",
        "ypbridge-transport:https-notif-receiver": transport,
    } | leaves


def described(text):
    return lambda message: message.entries.get("wan", {}).get("description") == text


@pytest.mark.parametrize("transport", ["udp", "dtls", "https"])
def test_a_receiver_that_starts_late_and_restarts_gets_a_resync_each_time(
    start_agent, pki, tmp_path, transport
):
    port = free_port(socket.SOCK_STREAM if transport == "https" else socket.SOCK_DGRAM)
    tls = {"ca-file": pki.ca.cert, "cert-file": pki.client.cert, "key-file": pki.client.key}
    entry, serve = {
        "udp": (udp_receiver(port, dscp=34), lambda: UdpReceiver(port)),
        "dtls": (
            udp_receiver(port, udp={"dtls": tls}, dscp=34),
            lambda: DtlsReceiver(pki.server, tmp_path / "log", port, client_ca=pki.ca.cert),
        ),
        "https": (
            https_receiver(port, tls, dscp=34),
            lambda: HttpsReceiver(pki.server, port, client_ca=pki.ca.cert),
        ),
    }[transport]
    add_veth("wan")
    ip("link set wan alias missed-1")
    agent = start_agent(config=telemetry([entry], [subscription(target=WAN)]))
    agent.wait_for_log("cannot reach .* Connection refused")

    with Sniffer() as sniffer, serve() as first:
        assert first.next().kind == "subscription-started"
        assert described("missed-1")(first.until("resync"))
        ip("link set wan alias seen")
        assert first.until(described("seen")).kind == "on-change-update"
        assert sniffer.dscps(port) == {34}

    ip("link set wan alias missed-2")
    poll(lambda: agent.status()["lite"][0]["receivers"][0]["status"] != "active")
    with serve() as second:
        assert second.next().kind == "subscription-started"
        assert described("missed-2")(second.until("resync"))
        agent.stop()
        second.until("subscription-terminated")


def test_a_stalled_https_receiver_is_cut_off_and_a_healthy_one_sees_no_gap(
    start_agent, pki, receiver
):
    ip_batch(f"link add v{n} alias {'x' * 250} type veth peer name w{n}" for n in range(400))
    with HttpsReceiver(pki.server) as stalled:
        receivers = [
            udp_receiver(receiver.port),
            https_receiver(stalled.port, {"ca-file": pki.ca.cert}, "slow"),
        ]
        both = subscription(period=10, to=("noc", "slow"))
        agent = start_agent(config=telemetry(receivers, [both]))
        stalled.until("periodic")
        stalled.flowing.clear()
        receiver.until(lambda _: "'slow' cannot keep up" in agent.log, timeout=90)
        receiver.collection()
        assert len(receiver.mirror.entries) == 801
        numbers = [message.sequence for message in receiver.messages]
        assert numbers == list(range(numbers[0], numbers[0] + len(numbers)))

        stalled.flowing.set()
        ending = stalled.until("receiver-disconnected")
        assert ending.body["reason"] == "ietf-yp-lite:unsupportable-volume"
        assert stalled.next().kind == "subscription-started"


def test_without_segmentation_a_collection_is_split_to_fit_datagrams(start_agent, receiver):
    ip_batch(f"link add v{n} type veth peer name w{n}" for n in range(10))
    whole = {"enable-segmentation": False, "max-segment-size": 2000}
    start_agent(config=telemetry([udp_receiver(receiver.port, udp=whole)], [subscription()]))
    receiver.socket.settimeout(TIMEOUT)
    while not (receiver.messages and receiver.messages[-1].complete):
        datagram = receiver.socket.recv(65536, socket.MSG_PEEK)
        assert (datagram[1], len(datagram) <= 2000) == (12, True)
        receiver.next()
    assert len(receiver.mirror.entries) == 21

"""What pmacct and NetGauze need of a configured subscription, and the limit on a message's size."""

import json
import socket
from contextlib import ExitStack

import pytest
from lxml import etree

from support.agent import INTERFACES, subscription, telemetry, udp_receiver
from support.decoders import one_cbor_item
from support.lite import UdpReceiver
from support.neighbours import add_neighbours
from support.netns import add_veth, ip, ip_batch, ip_json
from support.repository import eventually

CLASSIC = {"ypbridge-transport:format": "rfc8641"}
ENVELOPED = {"ypbridge-transport:format": "rfc8641-envelope"}
STARTED = "ietf-subscribed-notifications:subscription-started"
UPDATE = "ietf-yang-push:push-update"
UDP_NOTIF = "ietf-udp-notif-transport"


def envelope(receiver, load=json.loads):
    return load(receiver.payload()[1])["ietf-yp-notification:envelope"]


def entries(update):
    return update["datastore-contents"]["ietf-interfaces:interfaces"]["interface"]


def test_each_receiver_gets_one_count_across_its_subscriptions(start_agent, receiver):
    with UdpReceiver() as other:
        receivers = [udp_receiver(receiver.port), udp_receiver(other.port, "other")]
        wanted = [subscription("a", period=10, to=("noc", "other")), subscription("b", period=10)]
        start_agent(config=telemetry([each | ENVELOPED for each in receivers], wanted))
        for udp, subscriptions in (receiver, 2), (other, 1):
            got = [envelope(udp) for _ in range(8)]
            assert [each["sequence-number"] for each in got] == list(range(1, 9))
            assert {each["hostname"] for each in got} == {socket.gethostname()}
            contents = [each["contents"] for each in got]
            started = {each[STARTED]["id"] for each in contents if STARTED in each}
            assert {each[UPDATE]["id"] for each in contents if UPDATE in each} == started
            assert len(started) == subscriptions


def test_the_start_names_transport_and_encoding(start_agent):
    with UdpReceiver() as as_json, UdpReceiver() as as_cbor, UdpReceiver() as as_xml:
        sockets = {"json": as_json, "cbor": as_cbor, "xml": as_xml}
        receivers = [udp_receiver(udp.port, e, e) | ENVELOPED for e, udp in sockets.items()]
        start_agent(config=telemetry(receivers, [subscription(e, to=[e]) for e in sockets]))
        for udp, load, encoding in (
            (as_json, json.loads, "ietf-subscribed-notifications:encode-json"),
            (as_cbor, one_cbor_item, f"{UDP_NOTIF}:encode-cbor"),
        ):
            started = envelope(udp, load)["contents"][STARTED]
            assert started["transport"] == f"{UDP_NOTIF}:udp-notif"
            assert started["encoding"] == encoding
        root = etree.fromstring(as_xml.payload()[1])
    assert root.tag == "{urn:ietf:params:xml:ns:yang:ietf-yp-notification}envelope"
    transport = root.find(".//{*}transport")
    prefix, name = transport.text.split(":")
    assert transport.nsmap[prefix] == f"urn:ietf:params:xml:ns:yang:{UDP_NOTIF}"
    assert name == "udp-notif"


def test_by_default_no_enveloped_message_needs_more_than_16_bits(start_agent, receiver):
    ip_batch(f"link add a{n} type veth peer name b{n}" for n in range(100))
    add_veth("eth0")
    add_neighbours("eth0", 2000)
    expected = {link["ifname"] for link in ip_json("link")}
    start_agent(config=telemetry([udp_receiver(receiver.port) | ENVELOPED], [subscription()]))
    assert STARTED in envelope(receiver)["contents"]
    names, neighbours, sizes = set(), 0, []
    while names != expected or neighbours < 2000:
        payload = receiver.payload()[1]
        sizes.append(len(payload))
        update = json.loads(payload)["ietf-yp-notification:envelope"]["contents"][UPDATE]
        assert update["incomplete-update"] == [None]
        for entry in entries(update):
            names.add(entry["name"])
            neighbours += len(entry.get("ietf-ip:ipv4", {}).get("neighbor", ()))
    assert 60_000 < max(sizes) <= 65_000


def test_the_limit_holds_for_all_data_in_every_format_and_encoding(start_agent):
    ip_batch(f"link add a{n} type veth peer name b{n}" for n in range(20))
    add_veth("eth0")
    add_neighbours("eth0", 300)
    formats, encodings = ("lite", "rfc8641", "rfc8641-envelope"), ("json", "xml", "cbor")
    with ExitStack() as stack:
        sockets = {(f, e): stack.enter_context(UdpReceiver()) for f in formats for e in encodings}
        receivers = [
            udp_receiver(udp.port, f + e, e, udp={"max-message-size": 32_000})
            | {"ypbridge-transport:format": f}
            for (f, e), udp in sockets.items()
        ]
        everything = [subscription(r["name"], "/", period=50, to=[r["name"]]) for r in receivers]
        agent = start_agent(config=telemetry(receivers, everything))
        for udp in sockets.values():
            collections = 0
            while collections < 2:
                payload = udp.payload()[1]
                assert len(payload) <= 32_000 and b"unsupportable-volume" not in payload, agent.log
                collections += b"softwareLoopback" in payload
    assert "cannot send" not in agent.log


@pytest.mark.parametrize("format", ["lite", "rfc8641-envelope"])
def test_an_entry_beyond_the_limit_is_not_sent_and_all_are_told(start_agent, receiver, format):
    add_veth("eth0")
    add_neighbours("eth0", 30)
    noc = udp_receiver(receiver.port, udp={"max-message-size": 1500})
    wanted = subscription(target=f"{INTERFACES}[name='eth0']")
    agent = start_agent(config=telemetry([noc | {"ypbridge-transport:format": format}], [wanted]))
    (started,), (ended,) = (envelope(receiver)["contents"].values() for _ in range(2))
    assert ended["id"] == started["id"] and ended["reason"].endswith(":unsupportable-volume")
    agent.wait_for_log(r"a message has \d+ bytes, and at most 1500 fit: raise max-message-size")


@pytest.mark.parametrize("is_taken", [False, True])
def test_id_and_source_port_outlive_the_only_collector(start_agent, is_taken):
    def start(udp):
        port = udp.socket.recvfrom(1, socket.MSG_PEEK)[1][1]
        started, update = (
            json.loads(udp.payload()[1])["ietf-notification:notification"] for _ in range(2)
        )
        assert update[UPDATE]["id"] == started[STARTED]["id"]
        return started[STARTED]["id"], port

    with UdpReceiver() as first:
        first.socket.settimeout(30)
        agent = start_agent(
            config=telemetry([udp_receiver(first.port) | CLASSIC], [subscription()])
        )
        id, port = start(first)
    ip("link", "set", "lo", "alias", "unheard")
    agent.wait_for_log("refused|unreachable")
    with ExitStack() as stack:
        if is_taken:
            stack.enter_context(eventually_bound(port))
        with UdpReceiver(first.port) as second:
            second.socket.settimeout(30)
            new_id, new_port = start(second)
    assert new_id == id and (new_port == port) != is_taken


def eventually_bound(port):
    """The agent holds the port for a moment at each probe."""

    def bound():
        taker = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            taker.bind(("127.0.0.1", port))
        except OSError:
            return taker.close()
        return taker

    return eventually(bound)

"""Configured receivers that take the format of RFC 8641."""

import json

import pytest
from lxml import etree

from support import netns
from support.agent import INTERFACES, subscription, telemetry, udp_receiver
from support.decoders import one_cbor_item, sid_names
from support.lite import UdpReceiver
from support.netconf import NS, configured_xml, edits, name_of, text, texts
from support.secure_receivers import DtlsReceiver, HttpsReceiver, Pki

CLASSIC = {"ypbridge-transport:format": "rfc8641"}
ENVELOPE = {"ypbridge-transport:enable-notification-envelope": True}
STARTED = "ietf-subscribed-notifications:subscription-started"
UPDATE = "ietf-yang-push:push-update"
CHANGE = "ietf-yang-push:push-change-update"


def notification(receiver, header="ietf-notification:notification"):
    body = json.loads(receiver.payload()[1])[header]
    assert body.pop("eventTime")
    return body


def names(update):
    entries = update[UPDATE]["datastore-contents"]["ietf-interfaces:interfaces"]["interface"]
    return [entry["name"] for entry in entries]


def test_the_life_of_a_configured_subscription_as_json(start_agent, receiver):
    netns.add_veth("eth0")
    netns.ip("address add 192.0.2.1/24 dev eth0")
    links = subscription(target=f"{INTERFACES}[name=r'eth.*']") | {"description": "uplinks"}
    agent = start_agent(config=telemetry([udp_receiver(receiver.port) | CLASSIC], [links]))
    started = notification(receiver)[STARTED]
    assert started.pop("ietf-yang-push-revision:yang-library-content-id")
    assert started == {
        "id": started["id"],
        "ietf-yang-push:datastore": "ietf-datastores:operational",
        "ietf-yang-push:datastore-xpath-filter": f"{INTERFACES}[re-match(name, 'eth.*')]",
        "transport": "ietf-udp-notif-transport:udp-notif",
        "encoding": "ietf-subscribed-notifications:encode-json",
        "purpose": "uplinks",
        "ietf-yang-push:on-change": {"dampening-period": 0, "sync-on-start": True},
        "ietf-yang-push-revision:module-version": [
            {"name": "ietf-interfaces", "revision": "2018-02-20"},
            {"name": "ietf-ip", "revision": "2018-02-22"},
        ],
    }
    assert names(notification(receiver)) == ["eth0"]
    netns.ip("address add 192.0.2.2/24 dev eth0")
    added = {}
    while "address=" not in added.get("target", ""):
        added = notification(receiver)[CHANGE]["datastore-changes"]["yang-patch"]["edit"][-1]
    assert added["operation"] == "create"
    assert added["target"] == f"{INTERFACES}=eth0/ietf-ip:ipv4/address=192.0.2.2"
    assert added["value"]["ietf-ip:address"][0]["prefix-length"] == 24
    agent.reload({})
    while CHANGE in (last := notification(receiver)):
        pass
    assert last == {
        "ietf-subscribed-notifications:subscription-terminated": {
            "id": started["id"],
            "reason": "ietf-subscribed-notifications:no-such-subscription",
        }
    }


def test_each_encoding_has_its_header_with_and_without_the_envelope(start_agent):
    cases = [(e, wrapped) for e in ("json", "xml", "cbor", "cbor-sids") for wrapped in (0, 1)]
    sockets = {case: UdpReceiver() for case in cases}
    receivers = [
        udp_receiver(udp.port, f"r{udp.port}", encoding) | CLASSIC | (ENVELOPE if wrapped else {})
        for (encoding, wrapped), udp in sockets.items()
    ]
    start_agent(
        config=telemetry(receivers, [subscription(r["name"], to=[r["name"]]) for r in receivers])
    )
    netns.add_veth("eth0")
    sids = sid_names()
    for (encoding, wrapped), udp in sockets.items():
        with udp:
            messages = [udp.payload()[1] for _ in range(2)]
            netns.ip("link", "set", "lo", "alias", f"{encoding} {wrapped}")
            while f"{encoding} {wrapped}".encode() not in messages[-1] or len(messages) == 2:
                messages.append(udp.payload()[1])
        for message, kind in zip(
            (*messages[:2], messages[-1]), (STARTED, UPDATE, CHANGE), strict=True
        ):
            if encoding == "xml":
                root = etree.fromstring(message)
                assert name_of(root) == ("notification-envelope" if wrapped else "notification")
                assert name_of(root[-1][0] if wrapped else root[-1]) == kind.partition(":")[2]
                continue
            ((header, body),) = (json.loads if encoding == "json" else one_cbor_item)(
                message
            ).items()
            if not wrapped:
                # The draft's figure 4: SID 2551 for the header, and the delta 1 for the time.
                expected = (
                    (2551, 1)
                    if encoding == "cbor-sids"
                    else ("ietf-notification:notification", "eventTime")
                )
                assert (header, *body) == (*expected, kind)
            else:
                assert (
                    sids.get(header, header) == "ietf-notification-envelope:notification-envelope"
                )
                assert list(list(body.values())[-1]) == [kind]


@pytest.mark.parametrize("transport", ["dtls", "https"])
def test_the_secure_transports_carry_it(start_agent, tmp_path, transport):
    pki = Pki(tmp_path)
    trust = {"ca-file": pki.ca.cert}
    if transport == "dtls":
        collector = DtlsReceiver(pki.server, tmp_path / "log")
        entry = udp_receiver(collector.port, udp={"dtls": trust})
    else:
        collector = HttpsReceiver(pki.server)
        https = {"remote-address": "127.0.0.1", "remote-port": collector.port, "tls": trust}
        entry = {"name": "noc", "encoding": "ietf-yp-lite:json"}
        entry["ypbridge-transport:https-notif-receiver"] = https
    header = "ietf-https-notif" if transport == "https" else "ietf-notification"
    with collector:
        start_agent(config=telemetry([entry | CLASSIC], [subscription(period=100)]))
        started = notification(collector, f"{header}:notification")[STARTED]
        assert started["transport"].endswith("https-notif" if transport == "https" else "udp-notif")
        assert names(notification(collector, f"{header}:notification")) == ["lo"]


def test_a_snapshot_is_whole_or_says_that_it_is_not(start_agent, receiver):
    netns.ip_batch(f"link add a{n} type veth peer name b{n}" for n in range(100))
    expected = sorted(link["ifname"] for link in netns.ip_json("link"))
    with UdpReceiver() as narrow:
        unsegmented = {"enable-segmentation": False, "max-segment-size": 5000}
        receivers = [
            udp_receiver(receiver.port),
            udp_receiver(narrow.port, "narrow", udp=unsegmented),
        ]
        both = [subscription(r["name"], period=100_000, to=[r["name"]]) for r in receivers]
        start_agent(config=telemetry([each | CLASSIC for each in receivers], both))
        assert STARTED in notification(receiver) and STARTED in notification(narrow)
        whole = notification(receiver)
        assert sorted(names(whole)) == expected and "incomplete-update" not in whole[UPDATE]
        found = []
        while len(found) < len(expected):
            part = notification(narrow)
            assert part[UPDATE]["incomplete-update"] == [None]
            found += names(part)
        assert sorted(found) == expected


def test_it_is_listed_in_the_subscriptions_tree(router, receiver):
    config = configured_xml(receiver.port).replace("ypl:json", "ypl:xml")
    router.edit(config.replace("</receiver>", "<tr:format>rfc8641</tr:format></receiver>"))
    started = etree.fromstring(receiver.payload()[1])
    (entry,) = router.get("/sn:subscriptions").findall(".//sn:subscription", NS)
    assert text(entry, "id") == text(started, "id")
    assert (text(entry, "configured-subscription-state"), text(entry, "state")) == (
        "valid",
        "active",
    )
    netns.add_veth("eth0")
    change = etree.fromstring(receiver.payload()[1])
    assert edits(change)[0][0] == "create" and "eth0" in texts(change, "interface/name")[0]

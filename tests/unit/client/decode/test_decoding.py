"""Envelopes of every age, in every encoding, and their sequence numbers."""

import json
from decimal import Decimal

import cbor2
import pytest

from support.captures import envelope
from ypbridge.client.decode.envelope import unwrap
from ypbridge.client.decode.errors import DecodeError
from ypbridge.client.decode.message import Address, Message
from ypbridge.client.decode.payload import decode
from ypbridge.client.state.sequence import SequenceTracker

TIME = "2025-03-04T07:11:33.500000000+00:00"
PAYLOAD = {"ietf-yang-push:push-update": {"id": 4}}
OLD = {"eventTime": TIME, "sysName": "r1", "sequenceNumber": 9} | PAYLOAD
NEW = {"event-time": TIME, "hostname": "r1", "sequence-number": 9}


def prefixed(module):
    return {f"{module}:{k}" if k[0] == "s" else k: value for k, value in OLD.items()}


@pytest.mark.parametrize(
    "body",
    [
        {"ietf-yp-notification:envelope": NEW | {"contents": PAYLOAD}},
        {"ietf-yp-notification:envelope": NEW | {"notification-contents": PAYLOAD}},
        {"ietf-yp-notification:notification": NEW | PAYLOAD},
        {"ietf-notification:notification": prefixed("ietf-notification-sequencing")},
        {"ietf-notification:notification": prefixed("ietf-notification")},
        {"ietf-notifications:notification": OLD},
        {"ietf-subscribed-notifications:notification": OLD},
        {"ietf-https-notif:notification": OLD},
    ],
)
def test_every_envelope_is_understood(body):
    found = unwrap(body)
    assert (found.name, found.subscription, found.hostname) == ("push-update", "4", "r1")
    assert (found.sequence, found.event_time) == (9, 1741072293.5)


def test_json_keeps_large_numbers_and_ignores_a_trailing_nul():
    assert decode(b'{"n": 18446744073709551617}\n\0', "json") == {"n": 2**64 + 1}


def test_cbor_values_that_json_lacks_are_written_as_rfc_7951_does():
    sent = {"d": Decimal("2.57"), "b": b"\x01\x02", "e": cbor2.CBORTag(44, "up"), "n": 2**63}
    assert decode(cbor2.dumps(sent), "cbor") == {"d": "2.57", "b": "AQI=", "e": "up", "n": 2**63}


def test_sid_keys_are_deltas_unless_tagged_and_unknown_ones_stay_numbers():
    sent = {2957: {2: TIME, cbor2.CBORTag(47, 2961): 9, 1: {1_000_000_000: {1: True}}}}
    assert decode(cbor2.dumps(sent), "cbor") == {
        "ietf-yp-notification:envelope": {
            "event-time": TIME,
            "sequence-number": 9,
            "contents": {"1000002958": {"1000002959": True}},
        }
    }


def test_xml_is_typed_where_the_schema_is_known_and_text_elsewhere():
    ietf = "urn:ietf:params:xml:ns:yang:"
    text = f"""<notification xmlns="urn:ietf:params:xml:ns:netconf:notification:1.0">
      <eventTime>{TIME}</eventTime><push-update xmlns="{ietf}ietf-yang-push"><datastore-contents>
      <interfaces xmlns="{ietf}ietf-interfaces"><interface><name>e0</name><if-index>2</if-index>
      <type xmlns:t="{ietf}iana-if-type">t:ethernetCsmacd</type></interface></interfaces>
      <box xmlns="urn:example:acme"><fan>1</fan><fan>2</fan></box>
      </datastore-contents></push-update></notification>"""
    interface = {"name": "e0", "if-index": 2, "type": "iana-if-type:ethernetCsmacd"}
    assert unwrap(decode(text.encode(), "xml")).content["datastore-contents"] == {
        "ietf-interfaces:interfaces": {"interface": [interface]},
        "acme:box": {"fan": ["1", "2"]},
    }


@pytest.mark.parametrize(
    ("encoding", "payload"),
    [
        ("json", b'{"a": '),
        ("json", b'{"a": NaN}'),
        ("json", b'"\xff"'),
        ("json", b"[" * 200 + b"]" * 200),
        ("json", b"[" * 100_000),
        ("xml", b"<a><b></a>"),
        ("xml", b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'),
        ("cbor", b"\xa1\x61a"),
        ("cbor", b"\xd8\x1c\x81\xd8\x1d\x00"),
        ("cbor", b"\x81" * 100_000),
        ("cbor", cbor2.dumps({(1, 2): 3})),
        ("protobuf", b"\xff"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_a_bad_payload_is_a_decode_error(encoding, payload):
    with pytest.raises(DecodeError):
        decode(payload, encoding)


def gaps(stream):
    """Each item is a subscription, a number and a notification's name."""
    tracker, found = SequenceTracker(), []
    for subscription, number, name in stream:
        payload = json.dumps(envelope(number, name, id=subscription)).encode()
        gap = tracker.check(Message("udp-notif", Address("r", 1), 0, "json", payload, 0))
        found += [(gap.first, gap.count)] if gap else []
    return found, tracker.missing


def lite(*numbers, subscription=1):
    return [(subscription, number, "update") for number in numbers]


def classic(*pairs):
    return [(*pair, "ietf-yang-push:push-update") for pair in pairs]


@pytest.mark.parametrize(
    ("stream", "expected"),
    [
        (lite(5, 6, 9), ([(7, 2)], 2)),
        (lite(2**32 - 1, 0, 1), ([], 0)),
        (lite(3, 1, 4, 2, 5), ([], 0)),
        (lite(1, 3, 2, 4), ([(2, 1)], 0)),
        (lite(1) + lite(2, subscription=2) + lite(3), ([(2, 1)], 1)),
        ([*lite(7), (1, 7, "receiver-disconnected"), (1, 20, "subscription-started")], ([], 0)),
        (lite(900, 901, 0, 1), ([], 0)),
        (classic((1, 1), (2, 2), (1, 3), (2, 4), (1, 5)), ([], 0)),
        (classic((1, 1), (2, 2), (1, 3), (1, 5), (2, 6)), ([(4, 1)], 1)),
        (classic((1, 50), (2, 7), (1, 51), (2, 8), (1, 53)), ([(52, 1)], 1)),
    ],
    ids=[
        "gap",
        "wrap",
        "overtaken",
        "late",
        "lite-apart",
        "started",
        "reboot",
        "shared",
        "shared-gap",
        "apart-gap",
    ],
)
def test_gaps_are_found_however_the_router_counts(stream, expected):
    assert gaps(stream) == expected

import gc
import json
import re
import weakref

import cbor2
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from support.decoders import (
    CborReader,
    XmlReader,
    decode_envelope,
    one_cbor_item,
    sid_names,
)
from ypbridge.encode import ENCODINGS, codec_for
from ypbridge.encode.codec import Encoded, Rooted
from ypbridge.encode.headers import draft_envelope, envelope, plain
from ypbridge.model.counters import Slot
from ypbridge.model.errors import DataError
from ypbridge.model.schema.nodes import Schema

TIME = "2023-02-10T08:00:11.22Z"
DONE = {"ietf-yp-lite:update-complete": {"id": 7}}
SIDS = sid_names()
EDGES = [0, 23, 24, 255, 256, 65535, 65536, 2**32 - 1, 2**32, 2**64 - 1]
every_encoding = pytest.mark.parametrize("encoding", ENCODINGS)


def decode(schema, encoding, payload, parent=None):
    if encoding == "json":
        return json.loads(payload)
    if encoding == "xml":
        elements = etree.fromstring(b"<all>%b</all>" % payload)
        return XmlReader(schema).members(parent or schema.root, elements)
    return CborReader(schema, SIDS).members(parent or schema.root, one_cbor_item(payload))


def interface(description, octets, errors):
    return {
        "type": "iana-if-type:ethernetCsmacd",
        "description": description,
        "name": "eth%d",
        "enabled": False,
        "oper-status": "lower-layer-down",
        "higher-layer-if": ["a", "b"],
        "statistics": {"in-errors": errors, "in-octets": octets},
        "ietf-ip:ipv4": {"mtu": 37, "address": [{"prefix-length": 8, "ip": "10.0.0.1"}]},
    }


def update(updates):
    body = {"id": 1, "path-prefix": "/ietf-interfaces:interfaces", "snapshot-type": "resync"}
    return {"ietf-yp-lite:update": body | {"updates": updates, "complete": [None]}}


@every_encoding
@given(
    text=st.text(st.sampled_from('%d\0"\\<&\r') | st.characters(codec=None), max_size=30),
    octets=st.sampled_from(EDGES) | st.integers(0, 2**64 - 1),
    errors=st.integers(0, 2**32 - 1),
)
def test_filled_templates_in_an_envelope_decode_to_the_data(schema, encoding, text, octets, errors):
    codec, table = codec_for(schema, encoding), schema.node("/ietf-interfaces:interfaces/interface")
    entry, sample = interface(text, Slot(0, 64), Slot(2, 32)), (octets, 99, errors)
    whole = Encoded([codec.template(table, entry)(sample)] * 2)
    records = [
        codec.template(
            schema.node("/ietf-yp-lite:update/updates"),
            {"data": Rooted(table.parent, {"interface": content}), "target-path": "t"},
        )(sample)
        for content in ([entry], whole)
    ]
    message = envelope(codec, update(Encoded(records)), TIME, "r1", 2**32 - 1)

    unfit = "\0-\b\v\f\x0e-\x1f\ufffe\uffff" if encoding == "xml" else ""
    expected = interface(re.sub(f"[\ud800-\udfff{unfit}]", "\ufffd", text), str(octets), errors)
    data = [{"ietf-interfaces:interface": [expected] * count} for count in (1, 2)]
    assert decode_envelope(schema, encoding, message, SIDS) == {
        "event-time": TIME,
        "hostname": "r1",
        "sequence-number": 2**32 - 1,
        "contents": update([{"target-path": "t", "data": content} for content in data]),
    }


@pytest.mark.parametrize("number", EDGES)
def test_a_counter_takes_its_shortest_form_in_cbor(schema, number):
    table = schema.node("/ietf-interfaces:interfaces/interface")
    fill = codec_for(schema, "cbor").template(table, {"statistics": {"in-octets": Slot(1, 64)}})
    assert fill((5, number)) == cbor2.dumps({"statistics": {"in-octets": number}})


@every_encoding
def test_an_operations_output_is_qualified(example, encoding):
    output = example.node("/sys:ping/output")
    encoded = codec_for(example, encoding).encode({"count": "9"}, output)
    assert decode(example, encoding, encoded, output) == {"sys:count": "9"}


@every_encoding
def test_keyless_lists_and_nested_notifications_are_encoded(example, encoding):
    tree = {"sys:system": {"log": [{"line": "a"}, {}], "locked": {"by": "b"}}, "sys:values": {}}
    assert decode(example, encoding, codec_for(example, encoding).encode(tree)) == tree


@every_encoding
def test_members_that_the_schema_lacks_are_carried_along(example, encoding):
    entry = {"name": "bob", "new": {"count": Slot(0, 32)}, "@name": {"m:origin": "x"}}
    encoded = codec_for(example, encoding).template(example.node("/sys:system/user"), entry)((4,))
    if encoding == "xml":
        assert etree.fromstring(encoded).findtext("{*}new/{*}count") == "4"
    else:
        assert (json.loads if encoding == "json" else one_cbor_item)(encoded)["new"] == {"count": 4}


def test_the_plain_header_in_xml_is_that_of_rfc_5277(schema):
    root = etree.fromstring(plain(codec_for(schema, "xml"), DONE, TIME, https=True))
    assert [(node.tag, node.text) for node in root.iter()] == [
        ("{urn:ietf:params:xml:ns:netconf:notification:1.0}notification", None),
        ("{urn:ietf:params:xml:ns:netconf:notification:1.0}eventTime", TIME),
        ("{urn:ietf:params:xml:ns:yang:ietf-yp-lite}update-complete", None),
        ("{urn:ietf:params:xml:ns:yang:ietf-yp-lite}id", "7"),
    ]


def test_the_plain_header_in_json_and_cbor_is_that_of_draft_ahuang(schema, example):
    body = {"eventTime": TIME, **DONE}
    as_json, as_cbor = codec_for(schema, "json"), codec_for(schema, "cbor")
    assert json.loads(plain(as_json, DONE, TIME)) == {"ietf-notification:notification": body}
    assert one_cbor_item(plain(as_cbor, DONE, TIME)) == {"ietf-notification:notification": body}
    over_https = plain(as_json, DONE, TIME, https=True)
    assert json.loads(over_https) == {"ietf-https-notif:notification": body}
    locked = {"sys:system": {"locked": {"by": "b"}}}
    by_sid = plain(codec_for(example, "cbor-sids"), locked, TIME)
    assert one_cbor_item(by_sid) == {2551: {1: TIME, **locked}}


def test_the_envelope_has_its_provisional_sids(schema):
    ((sid, body),) = one_cbor_item(
        envelope(codec_for(schema, "cbor-sids"), {}, TIME, "r1", 5)
    ).items()
    assert (sid, body) == (2957, {1: {}, 2: TIME, 3: "r1", 4: 5})


@every_encoding
def test_draft_ahuangs_envelope_follows_its_module(schema, encoding):
    message = draft_envelope(codec_for(schema, encoding), DONE, TIME, "r1")
    body = {"event-time": TIME, "some-other-metadata": "r1", "notification-contents": DONE}
    name = "ietf-notification-envelope:notification-envelope"
    assert decode(schema, encoding, message) == {name: body}


@every_encoding
def test_a_codec_is_kept_as_long_as_its_schema_and_no_longer(schema, encoding):
    replaced = Schema(schema.root, schema.modules, schema.model)
    codec = weakref.ref(codec_for(replaced, encoding))
    assert codec_for(replaced, encoding) is codec()
    plain(codec(), DONE, TIME)
    del replaced
    gc.collect()
    assert codec() is None


def test_an_unknown_encoding_is_refused(schema):
    with pytest.raises(DataError, match="no encoding 'yaml'"):
        codec_for(schema, "yaml")

import cbor2
import pytest
from cbor2 import CBORTag

from support.decoders import one_cbor_item
from ypbridge.encode import codec_for
from ypbridge.encode.codec import Rooted

CONTACT = "/sys:system/contact"
KEY_DATA = "/sys:system/user[name='bob']/authorized-key[index='7'][name=\"a/]'\"]/key-data"


def leaf_bytes(codec, schema, leaf, value):
    """What follows the key in a map with this one leaf."""
    encoded = codec.encode({leaf: value}, schema.node("/sys:values"))
    (key,) = one_cbor_item(encoded)
    return encoded.removeprefix(b"\xa1" + cbor2.dumps(key))


@pytest.mark.parametrize(
    ("leaf", "value", "expected"),
    [
        ("u16", 1280, "19 0500"),
        ("i16", -300, "39 012B"),
        ("u64", "18446744073709551615", "1B FFFFFFFFFFFFFFFF"),
        ("i64", "-9223372036854775808", "3B 7FFFFFFFFFFFFFFF"),
        ("decimal", "2.57", "C4 82 21 19 0101"),
        ("decimal", "-0.5", "C4 82 21 38 31"),
        ("decimal", "3", "C4 82 21 19 012C"),
        ("text", "eth0", "64 65746830"),
        ("flag", True, "F5"),
        ("status", "testing", "03"),
        ("status", "below", "26"),
        ("ref", "testing", "03"),
        ("alarms", "critical warning indeterminate", "83 42 0401 0E 41 01"),
        ("alarms", "under-repair critical", "41 06"),
        ("alarms", "near unknown", "44 01000001"),
        ("alarms", "last", "82 1A 1DCD6500 41 01"),
        ("alarms", "", "40"),
        ("key", "Hxzmo/QmYNiI2SpNgDBHbg==", "50 1F1CE6A3F42660D888D92A4D8030476E"),
        ("present", [None], "F6"),
        ("tags", ["a"], "81 61 61"),
        ("mixed", "unbounded", "D8 2C 69 756E626F756E646564"),
        ("mixed", "under-repair critical", "D8 2B 75 756E6465722D72657061697220637269746963616C"),
        ("mixed", 5, "05"),
        ("mixed", True, "F5"),
        ("mixed", [None], "F6"),
        ("mixed", "5", "05"),
        ("mixed", "0.5", "C4 82 20 05"),
        ("mixed", "other", "65 6F74686572"),
    ],
)
def test_each_type_has_the_bytes_that_rfc_9254_gives_it(example, leaf, value, expected):
    assert leaf_bytes(codec_for(example, "cbor"), example, leaf, value) == bytes.fromhex(expected)


@pytest.mark.parametrize(
    ("leaf", "value", "by_name", "by_sid"),
    [
        ("kind", "sys:numbered", "sys:numbered", 1880),
        ("kind", "numbered", "sys:numbered", 1880),
        ("kind", "sys:unnumbered", "sys:unnumbered", "sys:unnumbered"),
        ("target", CONTACT, CONTACT, 1741),
        ("target", "/sys:system/user[name='jack']", None, [1730, "jack"]),
        ("target", KEY_DATA, None, [1734, "bob", "a/]'", 7]),
        (
            "target",
            KEY_DATA.replace("7", "spare"),
            None,
            [1734, "bob", "a/]'", CBORTag(44, "spare")],
        ),
        ("target", "/sys:values/tags[.='a']", None, None),
        ("target", "/sys:system/log[2]", None, None),
        ("target", "/sys:values/text", None, None),
        ("mixed", "sys:numbered", CBORTag(45, "sys:numbered"), CBORTag(45, 1880)),
        ("mixed", CONTACT, CBORTag(46, CONTACT), CBORTag(46, 1741)),
    ],
)
def test_identities_and_instances_go_by_sid_where_they_have_one(
    example, example_folder, leaf, value, by_name, by_sid
):
    for encoding, expected in (("cbor", by_name), ("cbor-sids", by_sid)):
        codec = codec_for(example, encoding, example_folder)
        assert leaf_bytes(codec, example, leaf, value) == cbor2.dumps(expected or value)


def test_sid_keys_are_deltas_and_start_afresh_under_a_name(example, example_folder):
    user = {"name": "bob", "authorized-key": [{"name": "k", "key-data": "AQ=="}]}
    tree = {"sys:system": {"contact": "noc", "user": [user], "extra:notes": {"note": "n"}}}
    assert one_cbor_item(codec_for(example, "cbor-sids", example_folder).encode(tree)) == {
        1717: {
            24: "noc",
            13: [{-14: "bob", "authorized-key": [{"name": "k", 1734: b"\1"}]}],
            "extra:notes": {"note": "n"},
        }
    }


def test_an_anydatas_members_are_deltas_from_it_or_qualified_names(example, example_folder):
    inner = Rooted(example.node("/sys:system"), {"contact": "noc", "log": [{"line": "up"}]})
    encoded = codec_for(example, "cbor-sids", example_folder).encode({"sys:values": {"any": inner}})
    assert one_cbor_item(encoded) == {1700: {4: {37: "noc", "sys:log": [{"line": "up"}]}}}


def test_what_does_not_fit_the_schema_keeps_its_json_form(example):
    values = {"status": "new", "u16": "many", "text": 5, "decimal": "0.125", "mixed": 1.5}
    unknown = {"other:x": [{"a": -1, "b": 2**70, "c": False}], "any": {"m:f": {"g": [None]}}}
    encoded = codec_for(example, "cbor").encode({"sys:values": values | unknown})
    expected = values | unknown | {"any": {"m:f": {"g": None}}}
    assert one_cbor_item(encoded) == {"sys:values": expected}

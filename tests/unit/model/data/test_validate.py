"""Validation names the place, the reason and NETCONF's tag."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.paths import ROOT
from ypbridge.model.data.validate import normalize, validate_config, validate_input, with_defaults
from ypbridge.model.data.xmldata import from_xml, parse_xml
from ypbridge.model.errors import DataError
from ypbridge.model.schema.library import bundled_schema, load_schema

JSON = (ROOT / "examples/links.json").read_text()
TOP = "ietf-yp-lite-config:datastore-telemetry"
UDP = "ypbridge-transport:udp-notif-receiver"
NOC = f"/{TOP}/receivers/receiver[name='noc']"
LINKS = f"/{TOP}/subscriptions/subscription[name='links']"
GONE = object()

TYPES = """
module types { yang-version 1.1; namespace "urn:types"; prefix t; revision 2020-01-01;
  identity animal; identity cat { base animal; }
  container all {
    leaf big { type uint64; }
    leaf small { type int8; }
    leaf ratio { type decimal64 { fraction-digits 2; range "-1..100"; } }
    leaf flag { type boolean; }
    leaf mark { type empty; }
    leaf blob { type binary { length "1..3"; } }
    leaf set { type bits { bit a; bit b; } }
    leaf pet { type identityref { base animal; } }
    leaf either { type union { type int8; type string; } }
    leaf text { type string; }
    leaf greedy { type string { pattern '(a+)+b'; } }
    leaf word { type string { pattern '\\w+'; } }
    leaf pointer { type instance-identifier; }
    leaf only-if { when "../flag = 'true'"; type string; }
    leaf-list few { type int8; max-elements 2; }
    list row { key id; unique name; leaf id { type uint8; } leaf name { type string; } }
  }
}
"""


@pytest.fixture(scope="module")
def types(tmp_path_factory):
    folder = tmp_path_factory.mktemp("yang")
    (folder / "types.yang").write_text(TYPES)
    shared = [
        {
            "name": module.name,
            "revision": module.revision,
            "feature": sorted(module.features),
            "conformance-type": "implement" if module.implemented else "import",
        }
        for module in bundled_schema().modules.values()
    ]
    own = {"name": "types", "revision": "2020-01-01", "conformance-type": "implement"}
    return load_schema([*shared, own], [folder])


def example_with(entry, path, value):
    config = json.loads(JSON)
    parent = config[TOP][f"{entry}s"][entry][0]
    *above, last = path.split("/")
    for name in above:
        parent = parent[name]
    if value is GONE:
        del parent[last]
    else:
        parent[last] = value
    return config


def refusal(function, *arguments):
    with pytest.raises(DataError) as caught:
        function(*arguments)
    return caught.value


@pytest.mark.parametrize(
    ("path", "value", "place", "tag", "reason"),
    [
        ("encoding", "jsno", "/encoding", "invalid-value", "did you mean 'ietf-yp-lite:json'?"),
        ("encoding", "JSON", "/encoding", "invalid-value", "did you mean 'ietf-yp-lite:json'?"),
        ("encoding", GONE, "", "missing-element", "'encoding' is missing"),
        ("encodng", "json", "", "unknown-element", "did you mean 'encoding'?"),
        ("dscp", 64, "/dscp", "invalid-value", "64 is outside the range 0..63"),
        ("dscp", True, "/dscp", "invalid-value", "true is not a whole number"),
        ("format", "rfc8614", "/ypbridge-transport:format", "invalid-value", "'rfc8641'?"),
        ("source-interface", "a/b", "/source-interface", "invalid-value", "no slash"),
        (UDP, GONE, "", "data-missing", f"one of these is needed: {UDP}"),
        (UDP, {}, f"/{UDP}", "missing-element", "'remote-address' is missing"),
        ("https-notif-receiver", {}, "", "bad-element", "are alternatives"),
        (f"{UDP}/remote-port", 0, f"/{UDP}/remote-port", "invalid-value", "1..65535"),
        (f"{UDP}/remote-address", "a b", f"/{UDP}/remote-address", "invalid-value", "valid host"),
        (
            f"{UDP}/dtls",
            {"cert-file": "a.pem"},
            f"/{UDP}/dtls/cert-file",
            "operation-failed",
            "needs key-file",
        ),
    ],
)
def test_a_wrong_receiver_is_refused(path, value, place, tag, reason):
    error = refusal(validate_config, bundled_schema(), example_with("receiver", path, value))
    assert (error.path, error.tag) == (NOC + place, tag)
    assert reason in error.reason


@pytest.mark.parametrize(
    ("path", "value", "place", "tag", "reason"),
    [
        ("target", GONE, "/target", "data-missing", "path, subtree, xpath, filter-ref"),
        ("target/xpath", "/a", "/target", "bad-element", "'path' and 'xpath' are alternatives"),
        ("target", {"filter-ref": "x"}, "/target/filter-ref", "data-missing", "there is no 'x'"),
        ("receivers", GONE, "/receivers", "operation-failed", "at least one"),
        ("receivers", [], "/receivers", "operation-failed", "at least one"),
        ("receivers", [{}], "/receivers[1]", "missing-element", "the key 'name' is missing"),
        ("receivers", [{"name": "noc"}] * 2, "/receivers[name='noc']", "bad-element", "twice"),
        ("receivers", {"name": "nocs"}, "/receivers[name='nocs']/name", "data-missing", "'noc'?"),
        ("id", 1, "/id", "invalid-value", "this is state"),
        ("description", "", "/description", "invalid-value", "must be 1..1000, not 0"),
        ("description", "a\x1b[2J", "/description", "invalid-value", "U+001B is not allowed"),
        ("description", 7, "/description", "invalid-value", "string in quotes"),
        ("ietf-yp-lite-config:name", "links", "", "bad-element", "'name' is given twice"),
    ],
)
def test_a_wrong_subscription_is_refused(path, value, place, tag, reason):
    error = refusal(validate_config, bundled_schema(), example_with("subscription", path, value))
    assert (error.path, error.tag) == (LINKS + place, tag)
    assert reason in error.reason


@pytest.mark.parametrize("leaf", ["source-interface", "source-vrf"])
def test_a_source_device_needs_no_entry_in_running(leaf):
    config = example_with("receiver", leaf, "mgmt0")
    assert validate_config(bundled_schema(), config) == config


@pytest.mark.parametrize(
    ("leaf", "written", "canonical"),
    [
        ("big", 2**64 - 1, "18446744073709551615"),
        ("big", "+007", "7"),
        ("small", " -5 ", -5),
        ("ratio", 2.5, "2.5"),
        ("ratio", "03.100", "3.1"),
        ("ratio", 100, "100.0"),
        ("ratio", "-0", "0.0"),
        ("flag", "false", False),
        ("mark", [None], [None]),
        ("blob", "AQ\nID", "AQID"),
        ("set", "b  a", "a b"),
        ("pet", "t:cat", "types:cat"),
        ("either", 5, 5),
        ("either", "5", "5"),
        ("word", "Zürich", "Zürich"),
        ("few", 3, [3]),
    ],
)
def test_values_come_out_canonical(types, leaf, written, canonical):
    result = normalize(types, types.node(f"types:all/{leaf}"), written)
    assert (result, type(result)) == (canonical, type(canonical))


@pytest.mark.parametrize(
    ("content", "tag"),
    [
        ({"big": 2**64}, "invalid-value"),
        ({"big": 1e17}, "invalid-value"),
        ({"small": "1_0"}, "invalid-value"),
        ({"ratio": "1.234"}, "invalid-value"),
        ({"ratio": float("nan")}, "invalid-value"),
        ({"flag": 1}, "invalid-value"),
        ({"mark": None}, "invalid-value"),
        ({"blob": "AQIDBA=="}, "invalid-value"),
        ({"pet": "animal"}, "invalid-value"),
        ({"word": "a\n"}, "invalid-value"),
        ({"text": "a" * 65537}, "too-big"),
        # With a backtracking matcher this would never end.
        ({"greedy": "a" * 60_000}, "invalid-value"),
        ({"pointer": "/types:all/big"}, "data-missing"),
        ({"only-if": "x"}, "unknown-element"),
        ({"few": [1, "1"]}, "bad-element"),
        ({"few": [1, 2, 3]}, "operation-failed"),
        ({"row": [{"id": 1}, {"id": "01"}]}, "bad-element"),
        ({"row": [{"id": 1, "name": "a"}, {"id": 2, "name": "a"}]}, "operation-failed"),
        ({"row": [{"id": 1, "name": "\ud800"}]}, "invalid-value"),
    ],
    ids=lambda value: ascii(value)[:40],
)
def test_each_kind_of_constraint_is_enforced(types, content, tag):
    assert refusal(validate_config, types, {"types:all": content}).tag == tag


def test_constraints_that_hold_are_accepted(types):
    config = {"types:all": {"flag": True, "only-if": "x", "pointer": "/types:all/flag"}}
    assert validate_config(types, config) == config


def test_xml_values_get_their_json_types(types):
    element = parse_xml(
        b'<all xmlns="urn:types" xmlns:x="urn:types"><big> 7 </big><mark/><pet>x:cat</pet>'
        b"<either>5</either><text> a </text><few>1</few><few>2</few>"
        b"<pointer>/x:all/x:row[x:id='1']</pointer></all>"
    )
    assert from_xml(types, types.root, [element])["types:all"] == {
        "big": "7",
        "mark": [None],
        "pet": "types:cat",
        "either": 5,
        "text": " a ",
        "few": [1, 2],
        "pointer": "/types:all/row[id='1']",
    }


def test_defaults_fill_only_the_chosen_case():
    schema = bundled_schema()
    config = json.loads(JSON)
    filled = with_defaults(schema.root.children[TOP], config[TOP])
    assert filled["receivers"]["receiver"] == [
        {
            "name": "noc",
            "encoding": "ietf-yp-lite:json",
            "dscp": 0,
            "ypbridge-transport:format": "lite",
            UDP: {"remote-address": "127.0.0.1", "remote-port": 10003, "enable-segmentation": True},
        }
    ]
    [subscription] = filled["subscriptions"]["subscription"]
    assert subscription["target"]["datastore"] == "ietf-datastores:operational"
    assert subscription["update-trigger"]["on-change"]["sync-on-start"] is True
    assert config == json.loads(JSON)


def test_rpc_input_is_normalized_and_may_name_a_configured_filter():
    schema = bundled_schema()
    operation = schema.node("ietf-yp-lite:establish-subscription")
    arguments = {"name": "a", "encoding": "xml", "target": {"filter-ref": "elsewhere"}}
    assert validate_input(schema, operation, arguments) == {
        "name": "a",
        "encoding": "ietf-yp-lite:xml",
        "target": {"ietf-yp-lite-config:filter-ref": "elsewhere"},
    }
    error = refusal(validate_input, schema, operation, {"name": "a", "target": {"path": "/"}})
    assert (error.path, error.tag) == (operation.path, "missing-element")


def test_an_action_without_input_takes_none():
    schema = bundled_schema()
    reset = schema.node(f"{TOP}/receivers/receiver/reset")
    assert validate_input(schema, reset, {}) == {}
    assert refusal(validate_input, schema, reset, {"force": True}).tag == "unknown-element"


ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["id", "name", "", "@"]), inner, max_size=2)
    ),
    max_leaves=4,
)


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(data=st.data())
def test_any_value_is_refused_cleanly_or_is_stable(types, data):
    member = data.draw(st.sampled_from(sorted(types.node("types:all").children)))
    try:
        once = validate_config(types, {"types:all": {member: data.draw(ANY_JSON)}})
    except DataError as error:
        assert error.path.startswith("/types:all")
    else:
        assert validate_config(types, once) == once

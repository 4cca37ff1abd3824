import pytest
from hypothesis import given
from hypothesis import strategies as st

from ypbridge.model.counters import NO_COUNTERS
from ypbridge.model.errors import FilterError
from ypbridge.model.filters.selection import PathSelection
from ypbridge.model.syntax.iregexp import Regex
from ypbridge.model.syntax.ypath import Step, format_ypath, parse_ypath

INTERFACES = "/ietf-interfaces:interfaces/interface"
ETH0 = {
    "name": "eth0",
    "oper-status": "up",
    "ietf-ip:ipv4": {
        "mtu": 1500,
        "address": [{"ip": "10.0.0.1", "prefix-length": 8}, {"ip": "192.0.2.1"}],
    },
}


@pytest.mark.parametrize(
    ("path", "keys"),
    [
        ("/m:list", ()),
        ("/m:list[]", ()),
        ("/m:list[ ]", ()),
        ("/m:list[a='x']", (("a", "x"),)),
        ("/m:list[a = 'x' , b= r'y.*']", (("a", "x"), ("b", Regex("y.*")))),
        (r"/m:list[a='it\'s']", (("a", "it's"),)),
        (r"/m:list[a='back\\']", (("a", "back\\"),)),
        ("/m:list[a='x/y],z=']", (("a", "x/y],z="),)),
        (r"/m:list[a=r'a\.b\'']", (("a", Regex(r"a\.b'")),)),
        ("/m:list[a='']", (("a", ""),)),
    ],
)
def test_keys_are_parsed(path, keys):
    assert parse_ypath(path) == (Step("m:list", keys),)


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("/a//b", "a node's name at character 4"),
        ("/a/", "a node's name at character 4"),
        ("/a[k=v]", "single quotes at character 6"),
        ("/a[k='v]", "single quotes at character 6"),
        ("/a[k='v'", "',' or ']' at character 9"),
        ("/a[k='v',]", "a key's name"),
        ("/a[k='v'][j='w']", "one pair of brackets"),
        ("/a[k='v',k='w']", "given twice"),
        ("/a[k=r'(']", "bad regular expression"),
        (r"/a[k=r'eth\d']", r"as in \[0-9\]"),
        (r"/a[k=r'(a)\1']", "not I-Regexp"),
        ("/a[k=r'(?i)a']", "not I-Regexp"),
        ("/a[k=r'a*?']", "not I-Regexp"),
        ("/a" * 65, "at most 64 steps"),
        ("/" + "a" * 5000, "at most 4096 characters"),
    ],
)
def test_a_malformed_path_is_refused_with_its_place(path, message):
    with pytest.raises(FilterError, match=message):
        parse_ypath(path)


@given(st.text())
def test_any_key_value_survives_formatting(value):
    steps = (Step("m:a", (("k", value),)), Step("b"))
    assert parse_ypath(format_ypath(steps)) == steps


@pytest.mark.parametrize(
    ("pattern", "matching", "other"),
    [
        ("eth.", "eth0", "eth01"),
        ("th.*", "th", "eth"),
        ("a|b", "b", "ab"),
        ("a.", "aé", "a\r"),
        ("^a$", "^a$", "a"),
        (r"[^a-c\-]{2,3}", "xyz", "x-"),
        (r"\p{Lu}+", "ÉA", "Éa"),
        ("(a*)*b", "aab", "a" * 5000),
    ],
)
def test_a_regex_is_i_regexp_and_matches_the_whole_value(pattern, matching, other):
    assert Regex(pattern).matches(matching)
    assert not Regex(pattern).matches(other)


@pytest.mark.parametrize(
    ("path", "selected"),
    [
        ("/ietf-interfaces:interfaces", ETH0),
        (INTERFACES + "[name=r'eth.*']", ETH0),
        (INTERFACES + "[name='eth']", None),
        (INTERFACES + "/ietf-interfaces:oper-status", {"name": "eth0", "oper-status": "up"}),
        (INTERFACES + "/name", {"name": "eth0"}),
        (INTERFACES + "/ietf-ip:ipv6", None),
        (
            INTERFACES + r"/ietf-ip:ipv4/address[ip=r'192\..*']",
            {"name": "eth0", "ietf-ip:ipv4": {"address": [{"ip": "192.0.2.1"}]}},
        ),
        (
            INTERFACES + "/ietf-ip:ipv4/address/prefix-length",
            {"name": "eth0", "ietf-ip:ipv4": {"address": [{"ip": "10.0.0.1", "prefix-length": 8}]}},
        ),
    ],
)
def test_a_path_selects_its_subtree_with_the_keys_above_it(schema, path, selected):
    table = schema.node(INTERFACES)
    assert PathSelection(schema, path).project(table, ("eth0",), ETH0, NO_COUNTERS) == selected


@pytest.mark.parametrize(
    ("keys", "selected"),
    [
        ("revision=r'2018.*', name='a'", [("a", "2018-01-01")]),
        ("name='a'", [("a", "2018-01-01"), ("a", "2019-01-01")]),
        ("revision='2018-01-01'", [("a", "2018-01-01"), ("b", "2018-01-01")]),
    ],
)
def test_several_keys_come_in_any_order_or_not_at_all(schema, keys, selected):
    selection = PathSelection(schema, f"/ietf-yang-library:modules-state/module[{keys}]")
    (table,) = selection.tables
    candidates = [("a", "2018-01-01"), ("a", "2019-01-01"), ("b", "2018-01-01")]
    assert [k for k in candidates if selection.project(table, k, {1: 1}, NO_COUNTERS)] == selected


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("/ietf-interfaces:interfaces/interfce", "did you mean 'interface'"),
        ("/interfaces", "did you mean 'ietf-interfaces:interfaces'"),
        (INTERFACES + "/ipv4", "did you mean 'ietf-ip:ipv4'"),
        (INTERFACES + "[nam='a']", "did you mean 'name'"),
        (INTERFACES + "[type='a']", "its keys are name"),
        ("/ietf-interfaces:interfaces[name='a']", "not a list"),
        ("interface", "must start with '/'"),
    ],
)
def test_a_path_outside_the_schema_gets_the_nearest_name(schema, path, message):
    with pytest.raises(FilterError, match=message):
        PathSelection(schema, path)

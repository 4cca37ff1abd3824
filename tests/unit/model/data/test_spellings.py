"""A value has one spelling, whichever way it comes in."""

import json
import socket

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.gnmi_router import schema_with
from ypbridge.model.access.rights import AccessRules
from ypbridge.model.counters import Counters
from ypbridge.model.data.apply import Edit, apply_edits
from ypbridge.model.data.document import read_document
from ypbridge.model.data.respell import Respeller, as_stored
from ypbridge.model.data.scalars import canonical
from ypbridge.model.data.tree import rows
from ypbridge.model.data.validate import validate_config
from ypbridge.model.data.xmldata import rewrite_prefixes
from ypbridge.model.errors import DataError
from ypbridge.model.filters.selection import PathSelection
from ypbridge.model.filters.subtree import SubtreeSelection
from ypbridge.model.filters.xpath import XPathSelection
from ypbridge.model.syntax.ypath import parse_ypath

#: A list's name, its key's type, a way to write a key, and the canonical one.
KEYS = [
    ("v6", "inet:ipv6-address", "2001:0DB8:0:0::A%Eth0", "2001:db8::a%Eth0"),
    ("mapped", "inet:ipv6-address-no-zone", "::FFFF:C000:0201", "::ffff:192.0.2.1"),
    ("dotted", "inet:ip-address", "::ffff:192.000.02.1", "::ffff:192.0.2.1"),
    ("derived", "peer", "2001:DB8::A", "2001:db8::a"),
    ("net4", "inet:ip-prefix", "192.0.2.77/24", "192.0.2.0/24"),
    ("net6", "inet:ip-prefix", "2001:DB8::1/08", "2000::/8"),
    ("host", "inet:host", "NOC.Example.com", "noc.example.com"),
    ("mac", "yang:mac-address", "AA:00:0B:00:00:01", "aa:00:0b:00:00:01"),
    ("small", "int8", "+07", 7),
    ("big", "uint64", "007", "7"),
    ("ratio", "decimal64 { fraction-digits 2; }", "01.50", "1.5"),
    ("flags", "bits { bit a; bit b; }", "b  a", "a b"),
    ("pet", "identityref { base animal; }", "cat", "spelt:cat"),
    ("either", "union { type identityref { base animal; } type string; }", "cat", "spelt:cat"),
    (
        "pointer",
        "instance-identifier { require-instance false; }",
        '/spelt:all/spelt:pet[ spelt:id = "cat" ]',
        "/spelt:all/pet[id='spelt:cat']",
    ),
]
LISTS = "".join(
    f"list {name} {{ key id; leaf id {{ type {kind}{'' if '{' in kind else ';'} }}"
    " leaf note { type string; } }"
    for name, kind, _, _ in KEYS
)
MODULE = f"""module spelt {{ yang-version 1.1; namespace "urn:spelt"; prefix s;
  import ietf-inet-types {{ prefix inet; }} import ietf-yang-types {{ prefix yang; }}
  revision 2020-01-01; identity animal; identity cat {{ base animal; }}
  typedef peer {{ type inet:ipv6-address-no-zone; }}
  typedef mac-address {{ type string {{ pattern '[0-9A-F-]+'; }} }}
  container all {{ {LISTS} leaf ieee {{ type mac-address; }}
    leaf-list hosts {{ type inet:host; }} }}
}}"""
ALL = "spelt:all"
every_key = pytest.mark.parametrize(
    ("name", "written", "usual"), [(name, a, b) for name, _, a, b in KEYS], ids=[k[0] for k in KEYS]
)


@pytest.fixture(scope="module")
def spelt(tmp_path_factory):
    folder = tmp_path_factory.mktemp("yang")
    (folder / "spelt.yang").write_text(MODULE)
    return schema_with(folder, "2020-01-01", "spelt")


def load(schema, document):
    text = document if isinstance(document, str) else json.dumps(document)
    return validate_config(schema, read_document(schema, text.encode()))


def selects(selection, document):
    selection.prepare(document)
    return any(
        selection.project(table, key, value, Counters()) is not None
        for table in selection.tables
        for key, value in rows(table, document).items()
    )


@every_key
def test_files_and_edits_give_the_canonical_value(spelt, name, written, usual):
    expected = {ALL: {name: [{"id": usual}]}}
    assert load(spelt, {ALL: {name: [{"id": written}]}}) == expected
    xml = f'<all xmlns="urn:spelt"><{name}><id>{written}</id></{name}></all>'
    assert load(spelt, xml) == expected
    path = parse_ypath(f"/{ALL}/{name}[id='{written}']")
    assert apply_edits(spelt, {}, [Edit("merge", path, {})]) == expected
    assert apply_edits(spelt, expected, [Edit("remove", path)]) == {}


@every_key
def test_every_form_of_filter_finds_it(spelt, name, written, usual):
    document = {ALL: {name: [{"id": usual}]}}
    entries = f"/{ALL}/{name}"
    assert selects(PathSelection(spelt, f"{entries}[id='{written}']"), document)
    assert selects(SubtreeSelection(spelt, {ALL: {name: [{"id": written}]}}), document)
    for test in (f"id='{written}'", f"'{written}'=id", f"id[.='{written}']", f"*='{written}'"):
        assert selects(XPathSelection(spelt, f"{entries}[{test}]"), document), test
    assert not selects(XPathSelection(spelt, f"{entries}[id!='{written}']"), document)


@every_key
def test_an_access_rule_finds_it(spelt, name, written, usual):
    rule = {"name": "r", "path": f"/{ALL}/{name}[id='{written}']", "action": "deny"}
    nacm = {
        "groups": {"group": [{"name": "g", "user-name": ["u"]}]},
        "rule-list": [{"name": "l", "group": ["g"], "rule": [rule]}],
    }
    rules = AccessRules(spelt, {"ietf-netconf-acm:nacm": nacm})
    document = {ALL: {name: [{"id": usual}], "ieee": "AA"}}
    assert rules.prune("u", document) == {ALL: {"ieee": "AA"}}


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.lists(st.sampled_from([0, 0, 0, 1, 0xA0B, 0xFFFF]), min_size=8, max_size=8))
def test_ipv6_is_spelt_as_the_c_library_spells_it(spelt, groups):
    written = ":".join(f"{group:04X}" for group in groups)
    expected = socket.inet_ntop(socket.AF_INET6, socket.inet_pton(socket.AF_INET6, written))
    assert canonical(spelt, spelt.node(f"{ALL}/v6/id"), written) == expected


def test_a_typedef_that_only_shares_a_standard_name_keeps_its_case(spelt):
    assert load(spelt, {ALL: {"ieee": "AA-0B"}}) == {ALL: {"ieee": "AA-0B"}}


def test_a_stored_file_may_hold_a_value_in_two_spellings(spelt):
    entries = [{"id": "2001:DB8::A"}, {"id": "2001:db8:0::a", "note": "kept"}]
    expected = {"v6": [{"id": "2001:db8::a", "note": "kept"}], "hosts": ["a.example"]}
    document = {ALL: {"v6": entries, "hosts": ["A.example", "a.example"]}}
    assert load(spelt, document) == {ALL: expected}
    xml = "<v6><id>2001:DB8::A</id></v6><v6><id>2001:db8::a</id><note>kept</note></v6>"
    xml += "<hosts>A.example</hosts><hosts>a.example</hosts>"
    assert load(spelt, f'<all xmlns="urn:spelt">{xml}</all>') == {ALL: expected}
    with pytest.raises(DataError, match="given twice"):
        apply_edits(spelt, {}, [Edit("merge", (), {ALL: {"v6": entries}})])
    with pytest.raises(DataError, match="given twice"):
        load(spelt, {ALL: {"v6": [entries[0], entries[0]]}})


def test_two_spellings_that_contradict_each_other_are_both_kept(spelt):
    entries = [{"id": "2001:db8::a", "note": "one"}, {"id": "2001:DB8::A", "note": "two"}]
    running = load(spelt, {ALL: {"v6": entries[::-1]}})
    assert running == {ALL: {"v6": entries}}
    remove = Edit("remove", parse_ypath(f"/{ALL}/v6[id='2001:DB8::A']"))
    left = validate_config(spelt, apply_edits(spelt, running, [remove]))
    assert left == {ALL: {"v6": [{"id": "2001:db8::a", "note": "two"}]}}


def test_an_instruction_in_json_does_not_pass_for_a_merge(spelt):
    entry = {"id": 7, "@": {"ietf-netconf:operation": "delete"}}
    with pytest.raises(DataError, match="not acted on"):
        apply_edits(spelt, {}, [Edit("merge", (), {ALL: {"small": [entry]}})])


@pytest.mark.parametrize(
    ("syntax", "path"),
    [
        ("xpath1.0", "/p:all/p:pet[p:id='p:cat'][p:note='p:cat']"),
        ("ypath", "/p:all/pet[id='p:cat',note='p:cat']"),
        ("node-instance-identifier", "/p:all/p:pet[p:id='p:cat'][p:note='p:cat']"),
    ],
)
def test_a_declared_prefix_counts_in_a_key_that_is_an_identity(spelt, syntax, path):
    rewritten = rewrite_prefixes(spelt, path, {"p": "urn:spelt"}, syntax)
    assert rewritten.split("'")[1::2] == ["spelt:cat", "p:cat"]


def test_what_libyang_prints_is_respelt_and_written_back_as_it_was(spelt):
    stored = {
        "pet": [{"id": "cat"}],
        "either": [{"id": "cat"}, {"id": "dog"}],
        "pointer": [{"id": "/spelt:all/pet[id='cat']"}],
        "host": [{"id": "A.example"}, {"id": "a.example"}, {"id": "B.example"}],
    }
    read = Respeller(spelt).canonical({ALL: stored})
    assert read[ALL] == {
        "pet": [{"id": "spelt:cat"}],
        "either": [{"id": "spelt:cat"}, {"id": "dog"}],
        "pointer": [{"id": "/spelt:all/pet[id='spelt:cat']"}],
        "host": [{"id": "A.example"}, {"id": "a.example"}, {"id": "b.example"}],
    }
    edit = Edit("merge", parse_ypath(f"/{ALL}/host[id='b.EXAMPLE']/note"), "new")
    written = as_stored(spelt.root, {ALL: stored}, read, apply_edits(spelt, read, [edit]))
    hosts = [*stored["host"][:2], {"id": "B.example", "note": "new"}]
    assert written == {ALL: stored | {"host": hosts}}

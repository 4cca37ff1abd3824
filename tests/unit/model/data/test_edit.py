"""edit-config and Set, as functions of a tree."""

import copy

import pytest

from ypbridge.model.data.apply import Edit, apply_edits, edited_modules, edits_from_xml
from ypbridge.model.data.xmldata import parse_xml
from ypbridge.model.errors import DataError
from ypbridge.model.schema.library import bundled_schema
from ypbridge.model.syntax.ypath import parse_ypath

NACM = "ietf-netconf-acm:nacm"
TOP = "ietf-yp-lite-config:datastore-telemetry"
ADMINS = {"name": "admins", "user-name": ["operator", "root"]}
READ = {"name": "read", "module-name": "*", "path": "/", "action": "permit"}
START = {
    NACM: {
        "read-default": "deny",
        "groups": {"group": [ADMINS]},
        "rule-list": [{"name": "a", "rule": [READ]}, {"name": "b"}, {"name": "c"}],
    },
    TOP: {},
}


def applied(edits):
    tree = copy.deepcopy(START)
    result = apply_edits(bundled_schema(), tree, edits)
    assert tree == START
    return result


def parsed(content, default="merge"):
    config = parse_xml(
        f"""<config xmlns:nc="urn:ietf:params:xml:ns:netconf:base:1.0"
          xmlns:y="urn:ietf:params:xml:ns:yang:1">
          <nacm xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-acm">{content}</nacm>
        </config>""".encode()
    )
    return edits_from_xml(bundled_schema(), config, default)


def edit_config(content, default="merge"):
    return applied(parsed(content, default))[NACM]


def edit(operation, path, value=None):
    return Edit(operation, parse_ypath(f"/{NACM}/{path}"), value)


def rule_list(name, attributes="", content=""):
    return f"<rule-list {attributes}><name>{name}</name>{content}</rule-list>"


def admins(content, attributes=""):
    return f"<groups><group {attributes}><name>admins</name>{content}</group></groups>"


def order(nacm):
    return "".join(entry["name"] for entry in nacm["rule-list"])


def test_merge_adds_and_keeps_the_rest():
    nacm = edit_config(admins("<user-name>viewer</user-name><user-name>root</user-name>"))
    merged = {"name": "admins", "user-name": ["operator", "root", "viewer"]}
    assert nacm == START[NACM] | {"groups": {"group": [merged]}}


def test_replace_drops_what_is_not_given_and_keeps_the_position():
    nacm = edit_config(rule_list("a", 'nc:operation="replace"', "<group>x</group>"))
    assert nacm["rule-list"] == [{"name": "a", "group": ["x"]}, {"name": "b"}, {"name": "c"}]


@pytest.mark.parametrize("attribute", ["nc:operation", "operation"])
def test_delete_takes_one_leaf_list_entry(attribute):
    nacm = edit_config(admins(f'<user-name {attribute}="delete">root</user-name>'))
    assert nacm["groups"]["group"] == [{"name": "admins", "user-name": ["operator"]}]


def test_delete_needs_no_value_and_leaves_no_empty_container():
    nacm = edit_config(
        '<read-default nc:operation="delete"/>' + admins("", 'nc:operation="delete"')
    )
    assert list(nacm) == ["rule-list"]


def test_removing_what_is_absent_changes_nothing():
    assert edit_config(rule_list("z", 'nc:operation="remove"')) == START[NACM]
    assert applied([edit("remove", "rule-list[name='z']/rule[name='y']/comment")]) == START


def test_a_node_of_one_case_displaces_the_other_cases():
    nacm = edit_config(rule_list("a", "", "<rule><name>read</name><rpc-name>get</rpc-name></rule>"))
    assert nacm["rule-list"][0]["rule"] == [
        {"name": "read", "module-name": "*", "rpc-name": "get", "action": "permit"}
    ]


def test_default_replace_replaces_the_whole_configuration():
    edits = parsed(rule_list("c") + rule_list("a"), "replace")
    assert applied(edits) == {NACM: {"rule-list": [{"name": "c"}, {"name": "a"}]}}
    assert "ietf-yp-lite-config" in edited_modules(bundled_schema(), edits)
    assert edited_modules(bundled_schema(), parsed(rule_list("c"))) == {"ietf-netconf-acm"}


def test_operations_inside_a_replace_see_the_old_content():
    content = rule_list("z") + rule_list("a", 'nc:operation="merge"')
    nacm = edit_config(content + rule_list("b", 'nc:operation="delete"'), "replace")
    assert nacm == {"rule-list": [{"name": "z"}, {"name": "a", "rule": [READ]}]}


def test_default_none_changes_only_what_has_an_operation():
    content = "<read-default>permit</read-default>" + rule_list("b", 'nc:operation="delete"')
    nacm = edit_config(content, "none")
    assert (nacm["read-default"], order(nacm)) == ("deny", "ac")


@pytest.mark.parametrize(
    ("name", "attributes", "expected"),
    [
        ("z", "", "abcz"),
        ("z", 'y:insert="first"', "zabc"),
        ("a", 'y:insert="last"', "bca"),
        ("z", """y:insert="before" y:key="[name='b']" """, "azbc"),
        ("a", """y:insert="after" y:key="[nacm:name='b']" """, "bac"),
    ],
)
def test_insert_places_or_moves_an_entry(name, attributes, expected):
    assert order(edit_config(rule_list(name, attributes))) == expected


@pytest.mark.parametrize(
    ("content", "default", "tag"),
    [
        (rule_list("a", 'nc:operation="create"'), "merge", "data-exists"),
        (rule_list("a", 'nc:operation="create"'), "replace", "data-exists"),
        (rule_list("z", 'nc:operation="delete"'), "merge", "data-missing"),
        ('<write-default nc:operation="delete"/>', "merge", "data-missing"),
        (rule_list("z", "", '<group nc:operation="create">x</group>'), "none", "data-missing"),
        (rule_list("a", 'nc:operation="erase"'), "merge", "bad-attribute"),
        (rule_list("a", 'nc:opration="delete"'), "merge", "unknown-attribute"),
        (rule_list("a", 'y:insert="after"'), "merge", "missing-attribute"),
        (rule_list("a", """y:insert="after" y:key="[name='z']" """), "merge", "bad-attribute"),
        (rule_list("a", 'y:insert="after" y:key="b"'), "merge", "bad-attribute"),
        (admins("", 'y:insert="first"'), "merge", "unknown-attribute"),
        (rule_list("a") * 2, "merge", "bad-element"),
        ('<rule-list nc:operation="delete"/>', "merge", "missing-element"),
        ('<rule-list><name nc:operation="delete">a</name></rule-list>', "merge", "bad-attribute"),
        ("<read-default>maybe</read-default>", "merge", "invalid-value"),
        ("<denied-operations>1</denied-operations>", "merge", "invalid-value"),
        ("<rules/>", "merge", "unknown-element"),
        ('<groups xmlns="urn:unknown"/>', "merge", "unknown-namespace"),
        (
            rule_list("a", "", "<rule><name>r</name><rpc-name>x</rpc-name><path>/</path></rule>"),
            "merge",
            "bad-element",
        ),
    ],
)
def test_a_wrong_edit_gets_its_tag(content, default, tag):
    with pytest.raises(DataError) as caught:
        edit_config(content, default)
    assert caught.value.tag == tag
    assert caught.value.path.startswith(f"/{NACM}")


def test_a_path_creates_the_entries_on_its_way():
    nacm = applied([edit("merge", "rule-list[name='z']/rule[name='r']/action", "deny")])[NACM]
    assert nacm["rule-list"][-1] == {"name": "z", "rule": [{"name": "r", "action": "deny"}]}


def test_a_value_gets_its_keys_from_the_path():
    nacm = applied([edit("replace", "rule-list[name='a']", {"group": "x"})])[NACM]
    assert nacm["rule-list"][0] == {"name": "a", "group": ["x"]}


def test_remove_expands_omitted_keys_and_patterns():
    assert order(applied([edit("remove", "rule-list[name=r'a|c']")])[NACM]) == "b"
    assert applied([edit("remove", "rule-list/rule")])[NACM]["rule-list"][0] == {"name": "a"}
    assert applied([Edit("remove", ())]) == {}


@pytest.mark.parametrize(
    ("wrong", "reason"),
    [
        (edit("merge", "rule-list[name='a']", {"name": "b"}), "'b' in the value"),
        (edit("merge", "rule-list[name='a']/name", "b"), "a key cannot be changed"),
        (edit("remove", "rule-list[name='a']/name"), "a key cannot be changed"),
        (edit("merge", "rule-list/group", "x"), "every key needs one value"),
        (edit("merge", "rule-list[nmae='a']", {}), "did you mean 'name'"),
        (edit("replace", "groups", None), "expected an object, not null"),
        (edit("remove", "rule-list[name='z']/rules"), "did you mean 'rule'"),
    ],
)
def test_a_wrong_path_or_value_is_refused(wrong, reason):
    with pytest.raises(DataError, match=reason):
        applied([wrong])


def test_a_node_goes_when_its_condition_lapses():
    path = parse_ypath(f"/{TOP}/receivers/receiver[name='noc']")
    envelope = {"ypbridge-transport:enable-notification-envelope": True}
    classic = applied([Edit("merge", path, {"format": "rfc8641"} | envelope)])

    def merged(leaves):
        tree = apply_edits(bundled_schema(), classic, [Edit("merge", path, leaves)])
        return tree[TOP]["receivers"]["receiver"][0]

    assert envelope.items() <= merged({"dscp": 8}).items()
    assert merged({"format": "lite"}) == {"name": "noc", "ypbridge-transport:format": "lite"}

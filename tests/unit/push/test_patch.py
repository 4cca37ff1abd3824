"""YANG Patches, judged by applying them."""

import copy
from urllib.parse import unquote

from hypothesis import given
from hypothesis import strategies as st

from ypbridge.model.schema.library import bundled_schema
from ypbridge.model.syntax.ypath import parse_ypath
from ypbridge.push.classic.patch import Patcher
from ypbridge.push.classic.policy import as_xpath

RULE_LIST = bundled_schema().node("/ietf-netconf-acm:nacm/rule-list")
NAMES = st.sampled_from(["a", "b", "c/d", "e,f", "g=%", "é"])
RULES = st.fixed_dictionaries({"name": NAMES}, optional={"comment": NAMES})
VALUES = st.fixed_dictionaries(
    {"name": st.just("x")},
    optional={
        "group": st.lists(NAMES, min_size=1, unique=True).map(sorted),
        "rule": st.lists(RULES, min_size=1, unique_by=lambda rule: rule["name"]),
    },
)


def index(entries, step):
    names = [entry["name"] if isinstance(entry, dict) else entry for entry in entries]
    return names.index(unquote(step.rpartition("=")[2]))


def apply(value, edit):
    """RFC 8072 §2.5, as far as this list needs it."""
    step, *below = edit["target"].split("/")[3:]
    operation, entries = edit["operation"], value.setdefault(step.partition("=")[0], [])
    content = copy.deepcopy(*edit["value"].tree.values()) if "value" in edit else None
    if below:
        entry = entries[index(entries, step)]
        assert (below[0] in entry) == (operation != "create")
        entry.pop(below[0], None)
        entry |= {} if content is None else {below[0]: content}
        return
    if operation in ("delete", "move"):
        content = [entries.pop(index(entries, step))]
    if operation == "create":
        entries[:] = sorted(entries + content)
    elif operation != "delete":
        position = 0 if edit["where"] == "first" else index(entries, edit["point"]) + 1
        entries[position:position] = content


@given(VALUES, VALUES)
def test_a_patch_leads_from_one_value_to_the_other(before, after):
    value = copy.deepcopy(before)
    for edit in Patcher().difference(RULE_LIST, ("x",), before, after):
        apply(value, edit)
    assert {member: content for member, content in value.items() if content} == after


def test_only_what_moved_is_mentioned():
    before, after = ({"rule": [{"name": name} for name in names]} for names in ("abcd", "adbc"))
    rule = f"{RULE_LIST.path}=x/rule"
    assert list(Patcher().difference(RULE_LIST, ("x",), before, after)) == [
        {"operation": "move", "target": f"{rule}=d", "where": "after", "point": f"{rule}=a"}
    ]


def test_a_ypath_becomes_an_xpath_whatever_quotes_its_keys_have():
    path = r"""/m:a[x='it\'s', y=r'e.*']/b[z='\'"']"""
    expected = """/m:a[x="it's"][re-match(y, 'e.*')]/b[z=concat('', "'", '"')]"""
    assert as_xpath(parse_ypath(path)) == expected

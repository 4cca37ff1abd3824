"""Our modules have the schema that the drafts print. pyang compiles both sides."""

import re
import sys
from pathlib import Path

import pytest
from pyang import context, error, repository

from support.paths import ROOT, shared

OURS = ROOT / "proto/yang"
STANDARD = Path(sys.prefix) / "share/yang/modules"
LITE = "draft-wilton-netconf-yang-push-lite-02.txt"
PRINTED = [
    ("ietf-yp-lite", LITE),
    ("ietf-yp-lite-config", LITE),
    ("ietf-yp-lite-capabilities", LITE),
    ("ietf-notification-envelope", "draft-ahuang-netconf-notif-container-00.txt"),
    ("ietf-yang-push-noti-filter", "draft-chen-netconf-yang-push-notif-filter-01.txt"),
    ("ietf-yang-push-noti-filter", "draft-chen-netconf-yang-push-notif-filter-later.txt"),
    ("ietf-yang-push-revision", "draft-ietf-netconf-yang-notifications-versioning-09.xml"),
]
PROSE = {"description", "reference", "organization", "contact"}
PAGE_BREAK = re.compile(r"\n[^\n]*\[Page \d+\]\s*Internet-Draft[^\n]*")


def printed_module(name, draft):
    text = PAGE_BREAK.sub("", (shared() / "spec" / draft).read_text())
    return re.search(rf"^ *module {name} \{{.*?(?=<CODE ENDS>|\]\]>)", text, re.S | re.M)[0]


def compile_module(name, text):
    modules = repository.FileRepository(f"{OURS}:{STANDARD}", use_env=False)
    compiler = context.Context(modules)
    module = compiler.add_module(name, text)
    compiler.validate()
    assert [
        f"{place}: {error.err_to_str(tag, arguments)}"
        for place, tag, arguments in compiler.errors
        if error.is_error(error.err_level(tag))
    ] == []
    return module


def outline(statement, above=""):
    """Every statement but prose, and every compiled node, as a line that gives its place."""
    argument = "" if statement.keyword == "presence" else statement.arg
    place = f"{above}/{statement.keyword} {argument}"
    yield f"{place} config={getattr(statement, 'i_config', None)}"
    # Enums and bits are numbered by their order, and nodes keep theirs in XML.
    ordered = [each for each in statement.substmts if each.keyword in ("enum", "bit")]
    ordered += getattr(statement, "i_children", [])
    for position, child in enumerate(ordered):
        yield from outline(child, f"{place}[{position}]")
    for child in statement.substmts:
        if child.keyword not in PROSE and child not in ordered:
            yield from outline(child, place)


def schema_of(name, text):
    return sorted(outline(compile_module(name, text)))


@pytest.mark.parametrize(("name", "draft"), PRINTED)
def test_module_has_the_schema_that_its_draft_prints(name, draft):
    ours = (OURS / f"{name}.yang").read_text()
    assert schema_of(name, ours) == schema_of(name, printed_module(name, draft))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('default "true"', 'default "false"'),
        ('length "1..64"', 'length "1..65"'),
        ("type uint32", "type uint16"),
        ("mandatory true;", ""),
        ("base delete-subscription-error;", ""),
        ('if-feature "dynamic";', ""),
        ("enum periodic {", "enum periodic { value 7;"),
        ("nacm:default-deny-all;", ""),
    ],
)
def test_the_comparison_notices_a_difference(old, new):
    ours = (OURS / "ietf-yp-lite.yang").read_text()
    assert schema_of("ietf-yp-lite", ours) != schema_of("ietf-yp-lite", ours.replace(old, new, 1))


@pytest.mark.parametrize("file", sorted(OURS.glob("*.yang")), ids=lambda file: file.stem)
def test_module_compiles_under_its_file_name(file):
    assert compile_module(file.stem, file.read_text()).arg == file.stem


def test_deviations_touch_only_the_lite_modules():
    name = "ypbridge-deviations"
    module = compile_module(name, (OURS / f"{name}.yang").read_text())
    targets = {each.i_target_node.i_module.arg for each in module.search("deviation")}
    assert targets == {"ietf-yp-lite-config"}

"""libyang and sysrepo as witnesses of our modules, examples, saved files and edits."""

import json
import subprocess

import pytest

from support.agent import ypbridge
from support.paths import ROOT
from ypbridge.embedded.startup import StartupFile
from ypbridge.model.data.apply import apply_edits, edits_from_xml
from ypbridge.model.data.tree import leaves, parse_time
from ypbridge.model.data.validate import validate_config
from ypbridge.model.data.xmldata import parse_xml
from ypbridge.model.errors import DataError
from ypbridge.model.schema.library import bundled_file, bundled_folders
from ypbridge.model.schema.modules import PRIVATE_MODULES, SHARED_MODULES
from ypbridge.push.terms import select

EXAMPLES = [
    ROOT / "examples" / name
    for name in ("links.json", "links.xml", "filters.json", "transports.json", "access.json")
]
NACM = "ietf-netconf-acm:nacm"
# libyang has its own copies of these.
BUILT_IN = {"ietf-datastores", "ietf-yang-library"}


def yanglint(modules, *arguments):
    command = ["yanglint", "-D", "-y"]
    for folder in bundled_folders():
        command += ["--path", folder]
    names = [name for name in modules if name not in BUILT_IN]
    for name in names:
        command += ["--features", f"{name}:{','.join(modules[name])}"]
    command += [*map(bundled_file, names), *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=90)
    assert done.returncode == 0, done.stderr
    return done.stdout


def leaf_values(schema, tree):
    """Every leaf, whatever the order of entries. libyang respells times and filters."""

    def meaning(node, value):
        if node.name == "anchor-time":
            return parse_time(value)
        if node.name in ("subtree", "xpath"):
            return select(schema, node.name, value, "").tables
        return value

    return {(node, keys): meaning(node, value) for node, keys, value in leaves(schema.root, tree)}


def test_libyang_compiles_every_module_that_the_agent_implements():
    tree = yanglint(SHARED_MODULES | PRIVATE_MODULES, "--format", "tree")
    assert "excluded-self-change" in tree


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda file: file.name)
def test_sysrepo_takes_the_example_and_its_exports_pass_the_check(repository, schema, example):
    repository.run("sysrepocfg", f"--edit={example}")
    original = StartupFile(example).read(schema)
    [top] = original
    for form in ("json", "xml"):
        export = repository.folder / f"export.{form}"
        repository.run("sysrepocfg", f"--export={export}", "-f", form, "-m", top.split(":")[0])
        assert leaf_values(schema, StartupFile(export).read(schema)) == leaf_values(
            schema, original
        )
        done = ypbridge("check", export)
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda file: file.name)
def test_libyang_accepts_what_is_saved_as_xml(tmp_path, schema, example):
    saved = StartupFile(tmp_path / "saved.xml")
    saved.write(saved.draft(schema, StartupFile(example).read(schema))[0])
    printed = yanglint(SHARED_MODULES, "-t", "config", "-f", "json", tmp_path / "saved.xml")
    original = StartupFile(example).read(schema)
    assert leaf_values(schema, json.loads(printed)) == leaf_values(schema, original)


def test_check_with_sysrepo_knows_its_modules(repository, tmp_path):
    repository.install(
        'module fans { namespace "urn:fans"; prefix f; revision 2020-01-01;'
        " container fans { leaf speed { type uint8; } } }"
    )
    file = tmp_path / "fans.json"
    file.write_text(
        EXAMPLES[0].read_text().replace("ietf-interfaces:interfaces/interface", "fans:fans")
    )
    assert "no node 'fans:fans'" in ypbridge("check", file).stderr
    done = ypbridge("check", "--sysrepo", file, env=repository.env)
    assert done.returncode == 0, done.stderr


def test_check_with_sysrepo_refuses_what_only_the_agent_could_store(repository):
    pin = '"name": "links", "module-version-config": {"name": "ietf-interfaces"}'
    pinned = EXAMPLES[0].read_text().replace('"name": "links"', pin)
    assert ypbridge("check", "-", input=pinned).returncode == 0
    done = ypbridge("check", "--sysrepo", "-", input=pinned, env=repository.env)
    assert "sysrepo does not have the module ypbridge-lite-extensions" in done.stderr


def test_save_keeps_the_owner(tmp_path, schema):
    file = tmp_path / "config.json"
    file.touch()
    subprocess.run(["chown", "1234:5678", file], check=True)
    StartupFile(file).write(b"{}\n")
    assert (file.read_text(), file.stat().st_uid, file.stat().st_gid) == ("{}\n", 1234, 5678)


def rule_list(name, attributes="", content=""):
    return f"<rule-list {attributes}><name>{name}</name>{content}</rule-list>"


def rule(name, content, attributes=""):
    return f"<rule {attributes}><name>{name}</name>{content}</rule>"


DENY = "<action>deny</action>"
EDITS = [
    rule_list("a", "", rule("r", f"<rpc-name>get</rpc-name>{DENY}")) + rule_list("b"),
    rule_list("c", 'nc:operation="create" y:insert="first"', "<group>x</group>"),
    rule_list("c", 'nc:operation="create"'),
    rule_list("a", "", rule("r", "<notification-name>n</notification-name>")),
    rule_list("a", "", rule("q", DENY, """y:insert="before" y:key="[n:name='r']" """)),
    rule_list("c", """y:insert="after" y:key="[n:name='a']" """),
    rule_list("d", """y:insert="after" y:key="[n:name='z']" """),
    rule_list("a", "", rule("r", '<action nc:operation="delete">deny</action>')),
    rule_list("c", "", '<group nc:operation="delete">y</group>'),
    rule_list("c", "", '<group nc:operation="remove">y</group><group>z</group>'),
    rule_list("a", 'nc:operation="replace"', rule("r", DENY) + rule("s", DENY)),
    rule_list("e") + rule_list("z", 'nc:operation="delete"'),
    rule_list("b", 'nc:operation="delete"'),
    '<read-default nc:operation="create">deny</read-default>',
    '<read-default nc:operation="create">deny</read-default>',
    '<read-default nc:operation="remove">deny</read-default>',
]


def test_edits_have_the_outcome_that_they_have_in_sysrepo(repository, schema):
    tree = {}
    for content in EDITS:
        namespace = "urn:ietf:params:xml:ns:yang:ietf-netconf-acm"
        nacm = (
            f'<nacm xmlns="{namespace}" xmlns:n="{namespace}"'
            ' xmlns:y="urn:ietf:params:xml:ns:yang:1"'
            f' xmlns:nc="urn:ietf:params:xml:ns:netconf:base:1.0">{content}</nacm>'
        )
        theirs = repository.edit(nacm, check=False)
        try:
            edits = edits_from_xml(schema, parse_xml(f"<config>{nacm}</config>".encode()), "merge")
            tree, accepted = validate_config(schema, apply_edits(schema, tree, edits)), True
        except DataError:
            accepted = False
        assert accepted == (theirs.returncode == 0), (content, theirs.stderr)
        assert tree == repository.get(f"/{NACM}", "running"), content

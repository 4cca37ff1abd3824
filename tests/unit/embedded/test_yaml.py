"""Configuration in YAML, periods with units, whole RPCs, and what a save does with comments."""

import json
import os
import re
from pathlib import Path

import pytest
import yaml

from ypbridge.embedded.startup import StartupFile
from ypbridge.model.data.document import read_document
from ypbridge.model.data.normalize import normalize
from ypbridge.model.data.validate import validate_config
from ypbridge.model.errors import DataError

EXAMPLES = Path(__file__).parents[3] / "examples"
YAML, JSON, XML = ((EXAMPLES / f"links.{kind}").read_text() for kind in ("yaml", "json", "xml"))
EXPECTED = json.loads(JSON)
TOP = "ietf-yp-lite-config:datastore-telemetry"
RPC = """<?xml version="1.0"?>
<rpc message-id="1" xmlns="urn:ietf:params:xml:ns:netconf:base:1.0"><edit-config>
<target><running/></target><default-operation>%s</default-operation><config>%s</config>
</edit-config></rpc>]]>]]>"""
BARE_XML = re.sub(r"<\?xml.*?>", "", XML)


@pytest.fixture
def read(schema):
    def read(content, expected="json"):
        data = content if isinstance(content, bytes) else content.encode()
        return validate_config(schema, read_document(schema, data, expected))

    return read


def only(running):
    [entry] = running[TOP]["subscriptions"]["subscription"]
    return entry


@pytest.mark.parametrize(
    "content",
    [
        YAML,
        YAML.encode("utf-8-sig"),
        YAML.replace("\n", "\r\n").encode("utf-16"),
        YAML.replace("\n", "\r"),
        YAML.replace("\n", " \t\n").replace(": ", ":\t"),
        f"%YAML 1.2\n---\n{YAML}...\n",
        f"---\n{YAML}---\n",
        f"# JSON is YAML\n{JSON}",
        YAML.replace("on-change:", "on-change: null").replace("10003", '"10003"'),
        YAML.replace("- name: noc", "- &noc {name: noc}", 2).replace(
            "- &noc {name: noc}", "- <<: {name: noc, encoding: xml}", 1
        ),
        YAML.replace("name: noc", "name: *n").replace("name: *n", "name: &n noc", 1),
        yaml.safe_dump(EXPECTED),
        RPC % ("merge", BARE_XML),
    ],
    ids=range(13),
)
def test_every_form_gives_the_same_configuration(read, content):
    assert read(content) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        "interfaces: {interface: [{name: a, type: bridge}]}",
        '{"interfaces": {"interface": [{"name": "a", "type": "bridge"}]}}',
        "<interfaces><interface><name>a</name><type>bridge</type></interface></interfaces>",
    ],
)
def test_interfaces_without_a_module_are_the_ietfs(read, text):
    entry = {"name": "a", "type": "iana-if-type:bridge"}
    assert read(text) == {"ietf-interfaces:interfaces": {"interface": [entry]}}


def test_braces_are_yaml_in_a_file_that_is_named_so(read):
    assert read(yaml.safe_dump(EXPECTED, default_flow_style=True), "yaml") == EXPECTED


@pytest.mark.parametrize(
    "name", ["on", "no", "null", "True", "010", "1.10", "1e3", "12:30", "2026-01-31", "a\tb", "10s"]
)
def test_a_name_stays_as_written(read, name):
    entry = only(read(YAML.replace("name: noc", f"name: {name}").replace("links", name)))
    assert (entry["name"], entry["receivers"]) == (name, [{"name": name}])


@pytest.mark.parametrize(("word", "value"), [("no", False), ("False", False), ("on", True)])
def test_a_boolean_may_be_any_of_yamls_words(read, word, value):
    entry = only(read(YAML.replace("on-change:", f"on-change: {{sync-on-start: {word}}}")))
    assert entry["update-trigger"]["on-change"]["sync-on-start"] is value


@pytest.mark.parametrize(
    ("period", "centiseconds"),
    [("1m30s", 9000), ("250ms", 25), ("1.1s", 110), ("2 min", 12000), ("1h", 360000), ("70", 70)],
)
def test_a_period_may_have_a_unit_in_every_format(read, period, centiseconds):
    for text in (
        YAML.replace("10s", period),
        JSON.replace("1000}", f'"{period}"}}'),
        XML.replace(">1000<", f">{period}<"),
    ):
        assert only(read(text))["update-trigger"]["periodic"]["period"] == centiseconds


def test_an_edit_takes_no_unit_and_is_told_of_centiseconds(schema):
    with pytest.raises(DataError, match="centiseconds: ten seconds are 1000"):
        normalize(schema, schema.root, json.loads(JSON.replace("1000}", '"10s"}')))


def aliases(first, levels, width):
    rows = (f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * width)}]\n" for n in range(1, levels))
    return f"a0: &a0 {first}\n{''.join(rows)}"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (YAML.replace("10s", "15ms"), "period: '15ms' is not a whole number of centiseconds"),
        (YAML.replace("10s", "soon"), "period: 'soon' is not a whole number of centiseconds"),
        (YAML.replace("10s", "999d"), "outside the range"),
        (YAML.replace("period:", "perod:"), "did you mean 'period'?"),
        (YAML.replace("name: links", "name:"), "not null"),
        (YAML.replace("  receivers:", "\treceivers:", 1), "line 3, column 1: YAML is indented"),
        (YAML + "datastore-telemetry:\n", "line 21, column 1: 'datastore-telemetry' is given tw"),
        (f"{YAML}---\n{YAML}", "a second document"),
        ("a: !!python/name:os.getcwd ''", "line 1, column 4: the tag"),
        ("a: b: c", "may need quotes"),
        ("a: b\n\x01", "line 2: the character U+0001"),
        ("[a]: b\n".join(["x: y\n", ""]), "expected a name"),
        ("a: &a [*a]", "no complete anchor 'a'"),
        ("a: {<<: b}", "merges mappings"),
        ("null", "in JSON, XML or YAML, not 'null'"),
        ("a: " + "[" * 100_000, "nested more than 64 deep"),
        (aliases("x", 80, 1), "nested more than 64 deep"),
        (aliases("[]", 12, 9), "with its aliases expanded"),
        (aliases("x" * 60000, 4, 9), "with its aliases expanded"),
        (RPC % ("none", BARE_XML), "default-operation none"),
        ("<rpc><edit-config><url>x</url></edit-config></rpc>", "must hold one <config>"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_bad_file_is_refused_with_its_cause(read, content, message):
    with pytest.raises(DataError, match=re.escape(message)):
        read(content)


def save(schema, path, running=None):
    file = StartupFile(path)
    found = file.read(schema)
    file.adopt()
    return file.write(file.draft(schema, found if running is None else running)[0])


def test_a_save_keeps_yaml_whatever_the_name_and_even_when_empty(schema, tmp_path):
    path = tmp_path / "config.json"
    path.write_text(YAML.partition("\n")[2])
    save(schema, path, {})
    save(schema, path, EXPECTED)
    assert "    period: 10s\n" in path.read_text()
    assert yaml.safe_load(path.read_text().replace("10s", "1000")) == EXPECTED
    assert os.listdir(tmp_path) == ["config.json"]


@pytest.mark.parametrize(("text", "comment"), [(YAML, "# %s\n"), (XML, "<!-- %s -->\n")])
def test_no_save_loses_a_comment(schema, tmp_path, text, comment):
    path, versions = tmp_path / "config", [text + comment % word for word in ("one", "two")]
    path.touch(0o640)
    running = json.loads(JSON.replace('"links"', '"links #1 <!-- no comment"'))
    for version in (*versions, versions[0]):
        path.write_text(version)
        assert save(schema, path, running).read_text() == version
        assert save(schema, path) is None
    copies = sorted(tmp_path.glob("config?*"))
    assert [copy.read_text() for copy in copies] == versions
    assert {copy.stat().st_mode for copy in copies} == {path.stat().st_mode}

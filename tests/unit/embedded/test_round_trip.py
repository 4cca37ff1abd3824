"""Every accepted configuration keeps its meaning through get-config and a save, in every format."""

import asyncio
import json
import random
import re
from pathlib import Path

import pytest
from lxml import etree

from support.agent import INTERFACES, subscription, telemetry, udp_receiver
from ypbridge.embedded.startup import StartupFile
from ypbridge.encode import codec_for
from ypbridge.engine.core import Engine
from ypbridge.engine.store import OPERATIONAL, Rank
from ypbridge.model.access.rights import AccessRules, check_rules
from ypbridge.model.data.apply import apply_edits, edits_from_xml
from ypbridge.model.data.document import read_document
from ypbridge.model.data.tree import leaves
from ypbridge.model.data.validate import validate_config
from ypbridge.model.data.xmldata import parse_xml
from ypbridge.model.errors import DataError
from ypbridge.model.syntax.ypath import Step
from ypbridge.push.config import parse_config
from ypbridge.push.terms import select

TOP = "ietf-interfaces:interfaces"
TELEMETRY = "ietf-yp-lite-config:datastore-telemetry"
NACM = "ietf-netconf-acm:nacm"
FILTER_LEAVES = {"path": "path", "xpath": "xpath", "subtree": "subtree"}
FILTER_LEAVES |= {"datastore-xpath-filter": "xpath", "datastore-subtree-filter": "subtree"}
TEXTS = [" a ", "a\r\nb\t", "<a>&amp;]]>]]>", "Bob's 19\" rack", "ietf-ip:x", "é\u2028\U0001f600"]
TEXTS += ["no", "~", "010", "a: b #c", "x\x85y", "<<"]
ANNOTATIONS = [{"ietf-origin:origin": "x"}, [{"a": 1}], "x", 7, {"no name": 1}, {"xmlns": "u"}, {}]
LITERALS = {
    "name": ["eth0", "lo"],
    "description": ["iana-if-type:bridge", "ianaift:bridge", "bridge", "/ietf-ip:a/b"],
    "type": ["bridge", "ianaift:bridge", "iana-if-type:softwareLoopback"],
    "enabled": ["true", "false"],
    "mtu": ["1500", "01280"],
    "ip": ["192.0.2.1", "2001:DB8::A"],
}


def link(name, kind, description, mtu, up):
    return {
        "name": name,
        "description": description,
        "type": f"iana-if-type:{kind}",
        "enabled": up,
        "lower-layer-if": ["lo"],
        "ietf-ip:ipv4": {"enabled": not up, "mtu": mtu, "address": [{"ip": "192.0.2.1"}]},
        "ietf-ip:ipv6": {"enabled": up, "mtu": 1280, "address": [{"ip": "2001:db8::a"}]},
    }


LINKS = [
    link("eth0", "bridge", "ianaift:bridge", 1500, True),
    link("br0", "bridge", "bridge", 9000, False),
    link("lo", "softwareLoopback", "iana-if-type:bridge", 1280, True),
]
STATE = {TOP: {"interface": LINKS}}


class Writer:
    """Writes configurations as people might, in any of the spellings that are allowed."""

    def __init__(self, schema, seed):
        self.schema = schema
        self.chance = random.Random(seed)
        self.pick = self.chance.choice
        self.nodes = {n for leaf, _, _ in leaves(schema.root, STATE) for n in leaf.lineage}

    def below(self, node):
        return [child for child in node.children.values() if child in self.nodes]

    def name(self, node):
        return self.pick([node.name, node.member, node.qualified])

    def walk(self, node, depth):
        """A relative XPath from the node, and where it ends."""
        steps = []
        for _ in range(self.chance.randint(1, 3)):
            up = node.parent if node.parent.parent.parent else None
            ways = [(self.name(child), child) for child in self.below(node)]
            ways += [
                (f"{start}{self.name(deeper)}", deeper)
                for child in self.below(node)
                for deeper in self.below(child)[:2]
                for start in ("*/", ".//", "descendant::")
            ][: len(ways)]
            if up:
                other = self.pick(self.below(up))
                ways += [("..", up), (f"ancestor::{self.name(up)}", up), ("parent::node()", up)]
                ways += [(f"../{self.name(other)}", other)] * 3
                ways += [(f"following-sibling::{self.name(other)}", other)]
            if node.name == "lower-layer-if" and not steps:
                ways = [("deref(.)/..", up)]
            step, node = self.pick(ways)
            tested = depth and step != ".." and "deref" not in step and self.chance.random() < 0.3
            steps.append(step + (f"[{self.test(node, depth - 1)}]" if tested else ""))
        return "/".join(steps), node

    def test(self, node, depth):
        path, end = self.walk(node, depth)
        if end.name in LITERALS:
            literal = f"'{self.pick(LITERALS[end.name])}'"
            forms = [f"{path}={literal}", f"{literal} != {path}", f"({path}|{path})[.={literal}]"]
            forms += [f"derived-from-or-self({path}, {literal})"] * (end.name == "type")
            path = self.pick(forms)
        other = self.walk(node, 0)[0]
        return self.pick(
            [path, path, f"not({path})", f"{path} and ({other})", f"{other} or {path}"]
        )

    def xpath(self):
        node = self.schema.node(INTERFACES)
        start = self.pick([INTERFACES, INTERFACES, f"/{TOP}/*", f"current(){INTERFACES}"])
        one = f"{start}[{self.test(node, 1)}]/{self.walk(node, 1)[0]}"
        return self.pick([one, one, f"{one} | {INTERFACES}/name", f"({one})/../name"])

    def steps(self):
        node, steps = self.schema.root, []
        while self.below(node) and (not steps or self.chance.random() < 0.8):
            node = self.pick(self.below(node))
            keys = [(key, self.pick(LITERALS[key])) for key in node.keys if self.pick([0, 1])]
            steps.append(Step(self.pick([node.member, node.qualified]), tuple(keys)))
        return "".join(f"/{step}" for step in steps)

    def subtree(self, node):
        members = {}
        for child in self.chance.sample(self.below(node), min(len(self.below(node)), 2)):
            values = [{}, [None], [], "", None, {"@": self.pick(ANNOTATIONS)}]
            values += LITERALS.get(child.name, []) * 3
            if child.children:
                values += [self.subtree(child)] * 20 + [[self.subtree(child), self.subtree(child)]]
            members[self.name(child)] = self.pick(values)
            if self.chance.random() < 0.03:
                members[f"@{child.member}"] = self.pick(ANNOTATIONS)
        return members

    def filter(self):
        kind = self.pick(["xpath", "xpath", "subtree", "path"])
        ways = {"xpath": self.xpath, "path": self.steps}
        return kind, ways[kind]() if kind in ways else self.subtree(self.schema.root)

    def configuration(self):
        name, (kind, content) = self.pick(TEXTS), self.filter()
        host = self.pick(["192.0.2.1", "2001:DB8::A", "NOC.example"])
        receiver = udp_receiver(1, name, self.pick(["json", "xml"]), host)
        entry = subscription(self.pick(TEXTS), to=[name], period=100, on_change={})
        entry["target"] = self.pick([{kind: content}, {"filter-ref": name}])
        document = telemetry([receiver], [entry], [{"name": name, kind: content}])
        if kind != "path":
            named = {"filter-id": name, f"datastore-{kind}-filter": content}
            document["ietf-subscribed-notifications:filters"] = {
                "ietf-yang-push:selection-filter": [named]
            }
        rule = {"name": name, "path": self.steps(), "action": "deny", "comment": self.pick(TEXTS)}
        rule["access-operations"] = self.pick(["*", "update read", ""])
        return document | {
            TOP: {"interface": [{"name": name, "type": "bridge", "description": self.pick(TEXTS)}]},
            NACM: {
                "groups": {"group": [{"name": "g", "user-name": ["u", name]}]},
                "rule-list": [{"name": n, "group": ["*"], "rule": [rule]} for n in ("z", name)],
            },
        }


@pytest.fixture(scope="module")
def read(schema):
    """What a selection gives of STATE."""
    with asyncio.Runner() as runner:

        async def start():
            engine = Engine(schema)
            layer = engine.store.layer(OPERATIONAL, Rank.KERNEL)
            for entry in LINKS:
                layer.put(schema.node(INTERFACES), (entry["name"],), entry)
            return engine

        engine = runner.run(start())
        yield lambda selection: runner.run(engine.read(OPERATIONAL, selection))


def accepted(schema, data):
    running = validate_config(schema, read_document(schema, data))
    parse_config(schema, running)
    check_rules(schema, running)
    return running


def meaning(schema, running, read):
    """Every leaf in order; for filters and rules, what they let through."""
    found = [AccessRules(schema, running).prune("u", STATE)]
    for node, keys, value in leaves(schema.root, running):
        if node.name not in FILTER_LEAVES:
            found.append((node, keys, value))
        elif node.module != "ietf-netconf-acm":
            found.append((node, keys, read(select(schema, FILTER_LEAVES[node.name], value, ""))))
    return found


def ways_back(schema, running):
    for name in ("saved.json", "saved.xml", "saved.yaml"):
        yield name, StartupFile(Path(name)).draft(schema, running)[0]
    yield "JSON reply", codec_for(schema, "json").encode(running)
    reply = b"<data>%b</data>" % codec_for(schema, "xml").encode(running)
    yield "XML reply", reply
    edits = edits_from_xml(schema, parse_xml(reply), "replace")
    yield "XML reply as an edit", json.dumps(apply_edits(schema, {}, edits)).encode()


@pytest.mark.parametrize("first", range(0, 120, 40))
def test_a_configuration_comes_back_with_its_meaning(schema, read, first):
    telling = 0
    for seed in range(first, first + 40):
        document = Writer(schema, seed).configuration()
        try:
            running = accepted(schema, json.dumps(document).encode())
        except DataError:
            continue
        expected = meaning(schema, running, read)
        telling += any(isinstance(each[2], dict) and each[2] for each in expected[1:])
        for way, data in ways_back(schema, running):
            assert meaning(schema, accepted(schema, data), read) == expected, (seed, way)
    assert telling >= 10


def test_libxml2_finds_in_the_xml_form_what_the_filter_selects(schema, read):
    codec = codec_for(schema, "xml")
    data = etree.fromstring(codec.encode(STATE)).getroottree()
    compared = 0
    for seed in range(1000):
        xpath = Writer(schema, seed).xpath()
        # libxml2 has no types and none of YANG's functions.
        if re.search(r"deref|derived|current|'01280'|DB8", xpath):
            continue
        try:
            selection = select(schema, "xpath", xpath, "")
        except DataError:
            continue
        config = {TELEMETRY: {"filters": {"filter": [{"name": "f", "xpath": xpath}]}}}
        leaf = etree.fromstring(codec.encode(config)).find(".//{*}xpath")
        if re.search(r"(/|::)(enabled|name)\b", leaf.text):
            continue  # It is in several modules, so no prefix can be given.
        found = data.xpath(leaf.text, namespaces={p: uri for p, uri in leaf.nsmap.items() if p})
        theirs = {name for each in found for name in links_of(each)}
        ours = {entry["name"] for entry in read(selection).get(TOP, {}).get("interface", ())}
        assert ours == theirs, (xpath, leaf.text)
        compared += bool(ours)
    assert compared >= 50


def links_of(element):
    return element.xpath("ancestor-or-self::*[local-name()='interface']/*[1]/text()")


@pytest.mark.parametrize("annotation", ANNOTATIONS, ids=str)
def test_no_annotation_changes_what_a_saved_filter_selects(schema, read, annotation):
    for subtree in (
        {TOP: {}, f"@{TOP}": annotation},
        {TOP: {"@": annotation}},
        {TOP: {"interface": [{"@": annotation}]}},
        {TOP: {"interface": [{"name": "lo", "@name": annotation}]}},
        {TOP: {"interface": [{"type": {}, "@type": annotation}]}},
    ):
        document = telemetry([], [], [{"name": "f", "subtree": subtree}])
        running = accepted(schema, json.dumps(document).encode())
        assert bool(read(select(schema, "subtree", subtree, ""))) == (not annotation)
        for way, data in ways_back(schema, running):
            again = meaning(schema, accepted(schema, data), read)
            assert again == meaning(schema, running, read), (subtree, way)


def test_a_filter_at_the_length_limit_survives_xml(schema):
    xpath = f"{INTERFACES}[{' or '.join(['name=1'] * 400)}]"
    running = accepted(
        schema, json.dumps(telemetry([], [], [{"name": "f", "xpath": xpath}])).encode()
    )
    for way, data in ways_back(schema, running):
        assert accepted(schema, data) == running, way

"""Requests made from the schema of every operation, with parts left out, doubled or spoilt."""

import random
import re

import pytest

from support.netconf import (
    NS,
    XMLNS,
    lite_request,
    on_change,
    operation,
    telemetry_xml,
    text,
    texts,
)
from support.netconf import classic_request as classic
from ypbridge.model.schema.library import bundled_schema
from ypbridge.model.schema.nodes import Kind

SCHEMA = bundled_schema()
OPERATIONS = {
    node.qualified: node
    for node in SCHEMA.root.operations.values()
    if node.kind is Kind.OPERATION and node.name != "close-session"
}
YANG = "urn:ietf:params:xml:ns:yang:1"
ROUNDS = 160
ODD = [
    "",
    " ",
    "0",
    "-1",
    "4294967295",
    "1e99",
    "x:y",
    "ds:",
    ":",
    "'",
    "/",
    "é",
    "<x/>",
    "9" * 5000,
]
TIMES = [
    f"{day}T23:59:60{zone}"
    for day in ("0000-01-01", "0001-01-01", "9999-12-31", "2999-02-30")
    for zone in ("Z", "+23:59", "-23:59")
]
PATHS = ["/if:interfaces", "/ietf-interfaces:interfaces", "/*[", "1", "..", "$v", "//@a", "/if:x"]
TREES = [
    "",
    "<if:interfaces/>",
    "<if:interfaces><if:interface/></if:interfaces>",
    '<if:interfaces nc:operation="none" a="1"><if:interface>x</if:interface></if:interfaces>',
    "<if:interfaces><if:interface><if:name><x/></if:name></if:interface></if:interfaces>",
    '<x xmlns="urn:example">1</x><x xmlns=""/>',
    "<nc:get/>",
]
ATTRIBUTES = [""] * 12 + [' type="xpath"', ' type="xpath" select=""', ' nc:operation="delete"']
ATTRIBUTES += [' nc:operation="replace"', ' y:insert="after"', ' y:insert="before" y:key="[x"']
#: What an edit or a filter is made of. No receivers, so that nothing is sent anywhere.
CONFIGURABLE = [
    ("/ietf-netconf-acm:nacm", "%s"),
    ("/ietf-interfaces:interfaces", "%s"),
    ("/ietf-subscribed-notifications:filters", "%s"),
    ("/ietf-yp-lite-config:datastore-telemetry/filters", telemetry_xml("%s")),
]
BY_NAME = {
    "datastore": ["ds:running", "ds:operational", "ds:startup", "ds:intended"],
    "encoding": ["ypl:xml", "sn:encode-xml", "ypl:json"],
    "name": ["ietf-interfaces", "ietf-yang-types", *"abcdef"],
    "action": ["permit"],
    "type": ["iana-if-type:other"],
    "identifier": ["ietf-ip"],
    "format": ["ncm:yang", "ncm:xsd"],
    "revision": ["2018-02-20", "0000-00-00"],
    "version": ["1.0.0", "1.0.0_compatible", "1.0.0-a+b"],
    "default-operation": ["merge", "none"],
    "error-option": ["stop-on-error", "continue-on-error", "rollback-on-error"],
    "excluded-change": ["create", "move"],
    "excluded-self-change": ["enable", "disable"],
    "session-id": ["4000000000"],
}


def plausible(node, id):
    if node.name.endswith("-time"):
        return TIMES
    if "path" in node.name:
        return PATHS
    by_type = {"empty": [""], "boolean": ["true", "false"]}.get(
        node.type.base, ["10", "4294967295"]
    )
    return [id] if node.name == "id" else BY_NAME.get(node.name, by_type)


def generated(node, chance, id):
    """An element for a node. Mostly its children are as the schema wants, to get past that."""
    if node.type is not None:
        content = chance.choice(plausible(node, id) if chance.random() < 0.95 else ODD)
    elif node.kind is Kind.ANYDATA and chance.random() < 0.5:
        top, wrapper = chance.choice(CONFIGURABLE)
        content = wrapper % generated(SCHEMA.node(top), chance, id)
    elif node.kind is Kind.ANYDATA:
        content = chance.choice(TREES)
    else:
        inputs = [child for child in node.children.values() if child.kind is Kind.INPUT]
        children, cases, parts = [*(inputs or [node])[0].children.values()], {}, []
        children = [child for child in children if child.config or not node.config]
        chance.shuffle(children)
        for child in children:
            case = child.yang.parent
            has_rival = cases.get(case.parent, case) is not case
            is_usual = (
                child.yang.mandatory
                or child.name in node.keys
                or case is not (inputs or [node])[0].yang
            )
            if chance.random() < (0.03 if has_rival else 0.85 if is_usual else 0.4):
                cases[case.parent] = case
                parts += [generated(child, chance, id)] * (1 + (chance.random() < 0.02))
        content = "".join(parts)
    namespace = SCHEMA.modules[node.module].namespace
    more = (
        f' {XMLNS} xmlns:y="{YANG}"' if node.kind is Kind.OPERATION else chance.choice(ATTRIBUTES)
    )
    return f'<{node.name} xmlns="{namespace}"{more}>{content}</{node.name}>'


def reply_to(client, request):
    client.request(request)
    while not (message := client.read()).tag.endswith("}rpc-reply"):
        assert "internal-error" not in "".join(message.itertext()), request
    return message


@pytest.mark.parametrize("name", OPERATIONS)
def test_no_request_makes_the_agent_fail(router, name):
    chance, client = random.Random(name), router.raw("root")
    id = text(reply_to(client, classic(on_change())), "id")
    for _ in range(ROUNDS if re.search("establish|modify|edit", name) else ROUNDS // 8):
        request = generated(OPERATIONS[name], chance, id)
        reply = reply_to(client, request)
        assert "the agent failed" not in texts(reply, "error-message"), request.replace(XMLNS, "")
        if "at most 32 subscriptions" in "".join(texts(reply, "error-message")):
            client.close()
            client = router.raw("root")
    assert "Traceback" not in router.agent.log


@pytest.mark.parametrize("time", ["9999-12-31T23:59:59-01:00", "0001-01-01T00:00:00+01:00"])
def test_an_anchor_beyond_the_calendar_is_refused(router, time):
    leaves = f"<yp:period>100</yp:period><yp:anchor-time>{time}</yp:anchor-time>"
    reply = router.ask(classic(f"<yp:periodic>{leaves}</yp:periodic>"))
    assert "is not a time" in text(reply, "error-message")


RUNNING = "<nc:running/>"


@pytest.mark.parametrize(
    "request_xml",
    [
        lite_request(target=" "),
        lite_request(target=" ").replace("<target> </target>", ""),
        lite_request(target="<datastore>ds:running</datastore>"),
        operation("nc:edit-config", f"<nc:target>{RUNNING}</nc:target>"),
        operation("nc:edit-config", "<nc:target/><nc:config/>"),
        operation("ncds:edit-data", "<ncds:datastore>ds:running</ncds:datastore>"),
        operation("nc:get-config", "<nc:source/>"),
        operation("nc:get-config"),
        operation("nc:copy-config", f"<nc:target>{RUNNING}</nc:target><nc:source/>"),
        operation("nc:lock", "<nc:target/>"),
        operation("nc:unlock"),
        operation("sn:establish-subscription", on_change()),
    ],
    ids=range(12),
)
def test_a_mandatory_choice_that_is_left_out_is_named(router, request_xml):
    reply = router.ask(request_xml)
    assert (text(reply, "error-tag"), text(reply, "error-app-tag")) == (
        "data-missing",
        "missing-choice",
    )
    # RFC 7950 §15.6
    choice = reply.findtext(f".//nc:error-info/{{{YANG}}}missing-choice", None, NS)
    assert choice in ("filter", "edit-content", "config-target", "config-source", "target")

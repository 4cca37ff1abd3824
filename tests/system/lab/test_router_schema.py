"""No module, deviation or set of features stops the agent, or makes it publish invalid data."""

import contextlib
import json

import pytest
from lxml import etree

from support import netns
from support.agent import INTERFACES, subscription, telemetry, udp_receiver
from support.netconf import Router, texts
from support.shop import FOLDER

IF = "/if:interfaces/if:interface"


def deviations(body, **imports):
    imports = {"if": "ietf-interfaces", "ip": "ietf-ip"} | imports
    lines = "".join(f"import {name} {{ prefix {prefix}; }}" for prefix, name in imports.items())
    return f'module narrow {{ yang-version 1.1; namespace "urn:narrow"; prefix n; {lines} {body} }}'


def unsupported(*paths, **imports):
    body = "".join(f'deviation "{path}" {{ deviate not-supported; }}' for path in paths)
    return deviations(body, **imports)


NARROW = deviations(f"""identity own {{ base if:interface-type; }} identity port {{ base own; }}
    deviation {IF}/if:type {{ deviate replace {{ type identityref {{ base own; }} }} }}
    deviation {IF}/if:phys-address {{ deviate not-supported; }}
    deviation {IF}/ip:ipv6 {{ deviate not-supported; }}
    deviation {IF}/if:statistics/if:in-errors {{ deviate replace {{ type uint64; }} }}""")


@pytest.fixture
def start_router(repository, tmp_path, links):
    with contextlib.ExitStack() as stack:
        yield lambda: stack.enter_context(contextlib.closing(Router(tmp_path, repository)))


def in_sysrepo(repository):
    entries = repository.get(INTERFACES)["ietf-interfaces:interfaces"]["interface"]
    return {entry["name"]: entry for entry in entries}


def collected(repository, receiver):
    repository.edit(telemetry([udp_receiver(receiver.port)], [subscription(period=100)]))
    return receiver.until(lambda message: message.complete).entries


def test_what_deviations_rule_out_is_left_out_until_they_go(repository, start_router, receiver):
    router = start_router()
    netns.add_veth("eth0")
    repository.install(NARROW)
    for entries in (in_sysrepo(repository), collected(repository, receiver)):
        assert not entries["eth0"].keys() & {"type", "phys-address", "ietf-ip:ipv6"}
        assert entries["eth0"]["statistics"]["in-errors"] == "0"
    reply = router.get("/if:interfaces")
    assert "eth0" in texts(reply, "name")
    assert not texts(reply, "type")
    router.agent.wait_for_log("rules out data at .*/type")
    assert router.agent.log.count(f"{INTERFACES}/type") == 1
    repository.run("sysrepoctl", "--uninstall", "narrow")
    assert "type" in in_sysrepo(repository)["eth0"]


@pytest.mark.parametrize(
    "paths",
    [
        [f"{IF}/if:{leaf}" for leaf in ("description", "oper-status", "statistics", "type")]
        + [f"{IF}/ip:ipv4/ip:address", f"{IF}/ip:ipv6", "/if:interfaces-state"]
        + ["/nacm:nacm/nacm:denied-operations", "/nacm:nacm/nacm:groups"],
        ["/sysc:system-capabilities", "/nacm:nacm"],
        ["/if:interfaces"],
    ],
    ids=["parts", "others", "interfaces"],
)
def test_the_agent_works_without_nodes_that_it_fills(repository, start_lab_agent, receiver, paths):
    repository.install(
        unsupported(*paths, nacm="ietf-netconf-acm", sysc="ietf-system-capabilities")
    )
    agent = start_lab_agent()
    repository.edit(telemetry([udp_receiver(receiver.port)], [subscription("s", "/", period=100)]))
    sent = json.dumps([part.body for part in receiver.collection()])
    stored = json.dumps(repository.get("/*"))
    for data in (sent, stored):
        assert ('"name": "lo"' in data) == ("/if:interfaces" not in paths)
    assert "ERROR" not in agent.log


def test_the_agent_starts_without_if_mib_and_the_interface_types(
    repository, start_lab_agent, receiver
):
    repository.run("sysrepoctl", "--change", "ietf-interfaces", "--disable-feature", "if-mib")
    repository.run("sysrepoctl", "--uninstall", "iana-if-type")
    start_lab_agent()
    for entries in (in_sysrepo(repository), collected(repository, receiver)):
        assert "oper-status" in entries["lo"]
        assert not entries["lo"].keys() & {"type", "if-index", "admin-status"}


def test_modules_that_yangson_alone_would_refuse_are_served_and_edited(repository, start_router):
    repository.run("sysrepoctl", "--search-dirs", FOLDER, "--install", FOLDER / "awkward.yang")
    router = start_router()

    def edit(content):
        router.edit(f'<top xmlns="urn:example:awkward">{content}</top>')
        return repository.get("/awkward:top", "running")["awkward:top"]

    top = edit("<text>b</text><wild>c</wild><number>1</number><dependent>d</dependent>")
    assert top == {"text": "b", "wild": "c", "number": 1, "dependent": "d"}
    assert "dependent" not in edit("<number>2</number>")
    with pytest.raises(AssertionError, match="text"):
        edit("<text>a</text>")
    assert b">c</wild>" in etree.tostring(router.get("/awkward:top"))
    assert "cannot" not in router.agent.log

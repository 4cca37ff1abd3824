"""Dynamic YANG Push Lite subscriptions (§9.4), with ncclient. The lab runs these too."""

import re
import subprocess
import sys

import pytest
from lxml import etree

from support import netns
from support.netconf import (
    LINKS,
    NS,
    PASSWORD,
    configured_xml,
    filter_xml,
    identity,
    lite_request,
    name_of,
    operation,
    telemetry_xml,
    text,
    texts,
    viewer_rule,
)
from support.paths import ROOT
from support.repository import eventually
from support.secure_receivers import Sniffer

STATUS = "/cfg:datastore-telemetry/cfg:subscriptions"
EVERY_100_MS = "<periodic><period>10</period></periodic>"


def by_name(verb, name="links"):
    return operation(f"ypl:{verb}-subscription", f"<ypl:name>{name}</ypl:name>")


def test_a_lite_subscription_from_reply_to_deletion_reaches_its_session_only(router):
    client, bystander = router.connect(), router.connect()
    id = client.establish(lite_request(trigger="<on-change/>"))
    started = client.until("subscription-started")
    assert client.arrivals[:2] == ["rpc-reply", "envelope"]
    assert (text(started, "id"), text(started, "name")) == (id, "links")
    assert started.find("ext:module-version", NS) is None
    sync = client.next()
    assert (text(sync, "snapshot-type"), texts(sync, "interface/name")) == ("resync", ["lo"])
    netns.add_veth("eth0")
    client.until(lambda update: "eth0" in texts(update, "interface/name"))
    netns.ip("link del eth0")
    client.until(lambda update: text(update, "snapshot-type") == "on-change-delete")
    client.rpc(by_name("delete"))
    assert identity(client.until("subscription-terminated")) == "ypbridge-lite:deleted"
    numbers = [int(text(root, "sequence-number")) for root in client.received]
    assert numbers == list(range(len(numbers)))
    assert client.is_silent() and bystander.is_silent()
    assert client.establish(lite_request()) != id


def test_a_lite_subscription_is_listed_until_its_connection_ends(router):
    client = router.connect()
    id = client.establish(lite_request(trigger=EVERY_100_MS))
    for _ in range(2):
        assert text(client.until("update"), "snapshot-type") == "periodic"
    (entry,) = router.get(STATUS).findall(".//cfg:subscription", NS)
    assert (text(entry, "id"), text(entry, "period")) == (id, "10")
    assert int(text(entry, "periodic-collection-count")) >= 2
    assert entry.find("cfg:status", NS) is None, "that leaf marks a configured subscription"
    assert [each["name"] for each in router.agent.status()["lite"]] == ["links"]
    client.close()
    eventually(lambda: not texts(router.get(STATUS), "id"))


def test_only_its_session_deletes_a_lite_subscription_and_only_the_entitled_kill_it(router):
    owner, other, viewer = router.connect("viewer"), router.connect(), router.connect("viewer")
    owner.establish(lite_request())
    for request in (by_name("delete"), by_name("kill", "unknown")):
        error = other.refusal(request)
        assert text(error, "error-app-tag") == "ietf-yp-lite:no-such-subscription"
        info = error.find("nc:error-info/ypl:delete-subscription-error-info", NS)
        assert identity(info) == "ietf-yp-lite:no-such-subscription"
    assert text(viewer.refusal(by_name("kill")), "error-tag") == "access-denied"
    other.rpc(by_name("kill"))
    assert identity(owner.until("subscription-terminated")) == "ypbridge-lite:killed"
    assert other.is_silent()


def test_names_are_unique_and_a_configured_subscription_takes_over(router, receiver):
    first, second = router.connect(), router.connect()
    first.establish(lite_request())
    assert identity(second.refusal(lite_request())) == "ypbridge-lite:name-in-use"
    second.edit(configured_xml(receiver.port))
    assert identity(first.until("subscription-terminated")) == "ypbridge-lite:replaced"
    receiver.until("subscription-started")
    assert identity(first.refusal(lite_request())) == "ypbridge-lite:name-in-use"
    assert identity(first.refusal(by_name("kill"))) == "ietf-yp-lite:no-such-subscription"


@pytest.mark.parametrize(("kind", "name"), [("subscription", "links"), ("receiver", "noc")])
def test_the_reset_actions_restart_a_configured_subscription(router, receiver, kind, name):
    client = router.connect()
    client.edit(configured_xml(receiver.port))
    first = receiver.until("subscription-started")

    def action(name):
        way = telemetry_xml(f"<{kind}s><{kind}><name>{name}</name><reset/></{kind}></{kind}s>")
        return f'<action xmlns="urn:ietf:params:xml:ns:yang:1">{way}</action>'

    client.rpc(action(name))
    assert receiver.until("subscription-terminated").body["reason"] == "ypbridge-lite:reset"
    assert receiver.until("subscription-started").body["id"] != first.body["id"]
    assert text(client.refusal(action("unknown")), "error-tag") == "data-missing"


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (filter_xml("f", "/ietf-yang-library:yang-library"), "ypbridge-lite:reconfigured"),
        (filter_xml("f", operation="delete"), "ietf-yp-lite:filter-unavailable"),
    ],
    ids=["changed", "deleted"],
)
def test_a_lite_subscription_ends_when_its_named_filter_changes(router, change, reason):
    client = router.connect()
    client.edit(filter_xml("f"))
    client.establish(lite_request(target="<cfg:filter-ref>f</cfg:filter-ref>"))
    assert text(client.next(), "filter-ref") == "f"
    client.edit(filter_xml("unrelated"))
    assert client.is_silent()
    client.edit(change)
    assert identity(client.next()) == reason


def test_the_subscriptions_of_a_connection_share_one_dscp(router):
    client = router.connect()
    client.establish(lite_request("a", more="<dscp>10</dscp>"))
    with Sniffer() as sniffer:
        client.establish(lite_request("b", more="<dscp>10</dscp>"))
        assert sniffer.dscps(client.manager._session._transport.sock.getsockname()[1]) == {10}
    assert identity(client.refusal(lite_request("c"))) == "ietf-yp-lite:dscp-unavailable"
    router.connect().establish(lite_request("c"))
    for name in "ab":
        client.rpc(by_name("delete", name))
    client.establish(lite_request("d", more="<dscp>20</dscp>"))


def test_lite_refusals_have_the_drafts_identities(router):
    client = router.connect()
    candidate = "<datastore>ds:candidate</datastore><path>/</path>"
    for options, reason in (
        ({"encoding": "json"}, "ietf-yp-lite:encoding-unsupported"),
        (
            {"trigger": "<periodic><period>9</period></periodic>"},
            "ypbridge-lite:period-unsupported",
        ),
        ({"target": candidate}, "ypbridge-lite:datastore-not-subscribable"),
        ({"target": "<cfg:filter-ref>none</cfg:filter-ref>"}, "ietf-yp-lite:filter-unsupported"),
        ({"target": "<xpath>/if:interfaces[</xpath>"}, "ietf-yp-lite:filter-unsupported"),
        ({"target": "<path>/ietf-interfaces:interfacez</path>"}, "ietf-yp-lite:filter-unsupported"),
    ):
        error = client.refusal(lite_request(**options))
        info = error.find("nc:error-info/ypl:establish-subscription-stream-error-info", NS)
        assert identity(info) == text(error, "error-app-tag") == reason, etree.tostring(error)
    assert "did you mean" in text(info, "filter-failure-hint")
    assert client.is_silent()


def test_a_lite_subscription_follows_the_access_rules(router):
    netns.add_veth("eth0")
    eventually(lambda: "eth0" in texts(router.get(LINKS), "interface/name"))
    viewer = router.connect("viewer")
    viewer.establish(lite_request(target="<path>/ietf-interfaces:interfaces/interface/name</path>"))
    assert name_of(viewer.next()) == "subscription-started"
    hidden = "<path>/if:interfaces/if:interface[if:name='eth0']</path><action>deny</action>"
    router.edit(viewer_rule(hidden))
    gone = viewer.until(lambda update: text(update, "snapshot-type") == "on-change-delete")
    assert text(gone, "target-path") == "interface[name='eth0']/name"
    viewer.establish(lite_request("all", "<on-change/>"))
    sync = viewer.until(lambda update: texts(update, "snapshot-type") == ["resync"])
    assert set(texts(sync, "interface/name")) == {"lo", "p-eth0"}


def test_the_manuals_example_receives_envelopes(router):
    manual = (ROOT / "docs/netconf.md").read_text()
    script = re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1]
    command = [sys.executable, "-c", script, "127.0.0.1", str(router.port), "viewer", PASSWORD]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.stdout.splitlines() == ["0 subscription-started", "1 update", "2 update"], done

"""Dynamic subscriptions of RFC 8639 and RFC 8641, with ncclient. The lab runs these too."""

import time
from datetime import UTC, datetime, timedelta

from lxml import etree

from support import netns
from support.netconf import (
    FILTERS,
    LINKS,
    NS,
    classic_request,
    edits,
    filter_xml,
    identity,
    name_of,
    on_change,
    operation,
    periodic,
    text,
    texts,
    viewer_rule,
)
from support.repository import eventually

SN = "ietf-subscribed-notifications"
FILTER = "/ietf-yp-lite-config:datastore-telemetry/filters/filter"
LIBRARY = "/ietf-yang-library:yang-library"


def by_id(name, id):
    prefix = name.partition(":")[0]
    return operation(name, f"<{prefix}:id>{id}</{prefix}:id>")


def watch_filters(client, more=""):
    return client.establish(classic_request(on_change(more), FILTERS, "running"))


def test_periodic_updates_are_whole_and_reach_their_session_only(router):
    netns.ip_batch(f"link add a{n} type veth peer name b{n}" for n in range(60))
    names = {link["ifname"] for link in netns.ip_json("link")}
    eventually(lambda: set(texts(router.get(LINKS), "interface/name")) == names)
    client, bystander = router.connect(), router.connect()
    id = client.establish(classic_request(periodic(100)))
    update = client.manager.take_notification(timeout=30).notification_ele.find(
        "yp:push-update", NS
    )
    assert client.arrivals[:2] == ["rpc-reply", "notification"]
    assert update.findtext("yp:id", None, NS) == id
    assert sorted(texts(update, "datastore-contents/interfaces/interface/name")) == sorted(names)
    assert len(texts(update, "in-octets")) == len(names)
    assert update.find("yp:incomplete-update", NS) is None
    client.rpc(by_id("sn:delete-subscription", id))
    last = len(client.arrivals)
    client.is_silent()
    assert set(client.arrivals[last:]) == {"rpc-reply"}
    assert bystander.is_silent()


def test_a_change_is_a_minimal_patch_without_counters(router):
    client = router.connect()
    id = client.establish(classic_request(on_change(sync=True), f"{LINKS}[if:name='a=b,c']"))
    assert len(client.until("push-update").find("yp:datastore-contents", NS)) == 0
    entry = "/ietf-interfaces:interfaces/interface=a%3Db%2Cc"
    netns.ip("link add a=b,c type veth peer name other")
    created = client.next()
    assert (edits(created), text(created, "patch-id")) == ([("create", entry)], "0")
    assert text(created, "value/interface/name") == "a=b,c" and not texts(created, "in-octets")
    netns.ip("link set a=b,c up")
    client.until(lambda change: ("replace", f"{entry}/admin-status") in edits(change))
    for alias, operation_name in (("<first>", "create"), ("second", "replace"), ("", "delete")):
        netns.ip("link", "set", "a=b,c", "alias", alias)
        change = client.until(lambda n: any("description" in edit[1] for edit in edits(n)))
        assert (operation_name, f"{entry}/description") in edits(change)
        assert not texts(change, "value/interface")
        assert texts(change, "value/description") == ([alias] if alias else [])
    numbers = [int(number) for root in client.received for number in texts(root, "patch-id")]
    assert numbers == list(range(len(numbers)))
    client.rpc(by_id("yp:resync-subscription", id))
    sync = client.until("push-update")
    assert text(sync, "interface/name") == "a=b,c" and not texts(sync, "in-octets")
    netns.ip("link del a=b,c")
    deleted = client.next()
    assert text(deleted, "patch-id") == "0"
    if edits(deleted) != [("delete", entry)]:
        client.until(lambda change: edits(change) == [("delete", entry)])


def test_dampening_gathers_changes_and_reports_churn(router):
    router.edit(filter_xml("steady"))
    client = router.connect()
    watch_filters(client, "<yp:dampening-period>300</yp:dampening-period>")
    began = time.monotonic()
    router.edit(filter_xml("first"))
    assert edits(client.next()) == [("create", f"{FILTER}=first")]
    router.edit(filter_xml("steady", LIBRARY))
    router.edit(filter_xml("steady"))
    router.edit(filter_xml("brief"))
    router.edit(filter_xml("brief", operation="delete"))
    router.edit(filter_xml("first", LIBRARY))
    last_edit = datetime.now(UTC)
    assert set(edits(client.next())) == {
        ("replace", f"{FILTER}=steady"),
        ("delete", f"{FILTER}=brief"),
        ("replace", f"{FILTER}=first/path"),
    }
    assert time.monotonic() - began >= 3
    assert datetime.fromisoformat(text(client.received[-1], "eventTime")) <= last_edit


def test_excluded_changes_are_left_out(router):
    client = router.connect()
    excluded = (
        f"<yp:excluded-change>{kind}</yp:excluded-change>" for kind in ("create", "replace")
    )
    watch_filters(client, "".join(excluded))
    for content in (filter_xml("a"), filter_xml("a", LIBRARY), filter_xml("a", operation="delete")):
        client.edit(content)
    change = client.next()
    assert (edits(change), text(change, "patch-id")) == ([("delete", f"{FILTER}=a")], "0")


def test_modify_changes_what_it_names_and_keeps_the_rest(router):
    client = router.connect()
    id = client.establish(classic_request(periodic(100_000)))
    client.until("push-update")
    error = client.refusal(client.modify, id, periodic(1))
    info = error.find("nc:error-info/yp:modify-subscription-datastore-error-info", NS)
    assert (identity(info), text(info, "period-hint")) == (
        "ietf-yang-push:period-unsupported",
        "10",
    )
    chosen = f"<yp:datastore-xpath-filter>{LINKS}/if:oper-status</yp:datastore-xpath-filter>"
    client.modify(id, f"<yp:datastore>ds:operational</yp:datastore>{chosen}")
    modified = client.next()
    assert name_of(modified) == "subscription-modified"
    assert (text(modified, "id"), text(modified, "period")) == (id, "100000")
    assert [name_of(leaf) for leaf in client.next().find(".//if:interface", NS)] == [
        "name",
        "oper-status",
    ]
    client.modify(id, periodic(10))
    assert text(client.next(), "datastore-xpath-filter").endswith("oper-status")
    assert [text(client.next(), "id") for _ in range(3)] == [id] * 3
    (entry,) = router.get("/sn:subscriptions").findall(".//sn:subscription", NS)
    assert (text(entry, "period"), text(entry, "state")) == ("10", "active")
    assert int(text(entry, "sent-event-records")) >= 5
    assert [row["id"] for row in router.agent.status()["yang-push"]] == [int(id)]


def test_a_subscription_completes_at_its_stop_time(router):
    client = router.connect()
    stop = datetime.now(UTC) + timedelta(seconds=3)
    id = client.establish(
        classic_request(f"{periodic(50)}<sn:stop-time>{stop.isoformat()}</sn:stop-time>")
    )
    assert text(client.until("subscription-completed"), "id") == id
    assert datetime.fromisoformat(text(client.received[-1], "eventTime")) >= stop
    assert client.is_silent() and not texts(router.get("/sn:subscriptions"), "id")


def test_others_can_only_kill_a_subscription(router):
    owner, other = router.connect("viewer"), router.connect()
    id = owner.establish(classic_request(on_change()))
    for name, reason in (
        ("sn:modify-subscription", f"{SN}:no-such-subscription"),
        ("sn:delete-subscription", f"{SN}:no-such-subscription"),
        ("yp:resync-subscription", "ietf-yang-push:no-such-subscription-resync"),
    ):
        error = other.refusal(by_id(name, id))
        assert identity(error) == text(error, "error-app-tag") == reason
    assert text(owner.refusal(by_id("sn:kill-subscription", id)), "error-tag") == "access-denied"
    other.rpc(by_id("sn:kill-subscription", id))
    ended = owner.next()
    assert name_of(ended) == "subscription-terminated"
    assert (text(ended, "id"), identity(ended)) == (id, f"{SN}:no-such-subscription")


def test_classic_refusals_have_the_rfcs_identities(router):
    client = router.connect()
    json = "<sn:encoding>sn:encode-json</sn:encoding>"
    reference = "<yp:selection-filter-ref>none</yp:selection-filter-ref>"
    for request, reason in (
        (classic_request(periodic(9)), "ietf-yang-push:period-unsupported"),
        (
            classic_request(periodic(10), LINKS, "startup"),
            "ietf-yang-push:datastore-not-subscribable",
        ),
        (classic_request(periodic(10), "/if:interfaces["), f"{SN}:filter-unsupported"),
        (classic_request(periodic(10) + reference, None), f"{SN}:filter-unsupported"),
        (classic_request(periodic(10) + json), f"{SN}:encoding-unsupported"),
    ):
        error = client.refusal(request)
        info = error.find("nc:error-info/yp:establish-subscription-datastore-error-info", NS)
        assert identity(info) == text(error, "error-app-tag") == reason, etree.tostring(error)
        assert text(error, "error-tag") == "invalid-value"
    counter = "/if:interfaces/if:interface[if:enabled='true']/if:statistics/if:in-octets"
    error = client.refusal(classic_request(on_change(), counter))
    assert text(error, "error-app-tag") == "ietf-yang-push:on-change-unsupported"
    assert text(error, "error-tag") == "operation-not-supported"
    past = "<sn:stop-time>2020-01-01T00:00:00Z</sn:stop-time>"
    assert "has passed" in text(
        client.refusal(classic_request(periodic(10) + past)), "error-message"
    )
    stream = operation("sn:establish-subscription", "<sn:stream>NETCONF</sn:stream>")
    assert "subscribe to a datastore" in text(client.refusal(stream), "error-message")
    assert client.is_silent()


def test_a_classic_subscription_follows_the_access_rules(router):
    router.edit(filter_xml("secret") + viewer_rule(f"<path>{FILTERS}</path><action>deny</action>"))
    viewer = router.connect("viewer")
    viewer.establish(classic_request(on_change(sync=True), None, "running"))
    sync = viewer.next()
    assert not texts(sync, "filter") and not texts(sync, "nacm")
    router.edit(viewer_rule("<action>permit</action>"))
    assert edits(viewer.next()) == [("create", f"{FILTER}=secret")]


def test_the_capabilities_of_rfc_9196_are_published(router):
    system = router.connect().get("/sysc:system-capabilities")[0]
    classic = system.find("{*}subscription-capabilities")
    assert text(classic, "minimum-update-period") == "10"
    assert text(classic, "supported-excluded-change-type") == "all"
    assert classic.findtext("ypr:yang-push-module-revision-supported", None, NS) == "true"

"""What only the embedded datastore can store, and how the agent starts and stops."""

import contextlib
import json
import socket

from support import netns
from support.agent import ypbridge
from support.netconf import (
    FILTERS,
    LINKS,
    NS,
    PASSWORD,
    RawClient,
    Router,
    classic_request,
    configured_xml,
    filter_xml,
    identity,
    lite_request,
    name_of,
    on_change,
    periodic,
    pin,
    text,
    texts,
    viewer_rule,
)


def selection_filter(xpath, operation="merge"):
    return f"""<sn:filters><yp:selection-filter nc:operation="{operation}">
        <yp:filter-id>f</yp:filter-id><yp:datastore-xpath-filter>{xpath}</yp:datastore-xpath-filter>
        </yp:selection-filter></sn:filters>"""


def test_a_subscription_follows_its_named_selection_filter(router):
    client = router.connect()
    error = client.refusal(client.edit, selection_filter("/if:interfacez"))
    assert "did you mean" in text(error, "error-message")
    client.edit(selection_filter(f"{LINKS}/if:if-index"))
    reference = "<yp:selection-filter-ref>f</yp:selection-filter-ref>"
    client.establish(classic_request(periodic(100_000) + reference, None))
    assert texts(client.next(), "if-index") == ["1"]
    assert text(router.get("/sn:subscriptions"), "selection-filter-ref") == "f"
    client.edit(selection_filter(f"{LINKS}/if:admin-status"))
    assert name_of(client.next()) == "subscription-modified"
    assert texts(client.next(), "admin-status") == ["up"]
    client.edit(selection_filter(LINKS, "delete"))
    assert identity(client.next()) == "ietf-subscribed-notifications:filter-unavailable"


def test_a_configured_subscription_can_pin_a_module(router, receiver):
    def pinned(revision):
        pins = pin("ext", "ietf-interfaces", revision=revision)
        return configured_xml(receiver.port).replace("<target>", f"{pins}<target>")

    client = router.connect()
    error = client.refusal(client.edit, pinned("2014-05-08"))
    assert text(error, "error-app-tag") == "ypbridge-lite-extensions:revision-unsupported"
    client.edit(pinned("2018-02-20"))
    versions = receiver.until("subscription-started").body[
        "ypbridge-lite-extensions:module-version"
    ]
    assert {"name": "ietf-interfaces", "revision": "2018-02-20"} in versions


def test_startup_is_the_configuration_file(router):
    client = router.connect()
    client.edit(filter_xml("saved"))
    client.manager.copy_config("running", "startup")
    saved = json.loads(router.agent.config_file.read_text())
    assert (
        saved["ietf-yp-lite-config:datastore-telemetry"]["filters"]["filter"][0]["name"] == "saved"
    )


def test_the_subscriptions_tree_can_itself_be_watched(router):
    watcher, other = router.connect(), router.connect()
    watcher.establish(classic_request(on_change(), "/sn:subscriptions"))
    id = other.establish(classic_request(on_change()))
    assert text(watcher.next().find("yp:datastore-changes", NS), "subscription/id") == id
    other.close()
    assert text(watcher.next(), "operation") == "delete"


def test_sigterm_ends_subscriptions_properly(tmp_path):
    with contextlib.closing(Router(tmp_path)) as router:
        client = router.connect()
        client.establish(lite_request())
        client.establish(classic_request(on_change()))
        router.agent.stop()
        assert {identity(client.until("subscription-terminated")) for _ in range(2)} == {
            "ypbridge-lite:shutdown",
            "ietf-subscribed-notifications:no-such-subscription",
        }


def test_a_port_that_is_taken_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        done = ypbridge("run", "--netconf", f"127.0.0.1:{port}", "--state-dir", tmp_path / "state")
    assert done.returncode != 0 and "Traceback" not in done.stderr
    assert f"port {port}: Address already in use" in done.stderr


def test_the_ipv6_wildcard_serves_ipv4_too(start_agent):
    port = netns.free_port()
    agent = start_agent("--netconf", f"[::]:{port}")
    ypbridge(
        "user", "add", "viewer", "--password-stdin", "--state-dir", agent.state_dir, input=PASSWORD
    )
    with contextlib.closing(RawClient(port, "viewer")):
        assert "from 127.0.0.1" in agent.wait_for_log("NETCONF session")


def test_an_edit_that_hides_data_does_not_reveal_its_own_change_to_it(router):
    router.edit(filter_xml("secret"))
    viewer = router.connect("viewer")
    viewer.establish(classic_request(on_change(), FILTERS, "running"))
    denial = viewer_rule(f"<path>{FILTERS}</path><action>deny</action>")
    router.edit(filter_xml("secret", "/ietf-yang-library:yang-library") + denial)
    assert texts(viewer.next(), "operation") == ["delete"] and viewer.is_silent()

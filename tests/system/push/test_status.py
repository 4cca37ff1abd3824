"""The status tree and the capabilities (Lite §10.2 and §11.1)."""

from support.agent import INTERFACES, subscription, telemetry, udp_receiver, ypbridge
from support.lite import UdpReceiver
from support.netns import ip

SUBSCRIPTIONS = "/ietf-yp-lite-config:datastore-telemetry/subscriptions/subscription"
LITE = "ietf-yp-lite-capabilities:"


def test_every_status_leaf_agrees_with_what_was_received(start_agent, receiver):
    watched = subscription(period=360000, on_change={"sync-on-start": False})
    agent = start_agent(config=telemetry([udp_receiver(receiver.port)], [watched]))
    (collection,) = receiver.collection()
    ip("link set lo alias status")
    change = receiver.next()
    assert agent.status()["lite"] == [
        watched
        | {
            "id": change.body["id"],
            "status": "active",
            "receivers": [
                {
                    "name": "noc",
                    "status": "active",
                    "statistics": {"receiver-disconnected-count": "0"},
                }
            ],
            "last-sequence-number": "2",
            "last-notification-time": change.envelope["event-time"],
            "last-periodic-collection-time": collection.envelope["event-time"],
            "last-on-change-notification-time": change.envelope["event-time"],
            "statistics": {
                "started-notification-count": "1",
                "terminated-notification-count": "0",
                "update-notification-count": "2",
                "periodic-collection-count": "1",
                "excluded-event-records": "0",
                "ypbridge-lite:skipped-collection-count": "0",
            },
        }
    ]
    agent.reload(telemetry([udp_receiver(receiver.port)], [subscription()]))
    receiver.collection()
    counts = agent.status()["lite"][0]["statistics"]
    assert counts["started-notification-count"] == "2"
    assert counts["terminated-notification-count"] == counts["update-notification-count"] == "1"


def test_the_table_shows_names_as_text(start_agent, receiver):
    name = "[red]a\u202eb"
    agent = start_agent(config=telemetry([udp_receiver(receiver.port)], [subscription(name)]))
    receiver.collection()
    table = ypbridge("status", "--state-dir", agent.state_dir).stdout
    assert [r"[red]a\u202eb", "noc", "active", "0"] in map(str.split, table.splitlines())


def test_the_status_can_be_subscribed_to_and_does_not_feed_on_itself(start_agent, receiver):
    with UdpReceiver() as other:
        receivers = [udp_receiver(receiver.port), udp_receiver(other.port, "spare")]
        watcher = subscription("watcher", SUBSCRIPTIONS)
        agent = start_agent(config=telemetry(receivers, [watcher]))
        receiver.until(lambda m: m.entries.get("watcher", {}).get("status") == "active")
        seen = len(receiver.messages)
        agent.reload(telemetry(receivers, [watcher, subscription(period=10, to=("spare",))]))
        receiver.until(lambda m: m.entries.get("links", {}).get("status") == "active")
        for _ in range(3):
            other.collection()
        agent.reload(telemetry(receivers, [watcher]))
        assert receiver.next().deleted == ["links"]
    later = [m for m in receiver.messages[seen:] if m.kind == "on-change-update"]
    assert not any("watcher" in message.entries for message in later)


def test_the_capabilities_say_that_counters_are_not_on_change(start_agent, receiver):
    wanted = subscription(target="/ietf-system-capabilities:system-capabilities", period=6000)
    start_agent(config=telemetry([udp_receiver(receiver.port)], [wanted]))
    data = {
        member: content
        for part in receiver.collection()
        for update in part.updates
        for member, content in update["data"].items()
    }
    assert data[f"{LITE}minimum-update-period"] == 10
    assert len(data[f"{LITE}transport-capability"]) == 3
    stores = {e["datastore"]: e for e in data["ietf-system-capabilities:datastore-capabilities"]}

    def on_change(path):
        rules = stores["ietf-datastores:operational"]["per-node-capabilities"]
        rule = next(each for each in rules if path.startswith(each["node-selector"]))
        return rule[f"{LITE}datastore-telemetry"]["on-change-supported"]

    assert on_change(f"{INTERFACES}/statistics/in-octets") == ""
    assert on_change(f"{SUBSCRIPTIONS}/last-notification-time") == ""
    assert "state-changes" in on_change(f"{INTERFACES}/oper-status")
    assert "state-changes" in on_change(f"{INTERFACES}/statistics/discontinuity-time")


def test_a_configured_subscription_never_exports_default_deny_all_nodes(start_agent, receiver):
    nacm = {"groups": {"group": [{"name": "secret-group", "user-name": ["secret-user"]}]}}
    config = telemetry([udp_receiver(receiver.port)], [subscription(target="/")])
    start_agent(config=config | {"ietf-netconf-acm:nacm": nacm})
    everything = str(receiver.collection())
    assert "oper-status" in everything
    assert "remote-port" in everything
    assert "secret-" not in everything

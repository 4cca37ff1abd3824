"""No verdict is wrong: an agent's real streams are recorded once, then altered or left whole."""

import json
import random
import socket
import time
from dataclasses import replace

import pytest

from support.agent import INTERFACES, Agent, subscription, telemetry, udp_receiver
from support.netns import add_veth, delete_links, free_port, ip, send_frames
from support.scenes import record
from ypbridge.client.decode.paths import parse_path

LINKS = ("one", "two", "three")
SUBSCRIPTIONS = {
    "statistics": {"period": 50},
    "description": {},
    "admin-status": {"period": 100, "on_change": {}},
}
PATHS = tuple(
    parse_path(f"/interfaces/interface/state/{leaf}")
    for leaf in ("counters", "description", "admin-status")
)


def story():
    """Longer than two of the judge's rounds, and slow enough for every change to be certain."""
    for step in range(6):
        ip(f"link set {LINKS[step % 3]} alias step-{step}")
        ip(f"link set flap {('down', 'up')[step % 2]}")
        for link in LINKS:
            send_frames(link, 3)
        time.sleep(1.6)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    for link in (*LINKS, "flap"):
        add_veth(link)
        ip(f"link set {link} alias first")
    gnmi, udp = free_port(), free_port(socket.SOCK_DGRAM)
    lite = [subscription(n, f"{INTERFACES}/{n}", **trigger) for n, trigger in SUBSCRIPTIONS.items()]
    config = telemetry([udp_receiver(udp)], lite)
    folder = tmp_path_factory.mktemp("agent")
    with Agent(folder, "--gnmi", f"127.0.0.1:{gnmi}", "--insecure", config=config):
        recorded = record(gnmi, udp, PATHS, 0.5, story)
    delete_links()
    return recorded


def updates(recording, leaf, kind):
    """The messages of the window that carry this leaf."""
    return [
        message
        for message in recording.pushed
        if recording.start <= message.received < recording.end - 0.5
        and f'"{leaf}":'.encode() in message.payload
        and message.notification.content.get("snapshot-type") == kind
    ]


def edited(recording, messages, edit):
    """`edit` changes the entries of those messages in place."""

    def entries(node):
        if isinstance(node, dict) and "name" in node:
            yield node
        elif isinstance(node, dict | list):
            for child in node.values() if isinstance(node, dict) else node:
                yield from entries(child)

    def rewritten(message):
        body = json.loads(message.payload)
        for entry in entries(body):
            edit(entry)
        return replace(message, payload=json.dumps(body).encode())

    chosen = set(map(id, messages))
    return replace(
        recording, pushed=[rewritten(m) if id(m) in chosen else m for m in recording.pushed]
    )


def whole(recording, choose):
    """But for the receiver's clock, and a network that holds Lite up."""
    skew, delay = choose.choice([0, -3600, 86400]), choose.choice([0, 0.01, 0.2])

    def moved(messages, by):
        return [replace(message, received=message.received + by) for message in messages]

    calls = [(request, moved(messages, skew)) for request, messages in recording.calls]
    times = {"start": recording.start + skew, "end": recording.end + skew}
    return replace(recording, **times, calls=calls, pushed=moved(recording.pushed, skew + delay))


def wrong_value(recording, choose):
    leaf, kind = choose.choice([("description", "on-change-update"), ("admin-status", "periodic")])
    message = choose.choice(updates(recording, leaf, kind))
    return edited(recording, [message], lambda entry: entry.update({leaf: "testing"})), {leaf}


def wrong_counter(recording, choose):
    link, error = choose.choice(LINKS), choose.choice([10**6, -1])

    def edit(entry):
        if entry["name"] == link:
            octets = int(entry["statistics"]["out-octets"])
            entry["statistics"]["out-octets"] = str(octets + error if error > 0 else 1)

    message = choose.choice(updates(recording, "statistics", "periodic")[4:])
    return edited(recording, [message], edit), {"out-octets"}


def lost_change(recording, choose):
    """In the router, so that no sequence number shows it."""
    lost = choose.choice(updates(recording, "description", "on-change-update"))
    own = lost.notification

    def renumbered(message):
        other = message.notification
        if other.subscription != own.subscription or other.sequence < own.sequence:
            return message
        old, new = (b'"sequence-number":%d' % n for n in (other.sequence, other.sequence - 1))
        return replace(message, payload=message.payload.replace(old, new))

    pushed = [renumbered(message) for message in recording.pushed if message is not lost]
    return replace(recording, pushed=pushed), {"description"}


def lost_datagram(recording, choose):
    lost = choose.choice(updates(recording, "statistics", "periodic"))
    return replace(recording, pushed=[m for m in recording.pushed if m is not lost]), {""}


def absent_leaf(recording, choose):
    link, messages = choose.choice(LINKS), updates(recording, "statistics", "periodic")

    def edit(entry):
        if entry["name"] == link:
            entry.get("statistics", {}).pop("in-errors", None)

    lacking = choose.choice([recording.pushed, [choose.choice(messages)]])
    return edited(recording, lacking, edit), {"in-errors"}


def late_join(recording, choose):
    moment = recording.start + choose.uniform(0, 4)
    return replace(recording, pushed=[m for m in recording.pushed if m.received > moment])


def reasons(report):
    return {
        path.path.rpartition("/")[2]: path.reason for path in report.routers[0].paths if path.reason
    }


@pytest.mark.parametrize("seed", range(6))
class TestVerdicts:
    def test_whole_streams_agree(self, recording, seed):
        report = whole(recording, random.Random(seed)).report(PATHS)
        assert (report.verdict, report.findings, reasons(report)) == ("agree", [], {})
        assert report.changes_matched == 12
        # Four pairs of links and the loopback, which has no description.
        assert [path.leaves_compared for path in report.routers[0].paths][1:] == [4, 9]

    @pytest.mark.parametrize(
        "alter", [wrong_value, wrong_counter, lost_change, lost_datagram, absent_leaf]
    )
    def test_each_fault_is_found_and_nothing_else(self, recording, seed, alter):
        choose = random.Random(seed)
        altered, leaves = alter(recording, choose)
        report = whole(altered, choose).report(PATHS)
        assert report.verdict == "differ"
        assert {finding.leaf.rpartition("/")[2] for finding in report.findings} == leaves

    def test_an_absent_path_is_not_checked(self, recording, seed):
        absent = parse_path(f"/interfaces/interface[name=absent{seed}]/state")
        calls = [(replace(r, paths=(*PATHS, absent)), messages) for r, messages in recording.calls]
        report = replace(recording, calls=calls).report((*PATHS, absent))
        assert (report.verdict, report.findings, list(reasons(report))) == (
            "unknown",
            [],
            ["state"],
        )
        assert report.routers[0].paths[-1].leaves_compared == 0

    def test_a_late_join_compares_what_has_a_period_and_owns_up_to_the_rest(self, recording, seed):
        joined = late_join(recording, random.Random(seed))
        report = joined.report(PATHS)
        assert (report.verdict, report.findings) == ("unknown", [])
        assert list(reasons(report)) == ["description"]
        assert "ypbridge reset" in reasons(report)["description"]
        assert joined.report(PATHS, ignored=["description"]).agree

    def test_a_late_join_hides_no_wrong_counter(self, recording, seed):
        choose = random.Random(seed)
        altered, leaves = wrong_counter(late_join(recording, choose), choose)
        assert {each.leaf.rpartition("/")[2] for each in altered.report(PATHS).findings} == leaves

"""What `compare` excuses and what it does not, on recordings whose timing is exact."""

import gc
import json
from itertools import accumulate

import pytest
from pygnmi.spec.v080 import gnmi_pb2

from support.captures import envelope
from support.scenes import ROUTER, Recording
from ypbridge.client.compare.history import Stamp
from ypbridge.client.compare.html import render_html
from ypbridge.client.decode.message import Message
from ypbridge.client.decode.paths import parse_path
from ypbridge.client.receive.request import Request
from ypbridge.model.data.tree import format_time

EPOCH = 1_800_000_000
WINDOW = 10


class Scene:
    """A router with one interface. Each side is told a list of (second, leaves of eth0)."""

    def __init__(self, path="/interfaces/interface", skew=0):
        self.paths, self.skew = (parse_path(path),), skew
        times = (EPOCH + skew + second for second in (0, WINDOW))
        self.recording = Recording(*times)

    def gnmi(self, story, *, on_change=True):
        request, messages = Request(self.paths, None if on_change else 1, on_change, "proto"), []
        self.recording.calls.append((request, messages))
        for second, leaves in story:
            update = gnmi_pb2.Notification(timestamp=round((EPOCH + second) * 10**6) * 1000)
            if leaves is None:
                update.delete.append(_path(""))
            for leaf, value in (leaves or {}).items():
                kind = {str: "string_val", int: "uint_val", bool: "bool_val"}[type(value)]
                update.update.add(path=_path(leaf), val=gnmi_pb2.TypedValue(**{kind: value}))
            responses = [{"update": update}] + [{"sync_response": True}] * (not messages)
            for response in responses:
                payload = gnmi_pb2.SubscribeResponse(**response).SerializeToString()
                messages.append(self._message("gnmi", "protobuf", second + 0.001, payload))
        return self

    def lite(self, story, *, on_change=True, started=True, lose=None):
        trigger = {"on-change": {}} if on_change else {"periodic": {"period": 100}}
        collection = "resync" if on_change else "periodic"
        terms = {"update_trigger": trigger, "target": {"path": "/ietf-interfaces:interfaces"}}
        bodies = [(0, envelope(0, "subscription-started", **terms))] * started
        for number, (second, leaves) in enumerate(story, 1):
            is_change = on_change and number > 1
            record = {"target-path": "interface[name='eth0']" if is_change else "interface"}
            if leaves is not None:
                record["data"] = {"ietf-interfaces:interface": [{"name": "eth0"} | leaves]}
            update = {
                "path_prefix": "/ietf-interfaces:interfaces",
                "snapshot_type": "on-change-update" if is_change else collection,
                "observation_time": format_time(round((EPOCH + second) * 10**6) * 1000),
                "updates": [record],
            } | ({} if is_change else {"complete": [None]})
            bodies += [(second, envelope(number, **update))] * (number != lose)
        arrivals = accumulate((second + 0.002 for second, _ in bodies), max)
        self.recording.pushed = [
            self._message("udp-notif", "json", arrival, json.dumps(body).encode())
            for arrival, (_, body) in zip(arrivals, bodies, strict=True)
        ]
        return self

    def report(self, **options):
        return self.recording.report(self.paths, **options)

    def kinds(self):
        return sorted({finding.kind for finding in self.report().findings})

    def _message(self, transport, encoding, second, payload):
        received = EPOCH + self.skew + second
        return Message(transport, ROUTER, received, encoding, payload, len(payload))


def _path(leaf):
    below = [gnmi_pb2.PathElem(name=name) for name in leaf.split("/") if name]
    entry = gnmi_pb2.PathElem(name="interface", key={"name": "eth0"})
    return gnmi_pb2.Path(elem=[gnmi_pb2.PathElem(name="interfaces"), entry, *below])


def states(by_gnmi, by_lite, skew=0, **lite):
    """Each side is a dict from the second to the oper-status, which is up at 0."""
    told = [(t, s and {"state/oper-status": s.upper()}) for t, s in ({0: "up"} | by_gnmi).items()]
    pushed = [(t, s and {"oper-status": s}) for t, s in ({0: "up"} | by_lite).items()]
    return Scene("/interfaces/interface/state/oper-status", skew).gnmi(told).lite(pushed, **lite)


FLAPS = {n / 10: ("up", "down")[n % 2] for n in range(11, 21)}


@pytest.mark.parametrize("skew", [0, -3600, 3600])
@pytest.mark.parametrize(
    ("by_gnmi", "by_lite", "expected"),
    [
        pytest.param({2: "down", 3: None}, {2: "down", 3: None}, [], id="the same"),
        pytest.param({2: "down"}, {2.4: "down"}, [], id="dated apart"),
        pytest.param({2: "down", 2.003: "up", 2.006: "down"}, {2: "down"}, [], id="Lite folds"),
        pytest.param({}, {2: "down", 2.01: "up"}, [], id="gNMI folds"),
        pytest.param({10.9: "down"}, {}, [], id="after the window"),
        pytest.param({9.9: "down"}, {10.1: "down"}, [], id="across the end"),
        pytest.param({9.9: "down"}, {}, ["unreported-change"], id="the last is lost"),
        pytest.param({2: "down", 2.5: "up"}, {}, ["unreported-change"], id="a flap is lost"),
        pytest.param({}, {2: None}, ["unreported-change"], id="a false delete"),
        pytest.param({0: "down"}, {}, ["different"], id="from the start"),
        pytest.param(FLAPS, FLAPS | {1.5: "up"}, ["different"], id="altered among flaps"),
        pytest.param(
            {2.000001: "down", 2.002: "up"},
            {2.000001: "testing", 2.002: "up"},
            ["different"],
            id="altered for 2 ms",
        ),
    ],
)
def test_changes(by_gnmi, by_lite, expected, skew):
    assert states(by_gnmi, by_lite, skew).kinds() == expected


@pytest.mark.parametrize(
    ("by_gnmi", "samples", "expected"),
    [
        ({1.2: "down", 1.8: "up"}, {1: "up", 2: "up"}, []),
        ({1.01: "down"}, {1: "down", 2: "down"}, []),
        ({1.2: "down", 2.8: "up"}, {1: "up", 2: "up", 3: "up"}, ["different"]),
        ({}, {1: "up", 2: None, 3: "up"}, ["missing"]),
    ],
)
def test_a_periodic_subscription_answers_only_for_its_samples(by_gnmi, samples, expected):
    assert states(by_gnmi, samples, on_change=False).kinds() == expected


def test_values_that_could_not_be_checked_are_owned_up_to():
    report = states({}, {2: "down", 2.01: "up"}).report()
    assert report.agree and "too briefly to check" in report.notes[0]
    assert "too briefly" not in str(states({2: "down"}, {2: "down"}).report().notes)


def test_an_update_that_bears_a_later_entrys_time_is_no_difference():
    first, second, shared = 2.000101, 2.000201, 2.000301
    assert states({first: "down", second: None}, {shared: "down", second: None}).kinds() == []


def test_a_collection_may_not_contradict_the_changes_between_flaps():
    scene = states(FLAPS, dict(sorted((FLAPS | {1.57: "up"}).items())))
    altered = scene.recording.pushed[7]
    assert b"01.570000Z" in altered.payload
    altered.payload = altered.payload.replace(b"on-change-update", b"periodic")
    assert scene.kinds() == ["different"]


def test_a_lost_update_is_a_finding_even_if_the_state_recovers():
    quick = {2: "down", 2.001: "up"}
    report = states(quick, quick, lose=2).report()
    assert [finding.detail for finding in report.findings] == [
        "Lite lost updates of subscription 1: sequence number 2 is missing"
    ]
    assert [row.lost for row in report.traffic] == [0, 1]


def test_a_running_stream_is_joined_at_its_next_collection():
    samples = {1: "up"} | dict.fromkeys(range(3, 11), "down")
    assert states({2: "down"}, samples, on_change=False, started=False).report().agree


def reason(report):
    [router] = report.routers
    assert (report.verdict, report.findings) == ("unknown", [])
    return router.paths[0].reason


def test_changes_without_a_state_are_not_judged():
    report = states({2: "down"}, {2: "down"}, started=False, lose=1).report()
    assert "Lite never sent the whole state: run `ypbridge reset" in reason(report)


def test_samples_that_stop_do_not_pass_for_agreeing():
    assert "Lite fell silent" in reason(states({}, {1: "up", 2: "up"}, on_change=False).report())


def test_samples_do_not_stand_in_for_the_changes_that_a_file_asks_for():
    scene = states({}, dict.fromkeys(range(1, 11), "up"), on_change=False)
    assert scene.report(mode="sample").agree
    assert "Lite sent only samples" in reason(scene.report(mode="on-change"))


def test_ten_times_the_duration_leaves_no_more_in_memory():
    def most_held(seconds):
        story = [(n / 2, ("up", "down")[n // 2 % 2]) for n in range(2 * seconds)]
        scene = states(dict(story[1:]), dict(story[1:]))
        scene.recording.end = scene.recording.start + seconds - 1
        sizes = []
        assert scene.report(watch=lambda judge, _: sizes.append(stamps_reached_from(judge))).agree
        return max(sizes)

    assert 0 < most_held(200) <= 1.2 * most_held(20)


def stamps_reached_from(judge):
    seen, waiting = {}, [judge]
    while waiting:
        each = waiting.pop()
        is_ours = type(each).__module__.startswith("ypbridge.client.compare")
        if id(each) not in seen and (is_ours or isinstance(each, dict | list | set)):
            seen[id(each)] = each
            waiting += gc.get_referents(each)
    return sum(isinstance(each, Stamp) for each in seen.values())


def test_a_slow_first_response_does_not_make_later_messages_seem_quick():
    """Lite is 0.3 s behind, so it may have had a value for 0.4 s that gNMI folded away."""
    scene = states({9: "down"}, {2: "down", 2.4: "up", 9: "down"})
    for message in scene.recording.calls[0][1][:2] + scene.recording.pushed:
        message.received += 0.3
    assert scene.report().agree


def test_a_change_that_is_held_up_for_several_rounds_is_no_difference():
    scene = states({2: "down"}, {2: "down"})
    scene.recording.calls[0][1][-1].received += 8
    suspected = []
    report = scene.report(watch=lambda _, status: suspected.append(status.differences))
    assert (max(suspected), report.agree, report.changes_matched) == (1, True, 1)


@pytest.mark.parametrize(
    "ignored",
    [
        "description",
        "state/description",
        "/interfaces/interface[name=eth0]/description",
        "/openconfig-interfaces:interfaces/interface/state/description",
    ],
)
def test_a_leaf_is_ignored_under_either_models_name(ignored):
    scene = Scene().gnmi([(0, {"state/name": "eth0", "state/description": "a"})])
    scene.lite([(0, {"description": "b"})])
    assert scene.report(ignored=[ignored]).agree
    report = scene.report(ignored=["descriptio"])
    assert [each.gnmi_value for cause in report.causes for each in cause.examples].count("a") == 1
    assert "--ignore /descriptio matches no leaf." in report.notes


@pytest.mark.parametrize(
    ("by_gnmi", "by_lite", "expected"),
    [
        pytest.param([0, 100, 200, 300], [40, 160, 280], [], id="between"),
        pytest.param([0, 100, 200, 300], [40, 250, 280], ["different"], id="ahead"),
        pytest.param([0, 100, 200, 300], [40, 90, 280], ["different"], id="behind"),
        pytest.param([2**32 - 9, 2**32 + 9, 2**32 + 30], [2**32 - 1, 20], [], id="32 bits wrap"),
        pytest.param([500, 600, 5, 50], [550, 2, 20], [], id="cleared"),
        pytest.param([5, 5, 5, 5], [5, None, 5], ["missing"], id="left out once"),
        pytest.param([5, 5, 5, 5], [None, None], ["missing"], id="never there"),
    ],
)
def test_counters_sampled_at_different_moments(by_gnmi, by_lite, expected):
    told = [
        (second, {"name": "eth0", "state/counters/in-errors": value})
        for second, value in enumerate(by_gnmi)
    ]
    pushed = [
        (second + 0.5, {} if value is None else {"statistics": {"in-errors": value}})
        for second, value in enumerate(by_lite)
    ]
    assert Scene().gnmi(told, on_change=False).lite(pushed, on_change=False).kinds() == expected


def test_openconfig_is_matched_to_ietf_and_what_has_no_equivalent_is_listed():
    told = {
        "state/name": "eth0",
        "state/oper-status": "LOWER_LAYER_DOWN",
        "state/type": "ianaift:ethernetCsmacd",
        "state/last-change": 1_700_000_000_123_456_789,
        "state/logical": False,
        "state/description": "<b>uplink</b>",
        "ethernet/state/mac-address": "02:00:00:00:00:AB",
        "ethernet/state/port-speed": "SPEED_25GB",
    }
    pushed = {
        "oper-status": "lower-layer-down",
        "type": "iana-if-type:ethernetCsmacd",
        "last-change": "2023-11-14T23:13:20.123456+01:00",
        "phys-address": "02:00:00:00:00:ab",
        "speed": "25000000000",
        "if-index": 4,
        "lower-layer-if": ["eth1"],
    }
    report = Scene().gnmi([(0, told)]).lite([(0, pushed)]).report()
    assert [(finding.kind, finding.path.rpartition("/")[2]) for finding in report.findings] == [
        ("missing", "description"),
        ("extra", "if-index"),
    ]
    assert report.no_equivalent == {"OpenConfig": ["state/logical"], "IETF": ["lower-layer-if"]}
    assert "&lt;b&gt;uplink" in render_html(report)


@pytest.mark.parametrize(("later", "expected"), [("up", ["different"]), ("down", [])])
def test_samples_alone_differ_only_if_they_go_on_differing(later, expected):
    told = [(n, {"state/oper-status": "DOWN"}) for n in range(4)]
    pushed = [(0.5, {"oper-status": "up"})] + [(n + 0.5, {"oper-status": later}) for n in (1, 2)]
    scene = Scene("/interfaces/interface/state/oper-status").gnmi(told, on_change=False)
    assert scene.lite(pushed, on_change=False).kinds() == expected


def test_traffic_counts_only_the_triggers_that_lite_has():
    scene = states({2: "down"}, {2: "down"})
    scene.gnmi([(n, {"state/oper-status": "DOWN"}) for n in range(3, 9)], on_change=False)
    by_gnmi, by_lite = scene.report().traffic
    assert (by_gnmi.messages, by_lite.messages) == (3, 3)
    assert by_lite.bytes == sum(len(message.payload) for message in scene.recording.pushed)
    assert by_gnmi.change_latency_ms.p99 == pytest.approx(1, abs=0.01)
    assert by_lite.change_latency_ms.p50 == pytest.approx(2, abs=0.01)

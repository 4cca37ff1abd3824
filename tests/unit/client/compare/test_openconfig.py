"""What `compare` makes of OpenConfig on both sides, on recordings whose timing is exact."""

import json

import pytest
from pygnmi.spec.v080 import gnmi_pb2

from support import gnmi
from support.captures import envelope
from support.scenes import ROUTER, Recording
from ypbridge.client.decode.message import Message
from ypbridge.client.decode.paths import parse_path
from ypbridge.client.receive.request import Request
from ypbridge.model.data.tree import format_time

EPOCH = 1_800_000_000
LINK = "/interfaces/interface[name=eth0]"


def report(paths, by_gnmi, top, by_lite):
    """One sample a second on each side: gNMI's values by path, and the content of Lite's `top`."""
    paths = tuple(map(parse_path, paths))
    recording = Recording(EPOCH, EPOCH + len(by_lite))
    messages = []
    recording.calls.append((Request(paths, 1, encoding="json_ietf"), messages))
    for second, values in enumerate(by_gnmi, EPOCH):
        updates = [gnmi.update(*pair) for pair in values.items()]
        sample = {"update": {"timestamp": second * 10**9, "update": updates}}
        for response in [sample] + [{"sync_response": True}] * (second == EPOCH):
            payload = gnmi_pb2.SubscribeResponse(**response).SerializeToString()
            messages.append(Message("gnmi", ROUTER, second, "protobuf", payload, 1))
    terms = {"update_trigger": {"periodic": {"period": 100}}, "target": {"path": f"/{top}"}}
    started = envelope(0, "subscription-started", **terms)
    bodies = [(EPOCH, started)]
    for number, content in enumerate(by_lite):
        update = envelope(
            number + 1,
            snapshot_type="periodic",
            observation_time=format_time((EPOCH + number) * 10**9),
            updates=[{"target-path": top, "data": {top: content}}],
            complete=[None],
        )
        bodies.append((EPOCH + number, update))
    for second, body in bodies:
        payload = json.dumps(body).encode()
        recording.pushed.append(Message("udp-notif", ROUTER, second, "json", payload, 1))
    return recording.report(paths)


def findings(*arguments):
    return [(each.kind, each.path.rpartition("/")[2]) for each in report(*arguments).findings]


@pytest.mark.parametrize(
    ("by_gnmi", "by_lite", "expected"),
    [
        pytest.param([9, 5, 5, 5], [8, 9, 5, 5], [], id="falls"),
        pytest.param([5, 9, 4, 7], [6, 2, 8, 1], [], id="wanders"),
        pytest.param([5, 5, 5, 5], [6, 6, 6, 6], [("different", "free")], id="stands apart"),
    ],
)
def test_a_gauge_differs_only_where_both_sides_stand_still(by_gnmi, by_lite, expected):
    told = [{"/system/memory/state/free": str(value)} for value in by_gnmi]
    pushed = [{"memory": {"state": {"free": str(value)}}} for value in by_lite]
    assert findings(["/system/memory"], told, "openconfig-system:system", pushed) == expected


def test_leaves_that_only_openconfig_has_are_compared_at_the_paths_where_lite_has_it():
    duplex = "ethernet/state/duplex-mode"
    told = [{f"{LINK}/state/logical": False, f"{LINK}/{duplex}": "FULL"}] * 3
    pushed = [{"interface": [{"name": "eth0", "ethernet": {"state": {"duplex-mode": "HALF"}}}]}] * 3
    paths = ["/interfaces/interface/*", f"/interfaces/interface/{duplex}"]
    found = report(paths, told, "openconfig-interfaces:interfaces", pushed)
    differing = {each.path.rpartition("/")[2] for each in found.findings}
    assert "duplex-mode" in differing and "logical" not in differing
    assert found.no_equivalent == {"OpenConfig": ["state/logical"]}


def test_keys_that_gnmi_echoes_are_matched_to_lites():
    instance = "/network-instances/network-instance[name=DEFAULT]"
    path = f"{instance}/protocols/protocol[identifier=BGP][name=BGP]/bgp/global/state/as"
    protocol = {
        "identifier": "openconfig-policy-types:BGP",
        "name": "BGP",
        "bgp": {"global": {"state": {"as": 65001}}},
    }
    pushed = [{"network-instance": [{"name": "default", "protocols": {"protocol": [protocol]}}]}]
    top = "openconfig-network-instance:network-instances"
    assert findings([path], [{path: 65001}] * 3, top, pushed * 3) == []
    assert findings([path], [{path: 65002}] * 3, top, pushed * 3) == [("different", "as")]

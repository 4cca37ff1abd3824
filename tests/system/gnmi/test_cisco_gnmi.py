"""cisco-gnmi's command, unchanged, against real links."""

import json
import re

import pytest
from google.protobuf import text_format
from pygnmi.spec.v080 import gnmi_pb2

from support import netns
from support.agent import Agent, subscription, udp_receiver
from support.cisco_gnmi import cisco_gnmi
from support.gnmi import OC, values
from support.lite import UdpReceiver

COUNTERS = f"{OC}[name=wan0]/state/counters"
#: It reads a key only in quotes.
XPATH = COUNTERS.replace("wan0", "'wan0'")


def printed(output, message_type):
    texts = re.findall(r"(?ms)^INFO:root:(.*?)(?=^[A-Z]+:[\w.]+:|\Z)", output)
    return [text_format.Parse(each, message_type()) for each in texts]


def streamed(output):
    responses = printed(output, gnmi_pb2.SubscribeResponse)
    return {path: value for each in responses for path, value in values(each.update).items()}


def sent_packets():
    return netns.ip_json("-s link show wan0")[0]["stats64"]["tx"]["packets"]


@pytest.fixture(scope="module")
def interop_port(target, tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("interop"), netns.free_port()
    (folder / "state").mkdir(mode=0o700)
    for file in (target.folder / "state").glob("users*"):
        (folder / "state" / file.name).hardlink_to(file)
    with Agent(folder, "--gnmi", f"127.0.0.1:{port}", "--gnmi-interop", config={}):
        yield port


def test_capabilities(target):
    (response,) = printed(cisco_gnmi("capabilities", target.port), gnmi_pb2.CapabilityResponse)
    assert "openconfig-interfaces" in {model.name for model in response.supported_models}


@pytest.mark.parametrize(
    "options",
    [(), ("-os", "XE"), ("-os", "NX", "-encoding", "JSON"), ("-mode", "ON_CHANGE")],
    ids=" ".join,
)
def test_a_subscription_to_its_default_path_has_the_kernels_counters(target, options):
    netns.send_frames("wan0", 3)
    found = streamed(cisco_gnmi("subscribe", target.port, "-sync_stop", *options))
    (packets,) = (v for path, v in found.items() if path.endswith(f"{COUNTERS}/out-pkts"))
    assert int(packets) == sent_packets()


def test_a_path_that_is_not_served_leaves_the_other(interop_port):
    paths = "-xpath", XPATH, "-xpath", "/qos/interfaces"
    output = cisco_gnmi("subscribe", interop_port, "-sync_stop", *paths)
    assert streamed(output)[f"{COUNTERS}/out-pkts"] == sent_packets()


def test_a_get_of_counters_is_one_object(interop_port):
    output = cisco_gnmi("get", interop_port, "-xpath", XPATH)
    (response,) = printed(output, gnmi_pb2.GetResponse)
    ((path, counters),) = values(response.notification[0]).items()
    assert (path, counters["openconfig-interfaces:out-pkts"]) == (COUNTERS, str(sent_packets()))


def test_a_set_starts_a_subscription(target, tmp_path):
    with UdpReceiver() as receiver:
        lite = {
            "receivers": {"receiver": [udp_receiver(receiver.port)]},
            "subscriptions": {"subscription": [subscription()]},
        }
        file = tmp_path / "lite.json"
        file.write_text(json.dumps({"ietf-yp-lite-config:datastore-telemetry": lite}))
        cisco_gnmi("set", target.port, "-update_json_config", file)
        assert any("wan0" in part.entries for part in receiver.collection())

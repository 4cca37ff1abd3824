"""What the agent cannot serve or start with gets one clear line."""

import json
import socket

import pytest

from support.agent import INTERFACES, subscription, telemetry, udp_receiver, ypbridge
from ypbridge.model.errors import DataError
from ypbridge.push.config import MAX_SUBSCRIPTIONS, parse_config

NOC = udp_receiver(10003)


@pytest.mark.parametrize(
    ("config", "place", "reason"),
    [
        (telemetry([NOC], [subscription(period=9)]), "/periodic/period", "minimum is 10"),
        (
            telemetry([NOC], [subscription() | {"update-trigger": {}}]),
            "/update-trigger",
            "`periodic`, `on-change` or both",
        ),
        (
            telemetry([NOC], [subscription(target=f"{INTERFACES}/statistic")]),
            "[name='links']/target/path",
            "did you mean 'statistics'",
        ),
        (
            telemetry([NOC], [], [{"name": "unused", "path": f"{INTERFACES}["}]),
            "filter[name='unused']/path",
            "at character",
        ),
        (
            telemetry(
                [NOC],
                [subscription(target={"path": "/", "datastore": "ietf-datastores:candidate"})],
            ),
            "/target/datastore",
            "only running and operational",
        ),
        (
            telemetry([NOC, udp_receiver(1, "b", "cbor")], [subscription(to=("noc", "b"))]),
            "[name='links']/receivers",
            "'noc' has json, 'b' has cbor",
        ),
        (
            telemetry([NOC], [subscription(f"s{n}") for n in range(MAX_SUBSCRIPTIONS + 1)]),
            f"[name='s{MAX_SUBSCRIPTIONS}']",
            "too many subscriptions",
        ),
    ],
)
def test_what_cannot_be_served_is_refused_with_place_and_reason(schema, config, place, reason):
    with pytest.raises(DataError) as refusal:
        parse_config(schema, config)
    assert refusal.value.path.endswith(place)
    assert reason in refusal.value.reason


def failure(*arguments):
    done = ypbridge(*arguments)
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    return line


def test_a_wrong_configuration_stops_the_start(tmp_path):
    file = tmp_path / "config.json"
    file.write_text(json.dumps(telemetry([NOC], [subscription(period=1)])))
    line = failure("run", "--config", file, "--state-dir", tmp_path / "state")
    assert "subscription[name='links']/update-trigger/periodic/period" in line


def test_a_missing_file_is_named(tmp_path):
    assert "gone.json" in failure("run", "--config", tmp_path / "gone.json")


def test_an_unknown_source_is_named_beside_the_installed_ones():
    assert "netlink, routes, sonic" in failure("run", "--source", "snoic")


@pytest.mark.parametrize("front", [("--insecure", "--gnmi"), ("--netconf",)])
def test_a_port_in_use_is_named(tmp_path, front):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        line = failure("run", "--state-dir", tmp_path / "state", *front, f"127.0.0.1:{port}")
    assert str(port) in line
    assert "in use" in line


def test_status_without_an_agent_says_so(tmp_path):
    assert "no agent is running" in failure("status", "--state-dir", tmp_path)

"""`ypbridge compare` with a collector's file, with paths that it cannot check, and interrupted."""

import contextlib
import json
import signal
import socket
from importlib.metadata import version

import pytest

from support.agent import INTERFACES, Agent, subscription, telemetry, udp_receiver, ypbridge
from support.netns import add_veth, free_port, ip
from support.toolkit import Relay, Running

STATUS = "/interfaces/interface/state/oper-status"
FILES = {
    "gnmic.yaml": """
insecure: true
port: {port}
targets: {{127.0.0.2: {{name: near}}, 127.0.0.3: {{name: far}}, 127.0.0.4: {{name: dead}}}}
subscriptions:
  state: {{paths: [{path}], stream-mode: sample, sample-interval: 500ms}}
""",
    "telegraf.conf": """
[[inputs.gnmi]]
  addresses = ["127.0.0.2:{port}", "127.0.0.3:{port}", "127.0.0.4:{port}"]
  [[inputs.gnmi.subscription]]
    path = "{path}"
    subscription_mode = "sample"
    sample_interval = "500ms"
""",
}


def finished(running):
    status = running.finish()
    assert running.out.text, running.err.text
    return status, json.loads(running.out.text)


@pytest.mark.parametrize("name", FILES)
def test_a_fleet_has_one_report_and_each_router_its_own_verdict(links, tmp_path, name):
    """Two routers on one kernel. The Lite side of `far` is an impostor with another description."""
    add_veth("eth0")
    port, udp = free_port(), free_port(socket.SOCK_DGRAM)
    path = "/interfaces/interface/state/description"
    (tmp_path / name).write_text(FILES[name].format(port=port, path=path))

    def agent(description, listens, sends):
        receiver = udp_receiver(udp, source_address=sends)
        config = telemetry([receiver], [subscription(period=50)]) if sends else {}
        entry = {"name": "eth0", "type": "iana-if-type:ethernetCsmacd", "description": description}
        config["ietf-interfaces:interfaces"] = {"interface": [entry]}
        (folder := tmp_path / f"{listens}-{sends}").mkdir()
        gnmi = ("--gnmi", f"{listens}:{port}", "--insecure") if listens else ()
        return Agent(folder, *gnmi, config=config)

    with contextlib.ExitStack() as stack:
        stack.enter_context(agent("near", "127.0.0.2", "127.0.0.2"))
        stack.enter_context(agent("uplink", "127.0.0.3", None))
        stack.enter_context(agent("downlink", None, "127.0.0.3"))
        arguments = "--udp", f"127.0.0.1:{udp}", "--duration", 2, "--html", tmp_path / "page.html"
        running = stack.enter_context(Running("compare", tmp_path / name, *arguments, "--json"))
        status, report = finished(running)
    near, far, dead = report["routers"]
    assert (status, [each["verdict"] for each in (near, far, dead)]) == (
        1,
        ["agree", "differ", "unknown"],
    )
    assert "refused" in dead["error"]
    [found] = report["findings"]
    assert (found["router"], found["gnmi_value"], found["value"]) == (
        far["name"],
        "uplink",
        "downlink",
    )
    assert {(s["protocol"], s["trigger"]) for s in near["streams"]} >= {
        ("gNMI", "every 0.5 s"),
        ("Lite", "every 0.5 s"),
    }
    page = (tmp_path / "page.html").read_text()
    assert "<td>uplink</td><td>downlink</td>" in page and f"ypbridge {version('ypbridge')}" in page


@pytest.fixture
def ports(start_agent):
    add_veth("eth0")
    gnmi, udp = f"127.0.0.1:{free_port()}", free_port(socket.SOCK_DGRAM)
    config = telemetry([udp_receiver(udp)], [subscription(target=f"{INTERFACES}/oper-status")])
    start_agent("--gnmi", gnmi, "--insecure", config=config)
    return "--gnmi", gnmi, "--insecure", "--udp", f"127.0.0.1:{udp}", "--path", STATUS


def test_a_good_path_does_not_vouch_for_others(ports):
    others = "--path", "/interfaces/interface[name=absent]/state", "--path", "/no/such/model"
    with Running("compare", *ports, *others, "--duration", 0.5, "--json") as running:
        status, report = finished(running)
    good, absent, refused = report["routers"][0]["paths"]
    assert (status, report["agree"], report["findings"]) == (2, False, [])
    assert [path["leaves_compared"] for path in (good, absent, refused)] == [3, 0, 0]
    assert good["reason"] is None and "nothing received from gNMI" in absent["reason"]
    assert "not checked: /no/such/model: gNMI at" in running.err.text


def test_a_stream_that_is_joined_late_is_checked_once_it_is_reset(start_agent):
    """The relay keeps ICMP from the agent, which so never learns that the receiver is new."""
    gnmi, near, far = f"127.0.0.1:{free_port()}", free_port(), free_port()
    lite = [
        subscription("counters", f"{INTERFACES}/statistics", period=50),
        subscription("links", f"{INTERFACES}/oper-status"),
    ]
    paths = "--path", "/interfaces/interface/state/counters", "--path", STATUS
    arguments = "compare", "--gnmi", gnmi, "--insecure", "--udp", f"127.0.0.1:{far}", *paths
    with Relay(near, far):
        agent = start_agent(
            "--gnmi", gnmi, "--insecure", config=telemetry([udp_receiver(near)], lite)
        )
        with Running(*arguments, "--duration", 1) as running:
            assert running.finish() == 2
        assert f"not checked  {STATUS}: " in running.out.text and "missing" not in running.out.text
        assert "ypbridge reset NAME" in running.out.text
        with Running(*arguments, "--duration", 36000) as running:
            running.says("Comparing")
            assert ypbridge("reset", "links", "--state-dir", agent.state_dir).returncode == 0
            running.says(r"Comparing.* 11 leaves")
            assert running.stop() == 0, running.out.text


def test_ctrl_c_gives_the_report_so_far(ports):
    with Running("compare", *ports, "--duration", 36000) as running:
        running.says(r"Comparing.* 3 leaves, 0 differences")
        running.process.send_signal(signal.SIGINT)
        assert running.finish() == 0
    last = running.out.text.splitlines()[-1]
    assert last.startswith("gNMI and Lite agree: 3 leaves") and "until interrupted" in last


def test_another_router_that_sends_first_is_left_out(start_agent, tmp_path):
    gnmi, udp = f"127.0.0.1:{free_port()}", free_port(socket.SOCK_DGRAM)

    def config(source, description):
        entry = {"name": "lo", "type": "iana-if-type:softwareLoopback", "description": description}
        lite = telemetry([udp_receiver(udp, source_address=source)], [subscription(period=50)])
        return lite | {"ietf-interfaces:interfaces": {"interface": [entry]}}

    own = start_agent("--gnmi", gnmi, "--insecure", config={})
    (tmp_path / "other").mkdir()
    arguments = "--gnmi", gnmi, "--insecure", "--udp", f"127.0.0.1:{udp}", "--duration", 3
    with (
        Agent(tmp_path / "other", config=config("127.0.0.7", "other")),
        Running("compare", *arguments, "--json") as running,
    ):
        running.says("Comparing")
        own.reload(config("127.0.0.1", "own"))
        status, report = finished(running)
    assert (status, report["findings"]) == (0, [])
    assert "127.0.0.7" in report["notes"][0]


@pytest.mark.parametrize("listens", ["127.0.0.2", "0.0.0.0"])
def test_a_new_certificate_names_the_listening_address(start_agent, listens):
    add_veth("eth0")
    ip("addr add 192.0.2.1/24 dev eth0")
    port = free_port()
    agent = start_agent("--gnmi", f"{listens}:{port}", config={})
    host = "192.0.2.1" if listens == "0.0.0.0" else listens
    login = "--gnmi", f"{host}:{port}", "--udp", f"127.0.0.1:{port}", "-u", "nobody"
    trusting = *login, "--password", "wrong", "--ca", agent.state_dir / "tls-cert.pem"
    assert "UNAUTHENTICATED" in ypbridge("compare", *trusting).stderr
    error = ypbridge("compare", *trusting, "--server-name", "other.example").stderr
    assert f"::1, {host}, but not other.example" in error and "--ca" not in error

"""`ypbridge compare` against the agent, while real links change."""

import contextlib
import json
import os
import random
import re
import socket
import time

import pytest

from support.agent import INTERFACES, subscription, telemetry, udp_receiver, ypbridge
from support.netns import add_veth, free_port, ip, ip_batch, ip_json, send_frames
from support.repository import eventually
from support.toolkit import Relay, Running


def udp_ports(count):
    with contextlib.ExitStack() as stack:
        probes = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(count)]
        for probe in probes:
            probe.bind(("127.0.0.1", 0))
        return [probe.getsockname()[1] for probe in probes]


def comparing(gnmi, *arguments, duration=3, **options):
    common = ("--gnmi", f"127.0.0.1:{gnmi}", "--duration", duration, "--json")
    return Running("compare", *common, *arguments, **options)


def churn(running):
    """Flaps, renames, creates and deletes links, in bursts and with pauses, until all end."""
    choose, rounds = random.Random(1), 0
    while any(each.process.poll() is None for each in running):
        rounds += 1
        name = f"new{rounds}"
        add_veth(name)
        send_frames("busy", 5)
        ip_batch([f"link set flap {way}" for way in ("down", "up") * choose.randint(1, 4)])
        ip_batch([f"link set flap alias round-{rounds}", f"addr add 10.0.0.1/24 dev {name}"])
        time.sleep(choose.choice([0, 0.005, 0.02, 0.1]))
        ip_batch([f"link set {name} down", f"link set {name} name old{rounds}"])
        ip(f"link del old{rounds}")


def verdict(running):
    status = running.finish()
    assert status in (0, 1), running.err.text
    return status, json.loads(running.out.text)


def test_every_encoding_trigger_and_model_agrees_under_link_churn(start_agent):
    add_veth("flap")
    add_veth("busy")
    both = {"period": 50, "on_change": {}}
    cases = [
        ("json", both, "/interfaces/interface", {}),
        ("cbor-sids", {}, INTERFACES, {"udp": {"max-segment-size": 600}}),
        ("xml", {"period": 50}, "/interfaces/interface[name=busy]/state", {}),
        (
            "cbor",
            both,
            f"{INTERFACES}[name=r'new.*|flap']",
            {"ypbridge-transport:format": "rfc8641"},
        ),
    ]
    gnmi, ports = free_port(), udp_ports(len(cases))
    config = telemetry(
        [udp_receiver(port, c[0], c[0], **c[3]) for port, c in zip(ports, cases, strict=True)],
        [subscription(encoding, to=[encoding], **trigger) for encoding, trigger, *_ in cases],
    )
    start_agent("--gnmi", f"127.0.0.1:{gnmi}", "--insecure", config=config)
    with contextlib.ExitStack() as stack:
        running = [
            stack.enter_context(
                comparing(gnmi, "--insecure", "--udp", f"127.0.0.1:{port}", "--path", case[2])
            )
            for port, case in zip(ports, cases, strict=True)
        ]
        churn(running)
        reports = [verdict(each) for each in running]
    assert [(status, report["findings"]) for status, report in reports] == [(0, [])] * len(cases)
    for (encoding, trigger, *_), (_, report) in zip(cases, reports, strict=True):
        by_gnmi, pushed = report["traffic"]
        assert pushed["encoding"] == encoding.removesuffix("-sids")
        assert min(by_gnmi["bytes"], pushed["bytes"], report["leaves_compared"]) > 10
        assert (report["changes_matched"] > 0) == (trigger != {"period": 50})
    assert "state/counters/in-pkts" in reports[0][1]["no_equivalent"]["OpenConfig"]


def test_a_relay_that_drops_or_alters_one_update_is_found_out(start_agent, tmp_path):
    add_veth("still")
    add_veth("flap")
    change = rb'on-change-update.*"name":"flap"'
    leaf = "/interfaces/interface[name='{}']/{}".format
    faults = {
        "dropped": (change, None, "loss", None, "sequence number"),
        "last dropped": (
            rb'"description":"last"',
            None,
            "unreported-change",
            leaf("still", "description"),
            "only gNMI reported the change to 'last'",
        ),
        "altered": (
            change + rb'.*"admin-status":"(down)"',
            b"up",
            "different",
            leaf("flap", "admin-status"),
            "gNMI has 'down'; Lite has 'up'",
        ),
        "counter": (
            rb'"name":"still".*?"in-octets":"(0)"',
            b"7",
            "different",
            leaf("still", "statistics/in-octets"),
            "gNMI has '0'; Lite has '7'",
        ),
        "markup": (
            rb'"description":"(last)"',
            rb"<script>\u001b[2J",
            "different",
            leaf("still", "description"),
            "<script>",
        ),
    }
    gnmi, ports = free_port(), udp_ports(2 * len(faults))
    relayed = dict(zip(faults, zip(ports[::2], ports[1::2], strict=True), strict=True))
    wide = {"max-segment-size": 60_000}
    config = telemetry(
        [udp_receiver(port, name, udp=wide) for name, (port, _) in relayed.items()],
        [subscription(name, to=[name]) for name in faults],
    )
    start_agent("--gnmi", f"127.0.0.1:{gnmi}", "--insecure", config=config)
    with contextlib.ExitStack() as stack:
        running, relays = {}, []
        for name, (_, port) in relayed.items():
            arguments = ("--udp", f"127.0.0.1:{port}", "--html", tmp_path / f"{name}.html")
            running[name] = stack.enter_context(
                comparing(gnmi, "--insecure", *arguments, duration=6)
            )
        for each in running.values():
            each.says("Waiting")
        for name, (port, to) in relayed.items():
            relays.append(stack.enter_context(Relay(port, to, *faults[name][:2])))
        for each in running.values():
            each.says("Comparing")
        for way in ("down", "up") * 3:
            ip(f"link set flap {way}")
        # The next update must be the last, but the kernel tells of a carrier up to a second late,
        # and the agent holds back the end of a flap.
        eventually(lambda: {link["operstate"] for link in ip_json("link show type veth")} == {"UP"})
        for name in ("flap", "p-flap"):
            ip(f"link set {name} alias calm-{name}")
        eventually(lambda: all(b"calm-flap" in r.seen and b"calm-p-" in r.seen for r in relays))
        ip("link set still alias last")
        reports = {name: verdict(each) for name, each in running.items()}
    assert all(relay.tampered for relay in relays)
    for name, (_, _, kind, path, cause) in faults.items():
        status, report = reports[name]
        first = report["findings"][0] if report["findings"] else {}
        assert (name, status, first.get("kind"), first.get("path")) == (name, 1, kind, path)
        assert cause in first["detail"]
    page = (tmp_path / "markup.html").read_text()
    assert "&lt;script&gt;" in page and page.count("<svg") == 2
    assert not re.search(r"<script|\x1b|src=|href=|url\(", page)


def test_dynamic_lite_and_rfc_8641_agree_with_gnmi_over_tls(start_agent, tmp_path):
    add_veth("flap")
    add_veth("busy")
    gnmi, netconf, state = free_port(), free_port(), tmp_path / "state"
    ypbridge("user", "add", "viewer", "--password-stdin", "--state-dir", state, input="open sesame")
    start_agent("--gnmi", f"127.0.0.1:{gnmi}", "--netconf", f"127.0.0.1:{netconf}", config={})
    arguments = ("--netconf", f"127.0.0.1:{netconf}", "--rfc8641", "-u", "viewer", "--no-verify")
    environment = os.environ | {"YPBRIDGE_PASSWORD": "open sesame"}
    with comparing(gnmi, *arguments, env=environment) as running:
        churn([running])
        status, report = verdict(running)
    assert (status, report["findings"]) == (0, []), json.dumps(report["findings"][:9])
    assert [row["protocol"] for row in report["traffic"]] == ["gNMI", "Lite", "RFC 8641"]
    assert all(row["change_latency_ms"]["count"] > 0 for row in report["traffic"])


@pytest.mark.parametrize(
    ("silent", "cause"),
    [
        ("Lite", "nothing received from Lite on UDP"),
        ("gNMI", "the connection was refused"),
        ("both", "nothing received from gNMI at"),
    ],
)
def test_receiving_nothing_is_an_error_and_never_agreement(start_agent, silent, cause):
    gnmi, (udp, elsewhere) = free_port(), udp_ports(2)
    receiver = udp_receiver(elsewhere if silent == "Lite" else udp)
    listening = () if silent == "gNMI" else ("--gnmi", f"127.0.0.1:{gnmi}", "--insecure")
    start_agent(*listening, config=telemetry([receiver], [subscription(period=20)]))
    path = f"{INTERFACES}[name='{'absent' if silent == 'both' else 'lo'}']"
    arguments = ("--insecure", "--udp", f"127.0.0.1:{udp}", "--path", path)
    with comparing(gnmi, *arguments, duration=0.2) as running:
        assert (running.finish(), running.out.text) == (2, "")
        assert cause in running.err.text

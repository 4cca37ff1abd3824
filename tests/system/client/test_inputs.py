"""`collect` with several inputs of one kind, and with routers that come and go."""

import json
import socket

from support.agent import Agent, ypbridge
from support.captures import envelope, ethernet, ipv4, notif, pcap, segments, udp
from support.netns import free_port
from support.prometheus import fetch, poll, samples
from support.toolkit import Running


def test_every_udp_port_is_heard():
    ports = [free_port(socket.SOCK_DGRAM) for _ in range(2)]
    options = [word for port in (*ports, ports[0]) for word in ("--udp", f"127.0.0.1:{port}")]
    with Running("collect", *options) as collector, socket.socket(type=socket.SOCK_DGRAM) as router:
        for _ in ports:
            collector.says("ready")
        for port in ports:
            router.sendto(notif(envelope(1, hostname=f"to-{port}")), ("127.0.0.1", port))
            assert collector.record(f"to-{port}")
        assert collector.stop() == 0


def test_several_captures_are_read_as_one(tmp_path):
    first, second = segments(json.dumps(envelope(1)).encode(), 100)
    files = []
    for number, datagrams in enumerate(([notif(envelope(0), 0), first], [second])):
        (file := tmp_path / f"{number}.pcap").write_bytes(
            pcap(ethernet(ipv4(udp(each))) for each in datagrams)
        )
        files += ["--pcap", file]
    done = ypbridge("collect", *files)
    assert [json.loads(line)["message"] for line in done.stdout.splitlines()] == [
        envelope(0),
        envelope(1),
    ]
    assert done.stderr == "2 messages\n"


def test_sessions_with_several_routers_are_made_again_and_disturb_no_other(tmp_path):
    page, *ports = (f"127.0.0.1:{free_port()}" for _ in range(5))
    one, two = ports[:2], ports[2:]
    (tmp_path / "password").write_text("open sesame")

    def router(name, addresses):
        (folder := tmp_path / name).mkdir(exist_ok=True)
        if not (folder / "state").exists():
            add = ("user", "add", "viewer", "--password-stdin", "--state-dir", folder / "state")
            ypbridge(*add, input="open sesame", check=True)
        return Agent(folder, "--gnmi", addresses[0], "--netconf", addresses[1], config={})

    def heard():
        series = samples(fetch(page))
        up = {dict(k[1:])["source"] for k, v in series.items() if k[0].endswith("_up") and v}
        return up, {dict(key[1:])["source"] for key in series if key[0].endswith("in_octets")}

    options = ["--gnmi", one[0], "--netconf", one[1], "--gnmi", two[0], "--netconf", two[1]]
    options += ["-u", "viewer", "--password-file", tmp_path / "password", "--no-verify"]
    with (
        router("one", one),
        router("two", two) as second,
        Running("collect", *options, "--reconnect", "--prometheus", page) as collector,
    ):
        collector.says("ready: Prometheus")
        poll(lambda: heard() == ({*ports}, {*ports}))
        second.stop()
        collector.says(f"trying again: .* at ({two[0]}|{two[1]})")
        poll(lambda: heard() == ({*one}, {*one}))
        with router("two", two):
            for _ in two:
                collector.says(f"ready: .*({two[0]}|{two[1]})")
            poll(lambda: heard() == ({*ports}, {*ports}))
        assert collector.stop() == 0
    assert not any(f"at {address}:" in collector.err.text for address in one)


def test_a_mistake_on_this_side_is_not_tried_again(tmp_path):
    (tmp_path / "key").write_text("not a key")
    options = ("--netconf", f"127.0.0.1:{free_port()}", "--ssh-key", tmp_path / "key")
    done = ypbridge("collect", *options, "--reconnect")
    assert done.returncode == 1 and "cannot read the SSH key" in done.stderr

"""`ypbridge collect` on every transport, against the agent and against plain sockets."""

import http.client
import json
import os
import pty
import socket
import ssl
import subprocess

import pytest

from support.agent import INTERFACES, subscription, telemetry, udp_receiver, ypbridge
from support.captures import capture_of, envelope, notif, segments
from support.netns import add_veth, free_port, ip, ip_json
from support.paths import YPBRIDGE
from support.secure_receivers import Pki
from support.toolkit import Running

ENVELOPE = "ietf-yp-notification:envelope"
PASSWORD = "open sesame"


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    return Pki(tmp_path_factory.mktemp("pki"))


def interface_in(record):
    [update] = record["message"][ENVELOPE]["contents"]["ietf-yp-lite:update"]["updates"]
    [interface] = update["data"]["ietf-interfaces:interface"]
    return interface


def test_the_agent_is_heard_in_every_encoding_and_on_every_transport(start_agent, pki):
    add_veth("eth0")
    udp, dtls, https = free_port(socket.SOCK_DGRAM), free_port(socket.SOCK_DGRAM), free_port()
    tls = {"ca-file": pki.ca.cert, "cert-file": pki.client.cert, "key-file": pki.client.key}
    encodings = ("json", "xml", "cbor", "cbor-sids")
    receivers = [udp_receiver(udp, e, e, udp={"max-segment-size": 300}) for e in encodings]
    receivers.append(udp_receiver(dtls, "dtls", udp={"dtls": tls}))
    over_https = {"remote-address": "127.0.0.1", "remote-port": https, "path": "/a/b", "tls": tls}
    receivers.append(
        {"name": "https", "encoding": "ietf-yp-lite:json"}
        | {"ypbridge-transport:https-notif-receiver": over_https}
    )
    identity = ("--cert", pki.server.cert, "--key", pki.server.key, "--ca", pki.ca.cert)
    listeners = ("--udp", f"127.0.0.1:{dtls}", "--dtls", "--https", f"127.0.0.1:{https}")
    with (
        Running("collect", "--udp", f"127.0.0.1:{udp}") as plain,
        Running("collect", *listeners, *identity) as secure,
    ):
        plain.says("ready")
        secure.says("ready: HTTPS")
        target = f"{INTERFACES}[name='eth0']"
        subscriptions = [subscription(r["name"], target, to=[r["name"]]) for r in receivers]
        start_agent(config=telemetry(receivers, subscriptions))
        records = [each.record("path-prefix") for each in (*[plain] * 4, *[secure] * 2)]
        assert (plain.stop(), secure.stop()) == (0, 0)
    assert "warning" not in plain.err.text + secure.err.text
    assert sorted((r["transport"], r["encoding"]) for r in records) == [
        ("dtls", "json"),
        ("https-notif", "json"),
        *(("udp-notif", encoding) for encoding in ("cbor", "cbor", "json", "xml")),
    ]
    [link] = ip_json("link show eth0")
    for record in records:
        interface = interface_in(record)
        assert (interface["if-index"], interface["phys-address"]) == (
            link["ifindex"],
            link["address"],
        )
        assert interface["type"] == "iana-if-type:ethernetCsmacd"


def test_dtls_goes_on_after_a_crash_and_refuses_an_unknown_router(start_agent, pki):
    port = free_port(socket.SOCK_DGRAM)
    tls = {"ca-file": pki.ca.cert, "cert-file": pki.client.cert, "key-file": pki.client.key}
    start_agent(
        config=telemetry([udp_receiver(port, udp={"dtls": tls})], [subscription(period=20)])
    )
    listen = ("collect", "--udp", f"127.0.0.1:{port}", "--dtls")
    listen += ("--cert", pki.server.cert, "--key", pki.server.key, "--ca")
    for _ in range(2):
        with Running(*listen, pki.ca.cert) as collector:
            assert interface_in(collector.record("path-prefix"))["name"] == "lo"
    with Running(*listen, pki.other_ca.cert) as collector:
        collector.says("DTLS with .* failed: certificate verify failed")
        assert (collector.stop(), collector.out.text) == (0, "")


def test_dtls_frames_from_openssl_may_share_and_span_records(pki):
    address = f"127.0.0.1:{free_port(socket.SOCK_DGRAM)}"
    bodies = [envelope(0), envelope(1), envelope(2, note="x" * 20_000)]
    datagrams = [notif(body, number) for number, body in enumerate(bodies)]
    identity = ("--cert", pki.server.cert, "--key", pki.server.key)
    with Running("collect", "--udp", address, "--dtls", *identity) as collector:
        collector.says("ready")
        command = ["openssl", "s_client", "-dtls1_2", "-quiet", "-nocommands", "-connect", address]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL) as router:
            try:
                router.stdin.write(b"".join(b"%d %b" % (len(d), d) for d in datagrams))
                router.stdin.flush()
                assert [collector.record("")["message"] for _ in bodies] == bodies
            finally:
                router.kill()


def test_trouble_is_reported_without_stopping():
    port = free_port(socket.SOCK_DGRAM)
    first, last = envelope(1), envelope(4, note="\x1b[2J")
    halves = segments(json.dumps(last).encode(), 100, 4)
    with Running("collect", "--udp", f"127.0.0.1:{port}", "--count", 2) as collector:
        collector.says("ready")
        with socket.socket(type=socket.SOCK_DGRAM) as router:
            lost = [notif(b"{", 3, segment=0), notif(b"[", 3, segment=0)]
            for datagram in (notif(first), b"hello", notif(b"{", 2), *lost, *reversed(halves)):
                router.sendto(datagram, ("127.0.0.1", port))
        assert collector.finish() == 0
    assert [json.loads(line)["message"] for line in collector.out.text.splitlines()] == [
        first,
        last,
    ]
    for warning in ("stray datagram", "undecodable message", "incomplete message", "2 to 3"):
        assert warning in collector.err.text


@pytest.mark.parametrize("host", ["127.0.0.1", "[::]"])
def test_https_answers_capabilities_and_refuses_bad_notifications(pki, host):
    port = free_port()
    identity = ("--cert", pki.server.cert, "--key", pki.server.key)
    with Running("collect", "--https", f"{host}:{port}", *identity) as collector:
        collector.says("ready")
        context = ssl.create_default_context(cafile=pki.ca.cert)
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        router = http.client.HTTPSConnection("127.0.0.1", port, context=context)

        def ask(method, path, body=None, **headers):
            router.request(method, path, body, {k.replace("_", "-"): v for k, v in headers.items()})
            response = router.getresponse()
            return response.status, response.read().decode()

        offered = json.loads(ask("GET", "/capabilities")[1])["receiver-capabilities"]
        wanted = "urn:ietf:params:yang-notif:https-capability:encoding:xml"
        assert wanted in offered["receiver-capability"]
        assert f">{wanted}<" in ask("GET", "/x/capabilities", Accept="application/xml")[1]
        posts = (("{", "application/json"), ("{}", "text/plain"), ('{"a":1}', "application/json"))
        statuses = [ask("POST", "/relay-notification", b, Content_Type=t)[0] for b, t in posts]
        router.close()
        assert statuses == [400, 415, 204]
        record = collector.record("")
        assert record["message"] == {"a": 1} and record["source"].startswith("127.0.0.1:")


@pytest.fixture
def router(start_agent, tmp_path):
    """An agent with logins, and the options that reach its gNMI and its NETCONF."""
    add_veth("eth0")
    (tmp_path / "password").write_text(f"{PASSWORD}\r\n")
    state = tmp_path / "state"
    ypbridge("user", "add", "viewer", "--password-stdin", "--state-dir", state, input=PASSWORD)
    gnmi, netconf = (f"127.0.0.1:{free_port()}" for _ in range(2))
    start_agent("--gnmi", gnmi, "--netconf", netconf, config={})
    login = ("collect", "-u", "viewer", "--password-file", tmp_path / "password", "--on-change")
    return (*login, "--gnmi", gnmi), (*login, "--netconf", netconf)


def test_gnmi_verifies_the_certificate_and_follows_changes(router, tmp_path):
    untrusted = ypbridge(*router[0])
    assert (untrusted.returncode, untrusted.stdout) == (1, "")
    assert "--ca" in untrusted.stderr
    path = ("--path", "/interfaces/interface[name=eth0]/state/description")
    trust = ("--ca", tmp_path / "state" / "tls-cert.pem", "--gnmi-encoding", "json_ietf")
    with Running(*router[0], *trust, *path) as collector:
        collector.record("sync_response")
        ip("link set eth0 alias uplink")
        [update] = collector.record("uplink")["message"]["update"]["update"]
        assert update["val"] == {"json_ietf_val": "uplink"}
        assert collector.stop() == 0


def test_netconf_verifies_the_host_key_and_subscribes_in_both_dialects(router, tmp_path):
    known_hosts = tmp_path / "known_hosts"
    known_hosts.touch()
    netconf = (*router[1], "--known-hosts", known_hosts)
    untrusted = ypbridge(*netconf)
    assert (untrusted.returncode, untrusted.stdout) == (1, "")
    known_hosts.write_text(untrusted.stderr.splitlines()[-1])
    path = ("--path", "/interfaces/interface[name=r'et.0']/state/description")
    with Running(*netconf, *path) as lite, Running(*netconf, *path, "--rfc8641") as classic:
        lite.record("resync")
        classic.record("push-update")
        ip("link", "set", "eth0", "alias", "a<b")
        assert interface_in(lite.record("on-change-update")) == {
            "name": "eth0",
            "description": "a<b",
        }
        assert "a&lt;b" in classic.record("push-change-update")["xml"]
        assert (lite.stop(), classic.stop()) == (0, 0)
    refused = ypbridge(*netconf, "--path", "/example:absent")
    assert refused.returncode == 1 and "was refused" in refused.stderr
    (tmp_path / "password").write_text("wrong")
    assert "the login was refused" in ypbridge(*netconf).stderr


def on_a_terminal(*arguments):
    controller, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "160"}
    with subprocess.Popen([*YPBRIDGE, *map(str, arguments)], stdout=terminal, env=environment):
        os.close(terminal)
        shown = b""
        with open(controller, "rb", 0) as screen, pytest.raises(OSError):
            while True:
                shown += screen.read(4096)
    return shown.decode()


@pytest.fixture
def story(tmp_path):
    """A capture in which eth1 is deleted, eth2 vanishes, and eth0 has a hostile description."""

    def update(sequence, kind, second, *interfaces, **more):
        records = [
            {"target-path": f"interface[name='{each['name']}']"}
            | ({"data": {"ietf-interfaces:interface": [each]}} if len(each) > 1 else {})
            for each in interfaces
        ]
        prefix, time = "/ietf-interfaces:interfaces", f"2026-01-01T00:00:0{second}Z"
        return envelope(
            sequence, time=time, path_prefix=prefix, snapshot_type=kind, updates=records, **more
        )

    def link(name, octets):
        counters = {"statistics": {"in-octets": str(octets)}}
        return {"name": name, "oper-status": "up", "description": "\x1b[2J[red]x"} | counters

    messages = [
        envelope(0, "subscription-started", name="links"),
        update(1, "resync", 0, *(link(f"eth{n}", 1000) for n in range(3)), complete=[None]),
        update(2, "on-change-delete", 1, {"name": "eth1"}),
        update(3, "periodic", 2, link("eth0", 3000), complete=[None]),
    ]
    (tmp_path / "story.pcap").write_bytes(capture_of(messages))
    return tmp_path / "story.pcap"


def test_a_terminal_gets_readable_lines_in_which_text_stays_text(story):
    lines = [
        line.split("  ", 1)[1] for line in on_a_terminal("collect", "--pcap", story).splitlines()
    ]
    assert lines[0] == "router  #0  subscription-started  id 1  name=links"
    assert lines[2] == "router  #2  on-change-delete  id 1  eth1 deleted"
    assert r"eth0 oper-status=up in-octets=3000 description=\x1b[2J[red]x  complete" in lines[3]


def test_watch_shows_the_interfaces_that_are_left_with_their_rates(story):
    shown = on_a_terminal("collect", "--pcap", story, "--watch")
    [row] = [line for line in shown.splitlines() if "eth" in line]
    for cell in ("eth0", "3,000", "8,000", r"\x1b[2J[red]x"):
        assert cell in row


def test_a_port_in_use_and_a_missing_file_each_get_one_line(receiver):
    for arguments, cause in (
        (("--udp", f"127.0.0.1:{receiver.port}"), "Address already in use"),
        (("--pcap", "absent.pcap"), "cannot read absent.pcap"),
    ):
        done = ypbridge("collect", *arguments)
        assert (done.returncode, done.stderr.count("\n")) == (1, 1)
        assert cause in done.stderr


@pytest.mark.parametrize("option", ["--netconf", "--gnmi"])
def test_a_closed_port_is_one_plain_line(option):
    done = ypbridge("collect", option, address := f"127.0.0.1:{free_port()}")
    assert done.returncode == 1
    assert done.stderr.endswith(f" at {address}: the connection was refused\n")
    assert done.stderr.count("\n") == 1

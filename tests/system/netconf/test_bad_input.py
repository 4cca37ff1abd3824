"""Clients that send nonsense, too much, or read nothing, beside one that behaves."""

import contextlib
import socket

import paramiko
import pytest

from support import netns
from support.agent import TIMEOUT
from support.netconf import (
    FILTERS,
    LINKS,
    NS,
    PASSWORD,
    classic_request,
    filter_xml,
    identity,
    lite_request,
    name_of,
    on_change,
    periodic,
    text,
    texts,
)
from support.repository import eventually

RPC = f'<rpc message-id="7" xmlns="{NS["nc"]}">%s</rpc>'
LAUGHS = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
BAD_REQUESTS = {
    "not XML": ("hello", "malformed-message"),
    "unclosed": (RPC % "<get>", "malformed-message"),
    "not UTF-8": (RPC.encode() % b"<get>\xff</get>", "malformed-message"),
    "NUL": (RPC % "<get>\0</get>", "malformed-message"),
    "entities": (f'<!DOCTYPE rpc [<!ENTITY e0 "x">{LAUGHS}]>' + RPC % "&e9;", "malformed-message"),
    "deep": (RPC % ("<a>" * 100_000 + "</a>" * 100_000), "too-big"),
    "wide": (RPC % ("<a/>" * 300_000), "too-big"),
    "no rpc": ('<get xmlns="urn:example"/>', "unknown-element"),
    "no id": (RPC.replace('message-id="7"', "") % "<get/>", "missing-attribute"),
    "no operation": (RPC % "", "missing-element"),
    "two operations": (RPC % "<get/><get/>", "unknown-element"),
    "unknown operation": (RPC % '<reboot xmlns="urn:example"/>', "operation-not-supported"),
    "not advertised": (RPC % "<commit/>", "operation-not-supported"),
    "a notification": (RPC % f'<push-update xmlns="{NS["yp"]}"/>', "operation-not-supported"),
    "unknown input": (RPC % "<get><depth/></get>", "unknown-element"),
    "missing input": (RPC % "<kill-session/>", "missing-element"),
    "candidate": (RPC % "<lock><target><candidate/></target></lock>", "unknown-element"),
    "filter type": (RPC % '<get><filter type="sql"/></get>', "bad-attribute"),
    "bad xpath": (RPC % '<get><filter type="xpath" select="(("/></get>', "invalid-value"),
    "no nodes": (RPC % '<get><filter type="xpath" select="1+1"/></get>', "invalid-value"),
    "empty action": (RPC % '<action xmlns="urn:ietf:params:xml:ns:yang:1"/>', "bad-element"),
}


@pytest.fixture
def healthy(router):
    """A subscriber who must notice nothing."""
    client = router.raw()
    client.ask(classic_request(on_change(), FILTERS, "running"))
    yield
    router.edit(filter_xml("afterwards"))
    assert text(client.read(), "patch-id") == "0"


def test_a_bad_request_gets_its_error_and_the_session_goes_on(router, healthy):
    client = router.raw()
    for case, (message, tag) in BAD_REQUESTS.items():
        client.send(message)
        reply = client.read()
        assert text(reply, "error-tag") == tag, (case, text(reply, "error-message"))
        assert reply.get("message-id") == (None if case in ("not XML", "no rpc", "no id") else "7")
    assert name_of(client.ask("<close-session/>")[0]) == "ok"
    assert client.read() is None


def test_an_external_entity_is_not_read(router, tmp_path):
    (tmp_path / "secret").write_text("ietf-interfaces")
    client = router.raw()
    asked = f'<get-schema xmlns="{NS["ncm"]}"><identifier>&e;</identifier></get-schema>'
    client.send(f'<!DOCTYPE rpc [<!ENTITY e SYSTEM "{tmp_path}/secret">]>' + RPC % asked)
    assert text(client.read(), "error-tag") == "malformed-message"


def test_base_10_pipelined_requests_are_answered_in_order_after_the_input_ends(router):
    client = router.raw(base="1.0")
    attributes = 'xmlns:x="urn:example" x:note="&lt;]]&gt;]]&gt;" message-id'
    client.send(RPC.replace("message-id", attributes) % "<get><filter/></get>")
    client.send("\n<?xml version='1.0'?>" + RPC % "<get>")
    client.channel.shutdown_write()
    assert client.read().get("{urn:example}note") == "<]]>]]>"
    assert text(client.read(), "error-tag") == "operation-failed", "1.0 has no malformed-message"
    assert client.read() is None


@pytest.mark.parametrize("data", [b"<rpc/>]]>]]>", b"\n#0\n", b"\n#01\nx", b"\n##\n", b"\n#1\nxy"])
def test_bad_framing_ends_the_session(router, healthy, data):
    client = router.raw()
    client.write(data)
    assert client.read() is None


@pytest.mark.parametrize(
    ("base", "data"),
    [("1.1", b"\n#4294967295\n"), ("1.0", b" " * 4_200_000)],
    ids=["announced", "sent"],
)
def test_an_oversized_message_is_refused_and_ends_the_session(router, healthy, base, data):
    client = router.raw(base=base)
    client.write(data)
    assert text(client.read(), "error-tag") == "too-big"
    assert client.read() is None


def test_a_bad_hello_ends_the_session(router):
    def bad_hellos():
        return int(text(router.get("/ncm:netconf-state/ncm:statistics"), "in-bad-hellos"))

    before = bad_hellos()
    base = "<capabilities><capability>urn:ietf:params:netconf:base:1.0</capability></capabilities>"
    hello = f'<hello xmlns="{NS["nc"]}">%s</hello>'
    for message in (
        RPC % "<get/>",
        hello % base.replace("1.0", "9.9"),
        hello % f"{base}<session-id>1</session-id>",
        "<hello",
    ):
        client = router.raw(base=None)
        client.send(message)
        assert client.read() is None
    assert bad_hellos() == before + 4


def test_ssh_offers_nothing_but_netconf(router):
    transport = router.raw().transport
    for request in (
        lambda: transport.open_session().exec_command("true"),
        lambda: transport.open_session().invoke_shell(),
        lambda: transport.open_session().invoke_subsystem("sftp"),
        lambda: transport.open_channel("direct-tcpip", ("127.0.0.1", router.port), ("", 0)),
        lambda: transport.request_port_forward("127.0.0.1", 0),
    ):
        with pytest.raises(paramiko.SSHException):
            request()


def test_connections_that_never_log_in_are_limited(router, healthy):
    with contextlib.ExitStack() as stack:
        greetings = []
        for _ in range(20):
            address, source = ("127.0.0.1", router.port), ("127.0.0.2", 0)
            sock = stack.enter_context(socket.create_connection(address, TIMEOUT, source))
            with contextlib.suppress(ConnectionResetError):
                greetings.append(sock.recv(7))
        assert greetings.count(b"SSH-2.0") == 16
        assert name_of(router.raw().ask("<get><filter/></get>")[0]) == "data"


def test_sessions_are_limited(router):
    opened = 1  # The router's own.
    with pytest.raises(paramiko.SSHException), contextlib.ExitStack() as stack:
        for _ in range(5):
            transport = stack.enter_context(paramiko.Transport(("127.0.0.1", router.port)))
            transport.connect(username="operator", password=PASSWORD)
            for _ in range(8):
                stack.enter_context(transport.open_session()).invoke_subsystem("netconf")
                opened += 1
    assert opened == 32


def test_a_flood_of_subscriptions_is_refused_beyond_the_limits(router, healthy):
    accepted = []
    for session in range(5):
        client = router.raw()
        for number in range(34):
            lite = lite_request(f"{session}-{number}")
            client.request(lite if number % 2 else classic_request(on_change()))
        replies = []
        while len(replies) < 34:
            replies += [message for message in [client.read()] if name_of(message) == "rpc-reply"]
        errors = [reply[0] for reply in replies if name_of(reply[0]) == "rpc-error"]
        assert {text(error, "error-tag") for error in errors} == {"resource-denied"}
        assert {identity(error) for error in errors} == {
            "ietf-yp-lite:insufficient-resources",
            "ietf-subscribed-notifications:insufficient-resources",
        }
        accepted.append(34 - len(errors))
    assert accepted == [32, 32, 32, 31, 0]


def test_a_client_that_stops_reading_is_terminated_beside_a_healthy_one(router):
    netns.ip_batch(f"link add a{n} type veth peer name b{n}" for n in range(40))
    eventually(lambda: len(texts(router.get(LINKS), "interface")) == 81)
    fast = "<periodic><period>10</period></periodic>"
    healthy, stalled = router.raw(), router.raw(window=1 << 15)
    since = len(router.agent.lines)
    stalled.request(lite_request("stalled", fast))
    stalled.request(classic_request(periodic(10)))
    healthy.ask(
        lite_request("healthy", fast, "<path>/ietf-interfaces:interfaces/interface/name</path>")
    )
    numbers = []
    while sum("cannot keep up" in line for line in router.agent.lines[since:]) < 2:
        numbers.append(int(text(healthy.read(), "sequence-number")))
        assert len(numbers) < 600
    assert numbers == list(range(len(numbers))) and len(numbers) > 10
    reasons = set()
    while len(reasons) < 2:
        if (ended := stalled.read().find(".//{*}subscription-terminated")) is not None:
            reasons.add(identity(ended))
    assert reasons == {
        "ietf-yp-lite:unsupportable-volume",
        "ypbridge-lite-extensions:unsupportable-volume",
    }
    assert name_of(stalled.ask("<get><filter/></get>")[0]) == "data"

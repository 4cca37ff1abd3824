"""A client that takes all it can get leaves room for the others."""

import contextlib
import select
import socket
import ssl

import paramiko
import pytest

from support.gnmi import IETF, refusal
from support.netconf import (
    NS,
    PASSWORD,
    classic_request,
    identity,
    lite_request,
    name_of,
    on_change,
    operation,
    text,
)
from support.repository import eventually

GREEDY = "127.0.0.2"
LOOPBACK = f"{IETF}[name=lo]/oper-status"
HTTP2_PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + b"\0\0\0\x04\0\0\0\0\0"


def connect(fronts, port, source=GREEDY):
    made = socket.create_connection(("127.0.0.1", port), 30, (source, 0))
    return fronts.clients.enter_context(made)


def count_open(sockets):
    poll = select.poll()
    for each in sockets:
        poll.register(each, select.POLLRDHUP)
    return len(sockets) - len(poll.poll(0))


def log_in(fronts, user, source=GREEDY):
    transport = paramiko.Transport(connect(fronts, fronts.netconf_port, source))
    fronts.clients.callback(transport.close)
    transport.connect(username=user, password=PASSWORD)
    return transport


def open_session(transport):
    channel = transport.open_session()
    channel.invoke_subsystem("netconf")
    return channel


@pytest.mark.parametrize("source", [GREEDY, "127.0.0.1"])
@pytest.mark.parametrize("shakes_hands", [True, False])
def test_gnmi_connections_that_never_log_in_make_way(fronts, shakes_hands, source):
    collector = fronts.gnmi("operator").subscribe(LOOPBACK, mode="POLL")
    collector.sync()
    context = ssl.create_default_context(cafile=fronts.certificate)
    context.set_alpn_protocols(["h2"])
    since, idle = len(fronts.agent.lines), []
    for _ in range(128):
        made = connect(fronts, fronts.gnmi_port, source)
        with contextlib.suppress(OSError):
            if shakes_hands:
                made = context.wrap_socket(made, server_hostname="localhost")
                fronts.clients.enter_context(made).sendall(HTTP2_PREFACE)
            idle.append(made)
    assert fronts.gnmi("viewer").get(LOOPBACK)
    fronts.agent.wait_for_log(f"connections from {source} refused", since)
    assert count_open(idle) < 128
    assert not collector.call.done()


def test_one_users_gnmi_subscriptions_leave_room_for_another(fronts):
    greedy, since = fronts.gnmi("viewer"), len(fronts.agent.lines)
    for _ in range(64):
        assert greedy.subscribe(LOOPBACK).sync()
    assert refusal(fronts.gnmi("viewer").once, LOOPBACK)[0] == "RESOURCE_EXHAUSTED"
    assert fronts.gnmi("operator").subscribe(LOOPBACK).sync()
    fronts.agent.wait_for_log("all 64 gNMI subscriptions are taken, 64 of them by 'viewer'", since)
    fronts.agent.wait_for_log("Subscribe by 'viewer' from 127.0.0.1.* refused .* at most 64", since)


def test_one_users_gnmi_connections_leave_room_for_another(fronts):
    for _ in range(128):
        fronts.gnmi("viewer").capabilities()
    assert refusal(fronts.gnmi("viewer").capabilities)[0] == "RESOURCE_EXHAUSTED"
    assert fronts.gnmi("operator").get(LOOPBACK)


def test_one_users_netconf_sessions_leave_room_for_another(fronts):
    transports = [log_in(fronts, "viewer") for _ in range(5)]
    held = [open_session(transports[number % 4]) for number in range(32)]
    with pytest.raises(paramiko.SSHException):
        open_session(transports[4])
    assert name_of(fronts.netconf("operator").hello) == "hello"
    fronts.agent.wait_for_log(f"session by 'viewer' from {GREEDY} refused")
    assert not any(channel.closed for channel in held)


def test_one_users_netconf_connections_leave_room_for_another(fronts):
    for _ in range(64):
        log_in(fronts, "viewer")
    with contextlib.suppress(paramiko.SSHException, EOFError):
        log_in(fronts, "viewer")
    assert name_of(fronts.netconf("operator").hello) == "hello"
    fronts.agent.wait_for_log(f"connection by 'viewer' from {GREEDY} refused")


def test_a_few_addresses_that_never_log_in_leave_room_on_netconf(fronts):
    for number in range(64):
        connect(fronts, fronts.netconf_port, f"127.0.0.{2 + number % 4}").recv(1)
    assert name_of(fronts.netconf("operator").hello) == "hello"


def test_one_users_dynamic_subscriptions_leave_room_for_another(fronts):
    request = classic_request(on_change())
    for session in [fronts.netconf("viewer") for _ in range(4)]:
        assert all(name_of(session.ask(request)[0]) == "id" for _ in range(32))
    assert text(fronts.netconf("viewer").ask(request), "error-tag") == "resource-denied"
    assert name_of(fronts.netconf("operator").ask(request)[0]) == "id"
    fronts.clients.close()
    eventually(lambda: not fronts.agent.status()["yang-push"])


def test_the_limit_on_a_subtree_filter_counts_nodes_that_the_schema_lacks(fronts):
    def nodes(count):
        return f'<unknown xmlns="{NS["if"]}">{"<a/>" * (count - 1)}</unknown>'

    def get(count):
        return operation("nc:get", f"<nc:filter>{nodes(count)}</nc:filter>")

    session, many = fronts.netconf("viewer"), nodes(4097)
    assert name_of(session.ask(get(4096))[0]) == "data"
    nmda = f"<ncds:datastore>ds:running</ncds:datastore><ncds:subtree-filter>{many}"
    for request in get(240_000), operation("ncds:get-data", f"{nmda}</ncds:subtree-filter>"):
        assert "at most 4096 nodes" in text(session.ask(request), "error-message")
    classic = f"<yp:datastore-subtree-filter>{many}</yp:datastore-subtree-filter>"
    for request, module in (
        (lite_request(target=f"<subtree>{many}</subtree>"), "ietf-yp-lite"),
        (classic_request(on_change() + classic, None), "ietf-subscribed-notifications"),
    ):
        reply = session.ask(request)
        assert "at most 4096 nodes" in text(reply, "error-message")
        assert identity(reply) == f"{module}:filter-unsupported"

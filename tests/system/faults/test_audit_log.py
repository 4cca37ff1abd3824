"""Each change and each refusal leaves one line, with who, from where and what, and no value."""

import itertools
import re

import paramiko
import pytest

from support.agent import subscription, telemetry, udp_receiver
from support.gnmi import IETF, on, refusal
from support.netconf import (
    NS,
    RawClient,
    classic_request,
    configured_xml,
    filter_xml,
    lite_request,
    on_change,
    operation,
    periodic,
    telemetry_xml,
    text,
)
from support.repository import eventually

TELEMETRY = "/ietf-yp-lite-config:datastore-telemetry"
SECRET = "hunter2"
RUNNING = "<target><running/></target>"
_MARKS = itertools.count()


@pytest.fixture
def line(fronts):
    """Makes a call, and gives the one line that it logged."""
    marker = fronts.gnmi("operator")

    def mark():
        name = f"mark{next(_MARKS)}"
        refusal(marker.get, f"/{name}")
        return fronts.agent.lines.index(fronts.agent.wait_for_log(rf"/{name}\b"))

    def logged(call, *arguments, **more):
        start = mark()
        call(*arguments, **more)
        lines = fronts.agent.lines[start + 1 : mark()]
        # The publisher has lines of its own, on the state of receivers and subscriptions.
        [found] = [each for each in lines if re.search("gNMI|NETCONF", each)]
        assert SECRET not in "".join(lines)
        return found

    return logged


def edit(content):
    return operation("edit-config", f"{RUNNING}<config>{content}</config>")


def test_a_set_that_exports_everything_is_logged(fronts, line):
    root = fronts.gnmi("root")
    everything = subscription("all", "/") | {"description": SECRET}
    [content] = telemetry([udp_receiver(9)], [everything]).values()
    found = line(root.set, update_={TELEMETRY: content})
    assert re.search(r"INFO gNMI Set by 'root' from 127\.0\.0\.1:\d+ done", found)
    assert f"created {TELEMETRY}/receivers/receiver[name='noc']" in found
    assert f"created {TELEMETRY}/subscriptions/subscription[name='all']" in found
    assert "done: no change" in line(root.set, update_={TELEMETRY: content})
    assert f"deleted {TELEMETRY}/receivers/receiver[name='noc']" in line(root.set, [TELEMETRY])


def test_each_refusal_on_gnmi_is_logged(fronts, line):
    viewer, root = fronts.gnmi("viewer"), fronts.gnmi("root")
    named = {f"{TELEMETRY}/filters/filter[name={SECRET}]/path": "/"}
    mistyped = {f"{TELEMETRY}/receivers/receiver[name=a]/encoding": SECRET}
    too_fast = on(f"{IETF}[name={SECRET}]", "SAMPLE", sample_interval=0.001)
    for call, expected in (
        (lambda: viewer.set(update_=named), "Set by 'viewer' .*PERMISSION_DENIED.*telemetry"),
        (lambda: root.set(update_=mistyped), "Set by 'root' .*INVALID_ARGUMENT"),
        (lambda: viewer.subscribe().next(), "Subscribe by 'viewer' .*INVALID_ARGUMENT"),
        (lambda: viewer.subscribe(too_fast).next(), "Subscribe by 'viewer' .*the shortest is"),
        (fronts.gnmi("nemo", SECRET).capabilities, "Capabilities by 'nemo' .*UNAUTHENTICATED"),
    ):
        found = line(refusal, call)
        assert re.search(f"WARNING gNMI {expected}", found) and "from 127.0.0.1:" in found


def test_each_change_on_netconf_is_logged(fronts, line):
    root, other = fronts.netconf("root"), fronts.netconf("viewer")
    classic = text(other.ask(classic_request(on_change())), "id")
    receiver = "<receivers><receiver><name>noc</name><reset/></receiver></receivers>"
    reset = f'<action xmlns="urn:ietf:params:xml:ns:yang:1">{telemetry_xml(receiver)}</action>'
    group = f"<groups><group><name>{SECRET}</name></group></groups>"
    copy = "<copy-config><target><{}/></target><source><{}/></source></copy-config>".format
    session = text(other.hello, "session-id")
    for request, name, subject in (
        (copy("startup", "running"), "copy-config", "running to startup"),
        (f"<lock>{RUNNING}</lock>", "lock", "running"),
        (edit(configured_xml(9)), "edit-config", "receiver[name='noc']"),
        (edit(f'<nacm xmlns="{NS["nacm"]}">{group}</nacm>'), "edit-config", "nacm/groups/group"),
        (f"<unlock>{RUNNING}</unlock>", "unlock", "running"),
        (reset, "reset", "receiver 'noc'"),
        (copy("running", "startup"), "copy-config", "deleted "),
        (operation("sn:kill-subscription", f"<sn:id>{classic}</sn:id>"), "kill-sub", classic),
        (f"<kill-session><session-id>{session}</session-id></kill-session>", "kill-", "'viewer'"),
        # Last, since its notification would be taken for the next reply.
        (lite_request("mine"), "establish-subscription", "name 'mine'"),
    ):
        found = line(root.ask, request)
        assert re.search(rf"INFO NETCONF {name}\S* by 'root' from 127\.0\.0\.1 done", found)
        assert subject in found


def test_each_refusal_on_netconf_is_logged(fronts, line):
    viewer, root = fronts.netconf("viewer"), fronts.netconf("root")
    mistyped = configured_xml(SECRET)
    for session, request, expected in (
        (viewer, edit(filter_xml(SECRET)), "edit-config by 'viewer' .*access-denied"),
        (root, edit(mistyped), "edit-config by 'root' .*invalid-value.*remote-port"),
        (root, edit(f"<{SECRET}>"), "request by 'root' .*malformed-message"),
        (viewer, "<kill-session/>", "kill-session by 'viewer' .*access-denied"),
        (viewer, classic_request(periodic(1)), "establish-subscription by 'viewer' .*period"),
        (viewer, "<reboot/>", "reboot by 'viewer' .*operation-not-supported"),
    ):
        assert re.search(f"WARNING NETCONF {expected}", line(session.ask, request))
    command = viewer.transport.open_session().exec_command
    assert "command by 'viewer'" in line(pytest.raises, paramiko.SSHException, command, SECRET)
    found = line(pytest.raises, paramiko.SSHException, RawClient, fronts.netconf_port, "nemo")
    assert "login by 'nemo' (not logged in) from 127.0.0.1 refused" in found


def test_a_clients_text_cannot_start_a_line(fronts, line):
    root, forged = fronts.gnmi("root"), "a\nINFO forged\u2028\x85"
    entry = {"name": forged, "path": "/"}
    assert r"a\nINFO" in line(root.set, update_={f"{TELEMETRY}/filters": {"filter": [entry]}})
    assert line(refusal, root.get, "/a\r\u2028\x1b").rstrip("\n").isprintable()
    assert line(root.set, [TELEMETRY]).rstrip("\n").isprintable()


def test_a_flood_of_refusals_is_bounded_and_counted_and_hides_no_change(fronts):
    root, since = fronts.netconf("root"), len(fronts.agent.lines)
    for _ in range(1000):
        root.request("<flood/>")
    for _ in range(1000):
        root.read()
    root.ask(edit(filter_xml("amid")))
    fronts.agent.wait_for_log(r"created .*\[name='amid'\]", since)

    def counts():
        log = "".join(fronts.agent.lines[since:])
        return log.count("NETCONF flood"), sum(map(int, re.findall(r"(\d+) more requests", log)))

    eventually(lambda: sum(counts()) == 1000)
    assert counts()[0] < 1000

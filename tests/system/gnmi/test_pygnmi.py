"""pygnmi, unchanged, against the agent's own certificate and real links."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from pygnmi.client import gNMIclient, telemetryParser

from support import netns
from support.agent import TIMEOUT, subscription, udp_receiver
from support.gnmi_router import PASSWORD
from support.lite import UdpReceiver

# Closing a client ends its reader thread with an exception.
pytestmark = pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")

ENCODINGS = ["json", "json_ietf", "proto"]
WAN = "interfaces/interface[name=wan0]"
LITE = "ietf-yp-lite-config:datastore-telemetry"


@pytest.fixture
def pygnmi(target):
    address = "127.0.0.1", target.port
    with gNMIclient(address, "root", PASSWORD, skip_verify=True, gnmi_timeout=TIMEOUT) as client:
        yield client


def leaves(message):
    return {update["path"]: update["val"] for update in message["update"]["update"]}


def wanted(path, mode, encoding, per_path="on_change", **more):
    listed = [{"path": path, "mode": per_path, **more}]
    return {"subscription": listed, "mode": mode, "encoding": encoding}


def sent_octets():
    return netns.ip_json("-s link show wan0")[0]["stats64"]["tx"]["bytes"]


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_get_returns_the_kernels_values(pygnmi, encoding):
    netns.send_frames("wan0", 3)
    [link] = netns.ip_json("link show wan0")
    reply = pygnmi.get(path=[f"/ietf-interfaces:{WAN}", f"/{WAN}"], encoding=encoding)
    ietf, view = (leaves({"update": each}) for each in reply["notification"])
    assert ietf[f"{WAN}/if-index"] == view[f"{WAN}/state/ifindex"] == link["ifindex"]
    assert view[f"{WAN}/ethernet/state/mac-address"] == link["address"]
    assert view[f"{WAN}/state/mtu"] == link["mtu"]
    assert int(ietf[f"{WAN}/statistics/out-octets"]) == sent_octets() > 0


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_once_and_poll(pygnmi, encoding):
    *updates, sync = pygnmi.subscribe2(wanted("/ietf-interfaces:interfaces", "once", encoding))
    assert sync == {"sync_response": True}
    assert leaves(updates[0])[f"{WAN}/oper-status"] == "up"
    polled = pygnmi.subscribe2(wanted("/interfaces", "poll", encoding))
    netns.send_frames("wan0", 1)
    # pygnmi reads one answer behind, since it does not expect the initial one.
    answers = [leaves(polled.get_update(TIMEOUT)) for _ in range(3)]
    assert int(answers[-1][f"{WAN}/state/counters/out-octets"]) == sent_octets()
    polled.close()


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("mode", ["on_change", "target_defined", "sample"])
@pytest.mark.parametrize("api", ["subscribe", "subscribe2"])
def test_a_stream_tells_of_a_change(pygnmi, api, mode, encoding):
    netns.ip("link set wan0 alias before")
    stream = getattr(pygnmi, api)(
        wanted("openconfig:/interfaces/interface", "stream", encoding, mode)
    )
    read = (
        (lambda: telemetryParser(next(stream)))
        if api == "subscribe"
        else (lambda: stream.get_update(TIMEOUT))
    )
    while "sync_response" not in read():
        pass
    netns.ip("link set wan0 alias after")
    while leaves(read()).get(f"{WAN}/state/description") != "after":
        pass
    stream.cancel() if api == "subscribe" else stream.close()


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("mode", ["once", "poll"])
def test_the_old_api_gets_once_and_poll(pygnmi, mode, encoding):
    stream = pygnmi.subscribe(wanted(f"/{WAN}/state/name", mode, encoding))
    answer, sync, *_ = map(telemetryParser, stream)
    assert (leaves(answer), sync) == ({f"{WAN}/state/name": "wan0"}, {"sync_response": True})


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_set_starts_changes_and_ends_a_lite_subscription(pygnmi, encoding):
    links = f"{LITE}/subscriptions/subscription[name=links]"
    with UdpReceiver() as receiver:
        noc = f"{LITE}/receivers/receiver[name=noc]", udp_receiver(receiver.port)
        pygnmi.set(replace=[noc, (links, subscription())], encoding=encoding)
        assert "wan0" in receiver.until("resync").entries
        path = "/ietf-interfaces:interfaces/interface[name='lo']"
        pygnmi.set(update=[(f"{links}/target/path", path)], encoding=encoding)
        assert receiver.until("resync").entries.keys() == {"lo"}
        pygnmi.set(delete=[LITE])
        receiver.until("subscription-terminated")


def command_line(target, operation, *more):
    program = sys.executable, "-u", Path(sys.executable).with_name("pygnmicli")
    login = "-t", f"127.0.0.1:{target.port}", "-u", "root", "-p", PASSWORD, "--skip-verify"
    return subprocess.Popen(
        [*program, *login, "--gnmi-timeout", str(TIMEOUT), "-o", operation, *more],
        cwd=target.folder,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(
    "operation", ["get", "subscribe-once", "subscribe-poll", "subscribe-stream"]
)
def test_pygnmicli_reads(target, operation, encoding):
    with command_line(target, operation, "-e", encoding, "-x", f"/{WAN}/state") as process:
        try:
            print(file=process.stdin, flush=True)
            assert any('"val": "wan0"' in line for line in process.stdout)
        finally:
            process.send_signal(signal.SIGKILL)


def test_pygnmicli_sets(target, pygnmi):
    file = target.folder / "value.json"
    file.write_text(json.dumps({"exec-default": "deny"}))
    with command_line(target, "set-update", "-x", "ietf-netconf-acm:nacm", "-f", file) as process:
        assert '"op": "UPDATE"' in process.communicate(timeout=TIMEOUT)[0]
    [reply] = pygnmi.get(path=["ietf-netconf-acm:nacm/exec-default"])["notification"]
    assert reply["update"][0]["val"] == "deny"

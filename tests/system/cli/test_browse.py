"""`get`, `paths` and `reset`, against a real agent and against targets that are not ours."""

import asyncio
import json
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
import pytest
from click.testing import CliRunner
from pygnmi.spec.v080 import gnmi_pb2, gnmi_pb2_grpc

from support import netns
from support.agent import INTERFACES, Agent, subscription, telemetry, udp_receiver
from support.lite import UdpReceiver
from ypbridge.cli import main
from ypbridge.engine.core import Engine
from ypbridge.engine.store import OPERATIONAL, Rank
from ypbridge.host import queries
from ypbridge.host.control import query
from ypbridge.model.data.tree import leaves
from ypbridge.model.errors import DataError
from ypbridge.model.filters.coverage import is_silent
from ypbridge.model.schema.library import full_schema

OPENCONFIG = "/openconfig-interfaces:interfaces/interface"


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="module")
def agent(tmp_path_factory):
    netns.add_veth("eth0", "eth1")
    netns.ip("link", "set", "eth0", "mtu", "1400")
    netns.ip("address", "add", "192.0.2.1/24", "dev", "eth0")
    port = netns.free_port()
    with UdpReceiver() as receiver:
        config = telemetry([udp_receiver(receiver.port)], [subscription(on_change={})])
        sources = [f"--source={name}" for name in ("system", "hardware", "routes")]
        arguments = "--gnmi", f":{port}", "--insecure", *sources
        with Agent(tmp_path_factory.mktemp("agent"), *arguments, config=config) as agent:
            agent.port, agent.receiver = port, receiver
            agent.run = lambda *words: run(*words, "--state-dir", agent.state_dir)
            yield agent
    netns.delete_links()


def test_get_on_the_router_needs_no_port_and_takes_either_model(agent):
    done = agent.run(
        "get",
        "/interfaces/interface[name=eth*]/state/mtu",
        "if:interfaces/interface[name=eth0]/ipv4/address/prefix-length",
        "/system/state/hostname",
    )
    assert set(done.stdout.splitlines()) == {
        f"{OPENCONFIG}[name='eth0']/state/mtu: 1400",
        f"{OPENCONFIG}[name='eth1']/state/mtu: 1500",
        f"{INTERFACES}[name='eth0']/ietf-ip:ipv4/address[ip='192.0.2.1']/prefix-length: 24",
        f"/openconfig-system:system/state/hostname: {socket.gethostname().lower()}",
    }


def test_what_get_prints_can_be_asked_for_again(agent):
    values = json.loads(agent.run("get", "--json", f"{INTERFACES}[name=eth0]/ipv4").stdout)
    assert len(values) > 3
    for path, value in values.items():
        assert json.loads(agent.run("get", "--json", path).stdout) == {path: value}


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("/interfaces/interface[name=eth9]", "there is no data"),
        ("/interfaces/interface/state/oper-staus", "did you mean 'oper-status'?"),
        ("/interfaces/interface[id=1]", "'id' is not a key"),
        ("/lldp", "needs --source lldp"),
        ("/network-instances/network-instance/fdb", "needs --source fdb"),
        ("/interfaces/interface/hold-time", "no source"),
        ("eth0", "`ypbridge paths WORD`"),
    ],
)
def test_get_says_why_it_has_nothing(agent, path, cause):
    done = agent.run("get", path)
    assert (done.exit_code, done.stdout) == (1, "")
    assert cause in done.stderr


@pytest.mark.parametrize("encoding", [(), ("--encoding", "proto")])
def test_get_by_gnmi_goes_on_past_a_path_without_data(agent, encoding):
    paths = "/interfaces/interface[name=eth9]", "/interfaces/interface[name=eth0]/state/mtu"
    done = run("get", "--gnmi", f":{agent.port}", "--insecure", *encoding, *paths)
    assert done.stdout.endswith("interface[name='eth0']/state/mtu: 1400\n")
    assert done.exit_code == 1 and "eth9" in done.stderr


@pytest.mark.parametrize("remote", [("leaf1:57400",), ("-u", "viewer"), ("--no-verify",)])
def test_what_is_meant_for_another_router_is_not_answered_locally(agent, remote):
    done = agent.run("get", *remote, "/interfaces")
    assert (done.exit_code, done.stdout) == (2, "") and "--gnmi" in done.stderr


def test_the_agent_refuses_to_build_too_large_an_answer(schema, monkeypatch):
    async def get(limit):
        engine = Engine(schema)
        for name in "abc":
            layer = engine.store.layer(OPERATIONAL, Rank.KERNEL)
            layer.put(schema.node(INTERFACES), (name,), {"name": name})
        monkeypatch.setattr(queries, "MAX_ENTRIES_READ", limit)
        return await queries.Queries(engine, None).get(INTERFACES)

    assert len(asyncio.run(get(3))["ietf-interfaces:interfaces"]["interface"]) == 3
    with pytest.raises(DataError, match="more than 2 list entries"):
        asyncio.run(get(2))


def test_an_address_without_a_host_listens_everywhere(agent):
    for host in ("127.0.0.1", "::1", "192.0.2.1"):
        socket.create_connection((host, agent.port), 10).close()


def test_paths_tells_what_triggers_and_what_needs_a_source(agent):
    def listed(*words):
        rows = json.loads(agent.run("paths", "--json", *words).stdout)
        return {row["path"]: (row["on-change"], row["needs-source"]) for row in rows}

    assert listed("OPER-status")[f"{INTERFACES}/oper-status"] == ("yes", None)
    assert listed("counters", "in-octets")[f"{OPENCONFIG}/state/counters/in-octets"] == ("no", None)
    overview = listed()
    assert overview[INTERFACES] == ("partly", None)
    assert overview["/openconfig-lldp:lldp"][1] == "lldp"
    assert overview["/openconfig-system:system"][1] is None
    assert not any("interfaces-state" in path for path in overview)
    assert "did you mean 'oper-status'" in agent.run("paths", "operstatus").stderr


def test_paths_works_without_an_agent(tmp_path):
    done = run("paths", "session-state", "--state-dir", tmp_path)
    assert done.stdout.endswith("/neighbor/state/session-state  (needs --source bgp)\n")


def test_nothing_that_is_reported_is_said_to_have_no_data(agent):
    root, seen = full_schema().root, set()
    for path in ("/", OPENCONFIG):
        seen |= {leaf for leaf, _, _ in leaves(root, query(agent.state_dir, "get", path))}
    assert len(seen) > 200
    assert not [leaf for leaf in seen if is_silent(leaf)]


@pytest.mark.parametrize("arguments", [("links",), ("--receiver", "noc")])
def test_reset_ends_and_starts_the_subscription(agent, arguments):
    assert agent.run("reset", *arguments).exit_code == 0
    ended = agent.receiver.until("subscription-terminated")
    assert ended.body["reason"] == "ypbridge-lite:reset"
    assert agent.receiver.next().kind == "subscription-started"


@pytest.mark.parametrize(
    ("name", "hint"), [("link", "did you mean 'links'"), ("noc", "--receiver")]
)
def test_reset_of_an_unknown_name_fails(agent, name, hint):
    done = agent.run("reset", name)
    assert done.exit_code == 1 and hint in done.stderr


@pytest.mark.parametrize("request_", [b"", b"{\n", b"[1]\n", b"\xff\n"])
def test_the_agent_outlives_a_bad_request(agent, request_, monkeypatch):
    monkeypatch.chdir(agent.state_dir)
    with socket.socket(socket.AF_UNIX) as client:
        client.connect("get.sock")
        client.sendall(request_)
        client.shutdown(socket.SHUT_WR)
        assert "a request is" in json.loads(client.recv(1000))["error"]
    assert Path("get.sock").stat().st_mode & 0o077 == 0


def vendors_answer(prefix):
    ports = [{"id": n, "state": {"note": "uplink:core\x1b", "lanes": [2, 1]}} for n in (1, 2)]
    value = gnmi_pb2.TypedValue(json_val=json.dumps({"port": ports}).encode())
    above = gnmi_pb2.Path(elem=[gnmi_pb2.PathElem(name=prefix.target)])
    return gnmi_pb2.Notification(prefix=above, update=[gnmi_pb2.Update(val=value)])


class OnlyGet(gnmi_pb2_grpc.gNMIServicer):
    def Get(self, request, _):
        return gnmi_pb2.GetResponse(notification=[vendors_answer(request.prefix)])


class OnlySubscribe(gnmi_pb2_grpc.gNMIServicer):
    def Subscribe(self, requests, _):
        yield gnmi_pb2.SubscribeResponse(update=vendors_answer(next(requests).subscribe.prefix))
        yield gnmi_pb2.SubscribeResponse(sync_response=True)
        next(requests, None)  # Some targets leave it to the client to hang up.


@pytest.mark.parametrize("kind", [OnlyGet, OnlySubscribe])
def test_get_reads_a_foreign_target_and_keeps_its_values(kind):
    server = grpc.server(ThreadPoolExecutor(2))
    gnmi_pb2_grpc.add_gNMIServicer_to_server(kind(), server)
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    try:
        done = run("get", "--gnmi", f":{port}", "--insecure", "--target", "DB", "/port")
    finally:
        server.stop(0).wait()
    assert done.stdout.splitlines()[3:] == [
        "/DB/port[id='2']/id: 2",
        r"/DB/port[id='2']/state/note: uplink:core\x1b",
        "/DB/port[id='2']/state/lanes: [2, 1]",
    ]

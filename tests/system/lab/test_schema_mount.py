"""Data under a schema mount (RFC 8528) is on every front."""

import contextlib
import json
import ssl
import subprocess
import sys

import pytest

from support import netns
from support.agent import Agent, subscription, telemetry, udp_receiver
from support.gnmi import Client, refusal, values
from support.lite import UdpReceiver
from support.netconf import PASSWORD, operation, texts
from support.netconf import Client as NetconfClient
from support.paths import ROOT
from support.repository import Repository
from ypbridge.auth.state import StateDir
from ypbridge.auth.users import Users

SHIPPED = "/usr/share/yang/modules/sysrepo"
NI = "ietf-network-instance"
INSTANCE = f"/{NI}:network-instances/network-instance"
RED = f"{INSTANCE}[name='red']/vrf-root"
#: Installed nowhere but under the mount point.
INNER = """module inner { yang-version 1.1; namespace "urn:example:inner"; prefix i;
    import ietf-netconf-acm { prefix nacm; } import ietf-yang-types { prefix yang; }
    identity kind; identity fast { base kind; } identity slow { base kind; }
    container peers { list peer { key name; leaf name { type string; }
        leaf kind { type identityref { base kind; } } leaf note { type string; }
        leaf secret { nacm:default-deny-all; type string; }
        leaf sent { config false; type yang:counter64; } } } }"""
#: Its mount point is in no list, and takes state only.
SHELF = """module shelf { yang-version 1.1; namespace "urn:example:shelf"; prefix s;
    import ietf-yang-schema-mount { prefix mnt; } container card { mnt:mount-point card; } }"""
PEERS = [
    {"name": "a", "kind": "inner:fast", "secret": "hush"},
    {"name": "b", "kind": "inner:slow"},
]


def instances(content):
    entry = {"name": "red", "vrf-root": content}
    return {f"{NI}:network-instances": {"network-instance": [entry]}}


def mounting():
    urn = "urn:ietf:params:xml:ns:yang:ietf-yang-library"
    modules = [
        {"name": "ietf-yang-library", "namespace": urn},
        {"name": "inner", "namespace": "urn:example:inner"},
        {"name": "ietf-interfaces", "namespace": urn.replace("yang-library", "interfaces")},
    ]
    library = {"module-set": [{"name": "vrf", "module": modules}], "content-id": "1"}
    point = {"module": NI, "label": "vrf-root", "shared-schema": {}}
    card = {"module": "shelf", "label": "card", "shared-schema": {}, "config": False}
    mounts = {"ietf-yang-schema-mount:schema-mounts": {"mount-point": [point, card]}}
    content = {"ietf-yang-library:yang-library": library}
    return mounts | instances(content) | {"shelf:card": content}


class Mounted:
    """An agent that was running before anything was mounted."""

    def __init__(self, stack, repository):
        self.repository, folder = repository, repository.folder
        repository.run("sysrepoctl", "-s", SHIPPED, "-i", f"{SHIPPED}/{NI}@2019-01-21.yang")
        repository.install(SHELF)
        (folder / "repository/yang/inner.yang").write_text(INNER)
        state = StateDir(folder / "state")
        state.open()
        for user in ("root", "viewer"):
            Users(state).add(user, PASSWORD)
        self.netconf, self.gnmi = netns.free_port(), netns.free_port()
        flags = "--netconf", f"127.0.0.1:{self.netconf}", "--gnmi", f"127.0.0.1:{self.gnmi}"
        self.agent = stack.enter_context(Agent(folder, "--sysrepo", *flags, env=repository.env))
        self._daemon = stack.enter_context(
            subprocess.Popen(
                [sys.executable, "-P", ROOT / "tests/support/mounts.py"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
                env=repository.env,
            )
        )
        self.push(mounting())
        repository.edit(instances({"inner:peers": {"peer": PEERS}}))
        self.push(instances({"inner:peers": {"peer": [p | {"sent": "7"} for p in PEERS]}}))

    def push(self, document):
        print(json.dumps(document), file=self._daemon.stdin, flush=True)
        assert self._daemon.stdout.readline() == "\n"

    def gnmi_client(self, user="root"):
        trust = ssl.get_server_certificate(("127.0.0.1", self.gnmi)).encode()
        return Client(self.gnmi, trust, (user, PASSWORD))


@pytest.fixture(scope="module")
def mounted(prepared_repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("mounted")
    subprocess.run(["cp", "--archive", prepared_repository, folder], check=True)
    with contextlib.ExitStack() as stack:
        yield Mounted(stack, stack.enter_context(contextlib.closing(Repository(folder))))


PEER = f"{INSTANCE}[name=red]/vrf-root/inner:peers/peer"


def test_gnmi_gets_sets_and_streams(mounted):
    with mounted.gnmi_client() as client:
        assert client.get(INSTANCE)[f"{PEER}[name=a]/kind"] == "inner:fast"
        assert client.get(f"{PEER}[name=b]/sent") == {f"{PEER}[name=b]/sent": "7"}
        client.set(update_={f"{PEER}[name=b]/note": "set"})
        stored = mounted.repository.get(RED, "running")
        assert '"note": "set"' in json.dumps(stored)
        stream = client.subscribe(f"{PEER}[name=c]/note")
        assert stream.sync() == {}
        mounted.push(instances({"inner:peers": {"peer": [{"name": "c", "note": "new"}]}}))
        assert values(stream.next()) == {f"{PEER}[name=c]/note": "new"}


def test_a_mount_of_state_in_a_container(mounted):
    mounted.push({"shelf:card": {"inner:peers": {"peer": [{"name": "z", "note": "seen"}]}}})
    note = "/shelf:card/inner:peers/peer[name=z]/note"
    with mounted.gnmi_client() as client:
        assert client.get(note, type="STATE") == {note: "seen"}
        assert "state" in refusal(client.set, update_={note: "set"})[1]
        assert "inner" in [model.name for model in client.capabilities().supported_models]


def test_netconf_filters_and_edits(mounted):
    inside = '<peers xmlns="urn:example:inner"><peer><name>a</name>%s</peer></peers>'
    outside = f"""<network-instances xmlns="urn:ietf:params:xml:ns:yang:{NI}"><network-instance>
        <name>red</name><vrf-root>{inside}</vrf-root></network-instance></network-instances>"""
    with contextlib.closing(NetconfClient(mounted.netconf, "root")) as client:
        client.edit(outside % "<note>edited</note>")
        reply = client.manager.get_config("running", ("subtree", outside % "")).data_ele
        assert [each.text for each in reply.iter("{urn:example:inner}note")] == ["edited"]
        select = f"{RED}/inner:peers/peer[derived-from-or-self(kind, 'inner:slow')]/sent"
        reply = client.rpc(operation("nc:get", f'<nc:filter type="xpath" select="{select}"/>'))
        assert texts(reply, "name") == ["red", "b"]
        assert texts(reply, "sent") == ["7"]
        assert client.manager.get_schema("inner").data == INNER


@pytest.mark.parametrize("encoding", ["json", "xml", "cbor"])
def test_lite_sends_it_in_each_encoding(mounted, encoding):
    with UdpReceiver() as receiver:
        wanted = subscription("s", f"{RED}/inner:peers/peer[name='b']/kind", period=50)
        configuration = telemetry([udp_receiver(receiver.port, encoding=encoding)], [wanted])
        mounted.repository.replace("ietf-yp-lite-config", configuration)
        try:
            payloads = (str(receiver.payload()) for _ in range(3))
            assert any("slow" in each and "fast" not in each for each in payloads)
        finally:
            mounted.repository.replace("ietf-yp-lite-config", {})


def test_marks_and_rules_hold_inside(mounted):
    links = [{"name": "shown"}, {"name": "hidden"}]
    mounted.push(instances({"ietf-interfaces:interfaces": {"interface": links}}))
    # sysrepo takes a path only into a module that it has at the top level too.
    path = f"{RED}/ietf-interfaces:interfaces/interface[name='hidden']"
    rule = {"name": "r", "path": path, "action": "deny"}
    nacm = {
        "groups": {"group": [{"name": "viewers", "user-name": ["viewer"]}]},
        "rule-list": [{"name": "viewers", "group": ["viewers"], "rule": [rule]}],
    }
    mounted.repository.edit({"ietf-netconf-acm:nacm": nacm})
    with mounted.gnmi_client("viewer") as client:
        seen = client.get(INSTANCE).values()
    assert "inner:fast" in seen and "shown" in seen
    assert "hush" not in seen and "hidden" not in seen

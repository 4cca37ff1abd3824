"""The two promises of docs/compatibility.md, held against the first release itself."""

import contextlib
import json
import os
import ssl
import subprocess

import paramiko
import pytest
from lxml import etree
from pygnmi.client import gNMIclient

from support.agent import INTERFACES, TIMEOUT, Agent, subscription, telemetry, udp_receiver
from support.netconf import NS, PASSWORD, Client, filter_xml, name_of, texts
from support.netns import add_veth, free_port, ip
from support.release import install
from support.toolkit import Running


def leaves(element, path=()):
    """Each leaf below an element with its path, in no order and with no regard to prefixes."""
    found = []
    for child in element:
        here = (*path, child.tag, child.findtext("{*}name"))
        found += leaves(child, here) if len(child) else [(here, (child.text or "").split(":")[-1])]
    return sorted(found, key=repr)


def running_of(client):
    return leaves(client.manager.get_config("running").data_ele)


@pytest.mark.parametrize("encoding", ["json", "xml"])
def test_what_the_release_stored_opens_whole(release, tmp_path, links, encoding):
    examples, config = release.source / "examples", tmp_path / f"stored.{encoding}"
    if encoding == "json":
        parts = [json.loads((examples / f).read_text()) for f in ("filters.json", "access.json")]
        config.write_text(json.dumps(parts[0] | parts[1]))
    else:
        config.write_text((examples / "links.xml").read_text())
    key = paramiko.ECDSAKey.generate()
    key.write_private_key_file(tmp_path / "key")
    (tmp_path / "key.pub").write_text(f"{key.get_name()} {key.get_base64()}\n")
    for user in (["root", "--password-stdin"], ["viewer", "--ssh-key", tmp_path / "key.pub"]):
        add = [*release.command, "user", "add", *user, "--state-dir", tmp_path / "state"]
        subprocess.run(add, input=PASSWORD, text=True, check=True, timeout=TIMEOUT)
    netconf, gnmi = free_port(), free_port()
    flags = "--config", config, "--netconf", f"127.0.0.1:{netconf}", "--gnmi", f"127.0.0.1:{gnmi}"

    def identity(client):
        host_key = client.manager._session._transport.get_remote_server_key().get_base64()
        return host_key, ssl.get_server_certificate(("127.0.0.1", gnmi))

    with (
        Agent(tmp_path, *flags, command=release.command),
        contextlib.closing(Client(netconf, "root")) as root,
    ):
        root.edit(filter_xml("saved &amp; kept"))
        root.manager.copy_config("running", "startup")
        stored, identified = running_of(root), identity(root)
    assert "saved & kept" in [value for _, value in stored]
    files = {file: file.read_bytes() for file in (config, *(tmp_path / "state").iterdir())}

    with Agent(tmp_path, *flags), contextlib.closing(Client(netconf, "root")) as root:
        assert (running_of(root), identity(root)) == (stored, identified)
        viewer = Client(netconf, "viewer", key_filename=str(tmp_path / "key"))
        with contextlib.closing(viewer):
            assert texts(viewer.get("/if:interfaces"), "name") == ["lo"]
            shown = [name_of(top) for top in viewer.manager.get_config("running").data_ele]
            assert shown == ([] if encoding == "json" else ["datastore-telemetry"])
        trust = {"path_cert": str(tmp_path / "state/tls-cert.pem"), "override": "localhost"}
        with gNMIclient(("127.0.0.1", gnmi), "root", PASSWORD, **trust) as client:
            reply = client.get(path=[f"{INTERFACES}[name=lo]/if-index"], encoding="json_ietf")
        assert reply["notification"][0]["update"][0]["val"] == 1
        startup = root.manager.get_config("startup").data_ele
        assert startup.find("cfg:datastore-telemetry", NS) is not None, etree.tostring(startup)
    assert {file: file.read_bytes() for file in files} == files


def test_the_released_example_source_works(release, tmp_path, receiver, start_agent):
    site, labels = tmp_path / "site", tmp_path / "labels"
    install(release.source / "examples/labels-source", site)
    labels.mkdir()
    (labels / "lo").write_text("the loopback\n")
    start_agent(
        *("--source", "labels"),
        config=telemetry([udp_receiver(receiver.port)], [subscription(period=10)]),
        env=os.environ | {"PYTHONPATH": str(site), "YPBRIDGE_LABELS": str(labels)},
    )
    receiver.collection()
    (entry,) = receiver.mirror.entries.values()
    assert (entry["name"], entry["if-index"], entry["description"]) == ("lo", 1, "the loopback")


@pytest.mark.parametrize("path", [INTERFACES, "/interfaces/interface"])
def test_the_released_compare_agrees(release, start_agent, path):
    add_veth("flap")
    gnmi, udp = free_port(), free_port()
    config = telemetry([udp_receiver(udp)], [subscription(period=50, on_change={})])
    start_agent("--gnmi", f"127.0.0.1:{gnmi}", "--insecure", config=config)
    arguments = "--gnmi", f"127.0.0.1:{gnmi}", "--insecure", "--udp", f"127.0.0.1:{udp}"
    arguments += "--path", path, "--duration", 3, "--json"
    with Running("compare", *arguments, command=release.command) as compare:
        for number in range(1, 250):
            ip(f"link set flap {'up' if number % 2 else 'down'}")
            ip(f"addr {'add' if number % 2 else 'del'} 10.0.0.1/24 dev flap")
            with contextlib.suppress(subprocess.TimeoutExpired):
                compare.process.wait(0.2)
                break
        assert compare.finish() == 0, compare.out.text + compare.err.text
    report = json.loads(compare.out.text)
    assert report["findings"] == []
    assert min(report["leaves_compared"], report["changes_matched"]) > 0

"""libyang as the judge of what the agent sends: notifications, their data, status, capabilities."""

import json
import re
import subprocess
from pathlib import Path

import pytest
from lxml import etree

from support import netns
from support.agent import INTERFACES, subscription, telemetry, udp_receiver
from ypbridge.model.schema.library import bundled_file, bundled_folders
from ypbridge.model.schema.modules import SHARED_MODULES

LITE = "{urn:ietf:params:xml:ns:yang:ietf-yp-lite}"
IETF_INTERFACES = "urn:ietf:params:xml:ns:yang:ietf-interfaces"


def yanglint(folder, kind, encoding, content, *more_modules):
    """What yanglint has against a document; nothing if it is valid."""
    file = folder / f"document.{encoding}"
    file.write_bytes(content)
    command = ["yanglint", "--type", kind, "-D"]
    command += [f"--path={each}" for each in bundled_folders()]
    modules = {name: on for name, on in SHARED_MODULES.items() if name != "ietf-yang-library"}
    command += [f"--features={name}:{','.join(on)}" for name, on in modules.items()]
    command += [*map(bundled_file, modules), *more_modules, file]
    done = subprocess.run(command, capture_output=True, text=True)
    return done.stderr if done.returncode else ""


def from_json(payload):
    """A message's kind, its notification, and the data of its updates from the top level down."""
    contents = json.loads(payload)["ietf-yp-notification:envelope"]["contents"]
    ((name, body),) = contents.items()
    parts = [update["data"] for update in body.get("updates", ()) if "data" in update]
    data = [json.dumps({body["path-prefix"][1:]: part}).encode() for part in parts]
    return body.get("snapshot-type", name.partition(":")[2]), json.dumps(contents).encode(), data


def from_xml(payload):
    (notification,) = etree.fromstring(payload).find("{*}contents")
    data = []
    for part in notification.iterfind(f"{LITE}updates/{LITE}data"):
        entries = b"".join(etree.tostring(entry) for entry in part)
        data.append(b'<interfaces xmlns="%s">%s</interfaces>' % (IETF_INTERFACES.encode(), entries))
    kind = notification.findtext(f"{LITE}snapshot-type") or etree.QName(notification).localname
    return kind, etree.tostring(notification), data


@pytest.mark.parametrize(("encoding", "read"), [("json", from_json), ("xml", from_xml)])
def test_every_kind_of_notification_and_its_data(
    repository, agent, receiver, tmp_path, encoding, read
):
    def until(wanted, holding=b""):
        while True:
            kind, notification, data = read(receiver.payload()[1])
            if kind == wanted and holding in notification:
                assert yanglint(tmp_path, "notif", encoding, notification) == ""
                return data

    netns.add_veth("eth0")
    netns.ip("address add 192.0.2.1/24 dev eth0")
    netns.ip("address add 2001:db8::1/64 dev eth0 nodad")
    netns.ip("neighbor add 192.0.2.2 lladdr 02:00:00:00:00:02 dev eth0")
    both = subscription(period=50, on_change={})
    repository.edit(telemetry([udp_receiver(receiver.port, encoding=encoding)], [both]))
    until("subscription-started")
    for data in (*until("resync"), *until("periodic")):
        assert yanglint(tmp_path, "data", encoding, data) == ""
        assert yanglint(tmp_path, "data", encoding, data.replace(b"up", b"upp")) != ""
    netns.ip("link set eth0 mtu 1400")
    (change,) = until("on-change-update", b"1400")
    assert yanglint(tmp_path, "get", encoding, change) == ""
    netns.ip("link del eth0")
    assert until("on-change-delete") == []
    agent.stop()
    until("subscription-terminated")


def published(receiver):
    """One collection's updates as one document."""
    document = {}
    for part in receiver.collection():
        parent = document
        for name in filter(None, part.body["path-prefix"].split("/")):
            parent = parent.setdefault(name, {})
        for update in part.updates:
            for member, content in update["data"].items():
                owner = re.findall(r"/([\w-]+):", part.body["path-prefix"])[-1]
                parent[member.removeprefix(f"{owner}:")] = content
    return document


def test_the_status_tree_is_valid_and_the_same_in_sysrepo(repository, agent, receiver, tmp_path):
    top = "ietf-yp-lite-config:datastore-telemetry"
    subscriptions = [
        subscription("links", INTERFACES, to=["far"]),
        subscription("own", f"/{top}", period=20),
    ]
    receivers = [udp_receiver(receiver.port), udp_receiver(9, "far")]
    repository.edit(telemetry(receivers, subscriptions))
    receiver.collection()  # The first is read while the subscription is still starting.
    for document in (published(receiver), repository.get(f"/{top}")):
        assert yanglint(tmp_path, "data", "json", json.dumps(document).encode()) == ""
        listed = {each["name"]: each for each in document[top]["subscriptions"]["subscription"]}
        assert listed["own"]["id"] == receiver.messages[0].body["id"]
        assert listed["own"]["status"] == "active"
        assert len(document[top]["receivers"]["receiver"]) == 2


def test_the_capabilities_are_valid_and_the_same_in_sysrepo(repository, agent, receiver, tmp_path):
    top = "ietf-system-capabilities:system-capabilities"
    repository.edit(telemetry([udp_receiver(receiver.port)], [subscription("own", f"/{top}")]))
    ours, theirs = published(receiver)[top], repository.get(f"/{top}")
    # Their counters are among the nodes that the capabilities name.
    others = Path("/usr/share/yang/modules/sysrepo").glob("sysrepo-[mp]*.yang")
    assert yanglint(tmp_path, "get", "json", json.dumps(theirs).encode(), *others) == ""
    lite = "ietf-yp-lite-capabilities:datastore-telemetry"
    assert theirs[top][lite]["minimum-update-period"] == ours[lite]["minimum-update-period"] == 10

    def selectors(capabilities):
        return {
            each["datastore"]: [node["node-selector"] for node in each["per-node-capabilities"]]
            for each in capabilities["datastore-capabilities"]
        }

    counters = f"{INTERFACES}/statistics"
    assert counters in selectors(theirs[top])["ietf-datastores:operational"]
    assert counters in selectors(ours)["ietf-datastores:operational"]

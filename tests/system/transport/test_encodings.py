"""What the real agent sends, read by decoders that share no code with its encoders."""

import json
import os
import re

import pytest

from support.agent import Agent, subscription, telemetry, udp_receiver, ypbridge
from support.decoders import decode_envelope, one_cbor_item, sid_names
from support.lite import Message, UdpReceiver
from support.netns import add_veth, delete_links, ip, ip_json, send_frames
from ypbridge.encode import ENCODINGS

NAMES = ["a'b\"c", "[x]<&>", "\\é{}", "c\x01\x1b", os.fsdecode(b"bad\xff")]
DESCRIPTION = '100% <up> & "fine" ]]> %d\t\r\nü'
TARGET = "/ietf-interfaces:interfaces/interface"
USER_SIDS = {
    "ietf-interfaces": [TARGET, f"{TARGET}/name", f"{TARGET}/statistics/in-octets"],
    "iana-if-type": ["ethernetCsmacd"],
}


def write_sid_files(folder):
    for number, (module, names) in enumerate(USER_SIDS.items()):
        items = [
            {
                "namespace": "data" if "/" in name else "identity",
                "identifier": name,
                "sid": str(60000 + 100 * number + offset),
            }
            for offset, name in enumerate(names)
        ]
        body = {"module-name": module, "item": items}
        (folder / f"{module}.sid").write_text(json.dumps({"ietf-sid-file:sid-file": body}))


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    """The SIDs' names, the kernel's links, and each encoding's payloads: started, then resync."""
    folder = tmp_path_factory.mktemp("encodings")
    write_sid_files(folder)
    receivers = {encoding: UdpReceiver() for encoding in ENCODINGS}
    config = telemetry(
        [udp_receiver(udp.port, encoding, encoding) for encoding, udp in receivers.items()],
        [subscription(encoding, to=[encoding]) for encoding in ENCODINGS],
    )
    try:
        add_veth("wan")
        ip("addr add 192.0.2.1/24 dev wan")
        send_frames("p-wan", 700)
        ip("link", "set", "wan", "alias", DESCRIPTION)
        kernel = ip_json("-s link show wan")[0]
        for number, name in enumerate(NAMES):
            ip("link", "add", "name", name, "type", "veth", "peer", "name", f"peer{number}")
            ip("link", "set", "dev", name, "alias", os.fsdecode(b"\x02\xfe<"))
        with Agent(folder, "--sid-dir", folder, config=config):
            payloads = {name: [udp.payload(), udp.payload()] for name, udp in receivers.items()}
    finally:
        delete_links()
        for udp in receivers.values():
            udp.socket.close()
    return sid_names(folder), kernel, payloads


def messages(schema, capture, encoding):
    sids, _, payloads = capture
    return [Message(decode_envelope(schema, encoding, raw, sids)) for _, raw in payloads[encoding]]


def comparable(entries):
    """Without `lo`, whose counters the messages themselves move."""
    return {name: entry for name, entry in entries.items() if name != "lo"}


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_every_encoding_decodes_to_the_same_data(schema, capture, encoding):
    _, kernel, payloads = capture
    media_type = {"json": 1, "xml": 2}.get(encoding, 3)
    assert [found for found, _ in payloads[encoding]] == [media_type] * 2
    started, resync = messages(schema, capture, encoding)
    json_started, json_resync = messages(schema, capture, "json")
    assert (started.kind, started.body["name"]) == ("subscription-started", encoding)
    assert started.body["target"] == json_started.body["target"]
    assert (resync.kind, resync.complete, resync.sequence) == ("resync", True, 1)
    assert comparable(resync.entries) == comparable(json_resync.entries)

    assert len(resync.entries) == 3 + 2 * len(NAMES)
    assert set(NAMES[:3]) < resync.entries.keys()
    wan = resync.entries["wan"]
    assert wan["description"] == DESCRIPTION
    assert int(wan["statistics"]["in-octets"]) == kernel["stats64"]["rx"]["bytes"] == 70_000


def test_the_users_sids_and_ours_are_used_and_names_elsewhere(capture):
    sids, _, payloads = capture
    number = {name: sid for sid, name in sids.items() if not name.endswith((":id", ":name"))}
    update, updates, data = (
        number[f"ietf-yp-lite:{name}"] for name in ("update", "updates", "data")
    )
    body = one_cbor_item(payloads["cbor-sids"][1][1])[2957][1][update - 2958]
    entries = body[updates - update][0][data - updates][60000 - data]
    (wan,) = (entry for entry in entries if entry[1] == "wan")
    assert (wan["type"], wan["oper-status"], wan["statistics"][60002]) == (60100, 1, 70_000)


def test_a_bad_sid_file_stops_the_agent_with_one_line(tmp_path):
    (tmp_path / "mine.sid").write_text('{"module-name": "mine", "item": [{"sid": "x"}]}')
    done = ypbridge("run", "--state-dir", tmp_path / "state", "--sid-dir", tmp_path)
    assert done.returncode != 0
    assert re.fullmatch(r".*mine\.sid: item 1: sid must be a whole number.*\n", done.stderr)

"""Capture files of every format and link type."""

import gzip
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.agent import ypbridge
from support.captures import Inbox, ethernet, ipv4, ipv6, notif, pcap, pcapng, udp
from support.paths import shared
from ypbridge.client.receive.capture import replay
from ypbridge.model.errors import YpbridgeError

PAYLOAD = json.dumps({"text": "x" * 100}).encode()
DATAGRAM = udp(notif(PAYLOAD))
PACKET = ipv4(DATAGRAM)
THREE = [ethernet(ipv4(udp(notif(b"%d" % n, n)))) for n in range(3)]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    file = tmp_path_factory.mktemp("captures") / "capture"

    def read(content):
        file.write_bytes(content)
        inbox = Inbox()
        list(replay(str(file), inbox))
        return inbox

    return read


def test_real_routers_captures_give_exactly_the_expected_messages():
    captures = sorted(shared("data/udp-notif").glob("*.pcap"))
    assert captures
    for capture in captures:
        lines = capture.with_name(f"{capture.stem}-udp-notif.json").read_text().splitlines()
        expected = [
            (e["publisher_id"], e["message_id"], e["payload"]) for e in map(json.loads, lines)
        ]
        done = ypbridge("collect", "--pcap", capture)
        records = map(json.loads, done.stdout.splitlines())
        assert [(r["publisher_id"], r["message_id"], r["message"]) for r in records] == expected
        assert done.returncode == 0


@pytest.mark.parametrize(
    ("link_type", "frame"),
    [
        (1, ethernet(PACKET) + b"FCS!"),
        (1, ethernet(PACKET, b"\x88\xa8\x00\x05\x81\x00\x00\x06")),
        (1, ethernet(ipv6(DATAGRAM))),
        (1, bytes(12) + b"\x88\x47" + b"\x00\x01\x00\x40\x00\x02\x01\x40" + PACKET),
        (1, ethernet(ipv4(b"\x10\x00\x88\xbe" + bytes(12) + ethernet(PACKET), protocol=47))),
        (1, ethernet(ipv4(b"\x00\x00\x08\x00" + PACKET, protocol=47))),
        (0, b"\x02\x00\x00\x00" + PACKET),
        (101, PACKET),
        (229, ipv6(DATAGRAM)),
        (113, bytes(14) + b"\x08\x00" + PACKET),
        (276, b"\x08\x00" + bytes(18) + PACKET),
        (9, b"\xff\x03\x00\x21" + PACKET),
        (9, b"\x21" + PACKET),
        (178, b"MGC\x80\x00\x03\x03\x01\x01" + ethernet(PACKET)),
        (178, b"MGC\x03\x02\x00\x00\x00" + PACKET),
        (101, ipv4(b"\x10\x00\x22\xeb" + bytes(16) + ethernet(PACKET), protocol=47)),
        (101, ipv4(b"\x00\x01\x12\xb5" + bytes(4) + b"\x08" + bytes(7) + ethernet(PACKET))),
    ],
    ids=[
        "ethernet",
        "vlans",
        "ipv6",
        "mpls",
        "erspan",
        "gre",
        "loopback",
        "raw",
        "raw6",
        "cooked",
        "cooked2",
        "ppp",
        "compressed ppp",
        "juniper",
        "juniper without ethernet",
        "erspan3",
        "vxlan",
    ],
)
def test_link_types(read, link_type, frame):
    inbox = read(pcap([frame], link_type))
    assert (inbox.payloads, inbox.problems) == ([PAYLOAD], [])


@pytest.mark.parametrize(
    "content",
    [
        pcap([PACKET], 101, ">"),
        pcap([PACKET], 101, nanoseconds=True),
        pcapng([(101, PACKET)]),
        pcapng([(101, PACKET)], ">"),
        gzip.compress(pcapng([(101, PACKET)]), mtime=0),
    ],
    ids=["big-endian", "nanoseconds", "pcapng", "big-endian pcapng", "gzip"],
)
def test_file_formats(read, content):
    [message] = read(content).messages
    assert (message.payload, message.received) == (PAYLOAD, 1_700_000_000.5)
    assert str(message.source) == "192.0.2.1:4000"


def test_each_interface_and_section_of_a_pcapng_has_its_own_link_type(read):
    content = pcapng([(1, THREE[0]), (101, THREE[1][14:]), (147, b"?")]) + pcapng(
        [(1, THREE[2])], ">"
    )
    inbox = read(content)
    assert inbox.payloads == [b"0", b"1", b"2"]
    assert inbox.problems == [("CAPTURE", "skipping frames of link type 147")]


@pytest.mark.parametrize("ip", [ipv4, ipv6])
def test_ip_fragments_are_joined_in_any_order_and_a_lost_one_is_reported(read, ip):
    pieces = [ip(DATAGRAM[at : at + 48], offset=at, more=at < 96) for at in (96, 0, 0, 48)]
    assert read(pcap(pieces, 101)).payloads == [PAYLOAD]
    twice = read(pcap([piece for piece in pieces for _ in range(2)], 101))
    assert (twice.payloads, twice.problems) == ([PAYLOAD], [])
    inbox = read(pcap(pieces[:-1], 101))
    assert (inbox.payloads, inbox.kinds) == ([], ["INCOMPLETE"])


def test_ipv6_fragments_may_hold_destination_options(read):
    whole = bytes([17, 0, 1, 4, 0, 0, 0, 0]) + DATAGRAM
    pieces = [ipv6(whole[:48], more=True, inside=60), ipv6(whole[48:], offset=48, inside=60)]
    assert read(pcap(pieces, 101)).payloads == [PAYLOAD]


@pytest.mark.parametrize("content", [pcap(THREE), pcapng([(1, frame) for frame in THREE])])
@pytest.mark.parametrize("cut", [1, 30, len(THREE[2]) + 9])
def test_a_truncated_capture_gives_its_whole_messages_and_a_warning(read, content, cut):
    inbox = read(content[:-cut])
    assert inbox.payloads == [b"0", b"1"]
    [(_, warning)] = inbox.problems
    assert warning.endswith("is truncated after packet 2")


@pytest.mark.parametrize(("content", "cause"), [(b"", "is empty"), (b"{}\n\n", "not a pcap")])
def test_another_kind_of_file_is_refused(read, content, cause):
    with pytest.raises(YpbridgeError, match=cause):
        read(content)


@given(st.booleans(), st.data())
def test_damage_anywhere_never_costs_the_packets_before_it(read, next_generation, data):
    def build(frames):
        return pcapng([(1, frame) for frame in frames]) if next_generation else pcap(frames)

    content = bytearray(build(THREE))
    for _ in range(3):
        at = data.draw(st.integers(len(build(THREE[:1])), len(content) - 1))
        content[at] = data.draw(st.integers(0, 255))
    assert read(content).payloads[0] == b"0"

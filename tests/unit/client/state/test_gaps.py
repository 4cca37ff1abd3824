"""Gaps around restarts, and captures that hold no UDP-notif."""

import json

import pytest

from support.captures import Inbox, envelope, ethernet, ipv4, pcap, udp
from ypbridge.client.decode.message import Address, Message
from ypbridge.client.receive.capture import replay
from ypbridge.client.state.sequence import SequenceTracker


def gaps(stream, seconds):
    """Each word is a message id, after `s` for subscription-started or `n` for a new one's."""
    tracker, found = SequenceTracker(), []
    for at, word in enumerate(stream.split()):
        kind = "push-update" if word.isdigit() else "subscription-started"
        body = json.dumps(envelope(None, f"ietf-yang-push:{kind}", id=1 + ("n" in word))).encode()
        number = int(word.lstrip("sn"))
        message = Message(
            "udp-notif", Address("r", 1), at * seconds, "json", body, 0, None, 7, number
        )
        if gap := tracker.check(message):
            found += range(gap.first, gap.first + gap.count)
    return found


@pytest.mark.parametrize("seconds", [0.001, 1, 60])
@pytest.mark.parametrize(
    ("stream", "missing"),
    [
        ("5 6 1 2 4", [3]),
        ("5 6 1 2 3 4 5 6 7", []),
        ("5 6 1 2 3 4 6 7", [5]),
        ("1 2 s4 5", [3]),
        ("1 2 s3 4", []),
        ("1 2 n4", [3]),
        ("1 2 n1", []),
        ("8 9 s0 1 3", [2]),
        ("s4 s9 10", []),
    ],
)
def test_a_new_start_hides_no_gap_and_makes_none(stream, missing, seconds):
    assert gaps(stream, seconds) == missing


@pytest.mark.parametrize(
    ("frames", "why"),
    [
        ([ethernet(ipv4(bytes(20), protocol=6))] * 2, "2 frames of TCP. gNMI, NETCONF"),
        ([ethernet(ipv4(bytes(8), protocol=1))], "1 frame of IP protocol 1"),
        ([ethernet(ipv4(udp(b"\x17\xfe\xfd" + bytes(20))))], "DTLS"),
        ([ethernet(ipv4(udp(b"x")))[:30]], "snap length"),
        ([], "no frames"),
    ],
)
def test_a_capture_without_udp_notif_says_what_it_holds(tmp_path, frames, why):
    (tmp_path / "other.pcap").write_bytes(pcap(frames))
    list(replay(str(tmp_path / "other.pcap"), inbox := Inbox()))
    said = "\n".join(text for _, text in inbox.problems)
    assert "other.pcap has no UDP-notif" in said and why in said

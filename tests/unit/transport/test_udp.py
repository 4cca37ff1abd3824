import logging
import random
import socket
import struct
import time
from pathlib import Path

import pytest

from support.links import Namespace, Sender
from support.lite import TIMEOUT, UdpReceiver
from support.netns import free_port, ip
from ypbridge.transport import datagrams, session, udp
from ypbridge.transport.link import MAX_QUEUE_BYTES, RESERVE_BYTES
from ypbridge.transport.pacer import OVERDRAFT_BYTES, Pacer

SO_NO_CHECK = 11
LARGE = random.Random(1).randbytes(200_000)


@pytest.fixture
def quick_probes(monkeypatch, quick_retries):
    monkeypatch.setattr(datagrams, "PROBE_INTERVAL_SECONDS", 0.1)
    monkeypatch.setattr(udp, "PROBE_WAIT_SECONDS", 0.05)


def datagram(receiver):
    receiver.socket.settimeout(TIMEOUT)
    return receiver.socket.recv(65536)


def segments(receiver):
    """The datagrams of the next segmented message."""
    found = [datagram(receiver)]
    while not found[-1][15] & 1:
        found.append(datagram(receiver))
    return found


@pytest.mark.parametrize(
    ("encoding", "first"), [("json", 0x21), ("xml", 0x22), ("cbor", 0x23), ("cbor-sids", 0x23)]
)
def test_a_small_message_leaves_within_send_under_a_bare_header(receiver, encoding, first):
    with Sender(receiver.port, encoding=encoding) as sender:
        assert sender.states == ["active"]
        # On the loop, which therefore gets no turn in between.
        sent = sender.call(lambda: sender.link.send(b"hello") and datagram(receiver))
    assert sent[:4] + sent[8:] == bytes([first, 12, 0, 17, 0, 0, 0, 1]) + b"hello"


def test_the_segmentation_option_is_as_the_draft_draws_it(receiver):
    with Sender(receiver.port, max_segment_size=316) as sender:
        sender.send(LARGE[:700])
        last = segments(receiver)[-1]
    assert last[:4] + last[8:] == bytes.fromhex("21 10 0074 00000001 01 04 0005") + LARGE[600:700]


@pytest.mark.parametrize("size", [1, 288, 289, 568, 569, 284 * 64, 284 * 64 + 1, len(LARGE)])
def test_a_message_of_any_size_arrives_whole(receiver, size):
    with Sender(receiver.port, max_segment_size=300) as sender:
        sender.send(LARGE[:size])
        sender.send(b"next")
        assert [receiver.payload(), receiver.payload()] == [(1, LARGE[:size]), (1, b"next")]


def test_each_link_has_its_own_publisher_id_and_counts_from_one(receiver):
    with Sender(receiver.port) as one, Sender(receiver.port) as two:
        ids = []
        for sender in (one, two, one, one, two):
            sender.send(b"x")
            ids.append(struct.unpack_from("!II", datagram(receiver), 4))
    a, b = ids[0][0], ids[1][0]
    assert a != b
    assert ids == [(a, 1), (b, 1), (a, 2), (a, 3), (b, 2)]


def test_message_ids_wrap_to_zero(receiver):
    with Sender(receiver.port) as sender:
        sender.link._message_id = 2**32 - 1
        sender.send(b"x")
        sender.send(b"x")
        assert [datagram(receiver)[8:12] for _ in range(2)] == [b"\xff" * 4, bytes(4)]


def test_segments_go_one_by_one_where_the_kernel_refuses_a_batch(receiver):
    with Sender(receiver.port, max_segment_size=1000) as sender:
        # Batches need checksums.
        sender.link._path.socket.setsockopt(socket.SOL_SOCKET, SO_NO_CHECK, 1)
        sender.send(LARGE)
        assert receiver.payload() == (1, LARGE)
        assert not sender.link._path.batches
        assert sender.states == ["active"]


@pytest.mark.parametrize(("address", "headers"), [("10.0.1.2", 28), ("fd00:1::2", 48)])
def test_segments_fill_the_mtu_and_follow_it(far, address, headers, monkeypatch):
    monkeypatch.setattr(datagrams, "MEASURE_SECONDS", 0)
    with far.call(UdpReceiver, 0, address) as receiver, Sender(receiver.port, address) as sender:
        for mtu in (1500, 1300, 1400):
            ip(f"link set wan mtu {mtu}")
            sender.send(LARGE[:50_000])
            found = segments(receiver)
            assert max(map(len, found)) == mtu - headers
            assert b"".join(segment[16:] for segment in found) == LARGE[:50_000]
        assert sender.states == ["active"]


def test_a_narrower_hop_further_on_is_announced_as_a_loss_and_then_fitted(far, quick_probes):
    with Namespace() as beyond:
        far.call(beyond.attach, "narrow", 2, mtu=1300)
        far.call(Path("/proc/sys/net/ipv4/ip_forward").write_text, "1")
        beyond.ip("route add default via 10.0.2.1")
        ip("route add 10.0.2.0/24 via 10.0.1.2")
        with (
            beyond.call(UdpReceiver, 0, "10.0.2.2") as receiver,
            Sender(receiver.port, "10.0.2.2") as sender,
        ):
            sender.send(LARGE[:1400])
            assert receiver.payload() == (1, b"probe")
            sender.active().send(LARGE[:1400])
            assert [len(segment) for segment in segments(receiver)] == [1272, 160]
            assert sender.states == ["active", "connecting", "probing", "active"]


def test_without_segmentation_what_cannot_fit_is_refused_and_reported_once(receiver, caplog):
    with Sender(receiver.port, segmentation=False, max_segment_size=1000) as sender:
        assert sender.link.message_bytes == 988
        assert [sender.send(LARGE[:size]) for size in (989, 2000, 988)] == [False, False, True]
        assert datagram(receiver)[8:] == b"\0\0\0\1" + LARGE[:988]
        assert "enable segmentation" in sender.link.error
    (record,) = caplog.records
    assert "989 bytes, and at most 988 fit" in record.getMessage()


def test_a_message_that_needs_more_segments_than_can_be_numbered_is_refused(receiver):
    with Sender(receiver.port, max_segment_size=256) as sender:
        assert not sender.send(bytes(240 * 32768 + 1))
        assert "raise max-segment-size" in sender.link.error


def test_the_pacer_holds_the_rate_and_saves_up_no_burst():
    pacer, now, sent = Pacer(80), 1000.0, 0
    while now < 1001.0:
        if pacer.admits(now, None):
            pacer.charge(now, pacer.batch_bytes)
            sent += pacer.batch_bytes
        else:
            now = pacer.free_at + 0.001
    assert sent == pytest.approx(10_000_000, rel=0.01)


def test_small_messages_go_ahead_of_the_rate_only_so_far():
    pacer = Pacer(1)
    pacer.charge(5.0, 60_000)
    assert not pacer.admits(5.0, None)
    assert sum(pacer.admits(5.0, 1000) for _ in range(100)) == OVERDRAFT_BYTES // 1000


def test_a_link_is_never_faster_than_its_rate_and_is_ready_when_it_has_caught_up(receiver):
    with Sender(receiver.port, max_segment_size=1400, max_rate=8) as sender:
        told = []
        start = time.monotonic()
        assert sender.call(lambda: (sender.link.send(LARGE), sender.link.ready)) == (True, False)
        sender.call(lambda: sender.link.when_ready(lambda: told.append(sender.link.ready)))
        assert receiver.payload() == (1, LARGE)
        assert time.monotonic() - start > 0.19
        assert sender.wait(lambda: told) == [True]


def test_the_queue_is_bounded_and_keeps_a_reserve_for_lifecycle_messages(receiver, monkeypatch):
    monkeypatch.setattr(session, "CLOSE_SECONDS", 0.01)
    message = bytes(RESERVE_BYTES)

    def fill():
        return [
            sum(sender.link.send(message, lifecycle=kind) for _ in range(20)) for kind in (0, 1)
        ]

    with Sender(receiver.port, max_rate=1) as sender:
        assert sender.call(fill) == [MAX_QUEUE_BYTES // len(message), 1]


def test_closing_sends_what_is_queued(receiver, monkeypatch):
    monkeypatch.setattr(session, "CLOSE_SECONDS", TIMEOUT)
    with Sender(receiver.port, max_rate=8) as sender:
        sender.send(LARGE)
    assert receiver.payload() == (1, LARGE)


@pytest.mark.parametrize("address", ["127.0.0.1", "::1"])
def test_a_late_receiver_is_probed_until_it_is_there_and_logged_once(
    address, quick_probes, caplog, monkeypatch
):
    monkeypatch.setattr(session, "STABLE_SECONDS", 0.05)
    caplog.set_level(logging.INFO)
    port = free_port(socket.SOCK_DGRAM)
    with Sender(port, address) as sender:
        assert sender.call(lambda: sender.link.send(b"lost") and list(sender.states)) == ["active"]
        sender.wait(lambda: sender.states.count("connecting") >= 3)
        assert sender.states[:5] == ["active", "connecting", "probing", "connecting", "probing"]
        assert sender.link.error == "Connection refused"
        with UdpReceiver(port, address) as receiver:
            assert receiver.payload() == (1, b"probe")
            sender.active().send(b"data")
            assert receiver.payload() == (1, b"data")
            assert sender.link.error is None
            sender.wait(lambda: "again" in caplog.text)
    assert [record.levelname for record in caplog.records] == ["WARNING", "INFO"]


def test_a_probe_waits_until_the_host_may_send_icmp_again(far, quick_probes, monkeypatch):
    far.call(Path("/proc/sys/net/ipv4/icmp_ratelimit").write_text, "200")
    monkeypatch.setattr(datagrams, "PROBE_INTERVAL_SECONDS", 0.25)
    with Sender(10003, "10.0.1.2") as sender:
        opened = time.monotonic()
        sender.wait(lambda: time.monotonic() > opened + 0.25)
        # Its segments use up all the errors that the host has saved.
        sender.send(LARGE[:50_000])
        sender.wait(lambda: len(sender.states) >= 4)
        assert sender.states[:4] == ["active", "connecting", "probing", "connecting"]


def test_a_missing_route_is_waited_for(far, quick_probes):
    far.ip("addr add 10.9.9.9/32 dev lo")
    with (
        far.call(UdpReceiver, 0, "10.9.9.9") as receiver,
        Sender(receiver.port, "10.9.9.9") as sender,
    ):
        assert sender.error() == "Network is unreachable"
        assert not sender.send(b"early")
        ip("route add 10.9.9.9 via 10.0.1.2")
        assert receiver.payload() == (1, b"probe")


def test_a_host_that_does_not_answer_arp_is_not_taken_for_active(far, quick_probes):
    Path("/proc/sys/net/ipv4/neigh/wan/retrans_time_ms").write_text("100")
    with Sender(10003, "10.0.1.3") as sender, far.call(UdpReceiver, 10003, "0.0.0.0") as receiver:
        sender.send(b"lost")
        sender.wait(lambda: sender.states.count("connecting") >= 2)
        assert sender.states[:4] == ["active", "connecting", "probing", "connecting"]
        assert sender.link.error == "No route to host"
        far.ip("addr add 10.0.1.3/24 dev wan")
        assert receiver.payload() == (1, b"probe")
        sender.active()


def test_a_name_is_resolved_anew_and_each_of_its_addresses_is_tried(
    receiver, quick_probes, monkeypatch
):
    answers, real = [], socket.getaddrinfo

    def name_server(host, *arguments, **more):
        assert host == "noc.example"
        if not answers:
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return [entry for answer in answers for entry in real(answer, *arguments, **more)]

    monkeypatch.setattr(socket, "getaddrinfo", name_server)
    with Sender(receiver.port, "noc.example") as sender:
        assert sender.error() == "cannot resolve 'noc.example': Name or service not known"
        answers += ["::1", "127.0.0.1"]
        assert receiver.payload() == (1, b"probe")
        sender.active()


def test_the_source_interface_may_appear_later_and_decides_the_way(far, quick_probes):
    far.ip("addr add 10.9.9.9/32 dev lo")
    ip("route add 10.9.9.9 via 10.0.1.2")
    with (
        far.call(UdpReceiver, 0, "10.9.9.9") as receiver,
        Sender(receiver.port, "10.9.9.9", source_device="mgmt") as sender,
    ):
        assert sender.error() == "cannot send through 'mgmt': No such device"
        far.attach("mgmt", 3)
        receiver.socket.settimeout(TIMEOUT)
        assert receiver.socket.recvfrom(99)[1][0] == "10.0.3.1"


def test_a_source_interface_that_is_made_anew_is_found_again(far, quick_probes):
    with (
        far.call(UdpReceiver, 0, "0.0.0.0") as receiver,
        Sender(receiver.port, "10.0.1.2", source_device="wan") as sender,
    ):
        ip("link del wan")
        far.attach("wan", 1)
        sender.send(b"lost")
        assert receiver.payload() == (1, b"probe")


@pytest.mark.parametrize("address", ["fe80::2%wan", "10.0.1.2%wan"])
def test_an_address_may_have_a_zone(far, address):
    with far.call(UdpReceiver, 0, "::") as receiver, Sender(receiver.port, address) as sender:
        sender.active().send(b"x")
        assert receiver.payload() == (1, b"x")

"""UDP-notif datagrams become messages, as real routers and real networks deliver them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.captures import Inbox, notif, segments
from ypbridge.client.decode.message import Address
from ypbridge.client.receive import udpnotif
from ypbridge.client.receive.udpnotif import Reassembler

HERE = Address("192.0.2.2", 10003)
ROUTER = Address("192.0.2.1", 4000)
ONE, TWO = b'{"message": "first", "tail": 12345}', b'{"message": "other", "tail": 12345}'


def receive(datagrams):
    inbox = Inbox()
    reassembler = Reassembler(inbox)
    for datagram in datagrams:
        source, datagram = datagram if isinstance(datagram, tuple) else (ROUTER, datagram)
        reassembler.feed(datagram, source, HERE, 0)
    reassembler.finish()
    assert reassembler.held_bytes == 0
    return inbox


def test_the_drafts_header_layout_is_read():
    last = bytes.fromhex("21 10 0074 00000007 00000001 01 04 0005") + b"c" * 100
    [message] = receive([notif(b"a", segment=0), notif(b"b", segment=2), last]).messages
    assert message.payload == b"ab" + b"c" * 100
    assert (message.publisher_id, message.message_id, message.wire_bytes) == (7, 1, 150)


@given(st.data())
def test_any_order_and_any_repetition_gives_each_message_once(data):
    datagrams = segments(ONE, 6, 1) + segments(TWO, 9, 2) + [notif(b"{}", 3)]
    repeats = data.draw(st.lists(st.sampled_from(datagrams), max_size=30))
    inbox = receive(data.draw(st.permutations(datagrams + repeats)))
    assert sorted(inbox.payloads) == sorted([ONE, TWO, b"{}"])
    assert inbox.kinds == ["DUPLICATE"] * len(repeats)


def test_one_id_from_two_ports_is_two_messages():
    other = [(Address(ROUTER.host, 4001), datagram) for datagram in segments(TWO, 18)]
    first = segments(ONE, 18)
    assert receive([first[0], other[0], other[1], first[1]]).payloads == [TWO, ONE]


@pytest.mark.parametrize("size", [5, 20])
def test_an_id_may_be_used_again_at_once_even_with_some_equal_segments(size):
    inbox = receive(segments(ONE, size) + segments(TWO, size))
    assert (inbox.payloads, inbox.problems) == ([ONE, TWO], [])


def test_a_late_duplicate_does_not_leak_into_the_next_message_with_its_id():
    first, second = segments(ONE, 20), segments(TWO.replace(b"12345", b"6"), 20)
    inbox = receive([*first, first[1], *second])
    assert inbox.payloads == [ONE, TWO.replace(b"12345", b"6")]


def test_an_id_used_again_after_a_loss_reports_the_loss_and_gives_the_new_message():
    inbox = receive(segments(ONE, 20)[:1] + segments(TWO, 20))
    assert (inbox.payloads, inbox.kinds) == ([TWO], ["INCOMPLETE"])


def receive_in_bursts(*bursts):
    inbox = Inbox()
    reassembler = Reassembler(inbox)
    for second, burst in enumerate(bursts):
        for datagram in burst:
            reassembler.feed(datagram, ROUTER, HERE, second)
    reassembler.expire(len(bursts))
    assert reassembler.held_bytes == 0
    return inbox


@pytest.mark.parametrize(("size", "lost"), [(20, 1), (10, 1), (10, 2)])
def test_a_tail_without_its_start_is_not_joined_to_the_next_message_with_its_id(size, lost):
    one, two, three = (b"%d" % n * 30 for n in range(3))
    tail = segments(one, size)[lost:]
    inbox = receive_in_bursts(tail, segments(two, size), segments(three, size))
    assert (inbox.payloads, inbox.kinds) == ([two, three], ["INCOMPLETE"])


@pytest.mark.parametrize("following", [[], [notif(b"{}", 2)], segments(b"7" * 30, 10)])
def test_a_first_segment_that_is_only_late_completes_its_message(following):
    first, *tail = segments(ONE, 10)
    inbox = receive_in_bursts(tail, [first, *following])
    assert (inbox.payloads[0], len(inbox.payloads), inbox.kinds) == (ONE, 1 + bool(following), [])


@given(st.lists(st.lists(st.sampled_from(segments(ONE, 12) + segments(TWO, 9)))))
def test_segments_of_one_id_at_any_pace_are_all_released(bursts):
    receive_in_bursts(*bursts, *[[]] * 11)


@pytest.mark.parametrize("options", [(0, 0x8001), (0, 1, 2, 3, 0x8004)])
def test_the_last_segment_may_be_marked_in_the_top_bit(options):
    datagrams = [notif(b"part %d," % n, segment=option) for n, option in enumerate(options)]
    assert receive(datagrams).payloads == [b"".join(d[16:] for d in datagrams)]


def test_version_0_padding_and_datagrams_joined_by_offload_are_accepted():
    inbox = receive([notif(ONE, first=0x01) + bytes(20), b"".join(segments(TWO, 10, 2))])
    assert (inbox.payloads, inbox.problems) == ([ONE, TWO], [])


@pytest.mark.parametrize(
    "stray",
    [
        b"",
        b"<181>a line of syslog",
        notif(ONE)[:-1],
        notif(ONE, first=0x31),
        notif(ONE, first=0x41),
        notif(ONE, segment=1).replace(b"\x01\x04\x00\x01", b"\x01\x00\x00\x01"),
    ],
)
def test_a_stray_datagram_is_reported_and_the_next_is_read(stray):
    inbox = receive([stray, notif(TWO)])
    assert (inbox.payloads, inbox.kinds) == ([TWO], ["STRAY"])


@given(st.lists(st.binary(max_size=24), max_size=8))
def test_no_bytes_stop_the_receiver(tails):
    inbox = receive([notif(ONE, segment=2)[: len(tail)] + tail for tail in tails] + [notif(TWO, 9)])
    assert inbox.payloads[-1] == TWO


def test_an_unfinished_message_expires():
    inbox = Inbox()
    reassembler = Reassembler(inbox)
    reassembler.feed(segments(ONE, 20)[0], ROUTER, HERE, 100)
    reassembler.expire(100 + udpnotif.TIMEOUT - 1)
    assert inbox.problems == []
    reassembler.expire(100 + udpnotif.TIMEOUT + 1)
    assert (inbox.kinds, reassembler.held_bytes) == (["INCOMPLETE"], 0)


@pytest.mark.parametrize("one_message", [True, False])
def test_memory_stays_bounded_when_no_message_is_ever_finished(one_message):
    inbox = Inbox()
    reassembler = Reassembler(inbox)
    for n in range(1500):
        number, segment = (1, 2 * n) if one_message else (n, 0)
        reassembler.feed(notif(bytes(60_000), number, segment=segment), ROUTER, HERE, 0)
        assert reassembler.held_bytes <= udpnotif.MAX_HELD_BYTES
    assert set(inbox.kinds) == {"INCOMPLETE"}

"""The parsers on messages that a test kernel cannot be made to send, and on damaged ones."""

import contextlib
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.netlink import StillClock, attribute, message, stats_message
from ypbridge.engine.core import Engine
from ypbridge.engine.store import OPERATIONAL, Rank
from ypbridge.model.counters import materialize
from ypbridge.model.interfaces import INTERFACE_TABLE, clean_name
from ypbridge_netlink.kernel import Questions
from ypbridge_netlink.messages import MalformedMessage, parse, parse_samples
from ypbridge_netlink.table import LinkTable


@pytest.fixture(scope="module")
def real_datagrams():
    with contextlib.closing(Questions()) as questions:
        return [questions.link(1), questions.addresses()[0], questions.samples()[0]]


@pytest.mark.parametrize("padding", [b"", attribute(0, b"")], ids=["packed", "aligned"])
def test_narrow_counters_wrap_and_wide_ones_do_not(schema, padding):
    engine, node = Engine(schema, StillClock()), schema.node(INTERFACE_TABLE)
    table = LinkTable(engine.store.layer(OPERATIONAL, Rank.KERNEL), node, engine.clock)
    for ifindex in (7, 8):
        name = attribute(3, b"eth%d\0" % ifindex) + attribute(4, struct.pack("=I", 1500))
        (report,) = parse(message(16, struct.pack("=BxHiII", 0, 1, ifindex, 1, 0) + name))
        table.set_link(*report)
        table.set_speed(ifindex, None)
    fields = {0: 10, 2: 2**64 - 1, 4: 2**32 + 5, 6: 2**32 - 1, 8: 3, 15: 2}
    buffer = stats_message(7, fields, padding) + stats_message(8, {0: 1, 8: 2})
    table.set_samples(parse_samples(buffer))
    table.publish()
    first, second = (
        materialize(entry.value, entry.counters.values)["statistics"]
        for entry in engine.store.entries(OPERATIONAL, node).values()
    )
    assert (
        first.items()
        >= {
            "in-octets": str(2**64 - 1),
            "in-unicast-pkts": "7",
            "in-multicast-pkts": "3",
            "in-discards": 1,
            "in-errors": 5,
        }.items()
    )
    assert second["in-unicast-pkts"] == "0"


def test_a_wireless_event_is_not_a_link():
    body = (
        struct.pack("=BxHiII", 0, 1, 5, 1, 0) + attribute(3, b"wlan0\0") + attribute(11, bytes(8))
    )
    assert list(parse(message(16, body))) == []


@pytest.mark.parametrize(
    "buffer",
    [b"\1", bytes(16), message(16, b"short"), message(20, b"\2" + bytes(7) + bytes(4))],
    ids=["cut header", "no length", "cut body", "empty attribute"],
)
def test_a_malformed_message_is_refused(buffer):
    with pytest.raises(MalformedMessage):
        list(parse(buffer))


@settings(max_examples=500)
@given(st.data())
def test_damage_raises_nothing_but_malformed_message(real_datagrams, data):
    buffer = bytearray(data.draw(st.sampled_from(real_datagrams)))
    places = st.integers(0, len(buffer) - 1)
    for place, byte in data.draw(st.lists(st.tuples(places, st.integers(0, 255)), max_size=30)):
        buffer[place] = byte
    with contextlib.suppress(MalformedMessage):
        assert all(isinstance(report, tuple) for report in parse(bytes(buffer)))
    with contextlib.suppress(MalformedMessage):
        assert all(len(sample) == 15 for sample in parse_samples(bytes(buffer)))


def test_no_two_names_are_cleaned_alike():
    names = [b""]
    for _ in range(5):
        names += [
            n + p for n in names for p in (b"\\", b"x", b"ff", b"5c", b"\xff", b"\xc3", b"\xbc")
        ]
    assert len({clean_name(name) for name in names}) == len(set(names))

"""RFC 6242's framings."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ypbridge.transport.netconf_framing import Deframer, FramingError, MessageTooBig, frame


def deframe(pieces, chunked, limit=1000):
    deframer, messages = Deframer(limit), []
    deframer.chunked = chunked
    for piece in pieces:
        deframer.feed(piece)
        messages += iter(deframer.next, None)
    return messages


def outcome(pieces, chunked):
    try:
        return deframe(pieces, chunked, 12)
    except FramingError:
        return "refused"


def bytewise(data):
    return [bytes([byte]) for byte in data]


@pytest.mark.parametrize("split", [lambda data: [data], bytewise])
def test_messages_are_found_however_the_bytes_arrive(split):
    chunks = b"\n#4\n<rpc\n#11\n>\n##\n]]>]]>\n##\n\n#1\nx\n##\n\n#3\nab"
    assert deframe(split(chunks), True) == [b"<rpc>\n##\n]]>]]>", b"x"]
    assert deframe(split(b"<a/>]]]>]]>]]>]]><b/>]]>]]"), False) == [b"<a/>]", b""]


def test_what_is_sent_has_the_rfcs_form():
    assert frame("é".encode(), True) == b"\n#2\n\xc3\xa9\n##\n"
    assert frame(b"<a/>", False) == b"<a/>]]>]]>"


@pytest.mark.parametrize("line_break", [b"", b"\n", b"\r\n"])
def test_chunks_may_arrive_together_with_the_hello(line_break):
    deframer = Deframer()
    deframer.feed(b"<hello/>]]>]]>" + line_break + b"\n#1\nx\n##\n")
    assert deframer.next() == b"<hello/>"
    deframer.chunked = True
    assert (deframer.next(), deframer.pending) == (b"x", 0)


@pytest.mark.parametrize(
    "data", [b"x", b"\n#0\n", b"\n#07\n", b"\n#-1\n", b"\n##\n", b"\n#1\nxx", b"\n#12345678901"]
)
def test_a_bad_chunk_is_refused(data):
    with pytest.raises(FramingError):
        deframe([data], True)


def test_the_limit_is_exact_and_met_before_the_message_ends():
    assert deframe(bytewise(b"x" * 10 + b"]]>]]>"), False, 10) == [b"x" * 10]
    assert deframe([b"\n#5\nxxxxx" * 2 + b"\n##\n"], True, 10) == [b"x" * 10]
    for data, chunked in ((b"x" * 16, False), (b"\n#5\nxxxxx\n#6\n", True)):
        with pytest.raises(MessageTooBig):
            deframe([data], chunked, 10)


TOKENS = [b"\n", b"\r", b"#", b"1", b"0", b"x", b"]]>", b"]", b"\n#1\nx", b"\n#2\n", b"\n##\n"]


@given(st.lists(st.sampled_from(TOKENS), max_size=12).map(b"".join), st.booleans())
def test_the_outcome_does_not_depend_on_how_the_bytes_arrive(data, chunked):
    assert outcome([data], chunked) == outcome(bytewise(data), chunked)

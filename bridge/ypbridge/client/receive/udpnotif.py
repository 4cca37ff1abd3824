"""Turns UDP-notif datagrams into messages, whatever their order and however often they come."""

from collections import OrderedDict, deque
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ypbridge.client.decode.message import Address, Message, Problem, Sink
from ypbridge.transport.udp_notif import (
    HEADER,
    MEDIA_TYPES,
    SEGMENT_HEADER,
    SEGMENTATION_OPTION,
    VERSION,
)

MAX_MESSAGE_BYTES = 32 * 2**20
MAX_HELD_BYTES = 64 * 2**20
MAX_PARTIAL_MESSAGES = 4096
MAX_REMEMBERED_DATAGRAMS = 65_536
#: Seconds for which a message may lack a segment, and a repeated datagram is a duplicate.
TIMEOUT = 10.0
#: Seconds before a first segment from which the segments ahead of it may be another message's.
MIN_PAUSE = 0.005

_ENCODINGS = {MEDIA_TYPES[name]: name for name in ("json", "xml", "cbor")}
_TOP_BIT = 0x8000
#: The content types of its records, and the first octet of its version.
_DTLS_STARTS = tuple(bytes([kind, 0xFE]) for kind in range(20, 24))
#: What holding a segment costs beyond its payload.
_SEGMENT_OVERHEAD = 200


class _NotUdpNotif(Exception):
    pass


class _Header(NamedTuple):
    first_octet: int
    encoding: str
    header_length: int
    length: int
    publisher_id: int
    message_id: int
    #: The segmentation option's 16 bits as sent, because vendors lay them out differently.
    segment: int | None


class _Key(NamedTuple):
    """Some routers count messages per subscription, and tell them apart by port alone."""

    source: Address
    destination: Address
    publisher_id: int
    message_id: int


class _Segment(NamedTuple):
    payload: bytes
    wire_bytes: int
    #: Seen in an earlier message with this id: a duplicate, unless the id is in use again.
    repeated: bool
    fingerprint: int


@dataclass
class _Partial:
    updated: float
    segments: dict[int, _Segment] = field(default_factory=dict)
    size: int = 0
    highest: int = 0
    #: The segments that came a pause ahead of the first, and the length of that pause.
    early: set[int] = field(default_factory=set)
    pause: float = 0.0
    #: While a new message comes in order: the next option, and how its headers are laid out.
    awaited: int | None = None
    layout: tuple[int, ...] = ()

    def add(self, option: int, segment: _Segment, now: float) -> None:
        if option == 0 and now - self.updated >= MIN_PAUSE:
            self.early, self.pause = set(self.segments), now - self.updated
        self.updated, self.awaited = now, None
        self.segments[option] = segment
        self.size += segment.wire_bytes + _SEGMENT_OVERHEAD
        self.highest = max(self.highest, option)

    def in_order(self) -> list[_Segment] | None:
        """Every segment, once none is missing."""
        count = len(self.segments)
        if self.highest == 2 * count - 1:
            before_last = range(0, self.highest - 1, 2)
        elif self.highest == _TOP_BIT | (count - 1):
            # ArcOS marks the last segment with the top bit, and does not shift the number.
            before_last = range(count - 1)
        else:
            return None
        if not all(option in self.segments for option in before_last):
            return None
        return [self.segments[option] for option in (*before_last, self.highest)]

    def is_other_message(self, option: int, segment: _Segment) -> bool:
        """Whether the id must have been used again for this segment to arrive."""
        if option in self.segments:
            return True
        if option == 1 and 0 in self.segments:
            # The only segment of a new message, or ArcOS's second one.
            return segment.payload[:8] == self.segments[0].payload[:8]
        starts_anew = option == 0 and not segment.repeated
        return starts_anew and all(held.repeated for held in self.segments.values())


class Reassembler:
    def __init__(self, sink: Sink, transport: str = "udp-notif") -> None:
        self._sink = sink
        self._transport = transport
        self._partials: OrderedDict[_Key, _Partial] = OrderedDict()
        #: When each fingerprint was last delivered, and the same by message.
        self._delivered: dict[int, float] = {}
        self._deliveries: deque[tuple[float, tuple[int, ...]]] = deque()
        self._remembered = 0
        #: A message that looks whole, but has early segments. The next datagram decides.
        self._doubtful: tuple[_Key, _Header] | None = None
        self.held_bytes = 0
        #: Grows whenever UDP-notif is seen.
        self.recognised = 0

    def feed(self, datagram: bytes, source: Address, destination: Address, now: float) -> None:
        if self._continues(datagram, source, destination, now):
            return
        self.expire(now)
        rest = memoryview(datagram)
        try:
            # A capture made on a sender with UDP offload shows several datagrams as one.
            while rest or not datagram:
                header = _parse_header(rest)
                self.recognised += 1
                key = _Key(source, destination, header.publisher_id, header.message_id)
                self._take(key, header, bytes(rest[header.header_length : header.length]), now)
                rest = rest[header.length :]
        except _NotUdpNotif as error:
            # What follows a message and is not one is padding.
            if len(rest) == len(datagram):
                where = f"from {source} to port {destination.port}"
                is_dtls = datagram.startswith(_DTLS_STARTS)
                reason = "DTLS, which only a listener with --dtls can read" if is_dtls else error
                self._sink.problem(Problem.STRAY, f"{where}: {reason}")

    def _continues(self, datagram: bytes, source: Address, to: Address, now: float) -> bool:
        """Takes what most datagrams are: the next segment of a message, and not its last."""
        size = len(datagram)
        if size < SEGMENT_HEADER.size or self._doubtful:
            return False
        first, start, length, publisher, number, kind, option_size, option = (
            SEGMENT_HEADER.unpack_from(datagram)
        )
        key: Any = (source, to, publisher, number)
        partial = self._partials.get(key)
        cost = size + _SEGMENT_OVERHEAD
        if (
            partial is None
            or option != partial.awaited
            or length != size
            or (first, start, kind, option_size) != partial.layout
            or now - partial.updated > TIMEOUT
            or partial.size + cost > MAX_MESSAGE_BYTES
            or self.held_bytes + cost > MAX_HELD_BYTES
        ):
            return False
        payload = datagram[start:]
        fingerprint = hash((key, option, payload))
        partial.segments[option] = _Segment(payload, size, False, fingerprint)
        partial.highest, partial.awaited, partial.updated = option, option + 2, now
        partial.size += cost
        self.held_bytes += cost
        self._partials.move_to_end(key)
        return True

    def _take(self, key: _Key, header: _Header, payload: bytes, now: float) -> None:
        fingerprint = hash((key, header.segment, payload))
        segment = _Segment(payload, header.length, fingerprint in self._delivered, fingerprint)
        if self._doubtful:
            self._decide(key, header.segment, segment)
        whole = [segment] if header.segment is None else self._hold(key, header, segment, now)
        if whole is not None:
            self._deliver(key, header, whole, now)

    def _decide(self, key: _Key, option: int | None, segment: _Segment) -> None:
        """If more follows at once, the early segments were of a message that lost its start.

        Joined to the next message with that id, they would leave its own tail for the one after.
        """
        if not self._doubtful or self._doubtful[0] != key:
            self._settle()
            return
        partial = self._partials[key]
        held = None if option is None else partial.segments.get(option)
        if held is not None and held.payload == segment.payload:
            partial.early.discard(option)
        elif not option or not partial.early:
            self._settle()
        else:
            early = partial.early
            rest = {at: partial.segments.pop(at) for at in partial.segments.keys() - early}
            self._abandon(key, "its id was used again")
            renewed = self._partials[key] = _Partial(partial.updated)
            for at, kept in rest.items():
                renewed.add(at, kept, partial.updated)
            self.held_bytes += renewed.size

    def _settle(self) -> None:
        if self._doubtful:
            (key, header), self._doubtful = self._doubtful, None
            partial = self._partials.pop(key)
            self.held_bytes -= partial.size
            self._deliver(key, header, partial.in_order() or [], partial.updated)

    def _deliver(self, key: _Key, header: _Header, whole: list[_Segment], now: float) -> None:
        if all(part.repeated for part in whole):
            self._report_duplicates(key, len(whole))
            return
        payloads, sizes, _, fingerprints = zip(*whole, strict=True)
        self._delivered.update(dict.fromkeys(fingerprints, now))
        self._deliveries.append((now, fingerprints))
        self._remembered += len(whole)
        self._sink.deliver(
            Message(
                self._transport,
                key.source,
                now,
                header.encoding,
                b"".join(payloads),
                sum(sizes),
                key.destination,
                header.publisher_id,
                header.message_id,
            )
        )

    def expire(self, now: float) -> None:
        if self._doubtful:
            partial = self._partials[self._doubtful[0]]
            if now - partial.updated > partial.pause / 2:
                self._settle()
        while self._partials and now - next(iter(self._partials.values())).updated > TIMEOUT:
            self._abandon(next(iter(self._partials)), "the rest never came")
        while self._deliveries and (
            self._remembered > MAX_REMEMBERED_DATAGRAMS or now - self._deliveries[0][0] > TIMEOUT
        ):
            then, fingerprints = self._deliveries.popleft()
            self._remembered -= len(fingerprints)
            for fingerprint in fingerprints:
                if self._delivered.get(fingerprint) == then:
                    del self._delivered[fingerprint]

    def finish(self, before: float = float("inf")) -> None:
        """Reports the unfinished messages, except those still arriving at the time `before`."""
        self._settle()
        for key, partial in list(self._partials.items()):
            if partial.updated < before:
                self._abandon(key, "the rest never came")

    def _hold(
        self, key: _Key, header: _Header, segment: _Segment, now: float
    ) -> list[_Segment] | None:
        option = header.segment or 0
        if partial := self._partials.get(key):
            held = partial.segments.get(option)
            if held is not None and held.payload == segment.payload:
                self._report_duplicates(key, 1)
                return None
            if partial.is_other_message(option, segment):
                self._abandon(key, "its id was used again")
        partial = self._partials.get(key) or self._partials.setdefault(key, _Partial(now))
        self._partials.move_to_end(key)
        partial.add(option, segment, now)
        self.held_bytes += segment.wire_bytes + _SEGMENT_OVERHEAD
        if option == 0 and len(partial.segments) == 1 and not segment.repeated:
            partial.awaited = 2
            partial.layout = (header.first_octet, SEGMENT_HEADER.size, SEGMENTATION_OPTION, 4)
        whole = partial.in_order()
        if whole is not None and partial.early:
            self._doubtful, whole = (key, header), None
        elif whole is not None:
            self.held_bytes -= self._partials.pop(key).size
        elif partial.size > MAX_MESSAGE_BYTES:
            self._abandon(key, f"it is larger than {MAX_MESSAGE_BYTES >> 20} MiB")
        while self.held_bytes > MAX_HELD_BYTES or len(self._partials) > MAX_PARTIAL_MESSAGES:
            self._abandon(next(iter(self._partials)), "too many messages are unfinished")
        return whole

    def _abandon(self, key: _Key, reason: str) -> None:
        if self._doubtful and self._doubtful[0] == key:
            self._doubtful = None
        partial = self._partials.pop(key)
        self.held_bytes -= partial.size
        count = len(partial.segments)
        if all(segment.repeated for segment in partial.segments.values()):
            self._report_duplicates(key, count)
        else:
            self._sink.problem(
                Problem.INCOMPLETE,
                f"message {key.message_id} from {key.source}: {count} of its segments arrived, "
                f"and {reason}",
            )

    def _report_duplicates(self, key: _Key, count: int) -> None:
        for _ in range(count):
            self._sink.problem(Problem.DUPLICATE, f"from {key.source}: dropped")


def _parse_header(datagram: memoryview) -> _Header:
    if len(datagram) < HEADER.size:
        raise _NotUdpNotif("too short for UDP-notif")
    first, header_length, length, publisher_id, message_id = HEADER.unpack_from(datagram)
    # 6WIND has sent version 0, with the same layout.
    if first >> 5 > VERSION or not HEADER.size <= header_length <= length:
        raise _NotUdpNotif("not UDP-notif")
    encoding = _ENCODINGS.get(first & 0x1F)
    if encoding is None:
        raise _NotUdpNotif("not UDP-notif, or a private or unknown media type")
    if length > len(datagram):
        raise _NotUdpNotif(
            "shorter than its header says (cut off in the capture, or not UDP-notif)"
        )
    segment, at = None, HEADER.size
    # Options of type and length 0 are padding.
    while any(datagram[at:header_length]):
        size = datagram[at + 1] if at + 1 < header_length else 0
        is_segmentation = datagram[at] == SEGMENTATION_OPTION
        if size < 2 or at + size > header_length or (is_segmentation and size != 4):
            raise _NotUdpNotif("a UDP-notif option has a wrong length")
        if is_segmentation:
            segment = int.from_bytes(datagram[at + 2 : at + 4])
        at += size
    return _Header(first, encoding, header_length, length, publisher_id, message_id, segment)

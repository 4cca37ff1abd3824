"""Cuts part of a message into UDP-notif segments without a step of Python for each."""

from ypbridge.transport.datagram_socket import MAX_BATCH_BYTES, MAX_BATCH_DATAGRAMS, Buffer
from ypbridge.transport.udp_notif import SEGMENT_HEADER, segment_header

_MESSAGE_ID_WORD = 2


class Batch:
    """Standing views of headers. Each call overwrites those that the last one returned."""

    def __init__(self, media_type: int, publisher: int, step: int) -> None:
        #: The payload of each segment but the last.
        self.step = step
        self._identity = media_type, publisher
        size = SEGMENT_HEADER.size
        self._count = min(MAX_BATCH_BYTES // (step + size), MAX_BATCH_DATAGRAMS)
        self._headers = memoryview(bytearray(self._count * size))
        self._message_ids = self._headers.cast("I")[_MESSAGE_ID_WORD :: size // 4]
        self._first_number: int | None = None
        self._views = [self._headers[n * size : (n + 1) * size] for n in range(self._count)]
        self._cuts = [slice(n * step, (n + 1) * step) for n in range(self._count)]

    def segments(
        self, payload: memoryview, message_id: int, number: int, last: bool
    ) -> list[Buffer]:
        """Headers and payloads in turn, from segment `number` on. `last` ends the message."""
        if number != self._first_number:
            self._first_number = number
            numbers = ((number + n) & 0x7FFF for n in range(self._count))
            headers = (segment_header(*self._identity, 0, self.step, n, False) for n in numbers)
            self._headers[:] = b"".join(headers)
        self._message_ids[:] = memoryview(message_id.to_bytes(4) * self._count).cast("I")
        full = (len(payload) - 1) // self.step
        rest = payload[full * self.step :]
        header = segment_header(*self._identity, message_id, len(rest), number + full, last)
        buffers: list[Buffer] = [header, rest] * (full + 1)
        buffers[:-2:2] = self._views[:full]
        buffers[1:-2:2] = map(payload.__getitem__, self._cuts[:full])
        return buffers

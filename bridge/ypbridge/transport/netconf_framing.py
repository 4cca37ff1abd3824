"""NETCONF's two framings (RFC 6242 §4), without I/O. Time is linear in the bytes fed."""

import re

from ypbridge.model.errors import YpbridgeError

MAX_MESSAGE_BYTES = 4 << 20
END_OF_MESSAGE = b"]]>]]>"
END_OF_CHUNKS = b"\n##\n"

_HEADER = re.compile(rb"\n#(#|[1-9][0-9]{0,9})\n")
_HEADER_SO_FAR = re.compile(rb"(?:\n(?:#(?:#|[1-9][0-9]{0,9})?)?)?")


class FramingError(YpbridgeError):
    """The stream cannot be followed any further, so the session must end (RFC 6242 §4.2)."""


class MessageTooBig(FramingError):
    """A message is, or announces that it will be, beyond the limit."""


def frame(message: bytes, chunked: bool) -> bytes:
    """A whole message as it goes on the wire."""
    return frame_piece(message, chunked) + frame_end(chunked)


def frame_piece(piece: bytes, chunked: bool) -> bytes:
    """Part of a message. `frame_end` follows the last."""
    return b"\n#%d\n%b" % (len(piece), piece) if chunked and piece else piece


def frame_end(chunked: bool) -> bytes:
    return END_OF_CHUNKS if chunked else END_OF_MESSAGE


class Deframer:
    """Turns received bytes into messages: `feed` it, then call `next` until that returns None."""

    def __init__(self, limit: int = MAX_MESSAGE_BYTES) -> None:
        #: Set it after the hello if both sides have base:1.1. Bytes already fed are kept.
        self.chunked = False
        #: The most bytes in one message, without its framing.
        self.limit = limit
        self._buffer = bytearray()
        self._searched = 0
        self._message = bytearray()
        self._chunk_left = 0

    @property
    def pending(self) -> int:
        """How many bytes are held that are not yet part of a returned message."""
        return len(self._buffer) + len(self._message)

    def feed(self, data: bytes) -> None:
        self._buffer += data

    def next(self) -> bytes | None:
        """The next whole message, if there is one. Raises FramingError."""
        return self._next_chunked() if self.chunked else self._next_delimited()

    def _next_delimited(self) -> bytes | None:
        end = self._buffer.find(END_OF_MESSAGE, self._searched)
        if end < 0:
            self._searched = max(len(self._buffer) - len(END_OF_MESSAGE) + 1, 0)
            self._check_size(self._searched)
            return None
        self._check_size(end)
        message = bytes(self._buffer[:end])
        # A bytearray drops its start without moving the rest.
        del self._buffer[: end + len(END_OF_MESSAGE)]
        self._searched = 0
        return message

    def _next_chunked(self) -> bytes | None:
        buffer = self._buffer
        while buffer:
            if self._chunk_left:
                piece = buffer[: self._chunk_left]
                self._message += piece
                self._chunk_left -= len(piece)
                del buffer[: len(piece)]
                continue
            # Many clients end their hello with a line break, which lands before the first chunk.
            while not self._message and buffer.startswith((b"\n\n", b"\r\n")):
                del buffer[:1]
            header = _HEADER.match(buffer)
            if header is None:
                if _HEADER_SO_FAR.fullmatch(buffer) or (buffer == b"\r" and not self._message):
                    return None
                raise FramingError(f"expected the header of a chunk, not {bytes(buffer[:16])!r}")
            size, length = bytes(header[1]), header.end()
            del buffer[:length]
            if size != b"#":
                self._chunk_left = int(size)
                self._check_size(len(self._message) + self._chunk_left)
            elif not self._message:
                raise FramingError("a message ends before its first chunk")
            else:
                message, self._message = bytes(self._message), bytearray()
                return message
        return None

    def _check_size(self, size: int) -> None:
        if size > self.limit:
            raise MessageTooBig(f"a message has at most {self.limit} bytes")

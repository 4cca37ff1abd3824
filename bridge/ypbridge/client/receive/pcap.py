"""Reads the frames of a pcap or pcapng file, gzipped or not."""

import gzip
import struct
import zlib
from collections.abc import Iterator
from io import BufferedIOBase, BufferedReader
from typing import NamedTuple

from ypbridge.model.errors import YpbridgeError

MAX_RECORD_BYTES = 16 * 2**20
MAX_INTERFACES = 65_536

# Magic number: byte order, time stamp units per second, size of a record's header.
_PCAP_FORMATS = {
    b"\xd4\xc3\xb2\xa1": ("<", 10**6, 16),
    b"\xa1\xb2\xc3\xd4": (">", 10**6, 16),
    b"\x4d\x3c\xb2\xa1": ("<", 10**9, 16),
    b"\xa1\xb2\x3c\x4d": (">", 10**9, 16),
    b"\x34\xcd\xb2\xa1": ("<", 10**6, 24),
    b"\xa1\xb2\xcd\x34": (">", 10**6, 24),
}
_GZIP_MAGIC = b"\x1f\x8b"
_SECTION = b"\x0a\x0d\x0d\x0a"
_SECTION_BYTE_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _ENHANCED_PACKET = 1, 2, 3, 6
_TIME_RESOLUTION, _TIME_OFFSET = 9, 14


class DamagedCaptureError(YpbridgeError):
    """The file is a capture, but cannot be read to its end."""


class Frame(NamedTuple):
    time: float
    link_type: int
    data: bytes


class _Interface(NamedTuple):
    link_type: int
    units: int
    offset: int


def frames(file: BufferedReader, name: str) -> Iterator[Frame]:
    """Yields every whole frame, then raises DamagedCaptureError if something else follows."""
    stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == _GZIP_MAGIC else file
    count = 0
    try:
        magic = stream.read(4)
        if magic != _SECTION and magic not in _PCAP_FORMATS:
            raise YpbridgeError(f"{name} is {'not a pcap or pcapng file' if magic else 'empty'}")
        for frame in _pcapng(stream) if magic == _SECTION else _pcap(stream, magic):
            count += 1
            yield frame
    except EOFError:
        raise DamagedCaptureError(f"{name} is truncated after packet {count}") from None
    except (ValueError, struct.error, zlib.error, gzip.BadGzipFile) as error:
        raise DamagedCaptureError(f"{name} is damaged after packet {count}: {error}") from None


def _read(stream: BufferedIOBase, size: int, start: bytes = b"") -> bytes:
    if not len(start) <= size <= MAX_RECORD_BYTES:
        raise ValueError("a record has an impossible length")
    data = start + stream.read(size - len(start))
    if len(data) < size:
        raise EOFError
    return data


def _pcap(stream: BufferedIOBase, magic: bytes) -> Iterator[Frame]:
    order, units, header_size = _PCAP_FORMATS[magic]
    # The upper bits describe the frame check sequence.
    link_type = struct.unpack(order + "16xI", _read(stream, 20))[0] & 0xFFFF
    while start := stream.read(header_size):
        header = _read(stream, header_size, start)
        seconds, fraction, size = struct.unpack_from(order + "III", header)
        yield Frame(seconds + fraction / units, link_type, _read(stream, size))


def _pcapng(stream: BufferedIOBase) -> Iterator[Frame]:
    order, time = "<", 0.0
    interfaces: list[_Interface] = []
    start = _SECTION
    while start:
        head = _read(stream, 12, start)
        if head[:4] == _SECTION:
            if head[8:] not in _SECTION_BYTE_ORDERS:
                raise ValueError("a section has no byte-order mark")
            order, interfaces = _SECTION_BYTE_ORDERS[head[8:]], []
        kind, size = struct.unpack_from(order + "II", head)
        body = _read(stream, size, head)[8:-4]
        if kind == _INTERFACE and len(interfaces) < MAX_INTERFACES:
            interfaces.append(_interface(body, order))
        elif kind in (_ENHANCED_PACKET, _OLD_PACKET):
            layout = "IIII" if kind == _ENHANCED_PACKET else "H2xIII"
            index, high, low, size = struct.unpack_from(order + layout, body)
            if index >= len(interfaces):
                raise ValueError(f"interface {index} was never described")
            link_type, units, offset = interfaces[index]
            time = (high << 32 | low) / units + offset
            yield Frame(time, link_type, body[20 : 20 + size])
        elif kind == _SIMPLE_PACKET and interfaces:
            (size,) = struct.unpack_from(order + "I", body)
            yield Frame(time, interfaces[0].link_type, body[4 : 4 + size])
        start = stream.read(4)


def _interface(body: bytes, order: str) -> _Interface:
    (link_type,) = struct.unpack_from(order + "H", body)
    units, offset, at = 10**6, 0, 8
    while at + 4 < len(body):
        code, size = struct.unpack_from(order + "HH", body, at)
        if code == _TIME_RESOLUTION:
            units = (2 if body[at + 4] & 0x80 else 10) ** (body[at + 4] & 0x7F)
        elif code == _TIME_OFFSET:
            (offset,) = struct.unpack_from(order + "q", body, at + 4)
        at += 4 + (size + 3) // 4 * 4
    return _Interface(link_type, units, offset)

"""Responses, written straight in protobuf's wire format: message objects cost ten times more."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

# Each is the tag of one field of gnmi.proto.
_TIMESTAMP, _PREFIX, _UPDATE, _DELETE = b"\x08", b"\x12", b"\x22", b"\x2a"
_PATH, _VALUE, _DUPLICATES = b"\x0a", b"\x1a", b"\x20"
_ORIGIN, _ELEM, _TARGET = b"\x12", b"\x1a", b"\x22"
_FIRST, _SECOND = b"\x0a", b"\x12"
_JSON_IETF = b"\x5a"

SYNC_RESPONSE = b"\x18\x01"

_SMALL = [bytes((number,)) for number in range(128)]


def varint(number: int) -> bytes:
    if number < 128:
        return _SMALL[number]
    septets = []
    while number > 127:
        septets.append(number & 127 | 128)
        number >>= 7
    septets.append(number)
    return bytes(septets)


def framed_varint(frames: Sequence[tuple[bytes, bytes]]) -> Callable[[int], bytes]:
    """Writes a varint between the pair for its size. Twice as fast as `varint`, for counters."""
    sizes = (max(1, (bits + 6) // 7) for bits in range(65))
    by_bits = [(n, int.from_bytes(b"\x80" * (n - 1), "little"), frames[n]) for n in sizes]

    def write(number: int) -> bytes:
        size, continuations, frame = by_bits[number.bit_length()]
        if size > 8:
            return varint(number).join(frame)
        # Opens a gap after every 28, then 14, then 7 bits: adding x * (2**n - 1) shifts x by n.
        if size > 4:
            number += (number >> 28) * 0xF000_0000
        number += (number & 0x0FFF_C000_0FFF_C000) * 3
        number += (number & 0x3F80_3F80_3F80_3F80) + continuations
        return number.to_bytes(size, "little").join(frame)

    return write


def field(tag: bytes, content: bytes) -> bytes:
    return tag + varint(len(content)) + content


def utf8(text: str) -> bytes:
    return text.encode(errors="replace")


def origin(name: str) -> bytes:
    """Part of a Path, as are the results of `element`. Such parts are simply joined."""
    return field(_ORIGIN, utf8(name)) if name else b""


def element(name: str, keys: Iterable[tuple[str, str]]) -> bytes:
    pairs = (field(_SECOND, field(_FIRST, utf8(k)) + field(_SECOND, utf8(v))) for k, v in keys)
    return field(_ELEM, field(_FIRST, utf8(name)) + b"".join(pairs))


def element_writer(name: str, key: str) -> Callable[[str], bytes]:
    """`element` for the entries of a list with one key. All before the value goes by its size."""
    starts: dict[int, bytes] = {}

    def write(value: str) -> bytes:
        raw = value.encode(errors="replace")
        if (start := starts.get(len(raw))) is None:
            start = starts[len(raw)] = element(name, [(key, value)]).removesuffix(raw)
        return start + raw

    return write


def prefix(origin_name: str, target: str, first: str = "") -> bytes:
    """A Notification's prefix, or nothing if there is nothing to echo."""
    path = origin(origin_name) + (element(first, ()) if first else b"")
    path += field(_TARGET, utf8(target)) if target else b""
    return field(_PREFIX, path) if path else b""


def prefix_as_given(path: bytes) -> bytes:
    return field(_PREFIX, path) if path else b""


def text_or_json(value: str | bytes) -> bytes:
    """A TypedValue: a string, or JSON_IETF that is encoded already."""
    return field(_FIRST, utf8(value)) if isinstance(value, str) else field(_JSON_IETF, value)


def lead(value: bytes, path_size: int, duplicates: int = 0) -> bytes:
    """A Notification's update up to its path, which comes last so that its parts can be shared."""
    start = field(_VALUE, value) + _duplicates(duplicates) + _PATH + varint(path_size)
    return _UPDATE + varint(len(start) + path_size) + start


@lru_cache(1024)
def lead_around(value_size: int, path_size: int) -> tuple[bytes, bytes]:
    """What `lead` puts before and after a value."""
    end = _PATH + varint(path_size)
    return lead(bytes(value_size), path_size)[: -value_size - len(end)], end


def delete(path: bytes) -> bytes:
    return field(_DELETE, path)


def with_duplicates(updates: bytes, count: int) -> bytes:
    """The same updates, with `duplicates` set in the first."""
    start = next(n for n in range(1, len(updates)) if updates[n] < 128) + 1
    size = sum((byte & 127) << 7 * n for n, byte in enumerate(updates[1:start]))
    first = updates[start : start + size] + _duplicates(count)
    return field(_UPDATE, first) + updates[start + size :]


def notification(time_ns: int, prefix_field: bytes, parts: Sequence[bytes]) -> bytes:
    """A Notification of these updates and deletes, as a SubscribeResponse or a GetResponse."""
    start = _TIMESTAMP + varint(max(time_ns, 1)) + prefix_field
    return b"".join((_FIRST, varint(len(start) + sum(map(len, parts))), start, *parts))


def _duplicates(count: int) -> bytes:
    return _DUPLICATES + varint(min(count, 2**32 - 1)) if count else b""

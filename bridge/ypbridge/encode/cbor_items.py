"""CBOR's data items (RFC 8949), always in their shortest form.

Written here because a template needs the pieces between its counters, which no library gives.
"""

from functools import lru_cache
from struct import Struct

from ypbridge.encode import fills
from ypbridge.encode.codec import utf8

UNSIGNED, NEGATIVE, BYTES, TEXT, ARRAY, MAP, TAG = range(0, 0xE0, 0x20)
FALSE, TRUE, NULL = b"\xf4", b"\xf5", b"\xf6"

_OCTETS = [bytes([octet]) for octet in range(256)]
_with_8, _with_16, _with_32, _with_64, _with_double = (Struct(f"!B{code}").pack for code in "BHIQd")


def head(major: int, number: int) -> bytes:
    if number < 24:
        return _OCTETS[major | number]
    if number < 0x100:
        return _with_8(major | 24, number)
    if number < 0x10000:
        return _with_16(major | 25, number)
    if number < 0x100000000:
        return _with_32(major | 26, number)
    return _with_64(major | 27, number)


def integer(number: int) -> bytes:
    major, size = (UNSIGNED, number) if number >= 0 else (NEGATIVE, -1 - number)
    if size >> 64:
        bignum = size.to_bytes((size.bit_length() + 7) // 8)
        return head(TAG, 2 if number >= 0 else 3) + byte_string(bignum)
    return head(major, size)


def byte_string(value: bytes) -> bytes:
    return head(BYTES, len(value)) + value


def text_string(value: str) -> bytes:
    encoded = utf8(value)
    return head(TEXT, len(encoded)) + encoded


def array(items: list[bytes]) -> bytes:
    return head(ARRAY, len(items)) + b"".join(items)


def scalar(value: object) -> bytes:
    """A JSON scalar as the item of the same kind."""
    if isinstance(value, bool):
        return TRUE if value else FALSE
    if isinstance(value, int):
        return integer(value)
    if isinstance(value, float):
        return _with_double(0xFB, value)
    return NULL if value is None else text_string(str(value))


_SMALL = [head(UNSIGNED, number) for number in range(0x100)]


@lru_cache(fills.CACHED_LAYOUTS)
def counter_printer(indexes: fills.Sample) -> fills.Printer:
    pick = fills.picker(indexes)

    def fill(form: bytes, sample: fills.Sample) -> bytes:
        # `head`, spelt out: a call for each counter would take twice as long.
        return form % tuple(
            [
                _SMALL[n]
                if n < 0x100
                else _with_16(25, n)
                if n < 0x10000
                else _with_32(26, n)
                if n < 0x100000000
                else _with_64(27, n)
                for n in pick(sample)
            ]
        )

    return fill

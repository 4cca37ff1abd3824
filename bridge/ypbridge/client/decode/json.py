"""JSON as routers send it."""

import json
import math
from contextlib import suppress
from typing import Any

import orjson

from ypbridge.client.decode.errors import MAX_DEPTH, DecodeError

_DIGITS_AS_ZEROS = bytes.maketrans(b"-123456789", b"0" * 10)
_LONG_NUMBER = b"0" * 20
#: orjson writes 255 levels at most, so within this many it refuses whatever may be too deep.
_WRAPPING = 255 - MAX_DEPTH + 5


def decode_json(payload: bytes) -> Any:
    # orjson is quick, but it is strict, and it rounds integers beyond 64 bits.
    with suppress(orjson.JSONDecodeError, orjson.JSONEncodeError):
        wrapped = value = orjson.loads(payload)
        for _ in range(_WRAPPING):
            wrapped = [wrapped]
        # Writing it again shows its depth and any rounding far sooner than a walk would.
        is_exact = orjson.dumps(wrapped).startswith(payload, _WRAPPING)
        if is_exact or _LONG_NUMBER not in payload.translate(_DIGITS_AS_ZEROS):
            return value
    return _decode_any(payload)


def _decode_any(payload: bytes) -> Any:
    # Senders written in C may add a NUL.
    try:
        text = payload.rstrip(b"\0").decode("utf-8-sig")
        value = json.loads(text, parse_float=_finite, parse_constant=_finite, strict=False)
    except ValueError as error:
        raise DecodeError(f"not JSON: {error}") from None
    except RecursionError:
        raise DecodeError(f"nested more than {MAX_DEPTH} deep") from None
    _check_depth(value)
    return value


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError("a number is infinite, or not a number")
    return number


def _check_depth(value: Any) -> None:
    level = [value] if isinstance(value, dict | list) else []
    for _ in range(MAX_DEPTH):
        level = [
            child
            for node in level
            for child in (node.values() if type(node) is dict else node)
            if type(child) in (dict, list)
        ]
        if not level:
            return
    raise DecodeError(f"nested more than {MAX_DEPTH} deep")

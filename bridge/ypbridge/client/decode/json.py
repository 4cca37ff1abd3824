"""JSON as routers send it."""

import json
import math
from typing import Any

from ypbridge.client.decode.errors import MAX_DEPTH, DecodeError


def decode_json(payload: bytes) -> Any:
    # Not orjson, which rounds integers beyond 64 bits. Senders written in C may add a NUL.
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

"""Decodes a payload of any encoding into JSON values."""

import json
import math
from typing import Any

from ypbridge.model.errors import YpbridgeError

MAX_DEPTH = 100


class DecodeError(YpbridgeError):
    """The payload is not what its media type says."""


def decode(payload: bytes, encoding: str) -> Any:
    # Each decoder is loaded on first use: most runs need only one, and the schema is slow to load.
    if encoding == "json":
        return _json(payload)
    if encoding == "xml":
        from ypbridge.client.decode.xml import decode_xml

        return decode_xml(payload.rstrip(b"\0"))
    if encoding == "cbor":
        from ypbridge.client.decode.cbor import decode_cbor

        return decode_cbor(payload)
    from ypbridge.client.decode.responses import as_json

    return as_json(payload)


def _json(payload: bytes) -> Any:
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

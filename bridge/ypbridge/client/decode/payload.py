"""Decodes a payload of any encoding into JSON values."""

from typing import Any

from ypbridge.client.decode.json import decode_json


def decode(payload: bytes, encoding: str) -> Any:
    # Each decoder is loaded on first use: most runs need only one, and the schema is slow to load.
    if encoding == "json":
        return decode_json(payload)
    if encoding == "xml":
        from ypbridge.client.decode.xml import decode_xml

        return decode_xml(payload.rstrip(b"\0"))
    if encoding == "cbor":
        from ypbridge.client.decode.cbor import decode_cbor

        return decode_cbor(payload)
    from ypbridge.client.decode.responses import as_json

    return as_json(payload)

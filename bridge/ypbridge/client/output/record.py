"""A message as one line of JSON."""

import json
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import orjson

from ypbridge.client.decode.message import Message


def record(message: Message) -> bytes:
    fields: dict[str, Any] = {
        "received": timestamp(message.received),
        "source": str(message.source),
        "transport": message.transport,
        "encoding": message.encoding,
    }
    if message.message_id is not None:
        fields |= {"publisher_id": message.publisher_id, "message_id": message.message_id}
    fields["message"] = message.body
    if message.encoding == "xml":
        fields["xml"] = message.payload.decode(errors="replace")
    return ascii_json(fields)


def timestamp(seconds: float) -> str | None:
    try:
        moment = datetime.fromtimestamp(seconds, UTC)
    except (ValueError, OverflowError, OSError):
        return None
    return moment.isoformat(timespec="microseconds").replace("+00:00", "Z")


def ascii_json(value: Any) -> bytes:
    """Printable ASCII, so that it is safe on any terminal too."""
    # orjson is ten times as quick, but escapes less and refuses integers beyond 64 bits.
    with suppress(TypeError):
        text = orjson.dumps(value)
        if text.isascii() and b"\x7f" not in text:
            return text
    return json.dumps(value, separators=(",", ":")).encode()

"""Finds the notification inside an envelope of any age."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

_LITE_MODULE = "ietf-yp-lite"
_WRAPPERS = ("envelope", "notification")
_CONTENTS = ("contents", "notification-contents")


@dataclass(frozen=True, slots=True)
class Notification:
    module: str
    name: str
    content: dict[str, Any]
    event_time: float | None
    hostname: str | None
    sequence: int | None

    @property
    def is_lite(self) -> bool:
        return self.module == _LITE_MODULE

    @property
    def subscription(self) -> str:
        return str(self.content.get("id", self.content.get("subscription-id", "")))


def local_name(name: str) -> str:
    return name.rpartition(":")[2]


def members(node: object) -> dict[str, Any]:
    """An object's members without their modules, on which vendors do not agree."""
    if not isinstance(node, dict):
        return {}
    return {local_name(name): value for name, value in node.items()}


def parse_time(text: object) -> float | None:
    """Seconds since the epoch, or None for anything but a date-and-time."""
    try:
        moment = datetime.fromisoformat(str(text))
    except ValueError:
        return None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def whole_number(value: object) -> int | None:
    text = str(value)
    return int(text) if text.isascii() and text.isdigit() and len(text) <= 20 else None


def unwrap(body: object) -> Notification:
    """Never fails: what cannot be found is left empty."""
    top = members(body)
    wrapper = next((top[name] for name in _WRAPPERS if name in top), body)
    header = members(wrapper)
    contents = next((header[name] for name in _CONTENTS if name in header), wrapper)
    candidates = contents.items() if isinstance(contents, dict) else ()
    qualified, content = next(((n, v) for n, v in candidates if isinstance(v, dict)), ("", {}))
    module, _, name = qualified.rpartition(":")
    hostname = header.get("hostname", header.get("sysName"))
    return Notification(
        module,
        name,
        members(content),
        parse_time(header.get("event-time", header.get("eventTime"))),
        hostname if isinstance(hostname, str) else None,
        whole_number(header.get("sequence-number", header.get("sequenceNumber"))),
    )

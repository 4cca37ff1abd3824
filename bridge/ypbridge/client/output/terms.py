"""What a subscription says of itself when it starts."""

from typing import Any, NamedTuple

from ypbridge.client.decode.envelope import Notification, members, whole_number

STARTS = ("subscription-started", "subscription-modified")
ENDS = ("subscription-terminated", "subscription-completed", "receiver-disconnected")
MAX_TERM_LENGTH = 4096
_FILTERS = ("path", "xpath", "datastore-xpath-filter")


class Terms(NamedTuple):
    name: str
    description: str
    #: A YPath or an XPath. Empty for any other kind of filter.
    filter: str
    #: In seconds. None if only changes are sent.
    period: float | None


def terms_of(notification: Notification) -> Terms:
    """Lite has containers for the filter and the trigger, and RFC 8641 has none."""
    content = notification.content
    found = content | members(content.get("target")) | members(content.get("update-trigger"))
    period = whole_number(members(found.get("periodic")).get("period"))
    return Terms(
        _text(content.get("name")),
        _text(content.get("description")),
        next((_text(found[name]) for name in _FILTERS if name in found), ""),
        None if period is None else period / 100,
    )


def _text(value: Any) -> str:
    return value if isinstance(value, str) and len(value) <= MAX_TERM_LENGTH else ""

"""One readable line for a message. Text from the wire can never act on the terminal."""

from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

from ypbridge.client.decode.envelope import members
from ypbridge.client.decode.leaves import is_counter, is_key
from ypbridge.client.decode.message import Message
from ypbridge.client.decode.paths import (
    Place,
    entries_around,
    entry_of,
    format_place,
    outermost_entry,
)
from ypbridge.client.state.updates import Update, UpdateReader
from ypbridge.client.wording import counted, printable
from ypbridge.model.errors import FilterError

MAX_ENTRIES_SHOWN = 3
MAX_LEAVES_SHOWN = 4
MAX_TEXT_SHOWN = 80
#: Longer than any real entry's keys.
MAX_LABEL_SHOWN = 1000
SESSIONS = ("gnmi", "netconf")
_TELLING = ("oper-status", "admin-status", "in-octets", "out-octets")
_LIFECYCLE_LEAVES = ("name", "reason", "path", "xpath", "datastore-xpath-filter", "period")


def clock_time(seconds: float) -> str:
    try:
        return datetime.fromtimestamp(seconds, UTC).astimezone().strftime("%H:%M:%S.%f")[:-3]
    except (ValueError, OverflowError, OSError):
        return "--:--:--.---"


def router_name(message: Message) -> str:
    return (None if message.is_gnmi else message.notification.hostname) or message.source.host


def sender(message: Message) -> str:
    """A session's router goes by the address that was asked for, which no other has."""
    return str(message.source) if message.transport in SESSIONS else router_name(message)


class Describer:
    def __init__(self) -> None:
        self._reader = UpdateReader()

    def line(self, message: Message) -> str:
        who = printable(sender(message), MAX_TEXT_SHOWN)
        return f"{clock_time(message.received)}  {who}  {self.summary(message)}"

    def summary(self, message: Message) -> str:
        """What the message says, without its time and sender. Raises DecodeError."""
        try:
            update = self._reader.read(message)
        except FilterError:
            update = None
        if message.is_gnmi:
            if update is None or update.complete:
                return "sync_response" if update else "response without data"
            return printable(f"update  {_data(update)}")
        notification = message.notification
        words = [] if notification.sequence is None else [f"#{notification.sequence}"]
        name = update.kind if update and notification.name == "update" else notification.name
        words.append(name[:MAX_TEXT_SHOWN] or "unknown notification")
        if notification.subscription:
            words.append(f"id {notification.subscription[:MAX_TEXT_SHOWN]}")
        words.append(_data(update) if update else " ".join(_terms(notification.content)))
        if update and update.complete:
            words.append("complete")
        return printable("  ".join(filter(None, words)))


def _terms(content: dict[str, Any]) -> Iterable[str]:
    for name, value in content.items():
        if name == "on-change":
            yield name
        elif isinstance(value, dict):
            yield from _terms(members(value))
        elif name in _LIFECYCLE_LEAVES:
            yield f"{name}={printable(value, MAX_TEXT_SHOWN)}"


def _data(update: Update) -> str:
    entries = _telling_entries(update)
    tops = [e for e in entries if not any(each in entries for each in entries_around(e[:-1]))]
    if len(tops) > MAX_ENTRIES_SHOWN:
        names = ", ".join(map(_label, tops[:MAX_ENTRIES_SHOWN]))
        parts = [f"{len(tops):,} entries: {names}, ..."]
    else:
        shown = list(dict.fromkeys([*tops, *entries]))[:MAX_ENTRIES_SHOWN]
        parts = [f"{_label(entry)} {_leaves(entries[entry])}".rstrip() for entry in shown]
        if len(entries) > len(shown):
            parts.append(counted(len(entries) - len(shown), "more entry", "more entries"))
    gone = [
        tuple((step.name, tuple((k, str(v)) for k, v in step.keys)) for step in write.target)
        for write in update.writes
        if write.target and not write.leaves and update.kind not in ("periodic", "resync")
    ]
    for places, verb in ((gone, "deleted"), (list(filter(None, update.moved)), "moved")):
        parts += [f"{_label(place)} {verb}" for place in places[:MAX_ENTRIES_SHOWN]]
        if len(places) > MAX_ENTRIES_SHOWN:
            parts.append(f"{len(places) - MAX_ENTRIES_SHOWN:,} more {verb}")
    return "; ".join(parts)


def _telling_entries(update: Update) -> dict[Place, dict[Place, str]]:
    """Each entry's own leaves. One that only leads to others is named along with those."""
    entries: dict[Place, dict[Place, str]] = {}
    for write in update.writes:
        for place, value in write.leaves.items():
            entries.setdefault(entry_of(place), {})[place] = value
    parents = {each for entry in entries for each in entries_around(entry[:-1])}
    return {
        entry: leaves
        for entry, leaves in entries.items()
        if entry not in parents or not all(map(is_key, leaves))
    }


def _label(place: Place) -> str:
    """The keys of the outermost entry, and the path from there."""
    top = outermost_entry(place)
    name, keys = top[-1]
    below = format_place(place[len(top) :]).rstrip("/")
    label = ",".join(value for _, value in keys) or name
    return printable(label + below, MAX_LABEL_SHOWN)


def _leaves(leaves: dict[Place, str]) -> str:
    def rank(place: Place) -> tuple[int, bool]:
        name = place[-1][0]
        telling = _TELLING.index(name) if name in _TELLING else len(_TELLING)
        return telling, is_counter(place, leaves[place])

    places = sorted((place for place in leaves if not is_key(place)), key=rank)
    shown = [
        f"{printable(place[-1][0], MAX_TEXT_SHOWN)}={printable(leaves[place], MAX_TEXT_SHOWN)}"
        for place in places[:MAX_LEAVES_SHOWN]
    ]
    more = len(places) - len(shown)
    return " ".join(shown) + (f" (+{more})" if more else "")

"""Reads what a message of Lite, RFC 8641 or gNMI does to the receiver's copy of the data."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from ypbridge.client.decode.envelope import Notification, members, parse_time
from ypbridge.client.decode.leaves import Flattener, is_key
from ypbridge.client.decode.message import Message
from ypbridge.client.decode.paths import (
    Place,
    covers,
    entry_of,
    parse_path,
    steps_of,
    without_modules,
)
from ypbridge.model.syntax.ypath import Step

_SNAPSHOT_TYPES = {0: "periodic", 1: "on-change-update", 2: "on-change-delete", 3: "resync"}
_MAX_CACHED_PATHS = 262_144


class Write(NamedTuple):
    #: What the leaves replace, or None if they only add to what is there.
    target: tuple[Step, ...] | None
    leaves: dict[Place, str]


@dataclass
class Update:
    #: periodic, resync, on-change-update or on-change-delete; gNMI does not say.
    kind: str
    #: When the router saw it, by its own clock.
    time: float | None
    writes: list[Write] = field(default_factory=list)
    #: A collection ends here.
    complete: bool = False

    @property
    def is_change(self) -> bool:
        return self.kind.startswith("on-change")


class UpdateReader:
    def __init__(self) -> None:
        self._flattener = Flattener()
        self._gnmi_place = lru_cache(_MAX_CACHED_PATHS)(self._parse_gnmi_path)

    def read(self, message: Message) -> Update | None:
        """None for a message that carries no data. Raises DecodeError and FilterError."""
        if message.is_gnmi:
            return self._gnmi(message)
        notification = message.notification
        if notification.name == "update":
            return self._lite(notification)
        if notification.name == "update-complete":
            return Update("periodic", notification.event_time, complete=True)
        if notification.name == "push-update":
            return self._push_update(notification)
        if notification.name == "push-change-update":
            return self._push_change_update(notification)
        return None

    def _lite(self, notification: Notification) -> Update:
        content = notification.content
        kind = content.get("snapshot-type", "periodic")
        kind = _SNAPSHOT_TYPES.get(kind, "") if isinstance(kind, int) else str(kind)
        complete = content.get("complete", False) is not False
        update = Update(kind, _observed(notification), complete=complete)
        prefix = parse_path(str(content.get("path-prefix", ""))).steps
        base = self._flattener.place(prefix)
        for record in _entries(content.get("updates")):
            steps = (*prefix, *parse_path(str(record.get("target-path", ""))).steps)
            self._flattener.place(steps)
            target, data = without_modules(steps), members(record.get("data"))
            # The draft's examples repeat the last node of the prefix at the top of the data.
            repeats = base and list(data) == [base[-1][0]] and len(steps) == len(prefix)
            leaves = self._flattener.flatten(base[:-1] if repeats else base, data)
            # Keys on the way to the target only show the way.
            kept = {p: v for p, v in leaves.items() if len(p) >= len(target) and _in(target, p)}
            update.writes.append(Write(target, kept))
        return update

    def _push_update(self, notification: Notification) -> Update:
        # Routers spread a collection over several of these and mark none, so each one replaces
        # only the entries that it holds.
        data = members(notification.content.get("datastore-contents"))
        entries: dict[Place, dict[Place, str]] = {}
        for place, value in self._flattener.flatten((), data).items():
            entries.setdefault(entry_of(place), {})[place] = value
        writes = [
            Write(steps_of(entry) if entry[-1][1] else None, leaves)
            for entry, leaves in entries.items()
        ]
        return Update("periodic", _observed(notification), writes)

    def _push_change_update(self, notification: Notification) -> Update:
        update = Update("on-change-update", _observed(notification))
        patch = members(members(notification.content.get("datastore-changes")).get("yang-patch"))
        for edit in _entries(patch.get("edit")):
            place = self._flattener.place(parse_path(str(edit.get("target", ""))).steps)
            value = members(edit.get("value"))
            if place and place[-1][0] in value:
                leaves = self._flattener.flatten(place, value[place[-1][0]])
            else:
                leaves = self._flattener.flatten(place, value)
            # The enumeration of YANG Patch counts merge as 3 and move as 4.
            merges = edit.get("operation") in ("merge", "move", 3, 4)
            update.writes.append(Write(None if merges else steps_of(place), leaves))
        return update

    def _gnmi(self, message: Message) -> Update | None:
        from ypbridge.client.decode import responses

        response = responses.parse(message.payload)
        if response.sync_response:
            return Update("", None, complete=True)
        if not response.HasField("update"):
            return None
        notification = response.update
        update = Update("", notification.timestamp // 1000 / 10**6 or None)
        prefix = notification.prefix.SerializeToString()

        def place(path: Any) -> Place:
            # Joining two encoded messages joins their lists of elements.
            return self._gnmi_place(prefix + path.SerializeToString())

        update.writes += [Write(steps_of(place(path)), {}) for path in notification.delete]
        leaves: dict[Place, str] = {}
        for item in notification.update:
            leaves |= self._flattener.flatten(place(item.path), responses.value_of(item.val))
        update.writes.append(Write(None, leaves))
        return update

    def _parse_gnmi_path(self, encoded: bytes) -> Place:
        from ypbridge.client.decode import responses

        return self._flattener.place(responses.steps_of(encoded))


def _in(target: tuple[Step, ...], place: Place) -> bool:
    return not is_key(place) or covers(target, place)


def _entries(value: object) -> list[dict[str, Any]]:
    if value is None:
        return []
    return [members(entry) for entry in (value if isinstance(value, list) else [value])]


def _observed(notification: Notification) -> float | None:
    content = notification.content
    stated = content.get("observation-time", content.get("timestamp"))
    return parse_time(stated) or notification.event_time

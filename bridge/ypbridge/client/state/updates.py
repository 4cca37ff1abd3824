"""Reads what a message of Lite, RFC 8641 or gNMI does to the receiver's copy of the data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from types import MappingProxyType
from typing import Any, NamedTuple

from ypbridge.client.decode.envelope import Notification, members, parse_time
from ypbridge.client.decode.leaves import Flattener, is_key
from ypbridge.client.decode.message import Message
from ypbridge.client.decode.paths import (
    Place,
    covers,
    entries_around,
    entry_of,
    outermost_entry,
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
    #: The keys of the entries that only lead to the leaves.
    way: Mapping[Place, str] = MappingProxyType({})
    #: If the target could be one item of a leaf-list: that leaf-list, and the item.
    item: tuple[Place, str] | None = None


@dataclass
class Update:
    #: periodic, resync, on-change-update or on-change-delete; gNMI does not say.
    kind: str
    #: When the router saw it, by its own clock.
    time: float | None
    writes: list[Write] = field(default_factory=list)
    #: A collection ends here.
    complete: bool = False
    #: RFC 8641's `incomplete-update`.
    partial: bool = False
    #: The entries that it gives another position in their lists.
    moved: list[Place] = field(default_factory=list)
    #: For each record of Lite, all its leaves in the order of the message.
    as_sent: list[dict[Place, str]] = field(default_factory=list)

    @property
    def is_change(self) -> bool:
        return self.kind.startswith("on-change")


class UpdateReader:
    def __init__(self) -> None:
        self._flattener = Flattener()
        self.gnmi_place = lru_cache(_MAX_CACHED_PATHS)(self._parse_gnmi_path)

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
        update = Update(kind, observed(notification), complete=complete)
        prefix = parse_path(str(content.get("path-prefix", ""))).steps
        base = self._flattener.place(prefix)
        for record in _entries(content.get("updates")):
            steps = (*prefix, *parse_path(str(record.get("target-path", ""))).steps)
            self._flattener.place(steps)
            target, data = without_modules(steps), members(record.get("data"))
            # The draft's examples repeat the last node of the prefix at the top of the data.
            repeats = base and list(data) == [base[-1][0]] and len(steps) == len(prefix)
            leaves = self._flattener.flatten(base[:-1] if repeats else base, data) if data else {}
            update.as_sent.append(leaves)
            kept = {p: v for p, v in leaves.items() if len(p) >= len(target) and _in(target, p)}
            way = {p: v for p, v in leaves.items() if p not in kept and is_key(p)}
            update.writes.append(Write(target, kept, way if kept else {}))
        return update

    def _push_update(self, notification: Notification) -> Update:
        """One write for each outermost entry, as the others may be in another message."""
        data = members(notification.content.get("datastore-contents"))
        entries: dict[Place, dict[Place, str]] = {}
        for place, value in self._flattener.flatten((), data).items():
            entries.setdefault(outermost_entry(place), {})[place] = value
        update = Update("periodic", observed(notification))
        update.partial = notification.content.get("incomplete-update", False) is not False
        for entry, leaves in entries.items():
            parents = {p for e in set(map(entry_of, leaves)) for p in entries_around(e[:-1])}
            way = {p: leaves.pop(p) for p in list(leaves) if p[:-1] in parents and is_key(p)}
            update.writes.append(Write(steps_of(entry) if entry[-1][1] else None, leaves, way))
        return update

    def _push_change_update(self, notification: Notification) -> Update:
        update = Update("on-change-update", observed(notification))
        patch = members(members(notification.content.get("datastore-changes")).get("yang-patch"))
        for edit in _entries(patch.get("edit")):
            place = self._flattener.place(parse_path(str(edit.get("target", ""))).steps)
            # The enumeration of YANG Patch counts merge as 3 and move as 4.
            if edit.get("operation") in ("move", 4):
                update.moved.append(place)
                continue
            value = members(edit.get("value"))
            if place and place[-1][0] in value:
                leaves = self._flattener.flatten(place, value[place[-1][0]])
            else:
                leaves = self._flattener.flatten(place, value) if value else {}
            target = None if edit.get("operation") in ("merge", 3) else steps_of(place)
            update.writes.append(Write(target, leaves, item=_as_item(place)))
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
            return self.gnmi_place(prefix + path.SerializeToString())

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


def _as_item(place: Place) -> tuple[Place, str] | None:
    """RFC 8040 §3.5.3 writes an item of a leaf-list like an entry with one key."""
    if not place or len(place[-1][1]) != 1:
        return None
    name, ((_, item),) = place[-1]
    return (*place[:-1], (name, ())), item


def _entries(value: object) -> list[dict[str, Any]]:
    if value is None:
        return []
    return [members(entry) for entry in (value if isinstance(value, list) else [value])]


def observed(notification: Notification) -> float | None:
    content = notification.content
    stated = content.get("observation-time", content.get("timestamp"))
    return parse_time(stated) or notification.event_time

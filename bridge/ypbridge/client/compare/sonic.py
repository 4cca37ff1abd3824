"""Brings replies in sonic-gnmi's shapes and Lite's `ypbridge-sonic` to the same places."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from math import inf
from typing import Any

from ypbridge.client.compare.events import Event, Heard
from ypbridge.client.decode import responses
from ypbridge.client.decode.errors import DecodeError
from ypbridge.client.decode.leaves import canonical
from ypbridge.client.decode.message import Message
from ypbridge.client.decode.paths import Place, WrittenPath, names_of, steps_of
from ypbridge.client.decode.sonic import Cell, SonicPath, sonic_path
from ypbridge.client.state.updates import Update, UpdateReader, Write
from ypbridge.model.errors import FilterError

#: The longest that all waits for Lite to tell which ports gNMI's aliases stand for.
ALIAS_SECONDS = 20.0
_ROW = ("sonic", "table", "row")
_FIELDS = {(*_ROW, "field", "counter"), (*_ROW, "field", "value")}


class SonicPaths:
    """Those among the compared paths."""

    def __init__(self, paths: Sequence[WrittenPath]) -> None:
        self._paths = {n: found for n, path in enumerate(paths) if (found := sonic_path(path))}
        self._spelt = {
            (paths[n].origin, *(step.name for step in paths[n].steps)): path
            for n, path in self._paths.items()
        }
        # The name of each port that Lite has shown, by its alias; and the ports themselves.
        self._aliases: dict[str, str] = {}
        self._ports: set[str] = set()
        self._held: list[Event] | None = [] if self._paths else None
        self._held_until = inf
        self._spellings: set[str] = set()
        self._reader = UpdateReader()

    def __len__(self) -> int:
        return len(self._paths)

    def admit(self, events: Iterable[Event], now: float) -> Iterable[Event]:
        """Holds the first events back until the ports in gNMI's replies are known from Lite."""
        if self._held is None:
            return events
        for event in events:
            self._held.append(event)
            with suppress(DecodeError, FilterError):
                self._look_at(event)
        self._held_until = min(self._held_until, now + ALIAS_SECONDS)
        is_known = self._spellings <= self._ports | self._aliases.keys()
        has_reply = any(isinstance(event, Heard) for event in self._held)
        # The first replies for the other paths may still be on their way.
        is_early = now < self._held_until - ALIAS_SECONDS + 1
        if now < self._held_until and (not is_known or is_early or not has_reply):
            return ()
        held, self._held = self._held, None
        return held

    def read(self, message: Message) -> Update | None:
        """None if it is no reply for one of these paths. Raises DecodeError."""
        notification = responses.parse(message.payload).update if self._paths else None
        if notification is None or not (replies := list(self._replies(notification))):
            return None
        update = Update("", notification.timestamp // 1000 / 10**6 or None)
        for path, value, below in replies:
            for (table, key, field), fields in path.cells(value, below, self._aliases):
                row = _row_place(path, table, key)
                leaves = {_leaf_place(path, row, name): text for name, text in fields.items()}
                # A path without its `@` stands for the field with it too.
                whole = row if field is None else _leaf_place(path, row, next(iter(fields), field))
                update.writes.append(Write(steps_of(whole), _comparable(leaves)))
        return update

    def learn(self, update: Update | None) -> None:
        """Takes the aliases in an update of Lite, and spells its values as gNMI's are."""
        for write in update.writes if update and self._paths else ():
            for place, text in write.leaves.items():
                if len(place) > 3 and place[0][0] == "sonic":
                    port = dict(place[2][1]).get("key", "").partition(":")[0]
                    if place[3][0] == "alias":
                        self._aliases[text.partition(":")[0]] = port
                        self._ports.add(port)
                    elif place[3][0] == "key" and not write.way:
                        self._ports.add(port)
            _comparable(write.leaves)

    def place_of(self, place: Place) -> Place | None:
        """Where a field is compared. None if it is at none of the paths."""
        for number in sorted(self.paths_at(place))[:1]:
            path, (table, key, field) = self._paths[number], _cell(place)
            return _leaf_place(path, _row_place(path, table, key), field or "")
        return None

    def paths_at(self, place: Place) -> frozenset[int]:
        if not self._paths or names_of(place) not in _FIELDS:
            return frozenset()
        asic = dict(place[1][1]).get("asic")
        return frozenset(
            number
            for number, path in self._paths.items()
            if path.asic in (None, asic) and path.holds(_cell(place), self._aliases)
        )

    def grows(self, place: Place) -> bool:
        return any(self._paths[n].grows(_cell(place)[2] or "") for n in self.paths_at(place))

    def _look_at(self, event: Event) -> None:
        if isinstance(event, Message):
            self.learn(self._reader.read(replace(event)))
        elif isinstance(event, Heard):
            for path, value, below in self._replies(responses.parse(event.message.payload).update):
                if path.has_aliases:
                    cells = path.cells(value, below, {})
                    self._spellings |= {key.partition(":")[0] for (_, key, _), has in cells if has}

    def _replies(self, notification: Any) -> Iterator[tuple[SonicPath, Any, list[str]]]:
        """Each with its value, which is None for a delete, and any elements beyond the path."""
        prefix = notification.prefix
        values = [(each.path, each.val) for each in notification.update]
        for at, typed in (*((gone, None) for gone in notification.delete), *values):
            names = [element.name for element in (*prefix.elem, *at.elem)]
            origin = prefix.origin or at.origin or prefix.target
            for length in (len(names), len(names) - 1) if typed is None else (len(names),):
                if path := self._spelt.get((origin, *names[:length])):
                    yield path, None if typed is None else responses.value_of(typed), names[length:]


def _cell(place: Place) -> Cell:
    table, row, field = (dict(keys) for _, keys in place[1:4])
    names = table.get("database", ""), table.get("name", ""), table.get("view", "")
    return names, row.get("key", ""), field.get("name", "")


def _row_place(path: SonicPath, table: tuple[str, str, str], key: str) -> Place:
    """A reply for all ASICs does not say which one a row is from."""
    keys = tuple(zip(("database", "name", "view"), table, strict=True))
    asic = (("asic", path.asic),) if path.asic else ()
    return ("sonic", ()), ("table", (*asic, *keys)), ("row", (("key", key),))


def _leaf_place(path: SonicPath, row: Place, field: str) -> Place:
    """What announces no change is judged as a counter or a gauge is, be it text."""
    return *row, ("field", (("name", field),)), ("counter" if path.is_sampled else "value", ())


def _comparable(leaves: dict[Place, str]) -> dict[Place, str]:
    """In place. sonic-gnmi gives an empty text for an absent field, and OTHERS has JSON numbers."""
    for place, text in list(leaves.items()):
        if place[0][0] == "sonic" and place[-1][0] in ("counter", "value"):
            if not text:
                del leaves[place]
            elif "." in text and ("database", "OTHERS") in place[1][1]:
                leaves[place] = canonical(None, text)
    return leaves

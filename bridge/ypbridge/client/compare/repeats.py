"""Takes samples that have the shape of the last straight to their tracks.

Nearly all of a sample repeats the one before: the same leaves, and most with the same values.
Only what is new in shape takes the long way, through the flattener and the mirror.
"""

from dataclasses import dataclass, replace
from typing import Any

from ypbridge.client.compare.history import Stamp, Stream, Track
from ypbridge.client.compare.leaves import MAX_OUTSIDERS, Leaves
from ypbridge.client.decode import responses
from ypbridge.client.decode.envelope import members
from ypbridge.client.decode.leaves import EMPTY_CONTAINER, canonical, is_key, schema_node
from ypbridge.client.decode.message import Message
from ypbridge.client.decode.paths import Place, names_of
from ypbridge.client.state.mirror import Mirror
from ypbridge.client.state.updates import Update, UpdateReader
from ypbridge.model.schema.nodes import LeafType


@dataclass(slots=True)
class _Slot:
    place: Place
    kind: LeafType | None
    #: None for a leaf that is not compared.
    track: Track | None
    #: The last value, as it was written and as the track has it.
    written: object
    value: str | None


_PASSED_OVER = _Slot((), None, None, None, None)


class _Repeats:
    def __init__(self, stream: Stream, leaves: Leaves, reader: UpdateReader) -> None:
        self._stream, self._leaves, self._reader = stream, leaves, reader

    def _slot(self, place: Place, text: str, written: object) -> _Slot | None:
        """None if another value would need more than its track."""
        track = self._leaves.track_of(self._stream, place)
        if text is EMPTY_CONTAINER or not (track or self._leaves.is_outsider(place)):
            return None
        node, value = schema_node(names_of(place)), track.values[-1] if track else None
        return _Slot(place, node.type if node else None, track, written, value)

    def _change(self, slot: _Slot, track: Track, written: object, value: Any, stamp: Stamp) -> None:
        self._leaves.observe(self._stream, slot.place, canonical(slot.kind, value), stamp)
        slot.written, slot.value = written, track.values[-1]


class GnmiRepeats(_Repeats):
    """For a call that only samples."""

    def __init__(self, stream: Stream, leaves: Leaves, reader: UpdateReader) -> None:
        super().__init__(stream, leaves, reader)
        self._slots: dict[bytes, _Slot] = {}
        self._most = 0
        self._mattered = leaves.what_matters
        self._new: list[tuple[bytes, bytes]] = []

    def take(self, message: Message, arrived: float) -> tuple[Message, int]:
        """The rest of the message, and how many values were taken from it."""
        response, self._new = responses.parse(message.payload), []
        notification = response.update
        if self._mattered != self._leaves.what_matters:
            self._mattered = self._leaves.what_matters
            matters = self._leaves.matters
            self._slots = {
                path: slot if matters(slot.place) else _PASSED_OVER
                for path, slot in self._slots.items()
                if slot.track
            }
        if notification.delete or not notification.update:
            return message, 0
        stamp = Stamp(notification.timestamp // 1000 / 10**6 or arrived, arrived)
        prefix, slots, rest = notification.prefix.SerializeToString(), self._slots, []
        for item in notification.update:
            slot = slots.get(path := prefix + item.path.SerializeToString())
            if slot is _PASSED_OVER:
                continue
            written = item.val.SerializeToString()
            if slot and (track := slot.track) and (last := track.values[-1]) is not None:
                if last is slot.value and written == slot.written:
                    track.stamps.append(stamp)
                    track.values.append(last)
                    continue
                if not isinstance(value := responses.value_of(item.val), dict | list):
                    self._change(slot, track, written, value, stamp)
                    continue
            rest.append(item)
            self._new.append((path, written))
        taken = len(notification.update) - len(rest)
        if not taken:
            return message, 0
        others = {
            "timestamp": notification.timestamp,
            "prefix": notification.prefix,
            "update": rest,
        }
        return replace(message, payload=type(response)(update=others).SerializeToString()), taken

    def learn(self, update: Update) -> None:
        """Call it once the rest is recorded."""
        leaves = update.writes[-1].leaves if update.writes else {}
        for path, written in self._new:
            place = self._reader.gnmi_place(path)
            if place in leaves and (slot := self._slot(place, leaves[place], written)):
                self._slots[path] = slot if self._leaves.matters(place) else _PASSED_OVER
        if len(self._slots) > self._most + MAX_OUTSIDERS:
            self._slots = {
                path: slot
                for path, slot in self._slots.items()
                if slot.track and slot.track.values[-1] is not None
            }
            self._most = 2 * len(self._slots)


@dataclass(slots=True)
class _Record:
    shape: list[object]
    places: list[Place]
    #: By position: the keys and all else that must stay as it is, and the compared leaves.
    fixed: list[tuple[int, object]]
    slots: list[tuple[int, _Slot, Track]]


class LiteRepeats(_Repeats):
    """For the records of Lite's periodic collections."""

    def __init__(self, stream: Stream, leaves: Leaves, reader: UpdateReader) -> None:
        super().__init__(stream, leaves, reader)
        #: Those of the collection under way, and of the last.
        self._records: dict[tuple[str, str], _Record] = {}
        self._earlier: dict[tuple[str, str], _Record] = {}
        self._new: list[tuple[tuple[str, str], list[object], list[object]]] = []

    def take(
        self, content: dict[str, Any], mirror: Mirror, stamp: Stamp
    ) -> tuple[list[dict[str, Any]], int]:
        """The other records, and how many values were taken."""
        prefix, rest, taken, self._new = str(content.get("path-prefix")), [], 0, []
        for record in map(members, content["updates"]):
            key = prefix, str(record.get("target-path"))
            shape: list[object] = []
            values: list[object] = []
            _walk(members(record.get("data")), shape, values)
            known = self._earlier.pop(key, None)
            if known and _fits(known, shape, values):
                self._records[key] = known
                self._repeat(known, values, stamp)
                mirror.refresh(known.places)
                taken += len(values)
            else:
                rest.append(record)
                self._new.append((key, shape, values))
        return rest, taken

    def learn(self, update: Update) -> None:
        """Call it once the rest is recorded."""
        for (key, shape, values), leaves in zip(self._new, update.as_sent, strict=True):
            if len(leaves) == len(values) > 0:
                record = self._records[key] = _Record(shape, list(leaves), [], [])
                for at, (place, text) in enumerate(leaves.items()):
                    slot = self._slot(place, text, values[at])
                    if slot is None or is_key(place):
                        record.fixed.append((at, values[at]))
                    if slot and slot.track:
                        record.slots.append((at, slot, slot.track))

    def end_collection(self) -> None:
        self._earlier, self._records = self._records, {}

    def _repeat(self, record: _Record, values: list[object], stamp: Stamp) -> None:
        for at, slot, track in record.slots:
            if values[at] == slot.written and track.values[-1] is slot.value:
                track.stamps.append(stamp)
                track.values.append(slot.value)
            else:
                self._change(slot, track, values[at], values[at], stamp)


def _fits(record: _Record, shape: list[object], values: list[object]) -> bool:
    """A leaf that was deleted meanwhile must go back into the mirror."""
    return (
        shape == record.shape
        and all(values[at] == value for at, value in record.fixed)
        and None not in [track.values[-1] for _, _, track in record.slots]
    )


def _walk(node: Any, shape: list[object], values: list[object]) -> None:
    """Lists the leaves' values in the flattener's order, and all else as the shape."""
    if not node or type(node) is not dict:
        shape.append(0)
        values.append(node)
        return
    shape.append(tuple(node))
    for position, value in enumerate(node.values()):
        if type(value) is dict:
            shape.append(position)
            _walk(value, shape, values)
        elif type(value) is list and (not value or type(value[0]) is dict):
            shape.append((position, len(value)))
            for entry in value:
                _walk(entry, shape, values)
        else:
            values.append(value)
    shape.append(None)

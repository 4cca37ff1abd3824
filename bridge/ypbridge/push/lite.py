"""The messages of YANG Push Lite (§7 and §9.2)."""

import itertools
import re
import socket
from collections.abc import Iterator
from typing import NamedTuple

from ypbridge.encode.codec import Codec, Encoded
from ypbridge.encode.headers import envelope
from ypbridge.engine.changes import Change
from ypbridge.engine.collection import Cause, Collection
from ypbridge.engine.items import Item
from ypbridge.model.data.tree import Tree, format_time
from ypbridge.model.filters.selection import Selection
from ypbridge.model.schema.nodes import Node, Schema
from ypbridge.push.dialect import Dialect, Message
from ypbridge.push.records import Records
from ypbridge.push.runs import MAX_RUN_ENTRIES, Runs
from ypbridge.push.terms import Terms
from ypbridge.push.versions import LITE_MODULE, module_versions, pins

#: Allowed for what surrounds the records of a message, besides the host name and the paths.
HEADER_BYTES = 420
#: How many entries are encoded to judge the size of the others.
SAMPLE_ENTRIES = 8
#: So many changes at once share messages. Fewer go singly, each with its own observation-time.
BURST_CHANGES = 8
#: How many nested entries are looked up at once.
STEP_ENTRIES = 32
#: A list whose order changed is sent as one record, up to this and one message. Else all is synced.
MAX_REORDERED_ENTRIES = 4096


class _Told(NamedTuple):
    top: Node
    kind: str
    #: Which change of its batch it reports.
    number: int
    record: bytes


def hostname() -> str:
    """The node's name, cut down to what `inet:host-name` allows."""
    labels = (re.sub(r"[^A-Za-z0-9-]", "-", part) for part in socket.gethostname().split("."))
    name = ".".join(filter(None, (label[:63].strip("-") for label in labels)))
    return name if len(name) > 1 else "localhost"


class LiteDialect(Dialect):
    def __init__(
        self, schema: Schema, codec: Codec, terms: Terms, selection: Selection, id: int
    ) -> None:
        super().__init__(schema, codec, terms, selection, id)
        self._hostname = hostname()
        self._records = Records(schema, codec, selection)
        # A large entry whose own records did not all fit in the last part, and how many did.
        self._begun: tuple[Item | None, int] = None, 0

    def started(self) -> Tree:
        terms = self.terms
        target = {
            "datastore": f"ietf-datastores:{terms.datastore}",
            terms.filter_kind: terms.filter,
        }
        if terms.filter_name is not None:
            target["ietf-yp-lite-config:filter-ref"] = terms.filter_name
        triggers = dict(terms.parameters["update-trigger"])
        if terms.trigger.on_change:
            triggers["on-change"] = {"sync-on-start": terms.trigger.sync}
        body = {"id": self.id, "name": terms.name}
        if "description" in terms.parameters:
            body["description"] = terms.parameters["description"]
        body |= {"target": target, "update-trigger": triggers}
        if pins(terms.parameters):
            body |= module_versions(self.schema, self.selection, terms.parameters, LITE_MODULE)
        return {"ietf-yp-lite:subscription-started": body}

    def terminated(self, reason: str) -> Tree:
        return {"ietf-yp-lite:subscription-terminated": self._ending(reason)}

    def disconnected(self, reason: str) -> Tree:
        return {"ietf-yp-lite:receiver-disconnected": self._ending(reason)}

    def part(self, collection: Collection, limit: int) -> Tree | None:
        if first := collection.peek(1):
            table = first[0].table.holders[0]
            records = self._take_records(collection, first[0], self._room(table, limit))
        elif collection.failure is not None:
            return None
        elif tables := self.selection.tables:
            table = next((each for each in tables if not each.is_marker), tables[0])
            records = [] if collection.taken else [self._records.of_nothing(table)]
        else:
            table, records = self.schema.root, []
        kind = "resync" if collection.cause is Cause.SYNC else "periodic"
        complete = collection.done and collection.failure is None
        if not (records or complete):
            return None
        return self._update(table, kind, collection.observed_ns, records, complete)

    def changes(self, changes: list[Change], limit: int, more: bool) -> Iterator[Tree]:
        item = changes[0].after if len(changes) == 1 else None
        if item is not None and item.ways is None and changes[0].position is None:
            # The commonest case, and the one whose delay counts: one whole entry, in one record.
            top, records = item.table.holders[0], self._records.updates(item)
            yield self._update(top, "on-change-update", changes[0].time_ns, records, False)
            return
        told = [
            each for number in range(len(changes)) for each in self._told(changes, number, limit)
        ]
        is_burst = len(changes) >= BURST_CHANGES
        for _, group in itertools.groupby(
            told, lambda t: (t.top, t.kind, None if is_burst else t.number)
        ):
            run = list(group)
            top, kind, records = run[0].top, run[0].kind, [each.record for each in run]
            while records:
                count = max(_fitting(records, self._room(top, limit)), 1)
                time_ns = max(changes[each.number].time_ns for each in run[:count])
                yield self._update(top, kind, time_ns, records[:count], False)
                del records[:count], run[:count]

    def wrap(self, notification: Tree, time_ns: int, sequence: int) -> Message:
        encoded = envelope(self.codec, notification, format_time(time_ns), self._hostname, sequence)
        return Message(notification, time_ns, encoded)

    def _ending(self, reason: str) -> Tree:
        return {"name": self.terms.name, "id": self.id, "reason": reason}

    def _room(self, table: Node, limit: int) -> int:
        return limit - HEADER_BYTES - len(self._hostname) - len(table.path)

    def _told(self, changes: list[Change], number: int, limit: int) -> Iterator[_Told]:
        change = changes[number]
        top = change.table.holders[0]
        for record in self._records.deletes(change, self.feed):
            yield _Told(top, "on-change-delete", number, record)
        if change.position is not None and not change.position.is_last:
            later = changes[number + 1 : number + 2]
            is_last = not any(_goes_with(change, each) for each in later)
            records = self._new_order(change, self._room(top, limit)) if is_last else []
        else:
            records = self._records.updates(change.after, change.before) if change.after else []
        for record in records:
            yield _Told(top, "on-change-update", number, record)

    def _new_order(self, change: Change, room: int) -> list[bytes]:
        """Lite has no way to move an entry but to replace its list, or else to sync again."""
        table, parent = change.table, change.key[: change.table.keys_above]
        if items := self.feed.known.whole_list(table, parent, MAX_REORDERED_ENTRIES):
            record = self._records.of_list(items[0], self._records.entries(items))
            if len(record) <= room:
                return [record]
        self.feed.resync()
        return []

    def _take_records(self, collection: Collection, first: Item, room: int) -> list[bytes]:
        """Whole tables that share a prefix, while they fit; else some entries of one table."""
        records: list[bytes] = []
        table = top = first.table.holders[0]
        while table.parent is top.parent and (whole := self._take_table(collection, first, room)):
            records.append(whole)
            room -= len(whole) + 1
            if collection.done:
                break
            (first,) = collection.peek(1)
            table = first.table
        if records:
            return records
        if first.ways is None and not first.trail:
            runs = Runs.shared(collection.known.view, self.codec, top, room)
            return runs.take(collection, first, self._records.template)
        return self._take_nested(collection, top, room)

    def _take_table(self, collection: Collection, first: Item, room: int) -> bytes | None:
        """One record that replaces all that is selected of a top table, if it fits."""
        count = collection.next_list_length
        if not first.table.keys:
            record, count = self._records.updates(first)[0], 1
        elif count is None or count > MAX_RUN_ENTRIES or first.trail:
            return None
        else:
            sample = collection.peek(SAMPLE_ENTRIES)
            if sample[0].ways is not None:
                return None
            if min(map(len, self._records.entries(sample))) * count > 2 * room:
                return None
            items = collection.peek(count)
            if collection.stops_short:
                return None
            record, count = (
                self._records.of_list(items[0], self._records.entries(items)),
                len(items),
            )
        if len(record) > room:
            return None
        collection.advance(count)
        return record

    def _take_nested(self, collection: Collection, top: Node, room: int) -> list[bytes]:
        """The records of large entries and of those nested in them, while they fit."""
        records: list[bytes] = []
        for _ in range(MAX_RUN_ENTRIES // STEP_ENTRIES):
            items = collection.peek(STEP_ENTRIES)
            if not items or (first := items[0]).table.holders[0] is not top:
                break
            if is_large := first.ways is not None:
                done = self._begun[1] if first is self._begun[0] else 0
                more = self._records.updates(first)[done:]
            elif first.trail:
                more = self._records.of_nested(items)
            else:
                break
            fitting = min(max(_fitting(more, room), not records), len(more))
            records += more[:fitting]
            room -= sum(map(len, more[:fitting])) + fitting
            is_cut = fitting < len(more)
            self._begun = (first, done + fitting) if is_large and is_cut else (None, 0)
            collection.advance(int(not is_cut) if is_large else fitting)
            if is_cut:
                break
        return records

    def _update(
        self, table: Node, kind: str, time_ns: int, records: list[bytes], complete: bool
    ) -> Tree:
        body: Tree = {
            "id": self.id,
            "path-prefix": table.path.rpartition("/")[0] or "/",
            "snapshot-type": kind,
            "observation-time": format_time(time_ns),
        }
        if records:
            body["updates"] = Encoded(records)
        if complete:
            body["complete"] = [None]
        return {"ietf-yp-lite:update": body}


def _goes_with(change: Change, following: Change) -> bool:
    """Whether the next change too needs the same list replaced."""
    above = change.table.keys_above
    is_sibling = following.table is change.table and following.key[:above] == change.key[:above]
    return is_sibling and following.position is not None and not following.position.is_last


def _fitting(records: list[bytes], room: int) -> int:
    """How many of the first records fit in `room`, with a separator each."""
    count = len(records)
    excess = sum(map(len, records)) + count - room
    while excess > 0 and count:
        count -= 1
        excess -= len(records[count]) + 1
    return count

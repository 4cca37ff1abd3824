"""The messages of YANG Push Lite (§7 and §9.2)."""

import itertools
import re
import socket
from collections.abc import Iterator
from typing import Any

from ypbridge.encode.codec import Codec, Encoded, Rooted
from ypbridge.encode.headers import envelope
from ypbridge.engine.changes import Change
from ypbridge.engine.collection import Cause, Collection
from ypbridge.engine.view import Item, render
from ypbridge.model.counters import Fill
from ypbridge.model.data.tree import Tree, format_time
from ypbridge.model.filters.selection import Selection
from ypbridge.model.schema.nodes import Node, Schema
from ypbridge.push.dialect import Dialect
from ypbridge.push.runs import MAX_RUN_ENTRIES, Runs
from ypbridge.push.terms import Terms
from ypbridge.push.versions import LITE_MODULE, module_versions, pins

#: Allowed for what surrounds the records of a message, besides the host name and the paths.
HEADER_BYTES = 420
#: How many entries are encoded to judge the size of the others.
SAMPLE_ENTRIES = 8
#: So many changes at once share messages. Fewer go singly, each with its own observation-time.
BURST_CHANGES = 8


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
        self._updates = schema.node("/ietf-yp-lite:update/updates")
        self._record_cache = f"lite record {codec.encoding}"
        self._entry_cache = f"entry {codec.encoding}"
        # The table of the current collection that is being sent entry by entry.
        self._splitting: Node | None = None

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
        if collection.taken == 0:
            self._splitting = None
        if not collection.done:
            table = collection.peek(1)[0].table
            records = self._take_records(collection, table, self._room(table, limit))
        elif collection.failure is not None:
            return None
        elif self.selection.tables:
            table = self.selection.tables[0]
            empty = {"target-path": self.selection.target(table, None), "data": {}}
            records = [] if collection.taken else [self._encoded(empty)]
        else:
            table, records = self.schema.root, []
        kind = "resync" if collection.cause is Cause.SYNC else "periodic"
        complete = collection.done and collection.failure is None
        return self._update(table, kind, collection.observed_ns, records, complete)

    def changes(self, changes: list[Change], limit: int, more: bool) -> Iterator[Tree]:
        runs = [[change] for change in changes]
        if len(changes) >= BURST_CHANGES:
            runs = [list(run) for _, run in itertools.groupby(changes, _table_and_kind)]
        for run in runs:
            table, deleted = _table_and_kind(run[0])
            if deleted:
                targets = (self.selection.target(table, change.key) for change in run)
                records = [self._encoded({"target-path": target}) for target in targets]
            else:
                items = [change.after for change in run if change.after is not None]
                records = [self._record_template(item)(item.counters.values) for item in items]
            kind = "on-change-delete" if deleted else "on-change-update"
            while records:
                count = max(_fitting(records, self._room(table, limit)), 1)
                time_ns = max(change.time_ns for change in run[:count])
                yield self._update(table, kind, time_ns, records[:count], False)
                del records[:count], run[:count]

    def wrap(self, notification: Tree, time_ns: int, sequence: int) -> bytes:
        return envelope(self.codec, notification, format_time(time_ns), self._hostname, sequence)

    def _ending(self, reason: str) -> Tree:
        return {"name": self.terms.name, "id": self.id, "reason": reason}

    def _room(self, table: Node, limit: int) -> int:
        return limit - HEADER_BYTES - len(self._hostname) - len(table.path)

    def _take_records(self, collection: Collection, table: Node, room: int) -> list[bytes]:
        """Whole tables that share a prefix, while they fit; else some entries of one table."""
        records: list[bytes] = []
        prefix = table.parent
        while table is not self._splitting and table.parent is prefix:
            whole = self._take_table(collection, table, room)
            if whole is None:
                break
            records.append(whole)
            room -= len(whole) + 1
            if collection.done:
                break
            table = collection.peek(1)[0].table
        if records:
            return records
        self._splitting = table
        runs = Runs.shared(collection.view, self.codec, table, room)
        return runs.take(collection, self._record_template)

    def _take_table(self, collection: Collection, table: Node, room: int) -> bytes | None:
        """One record that replaces all that is selected of a table, if it fits."""
        count = collection.remaining_in_table
        if not table.keys:
            (item,) = collection.peek(1)
            record = self._record_template(item)(item.counters.values)
        elif count > MAX_RUN_ENTRIES:
            return None
        else:
            sample = self._entries(collection.peek(SAMPLE_ENTRIES))
            if min(map(len, sample)) * count > 2 * room:
                return None
            entries = self._entries(collection.peek(count))
            count = len(entries)
            record = self._encoded(self._record(table, None, Encoded(entries)))
        if len(record) > room:
            return None
        collection.advance(count if table.keys else 1)
        return record

    def _entries(self, items: list[Item]) -> list[bytes]:
        return render(items, self._entry_cache, lambda i: self.codec.template(i.table, i.value))

    def _record_template(self, item: Item) -> Fill:
        template: Fill | None = item.cache.get(self._record_cache)
        if template is None:
            content = [item.value] if item.table.keys else item.value
            record = self._record(item.table, item.key, content)
            template = item.cache[self._record_cache] = self.codec.template(self._updates, record)
        return template

    def _record(self, table: Node, key: tuple[str, ...] | None, content: Any) -> Tree:
        assert table.parent is not None
        return {
            "target-path": self.selection.target(table, key),
            "data": Rooted(table.parent, {table.qualified: content}),
        }

    def _encoded(self, record: Tree) -> bytes:
        return self.codec.template(self._updates, record)(())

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


def _table_and_kind(change: Change) -> tuple[Node, bool]:
    return change.table, change.after is None


def _fitting(records: list[bytes], room: int) -> int:
    """How many of the first records fit in `room`, with a separator each."""
    count = len(records)
    excess = sum(map(len, records)) + count - room
    while excess > 0 and count:
        count -= 1
        excess -= len(records[count]) + 1
    return count

"""The changes that one subscriber has yet to be told of: at most one record for each row."""

from collections import OrderedDict, deque
from dataclasses import dataclass
from typing import Any

from ypbridge.engine.items import Item
from ypbridge.engine.layer import Author, Write
from ypbridge.engine.tables import Place, Tables
from ypbridge.model.data.rebase import rebase
from ypbridge.model.data.tree import Key, same_state
from ypbridge.model.schema.nodes import Node

#: With more records than this, an entry that came and went unseen is forgotten.
CROWDED = 4096
#: With more waiting than this, those of other top tables go first.
FLOOD = 128


@dataclass(slots=True, eq=False)
class Record:
    """One row as the subscriber last saw it and as it is now. None stands for absence."""

    table: Node
    key: Key
    before: Item | None
    after: Item | None
    #: The write that made `after`.
    write: Write
    #: The first write since `before` and what it made, while that may go out by itself.
    first_write: Write | None = None
    first: Item | None = None
    #: When the first write was, on the monotonic clock.
    since: float = 0.0
    #: How many changes before the last one are folded into it.
    skipped: int = 0
    #: True if `before` is what an earlier selection showed; see `Feed.reselect`.
    reselected: bool = False
    #: True if `before` may not tell all: changes were folded by dampening, or beside own edits.
    has_churn: bool = False
    #: The value with the last change of each node undone, which shows what cancelled out.
    earlier: Any = None
    #: For an order: the subscriber has changed it too, so where its entries are is not known.
    is_contested: bool = False

    @property
    def place(self) -> Place:
        return self.table.path, self.key


class Pending:
    def __init__(self) -> None:
        self.records = Tables[Record]()
        #: Those to look at next, in the order of their first changes.
        self.ready: OrderedDict[Record, None] = OrderedDict()
        #: Changes by this author are not reported.
        self.ignored_author: Author | None = None
        #: Whether changes that cancelled out are reported too (RFC 8641 §3.3).
        self.keeps_churn = False
        self._ahead: deque[Record] = deque()

    def add(self, old: Item | None, new: Item | None, write: Write, now: float) -> Record | None:
        """Notes that `old` became `new`, and returns the record if there is news."""
        item = new or old
        assert item is not None
        record = self.records.get(item.table, item.key)
        if same(old, new):
            if record is not None:
                record.after = new
            return None
        if write.author is not None and write.author is self.ignored_author:
            if record is not None:
                _hide_own_change(record, new)
            return None
        if record is None:
            record = Record(item.table, item.key, old, new, write, write, new, now)
            record.earlier = value_of(old)
            self.keep(record)
            return record
        if write.number != record.write.number:
            if self.keeps_churn or record.has_churn:
                record.has_churn = True
                record.earlier = old and rebase(
                    item.table, record.earlier, value_of(new), old.value, drop_unordered=True
                )
            record.skipped += 1
        elif record.first_write and write.number == record.first_write.number:
            record.first = new
        record.after, record.write = new, write
        self.make_ready(record)
        if record.before is None and new is None and len(self.records) > CROWDED:
            self.discard(record)
        return record

    def keep(self, record: Record) -> None:
        self.records.put(record.table, record.key, record)
        self.make_ready(record)

    def make_ready(self, record: Record) -> None:
        """A flood in one top table, such as of routes, holds up no change in another."""
        if record in self.ready:
            return
        self.ready[record] = None
        if len(self.ready) > FLOOD and len(self._ahead) < FLOOD:
            top = record.table.holders[0]
            if not any(self._is_flooded(table) for table in (record.table, top, *top.all_nested)):
                self._ahead.append(record)

    def _is_flooded(self, table: Node) -> bool:
        lists = self.records.lists.get(table.path, {})
        return len(lists) > FLOOD // 2 or sum(map(len, lists.values())) > FLOOD // 2

    def first(self) -> Record:
        """The one of `ready` to look at next."""
        while self._ahead and self._ahead[0] not in self.ready:
            self._ahead.popleft()
        return self._ahead[0] if self._ahead else next(iter(self.ready))

    def discard(self, record: Record) -> None:
        self.records.pop(record.table, record.key)
        self.ready.pop(record, None)

    def discard_list(self, table: Node, parent: Key) -> None:
        """The subscriber has lost a list and all below it. What is there now is new to it."""
        for _, records in self.records.pop_list(table, parent):
            for record in records.values():
                if record.after is None:
                    self.ready.pop(record, None)
                else:
                    record.before = record.first_write = record.earlier = None
                    self.keep(record)

    def forget_history(self) -> None:
        """Makes sure that only the latest state of each row goes out."""
        for record in self.ready:
            record.first_write = record.first = None

    def clear(self) -> None:
        self.records.clear()
        self.ready.clear()
        self._ahead.clear()


def value_of(item: Item | None) -> Any:
    return item and item.value


def same(a: Item | None, b: Item | None) -> bool:
    if a is None or b is None:
        return a is b
    return same_state(a.table, a.value, b.value)


def _hide_own_change(record: Record, new: Item | None) -> None:
    """Moves an edit into `before`, so that only the others' part is left to report."""
    table, edit = record.table, (value_of(record.after), value_of(new))
    old_keys, new_keys = (ranks or {} for ranks in edit) if table.ordered else ({}, {})
    if table.ordered and [key for key in old_keys if key in new_keys] == list(new_keys):
        record.after = new  # Entries only went, which leaves the others where they are.
        return
    if source := new or record.before:
        record.before = source.having(rebase(table, value_of(record.before), *edit))
    # Made over one that the subscriber believes to exist, it may hold either's nodes.
    record.earlier = record.after and rebase(table, record.earlier, *edit, drop_unordered=True)
    record.has_churn = record.has_churn or new is not None
    record.is_contested = table.ordered is not None
    record.after = new
    record.first_write = record.first = None

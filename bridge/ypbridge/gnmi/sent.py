"""What a client was last sent of each entry, from which it follows what to delete."""

from collections.abc import Callable, Generator, Iterator
from itertools import islice

from ypbridge.engine.items import WHOLE_ENTRIES, Item, Unit, compose
from ypbridge.engine.tables import Tables
from ypbridge.gnmi.render import Sample
from ypbridge.model.data.rows import ancestors
from ypbridge.model.data.tree import Key
from ypbridge.model.schema.nodes import Node

#: The most rows that are put together again when a large entry has become small.
_MOST_ROWS = 3 * WHOLE_ENTRIES
_AT_ONCE = 1024

#: An item, its sample if that is known, and the number of the collection that last had it.
_Record = tuple[Item, Sample | None, int]


class Sent:
    """It holds items as they went out, and takes them apart when an entry grows large."""

    def __init__(self) -> None:
        self._records = Tables[_Record]()
        self._round = 0

    def __len__(self) -> int:
        return len(self._records)

    def items(self) -> list[Item]:
        return [item for item, _, _ in self._records.values()]

    def get(self, table: Node, key: Key) -> Item | None:
        return record[0] if (record := self._records.get(table, key)) else None

    def below(self, table: Node, key: Key) -> Iterator[Item]:
        """The items directly below a large entry."""
        for nested in table.nested:
            yield from (item for item, _, _ in self._records.under(nested, key).values())

    def in_list(self, table: Node, parent: Key) -> list[Item]:
        return [item for item, _, _ in self._records.under(table, parent).values()]

    def begin_round(self) -> None:
        self._round += 1

    def unseen(self) -> Generator[None, None, list[Item]]:
        """What has not been noted since `begin_round`. For `sliced`."""
        found: list[Item] = []
        records = self._records.values()
        while some := list(islice(records, _AT_ONCE)):
            found += (item for item, _, seen in some if seen != self._round)
            yield
        return found

    def clear(self) -> None:
        self._records.clear()

    def note(self, item: Item, sample: Sample | None) -> tuple[Item | None, Sample | None]:
        """Returns the version before, whole if this one is, and its sample."""
        records, table, key = self._records, item.table, item.key
        if table.owner is not None:
            self._split_above(table, key)
        old, sent, _ = records.get(table, key) or (None, None, 0)
        if old is not None and old is not item and (old.ways is None) != (item.ways is None):
            old, sent = self._split(old) if old.ways is None else self._joined(old, item), None
        records.put(table, key, (item, sample, self._round))
        return old, sent

    def note_again(self, items: list[Item], samples: list[Sample]) -> bool:
        """Notes items of one top list, if each is the version that was sent before."""
        records = self._records.lists.get(items[0].table.path, {}).get((), {})
        for item in items:
            if (record := records.get(item.key)) is None or record[0] is not item:
                return False
        for item, sample in zip(items, samples, strict=True):
            records[item.key] = item, sample, self._round
        return True

    def note_change(self, item: Item) -> Item | None:
        """A change does not bring the counters, unless it brings new ones."""
        old, sent = self.note(item, item.counters.values)
        if old is not None and old.counters is item.counters:
            self._records.put(item.table, item.key, (item, sent, self._round))
        return old

    def drop(self, table: Node, key: Key) -> None:
        self._split_above(table, key)
        self._records.pop(table, key)
        self._records.pop_below(table, key)

    def drop_list(self, table: Node, parent: Key) -> None:
        self._records.pop_list(table, parent)

    def retain(self, wanted: Callable[[Node], bool]) -> None:
        for path, lists in list(self._records.lists.items()):
            item, _, _ = next(iter(next(iter(lists.values())).values()))
            if not wanted(item.table):
                self._records.forget(path)

    def _split_above(self, table: Node, key: Key) -> None:
        if table.owner is not None:
            parent = self._records.get(table.owner, key[: table.keys_above])
            if parent is None or parent[0].ways is None:
                for row in ancestors(table, key):
                    if (record := self._records.get(*row)) and record[0].ways is None:
                        self._split(record[0])

    def _split(self, whole: Item) -> Item:
        seen = (self._records.get(whole.table, whole.key) or (whole, None, 0))[2]
        rows = [row for row in whole.rows if not row.table.ordered]
        parts = [
            Unit([row], row.value, row.counters, frozenset()) if row.table.nested else row
            for row in rows
        ]
        for part in parts:
            self._records.put(part.table, part.key, (part, None, seen))
        return parts[0]

    def _joined(self, large: Item, new: Item) -> Item:
        """Rows that are too many to join are left, and go as `unseen`."""
        wanted = {(row.table.path, row.key) for row in new.rows}
        rows, parents = list(large.rows), [large]
        for parent in parents:
            for item in list(self.below(parent.table, parent.key)):
                if len(rows) < _MOST_ROWS or (item.table.path, item.key) in wanted:
                    self._records.pop(item.table, item.key)
                    rows += item.rows
                    parents.append(item)
        return compose(rows)

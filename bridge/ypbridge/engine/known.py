"""What one reader knows: its view's rows, except where a change is still to be reported."""

from collections.abc import Callable, Iterable
from operator import is_

from ypbridge.engine.items import WHOLE_ENTRIES, Item, Unit, compose
from ypbridge.engine.pending import Record
from ypbridge.engine.tables import Tables, in_order
from ypbridge.engine.view import View
from ypbridge.model.data.rows import content_at
from ypbridge.model.data.tree import Key
from ypbridge.model.schema.nodes import Node

#: A row by its table and key.
Row = tuple[Node, Key]
#: Chooses one version of a row that has a record.
Pick = Callable[[Record], Item | None]

#: An entry is large if more than this many of its rows are there or are still known.
_MOST_CANDIDATES = 3 * WHOLE_ENTRIES


def before(record: Record) -> Item | None:
    return record.before


def shown(record: Record) -> Item | None:
    """For a collection, which must not show what new access rules hide."""
    return record.after if record.reselected else record.before


class Known:
    def __init__(self, view: View, records: Tables[Record]) -> None:
        self.view = view
        self.records = records

    def row(self, table: Node, key: Key, pick: Pick = before) -> Item | None:
        record = self.records.get(table, key)
        return self.view.items.get(table, key) if record is None else pick(record)

    def keys(self, table: Node, parent: Key, pick: Pick = before) -> list[Key]:
        """Those of one list that are there or are still known, in order."""
        keys = list(self.view.items.under(table, parent))
        if records := self.records.under(table, parent):
            keys += [key for key, record in records.items() if record.after is None]
        order = self.row(table.order, parent, pick) if table.order else None
        return in_order(keys, order.value) if order else keys

    def has(self, node: Node, key: Key) -> bool:
        """Whether it knows anything of an entry, or of a container in the row with this key."""
        if node.is_marker:
            return self.has_any_below(node)
        row = self.row(table := node.holders[-1], key)
        if row is not None and content_at(node, row.value, table) is not None:
            return True
        return row is not None and any(self.has_any(nested, key) for nested in node.nested)

    def has_any(self, table: Node, parent: Key) -> bool:
        """Whether it knows an entry of one list."""
        held, records = self.view.items.under(table, parent), self.records.under(table, parent)
        if len(held) > len(records) or any(record.before for record in records.values()):
            return True
        return any(key not in records for key in held)

    def has_any_below(self, marker: Node) -> bool:
        return any(self.has_any(table, ()) for table in marker.tables[1:])

    def extent(self, table: Node, key: Key, most: int = _MOST_CANDIDATES) -> list[Row] | None:
        """A row and all that are or were below it, parents first. None if they are too many."""
        rows = [(table, key)]
        items, records = self.view.items, self.records
        for above, parent in rows:
            for nested in above.nested:
                path = nested.path
                if parent in items.lists.get(path, ()) or parent in records.lists.get(path, ()):
                    held, changed = items.under(nested, parent), records.under(nested, parent)
                    if len(rows) + max(len(held), len(changed)) > most:
                        return None
                    rows += [(nested, each) for each in {**held, **changed}]
                    if nested.order:
                        rows.append((nested.order, parent))
        return rows

    def versions(self, rows: list[Row], pick: Pick) -> list[Item]:
        """One version of each row of an `extent`, without those whose parent is then absent."""
        found: list[Item] = []
        present: set[Row] = set()
        for table, key in rows:
            if not found or (table.owner, key[: table.keys_above]) in present:
                if (item := self.row(table, key, pick)) is not None:
                    found.append(item)
                    present.add((table, key))
                elif not found:
                    break
        return found

    def whole(self, rows: list[Item]) -> Item | None:
        """The entry that `versions` make. Readers share it while it is current."""
        if len(rows) < 2:
            return rows[0] if rows else None
        return self._shared(rows, None) or self._share(compose(rows))

    def part(self, row: Item) -> Item:
        """A large entry without its nested entries."""
        lists = (table for table in row.table.nested if self.has_any(table, row.key))
        ways = frozenset(node for table in lists for node in table.way)
        return self._shared([row], ways) or self._share(Unit([row], row.value, row.counters, ways))

    def whole_list(self, table: Node, parent: Key, most: int) -> list[Item] | None:
        """Each entry of a list with all that is in it, in order. None if they have more rows."""
        entries = []
        for key in self.keys(table, parent):
            if (rows := self.extent(table, key, most)) is None or (most := most - len(rows)) < 0:
                return None
            if found := self.versions(rows, before):
                entries.append(compose(found))
        return entries

    def _shared(self, rows: list[Item], ways: frozenset[Node] | None) -> Item | None:
        unit = self.view.units.get((rows[0].table.path, rows[0].key))
        if unit is None or unit.ways != ways or len(unit.rows) != len(rows):
            return None
        return unit if all(map(is_, unit.rows, rows)) else None

    def _share(self, unit: Item) -> Item:
        held = self.view.items
        if all(held.get(row.table, row.key) is row for row in unit.rows):
            self.view.units[unit.table.path, unit.key] = unit
        return unit


def is_small(rows: Iterable[Item]) -> bool:
    """Whether an entry with these rows, its own among them, goes out whole."""
    return sum(row.table.ordered is None for row in rows) <= WHOLE_ENTRIES + 1

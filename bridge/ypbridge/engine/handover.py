"""Carries what a reader is owed from one view to another: new access rules, or a new filter."""

from typing import Any

from ypbridge.engine.collection import Cause, Collection
from ypbridge.engine.items import Implied
from ypbridge.engine.layer import Entry
from ypbridge.engine.pending import Pending, Record, value_of
from ypbridge.engine.view import View
from ypbridge.model.counters import NO_COUNTERS
from ypbridge.model.data.rebase import rebase
from ypbridge.model.data.rows import ancestors


def note_difference(pending: Pending, old: View, new: View, collection: Collection | None) -> None:
    """Records what tells two views apart as changes."""
    write = new.store.begin(None)
    for path, table in (old.tables | new.tables).items():
        lists = old.items.lists.get(path, {}), new.items.lists.get(path, {})
        for parent in {**lists[0], **lists[1]}:
            olds, news = old.items.under(table, parent), new.items.under(table, parent)
            for key in {**olds, **news}:
                if record := pending.add(olds.get(key), news.get(key), write, 0.0):
                    record.earlier = value_of(record.after)
    for record in pending.records.values():
        record.reselected = True
    pending.forget_history()
    if collection is not None and collection.cause is Cause.SYNC:
        # The sync will show these as they now are. A delete would name what is hidden.
        for row in list(collection.ahead()):
            if record := pending.records.get(*row):
                pending.discard(record)


def adopt(pending: Pending, old: Pending, view: View) -> None:
    """Takes over as much of another filter's records as this view selects."""
    records = sorted(old.records.values(), key=lambda each: each.write.number)
    for record in records:
        table = view.tables.get(record.table.path)
        if table is not None and table.keys == record.table.keys:
            record.table = table
            if _narrow(record, view):
                pending.keep(record)
    for record in list(pending.records.values()):
        # The reader has the entries above those that it has.
        trail = record.before.trail if record.before else ()
        for depth, (table, key) in enumerate(ancestors(record.table, record.key) if trail else ()):
            parent = pending.records.get(table, key)
            if parent is None and view.items.get(table, key) is None:
                pending.keep(parent := Record(table, key, None, None, record.write))
            if parent is not None and parent.before is None:
                parent.before = Implied(table, key, trail[depth], NO_COUNTERS, trail[:depth])
                parent.earlier = trail[depth]


def _narrow(record: Record, view: View) -> bool:
    """Makes the record what it would be under the view's filter. False if nothing is left."""
    table, key, latest = record.table, record.key, record.after
    entry, item = view.store.rows[view.datastore].get(table, key), view.items.get(table, key)

    def as_selected(value: Any) -> Any:
        if value is None or latest is None or entry is None or record.reselected or table.ordered:
            return value  # Too little is left to ask the filter. A delete does no harm.
        if view.selection.context:  # It knows only the nodes that exist.
            return item and rebase(table, item.value, latest.value, value)
        undone = Entry(rebase(table, entry.value, latest.value, value), entry.counters)
        selected = view.projection.of(table, key, undone)
        return item.value if selected is None and item and item.is_implied else selected

    if source := item or record.before:
        record.before = source.having(as_selected(value_of(record.before)))
    record.earlier, record.after = as_selected(record.earlier), item
    record.first_write = record.first = None
    return bool(item or latest is None or record.before or record.earlier)

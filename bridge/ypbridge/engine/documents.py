"""Rows as one document, for a get and for filters that compare across entries."""

from collections.abc import Collection, Generator, Iterable
from typing import Any

from ypbridge.engine.items import Item
from ypbridge.engine.layer import Entry
from ypbridge.engine.tables import Tables, in_order
from ypbridge.model.counters import materialize
from ypbridge.model.data.rows import graft
from ypbridge.model.data.tree import Key, Tree, assemble
from ypbridge.model.schema.nodes import Node


def document(
    rows: Tables[Item] | Tables[Entry], tops: Iterable[Node], nested: Collection[Node]
) -> Generator[None, None, Tree]:
    """These top tables and these nested ones, with counters filled in. For `sliced`."""

    def entries(table: Node, parent: Key) -> Generator[None, None, list[Any]]:
        order = rows.get(table.order, parent) if table.order else None
        values = []
        for key in in_order(list(rows.under(table, parent)), order.value if order else None):
            if (row := rows.get(table, key)) is None:
                continue
            value = materialize(row.value, row.counters.values)
            for below in table.nested:
                if below in nested and rows.under(below, key):
                    content = yield from entries(below, key)
                    value = graft(value, below, content, table) if content else value
            values.append(value)
            yield
        return values

    contents = []
    for table in tops:
        if values := (yield from entries(table, ())):
            contents.append((table, values if table.keys else values[0]))
    return assemble(contents)

"""Something for each row, kept so that the rows under one parent are found together."""

from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Any, Generic, TypeVar

from ypbridge.model.data.tree import Key
from ypbridge.model.schema.nodes import Node

T = TypeVar("T")

#: A row: its table's path, which outlasts a change of schema, and its key.
Place = tuple[str, Key]

_NONE: Mapping[Any, Any] = MappingProxyType({})


class Tables(Generic[T]):
    def __init__(self) -> None:
        #: By the table's path, the parent's key and the row's key. No dict in it is empty.
        self.lists: dict[str, dict[Key, dict[Key, T]]] = {}
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def get(self, table: Node, key: Key) -> T | None:
        lists = self.lists.get(table.path)
        rows = lists.get(key[: table.keys_above]) if lists else None
        return rows.get(key) if rows else None

    def under(self, table: Node, parent: Key = ()) -> Mapping[Key, T]:
        """The rows of one list, in order of arrival. It is valid until the next change."""
        rows: Mapping[Key, T] = self.lists.get(table.path, _NONE).get(parent, _NONE)
        return rows

    def last(self, table: Node, parent: Key) -> T | None:
        rows = self.lists.get(table.path, _NONE).get(parent)
        return next(reversed(rows.values())) if rows else None

    def count(self, table: Node) -> int:
        return sum(map(len, self.lists.get(table.path, _NONE).values()))

    def has_children(self, table: Node, key: Key) -> bool:
        for nested in table.nested:  # noqa: SIM110  A generator would take twice as long.
            if key in self.lists.get(nested.path, _NONE):
                return True
        return False

    def values(self) -> Iterator[T]:
        for lists in self.lists.values():
            for rows in lists.values():
                yield from rows.values()

    def put(self, table: Node, key: Key, value: T) -> None:
        rows = self.lists.setdefault(table.path, {}).setdefault(key[: table.keys_above], {})
        self._count += key not in rows
        rows[key] = value

    def add_all(self, table: Node, parent: Key, new: Mapping[Key, T]) -> None:
        """Adds at least one row to a list, which has none of them."""
        self.lists.setdefault(table.path, {}).setdefault(parent, {}).update(new)
        self._count += len(new)

    def pop(self, table: Node, key: Key) -> T | None:
        lists, parent = self.lists.get(table.path), key[: table.keys_above]
        rows = lists.get(parent) if lists else None
        if not lists or not rows or key not in rows:
            return None
        self._count -= 1
        value = rows.pop(key)
        if not rows:
            del lists[parent]
            if not lists:
                del self.lists[table.path]
        return value

    def pop_list(self, table: Node, parent: Key) -> list[tuple[Node, Mapping[Key, T]]]:
        """Removes one list with its order and all below it. Parents come before children."""
        removed: list[tuple[Node, Mapping[Key, T]]] = []
        for each in (table, table.order):
            lists = self.lists.get(each.path) if each else None
            if each and lists and (rows := lists.pop(parent, None)):
                self._count -= len(rows)
                removed.append((each, rows))
                if not lists:
                    del self.lists[each.path]
                for key in rows if each.nested else ():
                    removed += self.pop_below(each, key)
        return removed

    def pop_below(self, table: Node, key: Key) -> list[tuple[Node, Mapping[Key, T]]]:
        return [removed for nested in table.nested for removed in self.pop_list(nested, key)]

    def forget(self, path: str) -> None:
        self._count -= sum(map(len, self.lists.pop(path, _NONE).values()))

    def clear(self) -> None:
        self.lists.clear()
        self._count = 0


def in_order(keys: list[Key], ranks: Mapping[Key, int] | None) -> list[Key]:
    """The keys as a row of `Node.order` ranks them. Those that it lacks come last."""
    return sorted(keys, key=lambda key: ranks.get(key, len(ranks))) if ranks else keys

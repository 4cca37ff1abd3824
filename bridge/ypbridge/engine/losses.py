"""A delete never names a node that still exists, though all that was selected of it has gone."""

from collections.abc import Callable, Iterator
from typing import Any

from ypbridge.engine.items import Item
from ypbridge.engine.layer import Entry, Write
from ypbridge.engine.tables import Tables
from ypbridge.engine.view import View
from ypbridge.model.counters import NO_COUNTERS
from ypbridge.model.data.tree import Key, key_of
from ypbridge.model.schema.nodes import Kind, Node


def outlives(view: View, node: Node, key: Key, known: Any) -> bool:
    """Whether an entry or container is still there, while all that was known in it has gone.

    Then those things are to be deleted, and not the node. If one is still there too, the node has
    stopped matching the filter or been hidden, and its own delete says that.
    """
    if not (node.keys or node.kind is Kind.CONTAINER) or node.is_marker:
        return False
    if not view.store.has(view.datastore, node, key):
        return False
    return not any(view.store.has(view.datastore, *end) for end in _ends(node, key, known))


def parts(node: Node, key: Key, value: Any) -> Iterator[tuple[Node, Key, Any]]:
    """The entries and other children in a value, apart from its keys."""
    for member, content in value.items():
        if member in node.keys or (child := node.children.get(member)) is None:
            continue
        if child.keys:
            yield from ((child, key + key_of(child, entry), entry) for entry in content)
        else:
            yield child, key, content


def _ends(node: Node, key: Key, value: Any) -> Iterator[tuple[Node, Key]]:
    below = list(parts(node, key, value)) if node.keys or node.kind is Kind.CONTAINER else []
    if not below:
        yield node, key
    for part in below:
        yield from _ends(*part)


class Shells:
    """Entries of which a reader has kept the keys alone. It is told when those go at last."""

    def __init__(self, view: Callable[[], View], on_gone: Callable[[Item, Write], None]) -> None:
        self._view = view
        self._on_gone = on_gone
        self._shells = Tables[Item]()
        self._stops: dict[str, Callable[[], None]] = {}

    def keep(self, table: Node, key: Key) -> None:
        view = self._view()
        self._shells.put(table, key, Item(table, key, {}, NO_COUNTERS))
        for each in table.holders:
            if each.path not in self._stops:
                self._stops[each.path] = view.store.listen(view.datastore, each, self._changed)

    def forget(self, table: Node, key: Key) -> None:
        if self._shells:
            self._shells.pop(table, key)
            self._shells.pop_below(table, key)

    def take_over(self, old: "Shells") -> None:
        for shell in old._shells.values():
            self.keep(shell.table, shell.key)

    def close(self) -> None:
        while self._stops:
            self._stops.popitem()[1]()

    def _changed(
        self, table: Node, key: Key, old: Entry | None, new: Entry | None, write: Write
    ) -> None:
        if new is None:
            shell = self._shells.get(table, key)
            self.forget(table, key)
            if shell is not None:
                self._on_gone(shell, write)

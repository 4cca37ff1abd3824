"""What a client was sent and may no longer see. It keeps that, since hiding sends no delete."""

from collections.abc import Iterable

from ypbridge.engine.view import Item, View
from ypbridge.gnmi.difference import difference
from ypbridge.gnmi.pacer import Pacer
from ypbridge.gnmi.render import Renderer
from ypbridge.model.selection import Selection
from ypbridge.model.tree import Key, merge


def visible(selection: Selection, item: Item) -> Item | None:
    """What a selection under other access rules leaves of an item."""
    value = selection.project(item.table, item.key, item.value, item.counters)
    return None if value is None else Item(item.table, item.key, value, item.counters)


class Withheld:
    def __init__(self) -> None:
        self._items: dict[tuple[str, Key], Item] = {}
        #: The version that `release` compared with, until one of that entry has been sent.
        self.released: dict[tuple[str, Key], Item] = {}

    async def keep(self, sent: Iterable[Item], selection: Selection) -> None:
        """Notes those of the versions last sent that the new selection hides something of."""
        pacer = Pacer()
        for item in (*self.released.values(), *sent):
            if not _is_all_visible(selection, item):
                place, value = (item.table.path, item.key), item.value
                if (earlier := self._items.get(place)) is not None:
                    value = merge(item.table, earlier.value, value)
                self._items[place] = Item(item.table, item.key, value, item.counters)
            if pacer.tired():
                await pacer.rest()

    async def release(self, renderer: Renderer, earlier: Selection, view: View) -> list[bytes]:
        """The deletes for what went while it was hidden, and that the new view would show."""
        deletes: list[bytes] = []
        pacer = Pacer()
        for (path, key), item in list(self._items.items()):
            current = view.items[path].get(key)
            due = await difference(renderer, visible(view.selection, item), current, pacer)
            told = await difference(renderer, visible(earlier, item), current, pacer)
            already = set(told.deletes)
            deletes += (delete for delete in due.deletes if delete not in already)
            if current is not None and not _is_all_visible(earlier, current):
                self.released[path, key] = current
            if _is_all_visible(view.selection, item):
                del self._items[path, key]
            if pacer.tired():
                await pacer.rest()
        return deletes

    async def gone_since_release(
        self, renderer: Renderer, selection: Selection, item: Item, pacer: Pacer
    ) -> list[bytes]:
        """The deletes that must precede `item`, which goes out as new to a client that has it."""
        released = self.released.pop((item.table.path, item.key), None)
        if released is None or released is item:
            return []
        return (await difference(renderer, visible(selection, released), item, pacer)).deletes


def _is_all_visible(selection: Selection, item: Item) -> bool:
    shown = visible(selection, item)
    return shown is not None and shown.value == item.value

"""What a client was sent and may no longer see. It keeps that, since hiding sends no delete."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from ypbridge.engine.items import Item, Unit
from ypbridge.gnmi.difference import difference
from ypbridge.gnmi.render import Renderer
from ypbridge.gnmi.slicing import Slicer
from ypbridge.model.data.rows import content_at, enclosed
from ypbridge.model.data.tree import Key, merge
from ypbridge.model.filters.selection import Selection
from ypbridge.model.schema.nodes import Node


def visible(selection: Selection, item: Item) -> Item | None:
    """What a selection under other access rules leaves of an item."""
    value = _shown(selection, item)
    return None if value is None else Unit(item.rows, value, item.counters, item.ways)


class Kept(NamedTuple):
    #: All that the client may still have of a row.
    item: Item
    #: The part of it that this selects is kept up to date by the usual reports.
    followed: Selection

    async def deletes(
        self, renderer: Renderer, selection: Selection, current: Item | None, slicer: Slicer
    ) -> list[bytes]:
        """What went while it was hidden, and that `selection` would show."""
        due = await difference(renderer, visible(selection, self.item), current, slicer)
        told = await difference(renderer, visible(self.followed, self.item), current, slicer)
        already = set(told.deletes)
        return [delete for delete in due.deletes if delete not in already]


class Withheld:
    def __init__(self) -> None:
        self._kept: dict[tuple[str, Key], Kept] = {}

    async def keep(self, sent: Iterable[Item], selection: Selection) -> None:
        """Notes those of the versions last sent that the new selection hides something of."""
        slicer = Slicer()
        for item in (row for each in sent for row in each.rows if not row.table.ordered):
            if _shown(selection, item) != item.value:
                place, followed = (item.table.path, item.key), selection
                if (earlier := self._kept.get(place)) is not None:
                    value = merge(item.table, earlier.item.value, item.value)
                    item = Item(item.table, item.key, value, item.counters, item.trail)
                    followed = earlier.followed
                self._kept[place] = Kept(item, followed)
            if slicer.tired():
                await slicer.rest()

    def entries(self) -> list[Kept]:
        """Parents come before their children."""
        return sorted(self._kept.values(), key=lambda kept: len(kept.item.table.holders))

    def retain(self, wanted: Callable[[Node], bool]) -> None:
        self._kept = {place: each for place, each in self._kept.items() if wanted(each.item.table)}

    def release(self, kept: Kept, selection: Selection) -> bool:
        """Follows the entry under `selection`. Returns whether the client must now catch up."""
        place, shown = (kept.item.table.path, kept.item.key), _shown(selection, kept.item)
        if shown == kept.item.value:
            del self._kept[place]
        else:
            self._kept[place] = Kept(kept.item, selection)
        return shown is not None and shown != _shown(kept.followed, kept.item)


def _shown(selection: Selection, item: Item) -> object:
    top, *below = item.table.holders
    if not below:
        return selection.project(top, item.key, item.value, item.counters)
    (value,) = enclosed(item.table, [item.value], item.trail)
    value = selection.project(top, item.key[: len(top.keys)], value, item.counters)
    for table in below:
        entries = value and content_at(table, value, table.holders[-2])
        value = entries[0] if entries else None
    return value

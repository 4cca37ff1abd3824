"""What a client was sent and may no longer see. It keeps that, since hiding sends no delete."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from ypbridge.engine.view import Item
from ypbridge.gnmi.difference import difference
from ypbridge.gnmi.render import Renderer
from ypbridge.gnmi.slicing import Slicer
from ypbridge.model.data.tree import Key, merge
from ypbridge.model.filters.selection import Selection


def visible(selection: Selection, item: Item) -> Item | None:
    """What a selection under other access rules leaves of an item."""
    value = _shown(selection, item)
    return None if value is None else Item(item.table, item.key, value, item.counters)


class Kept(NamedTuple):
    #: All that the client may still have of an entry.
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
        for item in sent:
            if _shown(selection, item) != item.value:
                place, followed = (item.table.path, item.key), selection
                if (earlier := self._kept.get(place)) is not None:
                    value = merge(item.table, earlier.item.value, item.value)
                    item = Item(item.table, item.key, value, item.counters)
                    followed = earlier.followed
                self._kept[place] = Kept(item, followed)
            if slicer.tired():
                await slicer.rest()

    def entries(self) -> list[Kept]:
        return list(self._kept.values())

    def retain(self, wanted: Callable[[Item], bool]) -> None:
        self._kept = {place: kept for place, kept in self._kept.items() if wanted(kept.item)}

    def release(self, kept: Kept, selection: Selection) -> bool:
        """Follows the entry under `selection`. Returns whether the client must now catch up."""
        place, shown = (kept.item.table.path, kept.item.key), _shown(selection, kept.item)
        if shown == kept.item.value:
            del self._kept[place]
        else:
            self._kept[place] = Kept(kept.item, selection)
        return shown is not None and shown != _shown(kept.followed, kept.item)


def _shown(selection: Selection, item: Item) -> object:
    return selection.project(item.table, item.key, item.value, item.counters)

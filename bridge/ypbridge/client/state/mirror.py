"""A copy of a router's data. A write costs what it adds and removes, whatever lies beside that."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from ypbridge.client.decode.leaves import is_key, with_item
from ypbridge.client.decode.paths import Place, covers, entry_of, keys_match
from ypbridge.client.state.updates import Write
from ypbridge.model.syntax.ypath import Step

#: By innermost entry, each leaf that an update stated, and None for each that it removed.
Stated = dict[Place, dict[Place, str | None]]
#: A list's place without its own keys, and their names.
_List = tuple[Place, tuple[str, ...]]


@dataclass(slots=True)
class _Entry:
    leaves: dict[Place, str] = field(default_factory=dict)
    lists: dict[_List, set[Place]] = field(default_factory=dict)
    #: Its keys only came on the way to something else, so it goes when all else of it has.
    is_shell: bool = True


class Mirror:
    """`keeps` says which entries' leaves are worth holding."""

    def __init__(self, keeps: Callable[[Place], bool] | None = None) -> None:
        self._keeps = keeps
        self._entries: dict[Place, _Entry] = {(): _Entry()}
        #: The leaves written since the collection under way began.
        self._refreshed: set[Place] | None = None

    def __len__(self) -> int:
        return len(self._entries) - 1

    def leaves(self) -> dict[Place, str]:
        return {p: v for entry in self._entries.values() for p, v in entry.leaves.items()}

    def apply(self, writes: list[Write]) -> Stated:
        stated: Stated = {}
        for write in writes:
            self._write(self._as_whole_leaf_list(write), stated)
        return stated

    def begin_collection(self) -> None:
        """Does nothing while one is under way."""
        if self._refreshed is None:
            self._refreshed = set()

    def refresh(self, leaves: list[Place]) -> None:
        """They are in the collection under way, which may begin with them. Values stay."""
        self._refreshed = self._refreshed or set()
        self._refreshed.update(leaves)

    def end_collection(self, *, whole: bool) -> Stated:
        """Removes what a collection left out, at any depth, if all of it was received."""
        refreshed, self._refreshed = self._refreshed or set(), None
        stated: Stated = {}
        for place in list(self._entries) if whole else ():
            self._remove(place, lambda leaf: leaf not in refreshed, stated)
        return stated

    def _write(self, write: Write, stated: Stated) -> None:
        for leaves in (write.leaves, write.way):
            for leaf, value in leaves.items():
                place = entry_of(leaf)
                if self._keeps is None or self._keeps(place):
                    entry = self._entries.get(place) or self._add(place)
                    entry.leaves[leaf] = stated.setdefault(place, {})[leaf] = value
                    if entry.is_shell and is_key(leaf) and _is_selected(leaf, write):
                        entry.is_shell = False
                    if self._refreshed is not None:
                        self._refreshed.add(leaf)
        if (target := write.target) is not None:

            def is_replaced(leaf: Place) -> bool:
                return leaf not in write.leaves and leaf not in write.way and covers(target, leaf)

            for place in list(self._reached(target, ())):
                self._remove(place, is_replaced, stated)

    def _as_whole_leaf_list(self, write: Write) -> Write:
        """YANG Patch edits one item of a leaf-list, which is held here as one value."""
        if write.item is None:
            return write
        leaf, item = write.item
        entry = self._entries.get(entry_of(leaf))
        held = entry.leaves.get(leaf) if entry else None
        is_added = any(len(place) == len(leaf) for place in write.leaves)
        if held is None and not is_added:
            return write
        value = with_item(leaf, held, item, present=is_added)
        target = (*(write.target or ())[:-1], Step(leaf[-1][0]))
        return Write(None, {leaf: value}) if value is not None else Write(target, {})

    def _add(self, place: Place) -> _Entry:
        above = entry_of(place[:-1])
        parent = self._entries.get(above) or self._add(above)
        parent.lists.setdefault(_list_of(place), set()).add(place)
        entry = self._entries[place] = _Entry()
        return entry

    def _reached(self, target: tuple[Step, ...], place: Place) -> Iterator[Place]:
        """This entry and those in it, as far as they may have leaves at or below the target."""
        if not any(step.keys for step in target[len(place) :]):
            yield place
        for (keyless, key_names), members in self._entries[place].lists.items():
            depth = len(keyless) - 1
            step = target[depth] if depth < len(target) else Step("*")
            if step.name not in ("*", keyless[-1][0]) or not covers(target[:depth], keyless):
                continue
            exact = tuple(sorted((k, v) for k, v in step.keys if isinstance(v, str)))
            if tuple(name for name, _ in exact) == key_names and len(exact) == len(step.keys):
                found = members & {(*keyless[:-1], (keyless[-1][0], exact))}
            else:
                found = {member for member in members if keys_match(step, member[-1])}
            for member in found:
                yield from self._reached(target, member)

    def _remove(self, place: Place, is_gone: Callable[[Place], bool], stated: Stated) -> None:
        """Takes leaves from an entry, and then the entries on the way that hold nothing."""
        entry = self._entries.get(place)
        if entry is None:
            return
        for leaf in list(filter(is_gone, entry.leaves)):
            del entry.leaves[leaf]
            self._state_gone(place, leaf, stated)
        while place and not entry.lists:
            if entry.leaves and not (entry.is_shell and all(map(is_key, entry.leaves))):
                return
            for leaf in self._entries.pop(place).leaves:
                self._state_gone(place, leaf, stated)
            own_list, above = _list_of(place), entry_of(place[:-1])
            entry = self._entries[above]
            entry.lists[own_list].remove(place)
            if not entry.lists[own_list]:
                del entry.lists[own_list]
            place = above

    def _state_gone(self, entry: Place, leaf: Place, stated: Stated) -> None:
        stated.setdefault(entry, {})[leaf] = None
        # A collection may never end, as with RFC 8641's sync before its changes.
        if self._refreshed:
            self._refreshed.discard(leaf)


def _is_selected(key: Place, write: Write) -> bool:
    return key in write.leaves or (write.target is not None and covers(write.target, key))


def _list_of(entry: Place) -> _List:
    name, keys = entry[-1]
    return (*entry[:-1], (name, ())), tuple([key for key, _ in keys])

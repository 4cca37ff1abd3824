"""A copy of a router's data, rebuilt from the updates of one subscription."""

from ypbridge.client.decode.paths import Place, covers, entry_of
from ypbridge.client.state.updates import Update, Write
from ypbridge.model.syntax.ypath import Step

#: By entry, each leaf that an update stated, and None for each that it removed.
Stated = dict[Place, dict[Place, str | None]]


class Mirror:
    def __init__(self) -> None:
        self.entries: dict[Place, dict[Place, str]] = {}
        self._refreshed: set[Place] = set()
        self._collected: set[Place] = set()

    def apply(self, update: Update) -> Stated:
        stated: Stated = {}
        for write in update.writes:
            self._write(write, stated)
        self._refreshed.update(stated)
        if not update.is_change:
            self._collected.update(entry for entry in stated if entry in self.entries)
        return stated

    def begins_next_collection(self, update: Update) -> bool:
        """For RFC 8641, which marks no end: an entry comes round again, or there is none."""
        firsts = [entry_of(next(iter(write.leaves))) for write in update.writes if write.leaves]
        return not firsts or not self._collected.isdisjoint(firsts)

    def end_collection(self, *, whole: bool) -> Stated:
        """Removes the entries that a collection left out, if all of it was received."""
        gone = self.entries.keys() - self._refreshed if whole else ()
        self._refreshed, self._collected = set(), set()
        return {entry: dict.fromkeys(self.entries.pop(entry)) for entry in gone}

    def _write(self, write: Write, stated: Stated) -> None:
        written: dict[Place, dict[Place, str]] = {}
        for place, value in write.leaves.items():
            written.setdefault(entry_of(place), {})[place] = value
        if write.target is not None:
            for entry in self._entries_under(write.target, written):
                leaves = self.entries[entry]
                for place in leaves.keys() - write.leaves.keys():
                    if covers(write.target, place):
                        del leaves[place]
                        stated.setdefault(entry, {})[place] = None
                if not leaves:
                    del self.entries[entry]
        for entry, values in written.items():
            self.entries.setdefault(entry, {}).update(values)
            stated.setdefault(entry, {}).update(values)

    def _entries_under(
        self, target: tuple[Step, ...], written: dict[Place, dict[Place, str]]
    ) -> list[Place]:
        named = entry_of(
            tuple(
                (step.name, tuple(sorted((k, v) for k, v in step.keys if isinstance(v, str))))
                for step in target
            )
        )
        if named and named[-1][1] and (named in self.entries or named in written):
            return [named] if named in self.entries else []
        return [entry for entry in self.entries if covers(target[: len(entry)], entry)]

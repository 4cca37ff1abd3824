"""Finds the collections in RFC 8641's `push-update`s, which mark neither beginning nor end.

A router may spread one collection over several, at any depth, and may or may not flag those as
`incomplete-update`. So what a collection left out shows only when the next one begins.
"""

from ypbridge.client.decode.paths import Place, outermost_entry
from ypbridge.client.state.updates import Update, Write


class Rounds:
    def __init__(self, *, from_start: bool = False) -> None:
        self._is_whole = from_start
        self._parts = self._flagged = 0
        #: Hashes of this round's leaves: they are many, and only their coming again matters.
        self._seen: set[int] = set()
        self._entries: set[Place] = set()
        #: The outermost entries that took several messages, in this round and in the last.
        self._spread: set[Place] = set()
        self._spread_before: set[Place] = set()

    def lost(self) -> None:
        self._is_whole = False

    def is_over_at(self, update: Update) -> bool:
        """Whether this begins the next round: a leaf comes again, or there is none."""
        leaves = [hash(leaf) for write in update.writes for leaf in write.leaves]
        return self._parts > 0 and (not leaves or not self._seen.isdisjoint(leaves))

    def turn(self) -> bool:
        """Begins the next round. Returns whether the last one showed all that there was."""
        # A lone message with the flag is no part of several: the router could not read everything.
        was_whole = self._is_whole and not self._parts == self._flagged == 1
        self._is_whole, self._parts, self._flagged = True, 0, 0
        self._seen, self._entries = set(), set()
        self._spread, self._spread_before = set(), self._spread
        return was_whole

    def take(self, update: Update) -> list[Write]:
        """Its writes. One replaces its entry only if nothing hints at more of that to come."""
        self._parts += 1
        self._flagged += update.partial
        writes = []
        for write in update.writes:
            self._seen.update(map(hash, write.leaves))
            entry = outermost_entry(next(iter(write.leaves)))
            (self._spread if entry in self._entries else self._entries).add(entry)
            is_part = update.partial or entry in self._spread or entry in self._spread_before
            writes.append(write._replace(target=None) if is_part else write)
        return writes

"""At most one round of changes in each dampening period (RFC 8641 §3.3)."""

from dataclasses import dataclass

NOW = float("-inf")


@dataclass
class Dampening:
    """A round may take several batches. Times are on the monotonic clock."""

    seconds: float = 0.0
    #: At most how many changes are left of the round that is under way.
    left: int = 0
    _last_round: float = NOW
    _round_before: float = NOW

    def due(self, changes_due: float | None) -> float | None:
        if self.left:
            return NOW
        return None if changes_due is None else max(changes_due, self._last_round + self.seconds)

    def begin_batch(self, now: float, waiting: int) -> bool:
        """Returns whether the changes that wait have been held back by the period."""
        if self.left:
            self._last_round = now
            return False
        self._round_before = self._last_round
        self.left = waiting if self.seconds else 0
        return self._last_round + 2 * self.seconds > now and self.seconds > 0

    def end_batch(self, now: float, taken: int, has_more: bool) -> None:
        self.left = max(self.left - taken, 0) if has_more else 0
        if taken:
            self._last_round = now

    def undo_round(self) -> None:
        self._last_round = self._round_before

"""A token bucket that lends: a batch goes out whole, and is paid for by the wait after it."""

#: Well within what a receiver written in Python takes in.
DEFAULT_MEGABITS = 200
#: Credit is kept for this long, which makes up for a timer that fires up to 1 ms late.
CREDIT_SECONDS = 0.0013
#: How far small messages may go ahead of the rate, so that a change need not wait for a timer.
OVERDRAFT_BYTES = 16_000


class Pacer:
    def __init__(self, megabits: int | None) -> None:
        self._bytes_per_second = (megabits or DEFAULT_MEGABITS) * 125_000
        #: What to send between two waits.
        self.batch_bytes = int(2 * CREDIT_SECONDS * self._bytes_per_second)
        #: When all that was sent has been paid for.
        self.free_at = 0.0
        self._overdraft = OVERDRAFT_BYTES

    def admits(self, now: float, small_bytes: int | None) -> bool:
        """Whether a batch may go now; or, if its size is given, one small message."""
        if now >= self.free_at:
            self._overdraft = OVERDRAFT_BYTES
            return True
        if small_bytes is None or small_bytes > self._overdraft:
            return False
        self._overdraft -= small_bytes
        return True

    def charge(self, now: float, sent_bytes: int) -> None:
        self.free_at = max(self.free_at, now - CREDIT_SECONDS) + sent_bytes / self._bytes_per_second

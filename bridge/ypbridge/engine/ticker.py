"""Periodic ticks, on `anchor + n * period` of the wall clock (Lite §7.4)."""

from collections.abc import Callable

from ypbridge.engine.clock import Clock, Timer

#: A timer may seem this early without the wall clock having stepped.
EARLY_NS = 200_000
#: Timers run on the monotonic clock, so a step of the wall clock is noticed within this time.
LONGEST_SLEEP_SECONDS = 60.0


class Ticker:
    """Calls back with each tick's time and the number skipped before it. It never catches up."""

    def __init__(
        self, clock: Clock, period_ns: int, anchor_ns: int, on_tick: Callable[[int, int], None]
    ) -> None:
        self.period_ns = period_ns
        self.anchor_ns = anchor_ns
        self._clock = clock
        self._on_tick = on_tick
        self._timer: Timer | None = None
        self._next_ns = 0

    def start(self, after_ns: int) -> None:
        """Waits for the first tick later than `after_ns`."""
        self._next_ns = self._floor(after_ns) + self.period_ns
        delay = (self._next_ns - self._clock.wall_ns()) / 1e9
        self._timer = self._clock.call_later(min(delay, LONGEST_SLEEP_SECONDS), self._wake)

    def stop(self) -> None:
        if self._timer is not None:
            self._timer.cancel()

    def _floor(self, time_ns: int) -> int:
        return time_ns - (time_ns - self.anchor_ns) % self.period_ns

    def _wake(self) -> None:
        now_ns = self._clock.wall_ns() + EARLY_NS
        tick_ns = self._floor(now_ns)
        passed = (tick_ns - self._next_ns) // self.period_ns
        self.start(now_ns)
        if passed >= 0:
            self._on_tick(tick_ns, passed)

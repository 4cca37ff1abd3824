"""When a feed's collections are due."""

from collections.abc import Callable
from dataclasses import dataclass

from ypbridge.engine.clock import Clock, Timer
from ypbridge.engine.collection import Cause
from ypbridge.engine.ticker import Ticker

MIN_PERIOD_NS = 100_000_000
#: An on-change subscription whose sync lacked some data tries again after this long.
SYNC_RETRY_SECONDS = 2.0


@dataclass(frozen=True)
class Trigger:
    """When a feed reports. With neither a period nor `on_change`: at `sync` and `resync` only."""

    period_ns: int | None = None
    #: None: feeds with one period share their ticks, and so their reads and encodings.
    anchor_ns: int | None = None
    on_change: bool = False
    #: Begin with a collection of cause SYNC.
    sync: bool = False
    #: Without `sync` or an anchor, collect at once and not only at the first tick.
    collect_at_start: bool = True
    #: After a batch of changes, report none for this long, then also those that were undone.
    dampening_ns: int = 0


class Schedule:
    """Ticks that a reader is not ready for are counted, and never made up for."""

    def __init__(self, clock: Clock, on_due: Callable[[], None]) -> None:
        self.ticker: Ticker | None = None
        self.is_sync_due = False
        self._clock = clock
        self._on_due = on_due
        self._tick_due: int | None = None
        self._missed = 0
        self._retry: Timer | None = None

    def start(self, trigger: Trigger, anchor_ns: int) -> Cause | None:
        """Returns the cause of the collection to begin with, if there is one."""
        is_free = trigger.anchor_ns is None
        if trigger.period_ns is not None:
            self.ticker = Ticker(self._clock, trigger.period_ns, anchor_ns, self._tick)
            self.ticker.start(self._clock.wall_ns() + (trigger.period_ns // 2 if is_free else 0))
        if trigger.sync:
            return Cause.SYNC
        return Cause.PERIOD if self.ticker and is_free and trigger.collect_at_start else None

    def stop(self) -> None:
        if self._retry is not None:
            self._retry.cancel()
        if self.ticker is not None:
            self.ticker.stop()

    def resync(self) -> None:
        self.is_sync_due = True
        self._on_due()

    def retry_sync(self) -> None:
        if self._retry is not None:
            self._retry.cancel()
        self._retry = self._clock.call_later(SYNC_RETRY_SECONDS, self.resync)

    def take(self) -> tuple[Cause, int | None] | None:
        """The collection that is due, with its tick."""
        if self.is_sync_due:
            self.is_sync_due = False
            return Cause.SYNC, None
        if self._tick_due is None or self.ticker is None:
            return None
        tick_ns, self._tick_due = self._tick_due, None
        # A collection this late would be followed at once by the next: that is a burst.
        if self._clock.wall_ns() - tick_ns > self.ticker.period_ns // 2:
            self._missed += 1
            return None
        return Cause.PERIOD, tick_ns

    def take_missed(self) -> int:
        missed, self._missed = self._missed, 0
        return missed

    def _tick(self, tick_ns: int, passed: int) -> None:
        self._missed += min(passed, 1 << 16) + (self._tick_due is not None)
        self._tick_due = tick_ns
        self._on_due()

"""How the processors spend their time. A share takes two readings of /proc/stat."""

import asyncio
import re
import time
from collections import deque
from pathlib import Path
from typing import NamedTuple

from ypbridge.model.data.tree import Tree
from ypbridge.model.errors import DataError

#: The name under which all processors are summed.
ALL = "ALL"
#: `avg`, `min` and `max` reach back to the latest reading that is at least this old.
WINDOW_SECONDS = 60
#: The kernel counts in hundredths of a second, so readings closer than this share one result.
STEP_SECONDS = 0.9
#: How long to measure where there is no reading from within the window.
FIRST_STEP_SECONDS = 0.25

#: OpenConfig's names for the columns of /proc/stat. Stolen time follows, and counts as busy.
_COLUMNS = ("user", "nice", "kernel", "idle", "wait", "hardware-interrupt", "software-interrupt")
SHARES = ("total", *_COLUMNS)

#: By processor, the clock ticks in each column.
Ticks = dict[str, tuple[int, ...]]


def parse_ticks(content: bytes) -> Ticks:
    lines = re.findall(rb"^cpu(\d{0,9})((?: +\d{1,20}){8})", content, re.MULTILINE)
    ticks = {str(int(n)) if n else ALL: tuple(map(int, columns.split())) for n, columns in lines}
    if ALL not in ticks:
        raise DataError("/proc/stat lacks the line 'cpu'")
    return ticks


def _percentages(before: tuple[int, ...], after: tuple[int, ...]) -> tuple[int, ...] | None:
    """In the order of SHARES. None if no tick has passed."""
    # The time spent waiting can go backwards: see proc_stat(5).
    spent = [max(new - old, 0) for old, new in zip(before, after, strict=True)]
    if not (whole := sum(spent)):
        return None
    busy = whole - spent[_COLUMNS.index("idle")] - spent[_COLUMNS.index("wait")]
    return tuple(round(100 * part / whole) for part in (busy, *spent[: len(_COLUMNS)]))


class _Reading(NamedTuple):
    monotonic: float
    wall_ns: int
    ticks: Ticks
    #: By processor, the percentages since the reading before.
    step: dict[str, tuple[int, ...] | None]


class Usage:
    """The readings of the last minute. It takes none unasked."""

    def __init__(self) -> None:
        self._readings: deque[_Reading] = deque()

    async def measure(self) -> None:
        age = time.monotonic() - self._readings[-1].monotonic if self._readings else None
        if age is None or age > WINDOW_SECONDS or len(self._readings) == 1:
            self._read()
            await asyncio.sleep(FIRST_STEP_SECONDS)
            self._read()
        elif age >= STEP_SECONDS:
            self._read()

    def add(self, ticks: Ticks, monotonic: float, wall_ns: int) -> None:
        readings = self._readings
        last = readings[-1].ticks if readings else {}
        step = {cpu: _percentages(last[cpu], now) for cpu, now in ticks.items() if cpu in last}
        readings.append(_Reading(monotonic, wall_ns, ticks, step))
        while len(readings) > 2 and readings[1].monotonic <= monotonic - WINDOW_SECONDS:
            readings.popleft()

    @property
    def processors(self) -> list[str]:
        """ALL, and the numbers of those that are online."""
        return list(self._readings[-1].ticks)

    def statistics(self, cpu: str) -> dict[str, Tree]:
        """OpenConfig's statistics for each of SHARES; none of a processor that has just come."""
        first, *later = (reading for reading in self._readings if cpu in reading.ticks)
        steps = [(step, each.wall_ns) for each in later if (step := each.step.get(cpu))]
        if not steps or not (means := _percentages(first.ticks[cpu], later[-1].ticks[cpu])):
            return {}
        interval = str(round((later[-1].monotonic - first.monotonic) * 10**9))
        columns = zip(*(step for step, _ in steps), strict=True)
        return {
            share: {
                "instant": values[-1],
                "avg": mean,
                "min": min(values),
                "max": max(values),
                "interval": interval,
                "min-time": str(steps[values.index(min(values))][1]),
                "max-time": str(steps[values.index(max(values))][1]),
            }
            for share, mean, values in zip(SHARES, means, columns, strict=True)
        }

    def _read(self) -> None:
        self.add(parse_ticks(Path("/proc/stat").read_bytes()), time.monotonic(), time.time_ns())

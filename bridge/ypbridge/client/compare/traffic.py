"""Counts messages, bytes and latency for each protocol, transport and encoding."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from math import inf

from ypbridge.client.compare.history import GNMI
from ypbridge.client.compare.report import Latency, Traffic
from ypbridge.client.decode.message import Message

TIME_STEPS = 100
_Key = tuple[str, str, str]


def _rounded(number: float) -> float:
    """To three digits, so that a tally by such numbers stays small however long it runs."""
    return float(f"{number:.3g}")


@dataclass
class _Tally:
    messages: int = 0
    values: int = 0
    lost: int = 0
    #: Bytes by the second of their arrival, and messages by their latency in milliseconds.
    sizes: Counter[float] = field(default_factory=Counter)
    changes: Counter[float] = field(default_factory=Counter)
    collections: Counter[float] = field(default_factory=Counter)

    def absorb(self, other: "_Tally") -> None:
        self.messages += other.messages
        self.values += other.values
        self.lost += other.lost
        self.sizes.update(other.sizes)
        self.changes.update(other.changes)
        self.collections.update(other.collections)


@dataclass(slots=True)
class Load:
    """What one message carried."""

    values: int
    time: float | None
    is_change: bool


class Meter:
    def __init__(self, began: float) -> None:
        self.window = (inf, inf)
        self._began = began
        self._tallies: dict[_Key, _Tally] = {}
        self._on_change, self._periodic = _Tally(), _Tally()
        self._has_changes = self._has_period = False
        self._gnmi_encoding = ""

    def is_in_window(self, message: Message) -> bool:
        return self.window[0] <= message.received <= self.window[1]

    def add(self, protocol: str, message: Message, load: Load | None, lost: int) -> None:
        key = (protocol, message.transport, message.encoding)
        tally = self._tallies.get(key) or self._tallies.setdefault(key, _Tally())
        tally.lost += lost
        self._count(tally, message, load)

    def add_gnmi(self, on_change: bool, encoding: str, message: Message, load: Load | None) -> None:
        self._gnmi_encoding = encoding
        self._count(self._on_change if on_change else self._periodic, message, load)

    def note_triggers(self, on_change: bool, periodic: bool) -> None:
        self._has_changes |= on_change
        self._has_period |= periodic

    def tallies(self) -> dict[_Key, _Tally]:
        """gNMI is asked for changes and samples. To be fair, only Lite's triggers count."""
        gnmi = _Tally()
        if self._has_changes:
            gnmi.absorb(self._on_change)
        if self._has_period or not gnmi.messages:
            gnmi.absorb(self._periodic)
        own = {(GNMI, "grpc", self._gnmi_encoding): gnmi} if self._gnmi_encoding else {}
        return own | self._tallies

    def _count(self, tally: _Tally, message: Message, load: Load | None) -> None:
        if message.received > self.window[1]:
            return
        tally.messages += 1
        tally.sizes[_rounded(round(max(message.received - self._began, 0), 2))] += (
            message.wire_bytes
        )
        if load is not None:
            tally.values += load.values
            # Before the window, this program is busy starting and would add delay of its own.
            if load.time is not None and message.received >= self.window[0]:
                latency = _rounded(round((message.received - load.time) * 1000, 3))
                (tally.changes if load.is_change else tally.collections)[latency] += 1


def traffic_of(meters: Sequence[Meter], elapsed: float) -> list[Traffic]:
    totals: dict[_Key, _Tally] = {}
    for meter in meters:
        for key, tally in meter.tallies().items():
            totals.setdefault(key, _Tally()).absorb(tally)
    rows = []
    for key, tally in sorted(totals.items(), key=lambda item: (item[0][0] != GNMI, item[0])):
        steps = [0] * (TIME_STEPS + 1)
        for second, size in tally.sizes.items():
            steps[round(min(second / (elapsed or 1), 1) * TIME_STEPS)] += size
        latencies = Latency.of(tally.changes), Latency.of(tally.collections)
        counts = tally.messages, sum(steps), tally.values, tally.lost
        rows.append(Traffic(*key, *counts, *latencies, list(accumulate(steps))))
    return rows

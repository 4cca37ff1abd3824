"""Counts messages, bytes and latency for each protocol, transport and encoding."""

from dataclasses import dataclass, field
from itertools import accumulate

from ypbridge.client.compare.history import GNMI
from ypbridge.client.compare.listen import GnmiCall, Recording
from ypbridge.client.compare.report import Latency, Traffic
from ypbridge.client.decode.message import Message
from ypbridge.client.state.updates import Update

TIME_STEPS = 100


@dataclass
class _Tally:
    messages: int = 0
    values: int = 0
    lost: int = 0
    steps: list[int] = field(default_factory=lambda: [0] * (TIME_STEPS + 1))
    changes: list[float] = field(default_factory=list)
    collections: list[float] = field(default_factory=list)

    def absorb(self, other: "_Tally") -> None:
        self.messages += other.messages
        self.values += other.values
        self.steps = [a + b for a, b in zip(self.steps, other.steps, strict=True)]
        self.changes += other.changes
        self.collections += other.collections


class Meter:
    def __init__(self, recording: Recording) -> None:
        self._began = recording.began
        self._start = recording.window_start
        self._end = recording.window_end
        self._tallies: dict[tuple[str, str, str], _Tally] = {}
        self._on_change, self._periodic = _Tally(), _Tally()
        self._gnmi_encoding = ""

    def add(self, protocol: str, message: Message, update: Update | None, lost: int) -> None:
        key = (protocol, message.transport, message.encoding)
        tally = self._tallies.setdefault(key, _Tally())
        tally.lost += lost
        self._count(tally, message, update)

    def add_gnmi(self, call: GnmiCall, message: Message, update: Update | None) -> None:
        self._gnmi_encoding = call.encoding
        if not call.superseded:
            tally = self._on_change if call.request.on_change else self._periodic
            self._count(tally, message, update)

    def count_gnmi(self, *, on_change: bool, periodic: bool) -> None:
        """gNMI is always asked for both. To be fair, only what the others were asked for counts."""
        tally = _Tally()
        if on_change:
            tally.absorb(self._on_change)
        if periodic or not tally.messages:
            tally.absorb(self._periodic)
        self._tallies = {(GNMI, "grpc", self._gnmi_encoding): tally} | dict(
            sorted(self._tallies.items())
        )

    def rows(self) -> list[Traffic]:
        return [
            Traffic(
                *key,
                messages=tally.messages,
                bytes=sum(tally.steps),
                values=tally.values,
                lost=tally.lost,
                change_latency_ms=Latency.of(tally.changes),
                collection_latency_ms=Latency.of(tally.collections),
                bytes_over_time=list(accumulate(tally.steps)),
            )
            for key, tally in self._tallies.items()
        ]

    def _count(self, tally: _Tally, message: Message, update: Update | None) -> None:
        if message.received > self._end:
            return
        share = max(message.received - self._began, 0) / (self._end - self._began)
        tally.messages += 1
        tally.steps[round(share * TIME_STEPS)] += message.wire_bytes
        if update is not None:
            tally.values += sum(len(write.leaves) for write in update.writes)
            # Before the window, this program is busy starting and would add delay of its own.
            if update.time is not None and message.received >= self._start:
                latencies = tally.changes if update.is_change else tally.collections
                latencies.append(message.received - update.time)

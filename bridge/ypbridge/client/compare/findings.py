"""Holds one protocol's streams against gNMI's, leaf by leaf, and words what differs."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

from ypbridge.client.compare.counters import judge_counter, judge_presence
from ypbridge.client.compare.history import GNMI, Mismatch, Stream
from ypbridge.client.compare.report import Finding
from ypbridge.client.compare.states import StateJudge
from ypbridge.client.decode.paths import Place, entries_around, format_place, names_of

MAX_VALUE_SHOWN = 200


class Comparison:
    def __init__(self, counters: set[Place], end: float, tolerance: float) -> None:
        self.places: set[Place] = set()
        self.states = StateJudge(end, tolerance)
        self._counters = counters
        self._tolerance = tolerance

    def findings(self, gnmi: Sequence[Stream], other: Sequence[Stream]) -> Iterator[Finding]:
        """At most one for each leaf: its first difference."""
        places = {place for stream in (*gnmi, *other) for place in stream.tracks}
        self.places |= places
        for place in sorted(places):
            is_counter = place in self._counters
            judge = self._judge_counter if is_counter else self._judge_state
            if mismatches := judge(place, gnmi, other):
                first = min(mismatches, key=lambda found: (not found.unanswered, found.time))
                yield _finding(place, first, other[0].protocol, is_counter)

    def _judge_state(
        self, place: Place, gnmi: Sequence[Stream], other: Sequence[Stream]
    ) -> list[Mismatch]:
        left, right = ([s for s in side if place in s.tracks] for side in (gnmi, other))
        if left and right:
            # Samples need not be held against samples where there is every change to go by.
            has_changes = any(stream.on_change for stream in left)
            pairs = [
                (a, b) for a in left for b in right if a.on_change or b.on_change or not has_changes
            ]
            return [found for pair in pairs for found in self.states.judge(place, *pair)]
        # One side never had the leaf. That counts if no stream of that side has an excuse.
        suspects = _might_select(place, other if left else gnmi)
        mismatches = []
        for holder in left or right:
            verdicts = [self.states.judge(place, holder, suspect) for suspect in suspects]
            mismatches += verdicts[0] if verdicts and all(verdicts) else []
        return mismatches

    def _judge_counter(
        self, place: Place, gnmi: Sequence[Stream], other: Sequence[Stream]
    ) -> list[Mismatch]:
        resets = [
            time
            for entry in entries_around(place)
            for stream in (*gnmi, *other)
            for time in stream.resets.get(entry, ())
        ]
        mismatches = judge_counter(place, (gnmi, other), resets, self._tolerance)
        for side, witnesses in ((gnmi, other), (other, gnmi)):
            suspects = (
                [stream for stream in side if place in stream.tracks]
                or [stream for stream in side if names_of(place) in stream.kinds]
                or side
            )
            for suspect in suspects:
                mismatches += judge_presence(place, suspect, witnesses)
        return mismatches


def _might_select(place: Place, streams: Sequence[Stream]) -> list[Stream]:
    likely = [stream for stream in streams if names_of(place) in stream.kinds] or streams
    return [stream for stream in likely if stream.on_change] or list(likely)


def iso_time(seconds: float) -> str | None:
    try:
        moment = datetime.fromtimestamp(seconds, UTC)
    except (ValueError, OverflowError, OSError):
        return None
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _finding(place: Place, mismatch: Mismatch, protocol: str, is_counter: bool) -> Finding:
    speaker = mismatch.stream.protocol
    by_gnmi, value = mismatch.value, mismatch.other
    if speaker != GNMI:
        by_gnmi, value = value, by_gnmi
    if mismatch.unanswered:
        change = "deletion" if mismatch.value is None else f"change to {_shown(mismatch.value)}"
        kind, detail = "unreported-change", f"only {speaker} reported the {change}"
    elif value is None:
        kind, detail = "missing", f"gNMI has {_shown(by_gnmi)}; {protocol} lacks the leaf"
    elif by_gnmi is None:
        kind, detail = "extra", f"{protocol} has {_shown(value)}; gNMI lacks the leaf"
    else:
        kind, detail = "different", f"gNMI has {_shown(by_gnmi)}; {protocol} has {_shown(value)}"
        detail += ", which the time between the readings cannot explain" if is_counter else ""
    path, time = format_place(place), iso_time(mismatch.time)
    return Finding(kind, protocol, detail, path, time, by_gnmi, value)


def _shown(value: str | None) -> str:
    text = value or ""
    return repr(text[:MAX_VALUE_SHOWN]) + ("..." if len(text) > MAX_VALUE_SHOWN else "")

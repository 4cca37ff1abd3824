"""Holds one protocol's account of a leaf against gNMI's, and words what differs."""

from collections.abc import Sequence
from typing import NamedTuple

from ypbridge.client.compare.counters import judge_counter, judge_presence
from ypbridge.client.compare.history import GNMI, Leaf, Mismatch, Stream
from ypbridge.client.compare.report import Finding, iso_time
from ypbridge.client.compare.selection import Selection
from ypbridge.client.compare.states import StateJudge
from ypbridge.client.decode.paths import format_place, names_of

MAX_VALUE_SHOWN = 200
_RESET = "run `ypbridge reset NAME` on the router while compare waits"
NO_GNMI_STATE = "gNMI never sent the whole state: it sent no sync_response"
NO_STATE = (
    f"Lite never sent the whole state: {_RESET}, or give the subscription sync-on-start or a "
    "period that is shorter than --duration"
)
UNHEARD = (
    "no subscription that was heard is known to select it. One that began before compare is "
    f"silent until its next period: {_RESET}, or raise --duration. If there is none, add one. "
    "RFC 8641 sends no counters on change: give it a period, or --ignore them"
)
TOO_FEW = "too few samples came to tell a difference from a change: raise --duration"


class Verdict(NamedTuple):
    mismatches: Sequence[Mismatch] = ()
    #: Why the leaf could not be compared. Empty if it was.
    doubt: str = ""


class Comparison:
    """Serves one round. `knows_all`: every subscription that the router sends here was heard."""

    def __init__(
        self,
        streams: Sequence[Stream],
        selection: Selection,
        end: float,
        tolerance: float,
        knows_all: bool,
    ) -> None:
        self.states = StateJudge(end, tolerance)
        self._streams = streams
        self._selection = selection
        self.end = end
        self._tolerance = tolerance
        self._knows_all = knows_all

    def judge(self, leaf: Leaf, protocol: str, is_required: bool) -> Verdict:
        """Unless `is_required`, another protocol may carry the leaf in this one's place."""
        left, right = self.holders(leaf, GNMI), self.holders(leaf, protocol)
        gnmi = left or [
            stream
            for stream in self._streams
            if stream.protocol == GNMI and self._counts(stream, leaf) and stream.paths & leaf.paths
        ]
        if not gnmi:
            return Verdict(doubt=NO_GNMI_STATE)
        selecting = right or self._selecting(leaf, protocol, is_required)
        other = right or [stream for stream in selecting if self._counts(stream, leaf)]
        if not other or not (left or right):
            return Verdict(doubt=NO_STATE if selecting else UNHEARD)
        if left and right and _is_one_value(leaf, (*left, *right)):
            return Verdict()
        if leaf.is_counter:
            mismatches, is_checked = judge_counter(leaf, (gnmi, other), self._tolerance)
            for side, witnesses in ((gnmi, other), (other, gnmi)):
                for suspect in side:
                    mismatches += judge_presence(leaf, suspect, witnesses)
        elif left and right:
            # Samples need not be held against samples where there is every change to go by.
            has_changes = any(stream.on_change for stream in left)
            pairs = [
                (a, b) for a in left for b in right if a.on_change or b.on_change or not has_changes
            ]
            mismatches = [found for pair in pairs for found in self.states.judge(leaf, *pair)]
            ours, theirs = (
                {v for s in side for v in leaf.tracks[s].values} for side in (left, right)
            )
            is_checked = bool(ours & theirs - {None})
        else:
            mismatches, is_checked = (
                self._one_sided(leaf, left or right, other if left else gnmi),
                False,
            )
        return Verdict(mismatches, "" if is_checked or mismatches else TOO_FEW)

    def holders(self, leaf: Leaf, protocol: str) -> list[Stream]:
        return [s for s in leaf.tracks if s.protocol == protocol and self._counts(s, leaf)]

    def _counts(self, stream: Stream, leaf: Leaf) -> bool:
        """gNMI's last reading comes after the end, to bound the counters before it."""
        if stream.start is None or stream.end < leaf.floor:
            return False
        return stream.protocol == GNMI or stream.start <= self.end

    def _selecting(self, leaf: Leaf, protocol: str, is_required: bool) -> list[Stream]:
        """The streams that owe a leaf which none has sent. Not yet seen is not absent."""
        streams = [s for s in self._streams if s.protocol == protocol and s.end >= leaf.floor]
        kind = names_of(leaf.place)

        def selects(stream: Stream) -> bool:
            if stream.target and stream not in leaf.tracks:
                return self._selection.is_within(stream.target, leaf.place)
            return kind in stream.kinds and leaf.entry in stream.entries

        if (sure := list(filter(selects, streams))) or not (self._knows_all and is_required):
            return sure
        unsure = [stream for stream in streams if stream.target is None]
        if waiting := [stream for stream in unsure if not self._counts(stream, leaf)]:
            return waiting
        return [stream for stream in unsure if kind in stream.kinds] or unsure or streams

    def _one_sided(
        self, leaf: Leaf, holders: Sequence[Stream], owing: Sequence[Stream]
    ) -> list[Mismatch]:
        """One side never had the leaf. That counts if no stream of that side has an excuse."""
        suspects = [stream for stream in owing if stream.on_change] or owing
        mismatches = []
        for holder in holders:
            verdicts = [self.states.judge(leaf, holder, suspect) for suspect in suspects]
            mismatches += verdicts[0] if all(verdicts) else []
        return mismatches


def _is_one_value(leaf: Leaf, streams: Sequence[Stream]) -> bool:
    """The usual case: there from the start, and the same all along."""
    value = leaf.tracks[streams[0]].values[0]
    for stream in streams:
        track = leaf.tracks[stream]
        is_late = track.stamps[0].time > max(stream.start or 0, leaf.floor)
        if track.varies or track.values[0] != value or is_late:
            return False
    return value is not None


def finding(leaf: Leaf, mismatches: Sequence[Mismatch], protocol: str) -> Finding:
    """A leaf is reported once, with its first difference."""
    mismatch = min(mismatches, key=lambda found: (not found.unanswered, found.time))
    speaker = mismatch.stream.protocol
    by_gnmi, value = mismatch.value, mismatch.other
    if speaker != GNMI:
        by_gnmi, value = value, by_gnmi
    if mismatch.unanswered:
        change = "deletion" if mismatch.value is None else f"change to {_shown(mismatch.value)}"
        kind, detail = "unreported-change", f"only {speaker} reported the {change}"
        cause = f"only {speaker} reported a change"
    elif value is None:
        kind, detail = "missing", f"gNMI has {_shown(by_gnmi)}; {protocol} lacks the leaf"
        cause = f"{protocol} lacks the leaf"
    elif by_gnmi is None:
        kind, detail = "extra", f"{protocol} has {_shown(value)}; gNMI lacks the leaf"
        cause = "gNMI lacks the leaf"
    else:
        kind, detail = "different", f"gNMI has {_shown(by_gnmi)}; {protocol} has {_shown(value)}"
        cause = "the values differ"
        if leaf.is_counter:
            detail += ", which the time between the readings cannot explain"
            cause = "the readings are further apart than their times explain"
    path, time = format_place(leaf.place), iso_time(mismatch.time)
    kind_of_leaf = "/" + "/".join(names_of(leaf.place))
    entry = ", ".join(key for _, keys in leaf.place for _, key in keys)
    return Finding(kind, protocol, detail, path, time, by_gnmi, value, cause, kind_of_leaf, entry)


def _shown(value: str | None) -> str:
    text = value or ""
    return repr(text[:MAX_VALUE_SHOWN]) + ("..." if len(text) > MAX_VALUE_SHOWN else "")

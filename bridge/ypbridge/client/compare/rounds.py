"""Judges the history a few seconds at a time, keeps the score, and forgets what is judged."""

from collections.abc import Sequence
from math import inf

from ypbridge.client.compare.findings import UNHEARD, Comparison, Verdict, finding
from ypbridge.client.compare.historian import Historian
from ypbridge.client.compare.history import GNMI, LITE, RFC8641, Leaf, Stream
from ypbridge.client.compare.leaves import Leaves
from ypbridge.client.compare.report import Findings, PathResult
from ypbridge.client.compare.selection import Selection
from ypbridge.client.compare.settings import Asked, Settings
from ypbridge.client.compare.states import CUT_MARGIN

#: Seconds for which a difference waits, in case a message that is held up explains it.
CONFIRM_SECONDS = 15.0
_ONLY_SAMPLED = "the file asks for each change, and Lite sent only samples: add on-change to it"


class Rounds:
    def __init__(
        self,
        settings: Settings,
        asked: Sequence[Asked],
        selection: Selection,
        leaves: Leaves,
        historian: Historian,
    ) -> None:
        self.paths = [PathResult(str(each.path), each.mode) for each in asked]
        self.findings = Findings()
        self.compared = self.matched = self.coalesced = self.gauges = 0
        #: Leaves that differ unless a late message explains it.
        self.suspected = 0
        #: For each path, since when its leaves are compared.
        self.since = [-inf] * len(asked)
        #: By the router's clock.
        self.window_start = inf
        self._settings = settings
        self._selection = selection
        self._leaves = leaves
        self._historian = historian
        self._on_change = {n for n, each in enumerate(asked) if each.mode == "on-change"}
        self._whole: set[Stream] = set()

    def judge(self, end: float, *, is_last: bool) -> None:
        historian, streams = self._historian, self._historian.streams
        for stream in streams:
            for times in stream.change_times.values():
                times.sort()
        comparison = Comparison(
            streams, self._selection, end, self._settings.tolerance, not historian.joined_late
        )
        heard = {stream.protocol for stream in streams} - {GNMI}
        protocols = [LITE, RFC8641] if self._settings.rfc8641 else sorted(heard) or [LITE]
        # A subscription that starts again may leave out what the last one had.
        whole = {stream for stream in streams if stream.start is not None and stream.start <= end}
        is_stirred, self._whole = whole != self._whole, whole
        self.suspected, gone, oldest = 0, set(), end
        for leaf in self._leaves.held.values():
            is_exempt = self._leaves.is_exempt(leaf)
            is_settled = is_exempt or (leaf.is_calm and not is_stirred)
            if is_settled or self._judge_leaf(leaf, comparison, protocols, end, is_last):
                leaf.floor = max(leaf.floor, end)
                is_gone = self._forget(leaf)
                if is_gone:
                    gone.add(leaf)
                if (is_gone or is_last) and leaf.doubt and leaf.tracks and not is_exempt:
                    self._give_up(leaf, end)
            oldest = min(oldest, leaf.cut if leaf.cut > -inf else leaf.born)
        self._leaves.drop(gone)
        for stream in streams:
            stream.forget(oldest)
        streams[:] = [stream for stream in streams if stream.end >= oldest]

    def _judge_leaf(
        self, leaf: Leaf, comparison: Comparison, protocols: list[str], end: float, is_last: bool
    ) -> bool:
        """False if it must be judged again, from the same floor."""
        states, speakers = comparison.states, self._leaves.speakers
        states.matched = states.coalesced = 0
        verdicts: dict[str, Verdict] = {}
        is_carried = any(stream.protocol != GNMI for stream in leaf.tracks)
        for protocol in protocols:
            is_required = self._settings.rfc8641 or (not is_carried and protocol == protocols[0])
            if GNMI in speakers and protocol in speakers:
                verdicts[protocol] = comparison.judge(leaf, protocol, is_required)
            else:
                verdicts[protocol] = Verdict(doubt=UNHEARD)
        news = {
            p: v.mismatches for p, v in verdicts.items() if v.mismatches and p not in leaf.reported
        }
        if news and not is_last:
            first = min(found.time for each in news.values() for found in each)
            if first > end - CONFIRM_SECONDS:
                self.suspected += 1
                return False
        for protocol, mismatches in news.items():
            leaf.reported += (protocol,)
            self.findings.add(finding(leaf, mismatches, protocol))
        self.matched += states.matched
        self._count_unchecked_values(leaf, states.coalesced)
        self._score(leaf, verdicts, comparison, has_news=bool(news))
        return True

    def _score(
        self, leaf: Leaf, verdicts: dict[str, Verdict], comparison: Comparison, has_news: bool
    ) -> None:
        is_new, end = not leaf.compared, comparison.end
        leaf.compared += tuple(
            p for p, v in verdicts.items() if not v.doubt and p not in leaf.compared
        )
        doubts = [verdict.doubt for p, verdict in verdicts.items() if p not in leaf.compared]
        is_enough = bool(leaf.compared) and not (self._settings.rfc8641 and doubts)
        leaf.doubt = "" if is_enough else doubts[0]
        if not leaf.compared:
            return
        pushing = [s for protocol in leaf.compared for s in comparison.holders(leaf, protocol)]
        self.compared += is_new
        self.gauges += is_new and leaf.is_gauge
        for number in leaf.paths if is_new or has_news else ():
            self.paths[number].leaves_compared += is_new
            self.paths[number].differences += has_news
            since = min((stream.start or 0 for stream in pushing), default=-inf)
            self.since[number] = max(self.since[number], since if leaf.born <= since else -inf)
        values = {track.values[0] if not track.varies else None for track in leaf.tracks.values()}
        is_steady = len(values) == 1 and None not in values
        leaf.is_calm = is_steady and not any(any(verdict) for verdict in verdicts.values())
        lacks_changes = pushing and not leaf.is_counter and not any(s.on_change for s in pushing)
        # A stream that was joined late shows its triggers only when something changes.
        if lacks_changes and (all(s.is_announced for s in pushing) or _has_changed(leaf, end)):
            for number in leaf.paths & self._on_change:
                self.paths[number].reason = self.paths[number].reason or _ONLY_SAMPLED

    def _count_unchecked_values(self, leaf: Leaf, count: int) -> None:
        self.coalesced += count
        for number in leaf.paths if count else ():
            self.paths[number].values_unchecked += count

    def _forget(self, leaf: Leaf) -> bool:
        """Returns whether the leaf is long gone from every stream."""
        # A sample waits for the other side's next, and a gauge needs three in a row.
        period = max([stream.period for stream in leaf.tracks], default=0)
        leaf.cut = max(leaf.cut, leaf.floor - period * (3 if leaf.is_gauge else 1) - CUT_MARGIN - 1)
        is_gone = True
        for stream, track in list(leaf.tracks.items()):
            if stream.end < leaf.cut:
                self._leaves.drop_track(leaf, stream)
                continue
            track.forget(leaf.cut)
            if is_gone:
                # A gNMI target that samples need not say that a leaf has gone.
                age = leaf.cut - track.stamps[-1].arrived
                is_stale = stream.protocol == GNMI and 0 < 2 * stream.period < age
                is_gone = is_stale or (age > 0 and track.values[-1] is None)
        return is_gone

    def _give_up(self, leaf: Leaf, end: float) -> None:
        """A leaf that came or went between two samples leaves its path no less checked."""
        tracks = leaf.tracks.values()
        is_there = any(track.values[-1] is not None for track in tracks)
        until = end if is_there else max(track.stamps[-1].time for track in tracks)
        period = max(stream.period for stream in self._historian.streams)
        has_lasted = until - max(leaf.born, self.window_start) > 2 * period + CUT_MARGIN
        was_always_there = not leaf.appeared and all(t.values[-1] is not None for t in tracks)
        if not (has_lasted or was_always_there):
            self._count_unchecked_values(leaf, int(leaf.born <= end))
            return
        for number in leaf.paths:
            self.paths[number].leaves_unchecked += 1
            self.paths[number].reason = self.paths[number].reason or leaf.doubt


def _has_changed(leaf: Leaf, end: float) -> bool:
    """Long enough ago for the other side to have said so."""
    return any(
        track.varies and any(at.is_change and at.time <= end for at in track.stamps)
        for track in leaf.tracks.values()
    )

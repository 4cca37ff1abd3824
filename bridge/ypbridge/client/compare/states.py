"""Judges a leaf that is not a counter, as two streams told it.

The streams need not agree message for message. Each may fold quick changes into one, date a
change a little differently, or only take samples. A value counts against them only if none of
that explains why the other side never had it.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from functools import cached_property

from ypbridge.client.compare.history import Leaf, Mismatch, Observation, Stamp, Stream, Track
from ypbridge.client.compare.pace import Pace

#: Seconds beyond the tolerance by which a side may lag with a change, or fold changes together.
MAX_LAG = 1.0
#: How much of the tolerance a subscription gets between its own collections and changes.
_COLLECTION_SHARE = 0.2
#: Samples this soon after the oldest that is held lack the past that could excuse them.
CUT_MARGIN = 2.0
_NEVER = float("inf")


class _Side:
    """One stream's account of one leaf."""

    def __init__(self, stream: Stream, leaf: Leaf) -> None:
        self.stream = stream
        self.floor, self._since = leaf.floor, leaf.cut + CUT_MARGIN
        self.track = leaf.tracks.get(stream) or Track()
        self.entry_changes = stream.change_times.get(leaf.entry, [])
        self.instants = stream.instants.get(leaf.entry, {})

    @cached_property
    def changes(self) -> list[Observation]:
        return [Observation(Stamp(-_NEVER, -_NEVER), None), *self.track.changes()]

    @cached_property
    def times(self) -> list[float]:
        return [change.stamp.time for change in self.changes]

    @cached_property
    def samples(self) -> list[Observation]:
        """What it stated, and the leaf's absence from each whole collection."""
        arrivals = [stamp.arrived for stamp in self.track.stamps]
        absent = [
            Observation(collection, None)
            for collection in self.stream.collections
            if not (known := bisect_right(arrivals, collection.arrived))
            or self.track.values[known - 1] is None
        ]
        held = (s for s in self.track.observations() + absent if s.stamp.time >= self._since)
        return sorted(held, key=lambda sample: sample.stamp.time)

    def value_at(self, time: float) -> str | None:
        return self.changes[bisect_right(self.times, time) - 1].value

    def holds(self, value: str | None, start: float, end: float) -> bool:
        first = max(bisect_left(self.times, start) - 1, 0)
        return any(c.value == value for c in self.changes[first : bisect_right(self.times, end)])

    def reported_entry(self, start: float, end: float) -> bool:
        return bisect_left(self.entry_changes, start) < bisect_left(self.entry_changes, end)


class StateJudge:
    """Serves one round, which judges each leaf from its floor up to `end`."""

    def __init__(self, end: float, tolerance: float) -> None:
        self._end = end
        self._tolerance = tolerance
        self._lag = MAX_LAG + tolerance
        self._paces: dict[Stream, Pace] = {}
        #: Changes of a leaf that both sides reported, and values that only one side could see.
        self.matched = self.coalesced = 0

    def judge(self, leaf: Leaf, one: Stream, two: Stream) -> list[Mismatch]:
        start = max(one.start or 0, two.start or 0, leaf.floor)
        end = min(one.end, two.end, self._end)
        a, b = _Side(one, leaf), _Side(two, leaf)
        if start > end or _plainly_equal(a.track, b.track, start):
            return []
        if one.on_change and two.on_change:
            return list(self._both_on_change(a, b, start, end))
        if one.on_change or two.on_change:
            sampled, continuous = (b, a) if one.on_change else (a, b)
            return list(self._samples_against_changes(sampled, continuous, end))
        return [*self._both_sampled(a, b, end), *self._both_sampled(b, a, end)]

    def _both_on_change(self, a: _Side, b: _Side, start: float, end: float) -> Iterator[Mismatch]:
        for time in a.instants.keys() & b.instants.keys():
            # Updates dated to the same microsecond tell of the same change: nothing excuses these.
            is_precise = (a.instants[time] or b.instants[time]) and round(time * 10**6) % 1000
            if is_precise and start < time <= end and a.value_at(time) != b.value_at(time):
                yield Mismatch(time, a.stream, a.value_at(time), b.value_at(time))
        yield from self._contradicting_collections(a, b, start, end)
        yield from self._contradicting_collections(b, a, start, end)
        pairs = self._pair_changes(a, b)
        self.matched += sum(start < a.times[index] <= end for index, _ in pairs)
        yield from self._unpaired(a, b, dict(pairs), start, end)
        yield from self._unpaired(b, a, {j: i for i, j in pairs}, start, end)

    def _contradicting_collections(
        self, a: _Side, b: _Side, start: float, end: float
    ) -> Iterator[Mismatch]:
        """A collection that contradicts both sides' changes needs a change while it was read."""
        margin = self._tolerance * _COLLECTION_SHARE
        for (time, arrived, is_change), value in a.changes:
            if is_change or not start < time <= end or value == b.value_at(time):
                continue
            if not any(side.reported_entry(time - margin, arrived + margin) for side in (a, b)):
                yield Mismatch(time, a.stream, value, b.value_at(time))

    def _pair_changes(self, a: _Side, b: _Side) -> list[tuple[int, int]]:
        """Pairs changes to the same value, the nearest first, and each one only once."""
        candidates = []
        for i, (stamp, value) in enumerate(a.changes[1:], 1):
            near = bisect_left(b.times, stamp.time)
            for j in range(max(near - 4, 1), min(near + 4, len(b.times))):
                distance = abs(b.times[j] - stamp.time)
                if b.changes[j].value == value and distance <= self._lag:
                    candidates.append((distance, i, j))
        pairs: dict[int, int] = {}
        taken = set()
        for _, i, j in sorted(candidates):
            if i not in pairs and j not in taken:
                pairs[i] = j
                taken.add(j)
        return list(pairs.items())

    def _unpaired(
        self, a: _Side, b: _Side, partners: dict[int, int], start: float, end: float
    ) -> Iterator[Mismatch]:
        for index in range(bisect_right(a.times, start) - 1, bisect_right(a.times, end)):
            if index in partners:
                continue
            stamp, value = a.changes[index]
            since = max(stamp.time, start)
            until = a.times[index + 1] if index + 1 < len(a.times) else _NEVER
            if index + 1 in partners:
                until = min(until, b.times[partners[index + 1]])
            slack = self._slack(a, b, since)
            is_brief = until - since <= MAX_LAG + slack
            if is_brief and stamp.time <= a.floor == start:
                # An earlier round judged how this value began.
                continue
            was_folded = until - since <= slack or (
                is_brief
                and (stamp.is_change or stamp.time <= start)
                and not b.reported_entry(since, until)
                and self._pace(b.stream).was_busy(since, self._tolerance)
            )
            if was_folded or b.holds(value, since - slack, since + slack):
                self.coalesced += stamp.time > start
                continue
            is_news = stamp.is_change and stamp.time > start
            answered = b.reported_entry(since - self._tolerance, since + self._tolerance)
            yield Mismatch(since, a.stream, value, b.value_at(since), is_news and not answered)

    def _samples_against_changes(self, a: _Side, b: _Side, end: float) -> Iterator[Mismatch]:
        for stamp, value in a.samples:
            time = stamp.time
            if not (b.stream.start or 0) <= time <= end or b.value_at(time) == value:
                continue
            # A collection may read each entry only as it goes out.
            slack = self._slack(a, b, time)
            first, last = time - slack, stamp.arrived + slack
            was_folded = b.reported_entry(first, last) or (
                self._pace(b.stream).was_busy(time, self._tolerance)
                and (b.reported_entry(first, first + self._lag) or _came_and_went(a.track, b.track))
            )
            if b.holds(value, first, last):
                continue
            if was_folded:
                self.coalesced += time > a.floor
            else:
                yield Mismatch(time, a.stream, value, b.value_at(time))

    def _both_sampled(self, a: _Side, b: _Side, end: float) -> Iterator[Mismatch]:
        """Anything may happen between samples, so only a lasting disagreement counts."""
        times = [sample.stamp.time for sample in b.samples]
        for (stamp, value), following in zip(a.samples, a.samples[1:], strict=False):
            after = bisect_right(times, stamp.time)
            if value != following.value or stamp.time > end or not 0 < after < len(times):
                continue
            around = b.samples[after - 1 : bisect_right(times, following.stamp.time) + 1]
            steady = not (a.track.has_varied and b.track.has_varied)
            if (
                steady
                and len(around) > 2
                and {s.value for s in around} == {around[0].value} != {value}
            ):
                yield Mismatch(stamp.time, a.stream, value, around[0].value)
        theirs = {sample.value for sample in b.samples}
        self.coalesced += sum(a.floor < at.time <= end and v not in theirs for at, v in a.samples)

    def _slack(self, a: _Side, b: _Side, time: float) -> float:
        """The tolerance, and however far the router was behind with its messages just then."""
        delay = max(self._pace(side.stream).delay_near(time) for side in (a, b))
        # A folded update bears the time of its last change, so the first waited longer still.
        return self._tolerance + 2 * delay

    def _pace(self, stream: Stream) -> Pace:
        if stream not in self._paces:
            self._paces[stream] = Pace(stream)
        return self._paces[stream]


def _came_and_went(seen: Track, unseen: Track) -> bool:
    """A stream that is behind says nothing at all of an entry that was made and deleted."""
    times = [stamp.time for stamp, value in seen.observations() if value is not None]
    is_gone = bool(times) and seen.values[-1] is None
    return is_gone and not unseen.values and times[-1] - times[0] <= MAX_LAG


def _plainly_equal(a: Track, b: Track, start: float) -> bool:
    """The usual case: there from the start, and never another value."""
    if a.varies or b.varies or not a.values or not b.values:
        return False
    return a.values[0] == b.values[0] and max(a.stamps[0].time, b.stamps[0].time) <= start

"""Judges a counter. It only grows, so each reading lies between the other side's around it."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import pairwise
from operator import itemgetter

from ypbridge.client.compare.history import Leaf, Mismatch, Stream
from ypbridge.client.compare.states import CUT_MARGIN
from ypbridge.client.decode.leaves import schema_node
from ypbridge.client.decode.paths import entries_around, names_of

#: Seconds beyond the tolerance by which a reading may be older than its time stamp.
MAX_AGE = 0.2
_RESET_MARGIN = 1.0
#: Its time, its arrival, its value, whether it came with a change, and its stream.
_Reading = tuple[float, float, int, bool, Stream]
_TIME, _ARRIVED, _VALUE = itemgetter(0), itemgetter(1), itemgetter(2)


class _Series:
    """One side's readings, from all of its streams."""

    def __init__(self, leaf: Leaf, streams: Sequence[Stream]) -> None:
        self.readings: list[_Reading] = [
            (time, arrived, int(value), is_change, stream)
            for stream in streams
            if (track := leaf.tracks.get(stream))
            for (time, arrived, is_change), value in zip(track.stamps, track.values, strict=True)
            if value and value.isdecimal() and len(value) <= 20
        ]
        self.readings.sort(key=_ARRIVED)
        self.arrivals = list(map(_ARRIVED, self.readings))
        self.values = list(map(_VALUE, self.readings))
        # A counter that rides along with a change may be an old reading.
        self.fresh = sorted([reading for reading in self.readings if not reading[3]], key=_TIME)
        self.times = list(map(_TIME, self.fresh))

    def before(self, time: float) -> _Reading | None:
        index = bisect_right(self.arrivals, time)
        return self.readings[index - 1] if index else None

    @property
    def falls(self) -> int:
        return sum(later[2] < earlier[2] for earlier, later in pairwise(self.fresh))

    def is_near(self, other: "_Series") -> bool:
        """Whether a reading is among the other's, give or take their growth."""
        low, high = min(other.values), max(other.values)
        return any(2 * low - high <= value <= 2 * high - low for value in self.values)


def judge_counter(
    leaf: Leaf, sides: tuple[Sequence[Stream], Sequence[Stream]], tolerance: float
) -> tuple[list[Mismatch], bool]:
    """What differs, and whether the readings were enough to show a difference."""
    if leaf.is_gauge:
        found = [*_lasting_differences(leaf, *sides), *_lasting_differences(leaf, *sides[::-1])]
        held = (
            [v for s in side if s in leaf.tracks for v in leaf.tracks[s].values] for side in sides
        )
        return found, all(map(any, held))
    one, two = _Series(leaf, sides[0]), _Series(leaf, sides[1])
    if not one.values or not two.values:
        return [], False
    slack, since = MAX_AGE + tolerance, leaf.cut + CUT_MARGIN
    outliers = [*_outliers(one, two, since, slack), *_outliers(two, one, since, slack)]
    if outliers and (falls := min(one.falls, two.falls)):
        # A gauge among a vendor's statistics, such as a rate.
        leaf.is_gauge = schema_node(names_of(leaf.place)) is None
        if leaf.is_gauge or falls > 1:
            return [], True
    resets = [
        time
        for entry in (entries_around(leaf.place) if outliers else ())
        for side in sides
        for stream in side
        for time in stream.resets.get(entry, ())
    ]
    found = []
    for (time, arrived, value, _, stream), bound in outliers:
        first, last = min(time, bound[0]) - _RESET_MARGIN, max(arrived, bound[1]) + _RESET_MARGIN
        if not any(first <= reset <= last for reset in resets):
            found.append(Mismatch(time, stream, str(value), str(bound[2])))
    return found, bool(leaf.compared) or one.is_near(two) or two.is_near(one)


def _lasting_differences(
    leaf: Leaf, own: Sequence[Stream], other: Sequence[Stream]
) -> Iterator[Mismatch]:
    """A gauge may be anything between readings, so it differs only where both sides stand still."""
    if any(track.has_varied for track in leaf.tracks.values()):
        return
    theirs = sorted(each for stream in other for each in _samples(leaf, stream))
    times = [time for time, _ in theirs]
    for stream in own:
        samples = _samples(leaf, stream)
        for (first, a), (_, b), (last, c) in zip(samples, samples[1:], samples[2:], strict=False):
            meanwhile = [
                v for _, v in theirs[bisect_left(times, first) : bisect_right(times, last)]
            ]
            if a == b == c and len(meanwhile) > 1 and set(meanwhile) == {meanwhile[0]} != {a}:
                yield Mismatch(first, stream, a, meanwhile[0])


def _samples(leaf: Leaf, stream: Stream) -> list[tuple[float, str]]:
    track = leaf.tracks.get(stream)
    readings = zip(track.stamps, track.values, strict=True) if track else ()
    return [(at.time, value) for at, value in readings if value is not None and not at.is_change]


def _outliers(
    own: _Series, other: _Series, since: float, slack: float
) -> Iterator[tuple[_Reading, _Reading]]:
    """Each reading that is out of bounds, with the bound."""
    for reading in own.readings[bisect_left(own.arrivals, since) :]:
        time, arrived, value, is_change, _ = reading
        below, above = (
            bisect_right(other.arrivals, time - slack),
            bisect_left(other.times, arrived + slack),
        )
        lower = other.readings[below - 1] if below else None
        upper = other.fresh[above] if above < len(other.fresh) else None
        if lower and upper and lower[2] > upper[2]:
            continue
        if lower and is_change:
            previous = own.before(time - slack)
            lower = min(lower, previous, key=_VALUE) if previous else None
        if lower and value < lower[2] and not _wrapped(lower[2], value):
            yield reading, lower
        elif upper and value > upper[2] and not _wrapped(value, upper[2]):
            yield reading, upper


def _wrapped(earlier: int, later: int) -> bool:
    return any(0 < later + 2**bits - earlier < 2**28 for bits in (32, 64) if earlier < 2**bits)


def judge_presence(leaf: Leaf, stream: Stream, others: Sequence[Stream]) -> list[Mismatch]:
    """Whole collections of `stream` that lack a counter which the other side had all along."""
    track = leaf.tracks.get(stream)
    if track and track.stamps[0].arrived <= leaf.cut and None not in track.values:
        return []
    tracks = [leaf.tracks[other] for other in others if other in leaf.tracks]
    if not tracks or any(None in known.values for known in tracks):
        return []
    # If no stream saw the counter appear, it was there before any of them started.
    appeared = leaf.appeared or any(leaf.entry in other.resets for other in others)
    since = max(min(known.stamps[0].arrived for known in tracks), leaf.cut)
    until = max(known.stamps[-1].time for known in tracks)
    arrivals = [stamp.arrived for stamp in track.stamps] if track else []
    mismatches = []
    for collection in stream.collections:
        count = bisect_right(arrivals, collection.arrived)
        if track is not None and count and track.values[count - 1] is not None:
            continue
        never_comes = stream.on_change and track is None and not appeared
        if never_comes or since + MAX_AGE <= collection.time <= collection.arrived <= until:
            mismatches.append(Mismatch(collection.time, stream, None, tracks[0].values[0]))
    return mismatches

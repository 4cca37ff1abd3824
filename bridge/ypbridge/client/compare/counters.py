"""Judges a counter. It only grows, so each reading lies between the other side's around it."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from ypbridge.client.compare.history import Mismatch, Stamp, Stream
from ypbridge.client.decode.envelope import whole_number
from ypbridge.client.decode.leaves import only_grows
from ypbridge.client.decode.paths import Place, entry_of

#: Seconds beyond the tolerance by which a reading may be older than its time stamp.
MAX_AGE = 0.2
_RESET_MARGIN = 1.0


class _Reading(NamedTuple):
    stamp: Stamp
    value: int
    stream: Stream


class _Series:
    """One side's readings, from all of its streams."""

    def __init__(self, place: Place, streams: Sequence[Stream]) -> None:
        readings = [
            _Reading(stamp, number, stream)
            for stream in streams
            if (track := stream.tracks.get(place))
            for stamp, value in zip(track.stamps, track.values, strict=True)
            if (number := whole_number(value)) is not None
        ]
        self.readings = sorted(readings, key=lambda reading: reading.stamp.arrived)
        self._arrivals = [reading.stamp.arrived for reading in self.readings]
        # A counter that rides along with a change may be an old reading.
        fresh = (reading for reading in readings if not reading.stamp.is_change)
        self._fresh = sorted(fresh, key=lambda reading: reading.stamp.time)
        self._times = [reading.stamp.time for reading in self._fresh]

    def before(self, time: float) -> _Reading | None:
        index = bisect_right(self._arrivals, time)
        return self.readings[index - 1] if index else None

    def after(self, time: float) -> _Reading | None:
        index = bisect_left(self._times, time)
        return self._fresh[index] if index < len(self._fresh) else None

    @property
    def falls(self) -> int:
        return sum(later.value < earlier.value for earlier, later in pairwise(self._fresh))


def judge_counter(
    place: Place,
    sides: tuple[Sequence[Stream], Sequence[Stream]],
    resets: Sequence[float],
    tolerance: float,
) -> list[Mismatch]:
    if not only_grows(place):
        return [*_lasting_differences(place, *sides), *_lasting_differences(place, *sides[::-1])]
    one, two = _Series(place, sides[0]), _Series(place, sides[1])
    if len({reading.value for reading in one.readings + two.readings}) <= 1:
        return []
    if min(one.falls, two.falls) > 1:
        # A gauge in a vendor's statistics, such as a rate.
        return []
    slack = MAX_AGE + tolerance
    return [*_outliers(one, two, resets, slack), *_outliers(two, one, resets, slack)]


def _lasting_differences(
    place: Place, own: Sequence[Stream], other: Sequence[Stream]
) -> Iterator[Mismatch]:
    """A gauge may be anything between readings, so it differs only where both sides stand still."""
    theirs = sorted(each for stream in other for each in _samples(place, stream))
    times = [time for time, _ in theirs]
    for stream in own:
        samples = _samples(place, stream)
        for (first, a), (_, b), (last, c) in zip(samples, samples[1:], samples[2:], strict=False):
            meanwhile = [
                v for _, v in theirs[bisect_left(times, first) : bisect_right(times, last)]
            ]
            if a == b == c and len(meanwhile) > 1 and set(meanwhile) == {meanwhile[0]} != {a}:
                yield Mismatch(first, stream, a, meanwhile[0])


def _samples(place: Place, stream: Stream) -> list[tuple[float, str]]:
    track = stream.tracks.get(place)
    readings = zip(track.stamps, track.values, strict=True) if track else ()
    return [(at.time, value) for at, value in readings if value is not None and not at.is_change]


def _outliers(
    own: _Series, other: _Series, resets: Sequence[float], slack: float
) -> Iterator[Mismatch]:
    for stamp, value, stream in own.readings:
        lower, upper = other.before(stamp.time - slack), other.after(stamp.arrived + slack)
        if lower and upper and lower.value > upper.value:
            continue
        if lower and stamp.is_change:
            previous = own.before(stamp.time - slack)
            lower = min(lower, previous, key=lambda reading: reading.value) if previous else None
        if lower and value < lower.value and not _wrapped(lower.value, value):
            bound = lower
        elif upper and value > upper.value and not _wrapped(value, upper.value):
            bound = upper
        else:
            continue
        first, last = min(stamp.time, bound.stamp.time), max(stamp.arrived, bound.stamp.arrived)
        if not any(first - _RESET_MARGIN <= reset <= last + _RESET_MARGIN for reset in resets):
            yield Mismatch(stamp.time, stream, str(value), str(bound.value))


def _wrapped(earlier: int, later: int) -> bool:
    return any(0 < later + 2**bits - earlier < 2**28 for bits in (32, 64) if earlier < 2**bits)


def judge_presence(place: Place, stream: Stream, others: Sequence[Stream]) -> list[Mismatch]:
    """Whole collections of `stream` that lack a counter which the other side had all along."""
    tracks = [other.tracks[place] for other in others if place in other.tracks]
    if not tracks or any(None in known.values for known in tracks):
        return []
    # If no stream saw the counter appear, it was there before any of them started.
    appeared = any(entry_of(place) in other.resets for other in others)
    since = min(known.stamps[0].arrived for known in tracks)
    until = max(known.stamps[-1].time for known in tracks)
    track = stream.tracks.get(place)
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

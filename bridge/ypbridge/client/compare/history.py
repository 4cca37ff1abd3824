"""What each subscription said of each leaf, and when. Only the recent past is held."""

from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass, field
from math import inf
from operator import attrgetter
from typing import NamedTuple

from ypbridge.client.decode.paths import Place, WrittenPath, entry_of

GNMI, LITE, RFC8641 = "gNMI", "Lite", "RFC 8641"
_ARRIVED = attrgetter("arrived")


class Stamp(NamedTuple):
    """Both times are by the router's clock."""

    time: float
    arrived: float
    #: From an on-change update, and not from a collection.
    is_change: bool = False


class Observation(NamedTuple):
    stamp: Stamp
    #: None: the leaf is not there.
    value: str | None


class Track:
    """One leaf in one stream. Two lists, as observations are many."""

    __slots__ = ("has_varied", "stamps", "values", "varies")

    def __init__(self) -> None:
        self.stamps: list[Stamp] = []
        self.values: list[str | None] = []
        #: Among the values that are held, and ever.
        self.varies = self.has_varied = False

    def add(self, stamp: Stamp, value: str | None) -> None:
        if self.values and value == self.values[-1]:
            value = self.values[-1]
        elif self.values:
            self.varies = self.has_varied = True
        self.stamps.append(stamp)
        self.values.append(value)

    def forget(self, before: float) -> None:
        """Keeps the last of the old observations, whose value still holds."""
        if (old := bisect_left(self.stamps, before, key=_ARRIVED) - 1) > 0:
            del self.stamps[:old], self.values[:old]
            self.varies = self.varies and self.values.count(self.values[0]) < len(self.values)

    def observations(self) -> list[Observation]:
        return list(map(Observation, self.stamps, self.values))

    def changes(self) -> list[Observation]:
        """The first observation and each that differs from the last, with times in order."""
        changes: list[Observation] = []
        for stamp, value in zip(self.stamps, self.values, strict=True):
            if changes and value == changes[-1].value:
                continue
            if changes and not stamp.is_change:
                # A collection is dated by its start, and may have read this leaf later.
                stamp = stamp._replace(time=max(stamp.time, changes[-1].stamp.time))
            changes.append(Observation(stamp, value))
        # An update of several entries bears the time of the last, which is too late for the others.
        for index in reversed(range(len(changes) - 1)):
            (stamp, value), latest = changes[index], changes[index + 1].stamp.time
            if stamp.time > latest:
                changes[index] = Observation(stamp._replace(time=latest), value)
        return changes


@dataclass(eq=False)
class Stream:
    """One subscription, from one start to its end."""

    protocol: str
    #: It reports every change, so its values hold between its messages.
    on_change: bool = False
    #: From when it has the whole state. None if that never came.
    start: float | None = None
    end: float = inf
    #: Seconds between collections, as asked for, announced or measured. 0 for none, or unknown.
    period: float = 0.0
    #: Its start was heard, so its triggers are known.
    is_announced: bool = False
    #: What it says that it selects. None if that was not heard, or is no plain path.
    target: WrittenPath | None = None
    #: The compared paths, by number: those asked of gNMI, or those at which Lite sent leaves.
    paths: set[int] = field(default_factory=set)
    #: Its leaves' paths without keys, and their entries: hints of what it selects.
    kinds: set[tuple[str, ...]] = field(default_factory=set)
    entries: Counter[Place] = field(default_factory=Counter)
    #: The collections known to be whole, each from its first part's time to its last's arrival.
    collections: list[Stamp] = field(default_factory=list)
    #: For each entry at any depth, the times of its on-change updates.
    change_times: dict[Place, list[float]] = field(default_factory=dict)
    #: Those of them that came in order, each True if its update was of that entry alone, or
    #: one record. Any other update may bear another entry's time.
    instants: dict[Place, dict[float, bool]] = field(default_factory=dict)
    messages: list[Stamp] = field(default_factory=list)
    #: For each entry, when it came, went, or had its counters reset.
    resets: dict[Place, list[float]] = field(default_factory=dict)

    def forget(self, before: float) -> None:
        for stamps in (self.messages, self.collections):
            del stamps[: max(bisect_left(stamps, before, key=_ARRIVED) - 1, 0)]
        self.change_times = _since(before, self.change_times)
        self.resets = _since(before, self.resets)
        self.instants = {
            entry: {time: alone for time, alone in self.instants[entry].items() if time >= before}
            for entry in self.change_times
        }


def _since(start: float, times: dict[Place, list[float]]) -> dict[Place, list[float]]:
    recent = ((entry, [time for time in each if time >= start]) for entry, each in times.items())
    return {entry: each for entry, each in recent if each}


@dataclass(eq=False, slots=True)
class Leaf:
    """One leaf, under the name by which it is compared, with every stream's account of it."""

    place: Place
    #: The compared paths that it is at, by number.
    paths: frozenset[int]
    is_counter: bool
    #: It has a meaning only where the other side sends OpenConfig too.
    is_untranslated: bool
    born: float
    tracks: dict[Stream, Track] = field(default_factory=dict)
    entry: Place = ()
    #: A stream that had the whole state saw it come.
    appeared: bool = False
    is_gauge: bool = False
    #: Its changes are judged up to `floor`. Its samples are held from `cut` on.
    floor: float = -inf
    cut: float = -inf
    #: All streams were found to have one value, and none has sent another since.
    is_calm: bool = False
    #: The protocols in which it was compared, and in which it was found to differ.
    compared: tuple[str, ...] = ()
    reported: tuple[str, ...] = ()
    #: Why it is not compared yet.
    doubt: str = ""

    def __post_init__(self) -> None:
        self.entry = entry_of(self.place)


class Mismatch(NamedTuple):
    """At `time`, `stream` said `value` while the other side had `other`."""

    time: float
    stream: Stream
    value: str | None
    other: str | None
    #: The other side sent no update at all for this change.
    unanswered: bool = False

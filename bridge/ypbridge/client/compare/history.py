"""What each subscription said of each leaf, and when."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ypbridge.client.decode.paths import Place

GNMI, LITE, RFC8641 = "gNMI", "Lite", "RFC 8641"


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
    """One leaf in one stream. Two lists, as there are millions of observations."""

    __slots__ = ("stamps", "values", "varies")

    def __init__(self) -> None:
        self.stamps: list[Stamp] = []
        self.values: list[str | None] = []
        self.varies = False

    def add(self, stamp: Stamp, value: str | None) -> None:
        if self.values and value == self.values[-1]:
            value = self.values[-1]
        elif self.values:
            self.varies = True
        self.stamps.append(stamp)
        self.values.append(value)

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
    end: float = float("inf")
    tracks: dict[Place, Track] = field(default_factory=dict)
    #: Leaves' paths without keys: a hint of what it selects.
    kinds: set[tuple[str, ...]] = field(default_factory=set)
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


class Mismatch(NamedTuple):
    """At `time`, `stream` said `value` while the other side had `other`."""

    time: float
    stream: Stream
    value: str | None
    other: str | None
    #: The other side sent no update at all for this change.
    unanswered: bool = False

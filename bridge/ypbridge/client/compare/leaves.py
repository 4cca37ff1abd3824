"""The leaves that the streams have spoken of, and have not all deleted."""

from ypbridge.client.compare.history import GNMI, Leaf, Stamp, Stream, Track
from ypbridge.client.compare.selection import Selection
from ypbridge.client.decode.leaves import is_counter, only_grows
from ypbridge.client.decode.paths import Place, names_of
from ypbridge.client.state.scope import Plan, below_entry
from ypbridge.model.errors import YpbridgeError

MAX_LEAVES = 5_000_000
#: Places outside the paths that are remembered as such.
MAX_OUTSIDERS = 200_000
#: A change of one of these means that the entry's counters have started again.
_RESET_LEAVES = ("if-index", "discontinuity-time")


class Leaves:
    def __init__(self, selection: Selection) -> None:
        self.held: dict[Place, Leaf] = {}
        #: The paths at which Lite sent OpenConfig, and those at which a leaf is ignored.
        self.in_openconfig: set[int] = set()
        self.ignored_at: set[int] = set()
        #: For some paths, the names of OpenConfig's leaves there that the IETF's model lacks.
        self.without_twin: dict[frozenset[int], set[str]] = {}
        #: The protocols that have sent a leaf.
        self.speakers: set[str] = set()
        self._selection = selection
        self._known: dict[Place, tuple[Leaf, Plan]] = {}
        self._outsiders: set[Place] = set()

    def observe(self, stream: Stream, place: Place, text: str | None, stamp: Stamp) -> Leaf | None:
        """Takes a leaf as the stream wrote it. None if it is not one to compare."""
        known = self._known.get(place) or self._meet(place, text, stamp)
        if known is None:
            return None
        leaf, plan = known
        value = text if plan.view is None else plan.value(text)
        track = leaf.tracks.get(stream)
        if track is None:
            if value is None:
                return leaf
            track = self._begin_track(leaf, plan, stream)
        last = track.values[-1] if track.values else None
        if value != last:
            leaf.is_calm = False
            restarts = leaf.is_counter and None in (value, last)
            if stream.start is not None and (restarts or plan.place[-1][0] in _RESET_LEAVES):
                stream.resets.setdefault(leaf.entry, []).append(stamp.time)
        track.add(stamp, value)
        return leaf

    def track_of(self, stream: Stream, place: Place) -> Track | None:
        known = self._known.get(place)
        return known[0].tracks.get(stream) if known else None

    def is_exempt(self, leaf: Leaf) -> bool:
        return leaf.is_untranslated and self.in_openconfig.isdisjoint(leaf.paths)

    def matters(self, place: Place) -> bool:
        """Any leaf at the paths may, until it shows which model Lite sends."""
        known = self._known.get(place)
        return known is not None and not (len(self.speakers) > 1 and self.is_exempt(known[0]))

    @property
    def what_matters(self) -> object:
        """Changes whenever `matters` may."""
        return len(self.speakers) > 1, len(self.in_openconfig)

    def is_outsider(self, place: Place) -> bool:
        return place in self._outsiders

    def drop_track(self, leaf: Leaf, stream: Stream) -> None:
        # Whoever still holds the track finds the leaf gone.
        leaf.tracks.pop(stream).values[-1] = None
        if stream.protocol != GNMI:
            stream.entries[leaf.entry] -= 1
            if stream.entries[leaf.entry] <= 0:
                del stream.entries[leaf.entry]

    def drop(self, gone: set[Leaf]) -> None:
        for leaf in gone:
            del self.held[leaf.place]
            for stream in list(leaf.tracks):
                self.drop_track(leaf, stream)
        if gone:
            self._known = {at: known for at, known in self._known.items() if known[0] not in gone}

    def _meet(self, place: Place, text: str | None, stamp: Stamp) -> tuple[Leaf, Plan] | None:
        if text is None or place in self._outsiders:
            return None
        plan = self._selection.plan(place)
        leaf = (self.held.get(plan.place) or self._add(plan, text, stamp)) if plan else None
        if plan is None or leaf is None:
            if len(self._outsiders) >= MAX_OUTSIDERS:
                self._outsiders.clear()
            self._outsiders.add(place)
            return None
        self._known[place] = leaf, plan
        return leaf, plan

    def _add(self, plan: Plan, text: str, stamp: Stamp) -> Leaf | None:
        place, paths = plan.place, self._selection.paths_at(plan.place)
        if self._selection.ignores(place):
            self.ignored_at |= paths
            return None
        if len(self.held) >= MAX_LEAVES:
            raise YpbridgeError(f"there are more than {MAX_LEAVES:,} leaves: narrow the paths")
        if plan.has_no_twin:
            self.without_twin.setdefault(paths, set()).add(below_entry(place))
        leaf = Leaf(place, paths, is_counter(place, text), plan.is_untranslated, stamp.time)
        leaf.is_gauge = leaf.is_counter and not (
            only_grows(place) or self._selection.sonic.grows(place)
        )
        self.held[place] = leaf
        return leaf

    def _begin_track(self, leaf: Leaf, plan: Plan, stream: Stream) -> Track:
        leaf.appeared |= stream.start is not None
        self.speakers.add(stream.protocol)
        if stream.protocol != GNMI:
            stream.paths |= leaf.paths
            stream.kinds.add(names_of(leaf.place))
            stream.entries[leaf.entry] += 1
            if plan.from_openconfig or plan.is_untranslated:
                self.in_openconfig |= self._selection.narrowest(leaf.paths)
        track = leaf.tracks[stream] = Track()
        return track

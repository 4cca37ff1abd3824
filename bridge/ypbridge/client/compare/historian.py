"""Writes each subscription's history from a recording, and counts its traffic."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from ypbridge.client.compare.history import GNMI, LITE, RFC8641, Stamp, Stream, Track
from ypbridge.client.compare.listen import GnmiCall, Recording
from ypbridge.client.compare.traffic import Meter
from ypbridge.client.decode.envelope import Notification, members
from ypbridge.client.decode.errors import DecodeError
from ypbridge.client.decode.leaves import EMPTY_CONTAINER, is_counter
from ypbridge.client.decode.message import Message, Problem
from ypbridge.client.decode.paths import Place, entry_of, names_of
from ypbridge.client.decode.responses import parse
from ypbridge.client.state.follower import Follower
from ypbridge.client.state.mirror import Stated
from ypbridge.client.state.scope import Scope
from ypbridge.client.state.sequence import Gap, SequenceTracker
from ypbridge.client.state.updates import Update, UpdateReader
from ypbridge.model.errors import FilterError, YpbridgeError

MAX_OBSERVATIONS = 30_000_000
_CLASSIC_MODULES = ("ietf-yang-push", "ietf-subscribed-notifications")
_ENDINGS = ("subscription-terminated", "receiver-disconnected", "subscription-suspended")
#: A change of one of these means that the entry's counters have started again.
_RESET_LEAVES = ("if-index", "discontinuity-time")


@dataclass
class _Subscription:
    stream: Stream
    follower: Follower = field(default_factory=Follower)
    #: The first and the latest part of the collection under way.
    first_part: Stamp | None = None
    last_part: Stamp | None = None
    periodic: bool = False


class Historian:
    def __init__(self, recording: Recording, scope: Scope) -> None:
        self.streams: list[Stream] = []
        self.counters: set[Place] = set()
        self.meter = Meter(recording)
        #: The protocol and the cause of each loss.
        self.losses: list[tuple[str, str]] = []
        self.notes: list[str] = []
        self._recording = recording
        self._scope = scope
        self._reader = UpdateReader()
        self._subscriptions: dict[object, _Subscription] = {}
        self._observations = 0
        self.clock_offset = _clock_offset(recording)

    def run(self) -> Iterator[float]:
        """Yields the share of the work that is done."""
        recording = self._recording
        total = len(recording.pushed) + sum(len(call.messages) for call in recording.calls)
        # gNMI goes first, because its paths show the keys of vendors' lists.
        steps = [*map(self._read_call, recording.calls), self._read_pushed()]
        for done, _ in enumerate((None for step in steps for _ in step), 1):
            yield done / total
        pushed = [s for s in self._subscriptions.values() if s.stream.protocol != GNMI]
        self.meter.count_gnmi(
            on_change=any(s.stream.on_change for s in pushed),
            periodic=any(s.periodic for s in pushed),
        )
        for kind, text in recording.problems:
            if kind in (Problem.INCOMPLETE, Problem.UNDECODABLE):
                self.losses.append((LITE, f"{kind.value}: {text}"))
        if strays := sum(kind is Problem.STRAY for kind, _ in recording.problems):
            self.notes.append(f"Stray datagrams ignored: {strays:,}.")

    def _read_call(self, call: GnmiCall) -> Iterator[None]:
        if call.refusal:
            self.notes.append(f"gNMI was only sampled, because on-change failed: {call.refusal}.")
            return
        subscription = self._open(id(call), GNMI)
        stream = subscription.stream
        stream.on_change = call.request.on_change
        for message in call.messages:
            try:
                update = self._reader.read(message)
            except (DecodeError, FilterError) as error:
                self.losses.append((GNMI, f"a gNMI response was undecodable: {error}"))
                continue
            if update and stream.on_change and stream.start is not None:
                update.kind = "on-change-update"
            self.meter.add_gnmi(call, message, update)
            self._follow(subscription, message, update, lost=False)
            yield None

    def _read_pushed(self) -> Iterator[None]:
        sequences = SequenceTracker()
        gaps: list[tuple[str, Message, Gap]] = []
        for recorded in self._recording.pushed:
            # A copy, so that the decoded form does not stay in memory.
            message = replace(recorded)
            try:
                notification = message.notification
                protocol = RFC8641 if notification.module in _CLASSIC_MODULES else LITE
                missing = sequences.missing
                if gap := sequences.check(message):
                    gaps.append((protocol, message, gap))
                update = self._reader.read(message)
            except (DecodeError, FilterError) as error:
                self.losses.append(
                    (LITE, f"a message from {message.source} was unreadable: {error}")
                )
                continue
            self.meter.add(protocol, message, update, lost=sequences.missing - missing)
            if subscription := self._subscription_of(protocol, message, update):
                self._follow(subscription, message, update, lost=gap is not None)
            yield None
        for protocol, message, gap in gaps if sequences.missing else ():
            which = message.notification.subscription
            self.losses.append(
                (protocol, f"{protocol} lost updates of subscription {which}: {gap}")
            )

    def _subscription_of(
        self, protocol: str, message: Message, update: Update | None
    ) -> _Subscription | None:
        notification = message.notification
        key = (protocol, message.transport, message.source.host, notification.subscription)
        known = self._subscriptions.get(key)
        starts = notification.name == "subscription-started"
        if known and (starts or notification.name in _ENDINGS):
            last = known.stream.messages[-1].time if known.stream.messages else 0
            known.stream.end = last if starts else notification.event_time or last
            del self._subscriptions[key]
        if notification.name in _ENDINGS and message.received <= self._recording.window_end:
            reason = notification.content.get("reason")
            self.losses.append((protocol, f"{notification.name} came for {key[-1]}: {reason}"))
        if not starts and update is None:
            return None
        subscription = self._subscriptions.get(key) or self._open(key, protocol)
        if starts:
            _note_trigger(subscription, notification)
        elif update and update.is_change:
            subscription.stream.on_change = True
        elif update and update.kind == "periodic" and update.writes:
            # In RFC 8641, the first update of an on-change subscription looks the same.
            subscription.periodic |= protocol == LITE or not subscription.stream.on_change
        return subscription

    def _open(self, key: object, protocol: str) -> _Subscription:
        self._subscriptions[key] = _Subscription(Stream(protocol))
        self.streams.append(self._subscriptions[key].stream)
        return self._subscriptions[key]

    def _follow(
        self, subscription: _Subscription, message: Message, update: Update | None, *, lost: bool
    ) -> None:
        effect = subscription.follower.follow(message, update, lost=lost)
        if update is None:
            return
        stream, arrived = subscription.stream, message.received - self.clock_offset
        stamp = Stamp(update.time or arrived, arrived, update.is_change)
        stream.messages.append(stamp)
        if effect.left_out is not None:
            self._record(stream, effect.left_out, _span(subscription, stamp))
            subscription.first_part = None
        if not update.is_change:
            subscription.first_part = subscription.first_part or stamp
            subscription.last_part = stamp
        is_one_record = len(update.writes) == 1 and update.writes[0].target is not None
        self._record(stream, effect.stated, stamp, alone=is_one_record or len(effect.stated) == 1)
        is_classic = stream.protocol == RFC8641 and not update.is_change
        if stream.start is None and (effect.ended_whole or is_classic):
            # Parts may be read as they go out, so the state is whole only from the last one on.
            stream.start = max(part.time for part in stream.messages)
        if effect.ended_whole:
            stream.collections.append(_span(subscription, stamp))
        if update.complete:
            subscription.first_part = None

    def _record(self, stream: Stream, stated: Stated, stamp: Stamp, alone: bool = False) -> None:
        # OpenConfig nests its entries differently, so they are noted under their IETF places too.
        entries = set(stated)
        for place, value in (leaf for leaves in stated.values() for leaf in leaves.items()):
            # gNMI speaks of leaves, and cannot be held to a container that has none.
            if value is not EMPTY_CONTAINER and (picked := self._scope.pick(place, value)):
                self._observe(stream, *picked, stamp)
                if stamp.is_change:
                    entries.add(entry_of(picked[0]))
        for entry in entries if stamp.is_change else ():
            stream.change_times.setdefault(entry, []).append(stamp.time)
            instants = stream.instants.setdefault(entry, {})
            if stamp.time >= next(reversed(instants), stamp.time):
                instants[stamp.time] = alone

    def _observe(self, stream: Stream, place: Place, value: str | None, stamp: Stamp) -> None:
        self._observations += 1
        if self._observations > MAX_OBSERVATIONS:
            raise YpbridgeError("too much data to compare: narrow --path, or shorten --duration")
        track = stream.tracks.get(place)
        if track is None:
            if value is None:
                return
            track = stream.tracks[place] = Track()
            stream.kinds.add(names_of(place))
            if is_counter(place, value):
                self.counters.add(place)
        last = track.values[-1] if track.values else None
        if value != last and stream.start is not None:
            is_counted = place in self.counters
            if place[-1][0] in _RESET_LEAVES or (is_counted and None in (value, last)):
                stream.resets.setdefault(entry_of(place), []).append(stamp.time)
        track.add(stamp, value)


def _span(subscription: _Subscription, otherwise: Stamp) -> Stamp:
    first, last = subscription.first_part or otherwise, subscription.last_part or otherwise
    return Stamp(first.time, last.arrived)


def _note_trigger(subscription: _Subscription, notification: Notification) -> None:
    trigger = members(notification.content.get("update-trigger", notification.content))
    subscription.stream.on_change = "on-change" in trigger
    subscription.periodic = "periodic" in trigger


def _clock_offset(recording: Recording) -> float:
    """This machine's clock minus the router's, going by the quickest gNMI response."""
    delays = (
        message.received - stamp / 1e9
        for call in recording.calls
        for message in call.messages
        if (stamp := parse(message.payload).update.timestamp)
    )
    return min(delays, default=0.0)

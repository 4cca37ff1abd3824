"""Writes each subscription's history as its messages come, and counts its traffic."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from math import inf

from ypbridge.client.compare.history import GNMI, LITE, RFC8641, Stamp, Stream
from ypbridge.client.compare.leaves import Leaves
from ypbridge.client.compare.losses import Losses
from ypbridge.client.compare.repeats import GnmiRepeats, LiteRepeats
from ypbridge.client.compare.report import Subscribed
from ypbridge.client.compare.sonic import SonicPaths
from ypbridge.client.compare.traffic import Load, Meter
from ypbridge.client.decode.envelope import Notification, members, whole_number
from ypbridge.client.decode.errors import DecodeError
from ypbridge.client.decode.leaves import EMPTY_CONTAINER
from ypbridge.client.decode.message import Message
from ypbridge.client.decode.paths import parse_path
from ypbridge.client.receive.request import Request
from ypbridge.client.state.follower import Follower
from ypbridge.client.state.mirror import Stated
from ypbridge.client.state.updates import Update, UpdateReader, observed
from ypbridge.model.errors import FilterError, YpbridgeError

MAX_STREAMS = 10_000
MAX_DESCRIBED = 200
_CLOCK_STEP = 0.002
_CLASSIC_MODULES = ("ietf-yang-push", "ietf-subscribed-notifications")
_ENDINGS = ("subscription-terminated", "receiver-disconnected", "subscription-suspended")


@dataclass
class Subscription:
    stream: Stream
    #: What the report says of it.
    described: Subscribed
    follower: Follower = field(default_factory=Follower)
    repeats: GnmiRepeats | LiteRepeats | None = None
    #: The first and the latest part of the collection under way.
    first_part: Stamp | None = None
    last_part: Stamp | None = None
    #: In RFC 8641, whether all of that collection has come so far.
    is_intact: bool = False
    periodic: bool = False
    #: It has said that it will send changes alone.
    has_no_state: bool = False
    #: The host name and publisher id that its messages bear.
    publisher: tuple[str | None, int | None] | None = None


class Historian:
    def __init__(
        self, leaves: Leaves, sonic: SonicPaths, meter: Meter, is_one_of_many: bool
    ) -> None:
        self.streams: list[Stream] = []
        self.losses = Losses()
        #: The subscriptions that are under way. gNMI's are under the numbers of their calls.
        self.running: dict[object, Subscription] = {}
        self.described: list[Subscribed] = []
        #: This machine's clock minus the router's.
        self.clock_offset = 0.0
        #: Whether anything came by UDP, and whether subscriptions may run there unheard.
        self.heard_udp = self.joined_late = False
        #: Two routers send under one address, so nothing can be held against either.
        self.is_mixed = False
        self._leaves = leaves
        self._sonic = sonic
        self._meter = meter
        self._is_one_of_many = is_one_of_many
        self._reader = UpdateReader()

    def set_clock(self, offset: float) -> None:
        """The first estimates are too high, which made all that came seem quicker than it was."""
        shift = self.clock_offset - offset
        if abs(shift) < _CLOCK_STEP:
            return
        self.clock_offset = offset

        @cache
        def moved(stamp: Stamp) -> Stamp:
            return stamp._replace(arrived=stamp.arrived + shift)

        lists = [t.stamps for leaf in self._leaves.held.values() for t in leaf.tracks.values()]
        for stream in self.streams:
            lists += stream.messages, stream.collections
        for stamps in lists:
            stamps[:] = map(moved, stamps)
        for each in self.running.values():
            each.last_part = each.last_part and moved(each.last_part)

    def open_call(self, number: int, request: Request, paths: set[int], address: str) -> None:
        stream = Stream(GNMI, request.on_change, period=request.period or 0, paths=paths)
        selects = ", ".join(map(str, request.paths))
        described = Subscribed(GNMI, "grpc", request.encoding or "", address, "", selects)
        described.trigger = _trigger_in_words(stream)
        self._open(number, Subscription(stream, described))

    def close(self, key: object, time: float | None = None) -> None:
        stream = self.running.pop(key).stream
        stream.end = time or (stream.messages[-1].time if stream.messages else -inf)

    def read_gnmi(self, number: int, message: Message) -> None:
        subscription = self.running[number]
        stream, repeats, rest, taken = subscription.stream, subscription.repeats, message, 0
        try:
            if isinstance(repeats, GnmiRepeats):
                rest, taken = repeats.take(message, self._arrival(stream, message))
            update = self._sonic.read(message) or self._reader.read(rest)
        except (DecodeError, FilterError) as error:
            self.losses.add(GNMI, f"a gNMI response was undecodable: {error}")
            return
        if update and stream.on_change and stream.start is not None:
            update.kind = "on-change-update"
        if stream.on_change or stream.period:
            self._meter.add_gnmi(
                stream.on_change, subscription.described.encoding, message, _load(update, taken)
            )
        self._follow(subscription, message, update, lost=False)
        if repeats and update:
            repeats.learn(update)

    def read_pushed(self, message: Message) -> None:
        try:
            notification = message.notification
            protocol = RFC8641 if notification.module in _CLASSIC_MODULES else LITE
            lost = self.losses.follow(protocol, message)
            update, taken, repeats = self._read_update(protocol, message)
        except (DecodeError, FilterError) as error:
            self.losses.add(LITE, f"a message from {message.source} was unreadable: {error}")
            return
        self._sonic.learn(update)
        if message.transport != "netconf":
            # A publisher counts its messages from 0 or 1, and a DTLS session begins with starts.
            is_first = message.transport == "dtls" or message.message_id in (0, 1)
            self.joined_late |= not self.heard_udp and not is_first
            self.heard_udp = True
        self._meter.add(protocol, message, _load(update, taken), lost)
        if subscription := self._subscription_of(protocol, message, update):
            self._follow(subscription, message, update, lost=lost > 0)
            self._meter.note_triggers(subscription.stream.on_change, subscription.periodic)
            if repeats and update:
                repeats.learn(update)
            if update and update.complete and isinstance(subscription.repeats, LiteRepeats):
                subscription.repeats.end_collection()

    def _read_update(
        self, protocol: str, message: Message
    ) -> tuple[Update | None, int, LiteRepeats | None]:
        """What a message says beyond its repeats, their number, and who took them."""
        notification = message.notification
        known = self.running.get((protocol, message.transport, notification.subscription))
        content, records = notification.content, notification.content.get("updates")
        is_sample = notification.name == "update" and content.get("snapshot-type") in (
            "periodic",
            0,
        )
        if not (known and isinstance(known.repeats, LiteRepeats) and is_sample and records):
            return self._reader.read(message), 0, None
        arrived = self._arrival(known.stream, message)
        stamp = Stamp(observed(notification) or arrived, arrived)
        content["updates"] = records if isinstance(records, list) else [records]
        content["updates"], taken = known.repeats.take(content, known.follower.mirror, stamp)
        update = self._reader.read(message)
        content["updates"] = records
        return update, taken, known.repeats

    def _arrival(self, stream: Stream, message: Message) -> float:
        """The clocks' offset is an estimate that moves, but arrivals must stay in order."""
        arrived = message.received - self.clock_offset
        return max(arrived, stream.messages[-1].arrived) if stream.messages else arrived

    def _subscription_of(
        self, protocol: str, message: Message, update: Update | None
    ) -> Subscription | None:
        notification = message.notification
        key = (protocol, message.transport, notification.subscription)
        known = self.running.get(key)
        starts, ends = notification.name == "subscription-started", notification.name in _ENDINGS
        # A lone router's line cards may publish one subscription under several ids.
        publisher = (notification.hostname, message.publisher_id if self._is_one_of_many else None)
        self.is_mixed |= self._is_one_of_many and bool(known and known.publisher != publisher)
        if known and (starts or ends):
            self.close(key, None if starts else notification.event_time)
        # Until it has had the whole state, ending and starting again is how a stream is joined.
        was_compared = known and known.stream.start is not None
        if ends and was_compared and self._meter.is_in_window(message):
            reason = notification.content.get("reason")
            self.losses.add(protocol, f"{notification.name} came for {key[-1]}: {reason}")
        if not starts and update is None:
            return None
        subscription = self.running.get(key)
        if subscription is None:
            how = (message.transport, message.encoding, str(message.source), key[-1])
            subscription = Subscription(Stream(protocol), Subscribed(protocol, *how))
            subscription.publisher = publisher
            self.joined_late |= not starts and message.transport != "netconf"
            self._open(key, subscription)
        if starts:
            _note_terms(subscription, notification)
        elif update and update.is_change:
            subscription.stream.on_change = True
        elif update and update.kind == "periodic" and notification.name != "update-complete":
            # In RFC 8641, the first update of an on-change subscription looks the same.
            subscription.periodic |= protocol == LITE or not subscription.stream.on_change
        return subscription

    def _open(self, key: object, subscription: Subscription) -> None:
        if len(self.streams) >= MAX_STREAMS:
            raise YpbridgeError(f"there are more than {MAX_STREAMS:,} subscriptions")
        self.running[key] = subscription
        self.streams.append(stream := subscription.stream)
        # SONiC's replies are respelt on their way.
        if not self._sonic and (stream.protocol == LITE or stream.period):
            kind = LiteRepeats if stream.protocol == LITE else GnmiRepeats
            subscription.repeats = kind(stream, self._leaves, self._reader)

    def _follow(
        self, subscription: Subscription, message: Message, update: Update | None, *, lost: bool
    ) -> None:
        effect = subscription.follower.follow(message, update, lost=lost)
        subscription.is_intact &= not lost
        if update is None:
            return
        stream = subscription.stream
        arrived = self._arrival(stream, message)
        stamp = Stamp(update.time or arrived, arrived, update.is_change)
        stream.messages.append(stamp)
        if effect.left_out is not None:
            self._record(stream, effect.left_out, _span(subscription, stamp))
            if subscription.is_intact:
                _note_collection(subscription, stamp)
            subscription.first_part, subscription.is_intact = None, not lost
        subscription.is_intact &= not update.partial
        if not update.is_change:
            subscription.first_part = subscription.first_part or stamp
            subscription.last_part = stamp
        is_one_record = len(update.writes) == 1 and update.writes[0].target is not None
        self._record(stream, effect.stated, stamp, alone=is_one_record or len(effect.stated) == 1)
        is_classic = stream.protocol == RFC8641 and not update.is_change
        if stream.start is None and (effect.ended_whole or is_classic):
            # Parts may be read as they go out, so the state is whole only from the last one on.
            stream.start = max(part.time for part in stream.messages)
            if subscription.described.trigger != "once" and len(self.described) < MAX_DESCRIBED:
                self.described.append(subscription.described)
        if effect.ended_whole:
            _note_collection(subscription, stamp)
        if update.complete:
            subscription.first_part = None

    def _record(self, stream: Stream, stated: Stated, stamp: Stamp, alone: bool = False) -> None:
        # OpenConfig nests its entries differently, so they are noted under their IETF places too.
        entries, observe = set(stated) if stamp.is_change else set(), self._leaves.observe
        for leaves in stated.values():
            for place, value in leaves.items():
                # gNMI speaks of leaves, and cannot be held to a container that has none.
                if value is not EMPTY_CONTAINER:
                    leaf = observe(stream, place, value, stamp)
                    if leaf and entries:
                        entries.add(leaf.entry)
        for entry in entries:
            stream.change_times.setdefault(entry, []).append(stamp.time)
            instants = stream.instants.setdefault(entry, {})
            if stamp.time >= next(reversed(instants), stamp.time):
                instants[stamp.time] = alone


def _load(update: Update | None, repeated: int) -> Load | None:
    if update is None:
        return None
    values = repeated + sum(len(write.leaves) for write in update.writes)
    return Load(values, update.time, update.is_change)


def _span(subscription: Subscription, otherwise: Stamp) -> Stamp:
    first, last = subscription.first_part or otherwise, subscription.last_part or otherwise
    return Stamp(first.time, last.arrived)


def _note_collection(subscription: Subscription, stamp: Stamp) -> None:
    stream, span = subscription.stream, _span(subscription, stamp)
    if stream.collections and subscription.periodic and not stream.is_announced:
        stream.period = max(span.time - stream.collections[-1].time, stream.period)
    stream.collections.append(span)


def _note_terms(subscription: Subscription, notification: Notification) -> None:
    stream, content = subscription.stream, notification.content
    trigger = members(content.get("update-trigger", content))
    stream.is_announced = subscription.is_intact = True
    stream.on_change, subscription.periodic = "on-change" in trigger, "periodic" in trigger
    stream.period = (whole_number(members(trigger.get("periodic")).get("period")) or 0) / 100
    syncs = members(trigger.get("on-change")).get("sync-on-start") not in (False, "false")
    subscription.has_no_state = not (syncs or subscription.periodic)
    target = members(content.get("target"))
    path = target.get("path")
    xpath = target.get("xpath") or content.get("datastore-xpath-filter")
    if isinstance(xpath, str) and not any(mark in xpath for mark in ("[", "|", "(", "//", "..")):
        path = xpath
    if isinstance(path, str):
        with suppress(FilterError):
            stream.target = parse_path(path)
    subscription.described.trigger = _trigger_in_words(stream)
    subscription.described.selects = str(path or xpath or "")


def _trigger_in_words(stream: Stream) -> str:
    words = [f"every {stream.period:g} s"] * bool(stream.period) + ["on change"] * stream.on_change
    return ", ".join(words) or "once"

"""One life of a subscription, from `subscription-started` to `subscription-terminated`."""

import asyncio
import logging
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple, Protocol

from ypbridge.engine.clock import Clock, Timer
from ypbridge.engine.collection import Cause, Collection
from ypbridge.engine.feed import Feed, FeedClosed, SchemaChanged
from ypbridge.engine.slices import SLICE_SECONDS
from ypbridge.model.data.tree import Tree
from ypbridge.push.dialect import SEQUENCE_MODULUS, Dialect, Message
from ypbridge.transport.link import Link

log = logging.getLogger(__name__)

#: Receivers that leave a collection waiting this long are treated as having overflowed.
STALL_SECONDS = 10.0
#: The pauses in one collection add up to no more than this, or than a third of its period.
SPREAD_SECONDS = 1.0
#: How much of a collection may be encoded before its turn; and while others wait for the link.
PREPARED_BYTES = 768 << 10
CROWDED_BYTES = 192 << 10


@dataclass
class Statistics:
    """What Lite's status tree says of one life. Times are in nanoseconds since the epoch."""

    last_notification_ns: int
    last_collection_ns: int
    last_change_ns: int
    last_sequence: int = 0
    updates: int = 0
    collections: int = 0
    skipped_collections: int = 0
    #: Why the last collection was incomplete.
    failure: str | None = None


class _Part(NamedTuple):
    #: None if the dialect had nothing to say.
    message: Message | None
    #: The seconds to wait after it. None for the last.
    pause: float | None


_is_ready, _is_crowded = attrgetter("ready"), attrgetter("crowded")


class Owner(Protocol):
    def review(self) -> None:
        """The stream can now take new receivers, or its status has changed."""

    def overflowed(self, links: list[Link]) -> None:
        """These links have no room. They must be taken off the stream."""

    def restart(self, reason: str) -> None: ...


class Stream:
    """Pulls from a feed, numbers the messages, and hands each to every link."""

    def __init__(self, clock: Clock, feed: Feed, dialect: Dialect, owner: Owner) -> None:
        self.feed = feed
        self.dialect = dialect
        dialect.attach(feed)
        self.links: list[Link] = []
        #: The number of the next message.
        self.sequence = 0
        now_ns = clock.wall_ns()
        self.statistics = Statistics(now_ns, now_ns, now_ns)
        self._opened_ns: int | None = now_ns
        self._clock = clock
        self._owner = owner
        self._collection: Collection | None = None
        self._parts: deque[_Part] = deque()
        #: How many of the collection's items are in parts.
        self._taken = 0
        self._is_preparing = False
        self._waiting_for: list[Link] = []
        self._waiting_since = self._not_before = float("-inf")
        self._timer: Timer | None = None
        self._stall_timer: Timer | None = None
        self._started = False
        self._closed = False
        self._task = asyncio.create_task(self._run())

    @property
    def open_to_join(self) -> bool:
        """Not during a collection: a receiver would take its last parts for the whole."""
        return self._started and self._collection is None

    def close(self, successor: "Stream | None" = None) -> None:
        """A `successor`, which has yet to run, takes over what the receiver is owed."""
        self._closed = True
        self.links = []
        self._parts.clear()
        if successor is None:
            self.feed.close()
        else:
            successor.feed.succeed(self.feed)
            successor.dialect.succeed(self.dialect)
        self._task.cancel()
        self._stop_waiting()
        if self._stall_timer is not None:
            self._stall_timer.cancel()

    def announce(self, notification: Tree | None, except_to: Iterable[Link] = ()) -> None:
        """Sends a lifecycle notification to the links, using up a sequence number."""
        # The first collection is read before the start is announced, but must not seem older.
        time_ns, self._opened_ns = self._opened_ns or self._clock.wall_ns(), None
        if notification is not None:
            message = self.dialect.wrap(notification, time_ns, self.sequence)
            self._count(time_ns)
            for link in self.links:
                if link not in except_to:
                    self.dialect.send(link, message, lifecycle=True)

    def tell(self, link: Link, notification: Tree | None) -> None:
        """Sends a lifecycle notification to one link. The others must see no gap (§10.1)."""
        if notification is not None:
            message = self.dialect.wrap(notification, self._clock.wall_ns(), self.sequence)
            self.dialect.send(link, message, lifecycle=True)

    async def _run(self) -> None:
        try:
            await self.feed.started()
            self._started = True
            self._owner.review()
            has_sent = False
            while not self._closed:
                event = await self.feed.next()
                if isinstance(event, Collection):
                    # From here on this task sends only changes, which never wait for a link.
                    self.feed.hold_collections(True)
                    self._collection, self._taken = event, 0
                    self._send_part()
                    continue
                limit = min(link.message_bytes for link in self.links)
                for notification in self.dialect.changes(event, limit, self.feed.more_changes):
                    has_sent = True
                    if not self._closed:
                        now_ns = self.statistics.last_change_ns = self._clock.wall_ns()
                        self._send(self.dialect.wrap(notification, now_ns, self.sequence), now_ns)
                if not self.feed.more_changes:
                    if not has_sent:
                        self.feed.nothing_sent()
                    has_sent = False
        except SchemaChanged:
            self._owner.restart("ypbridge-lite:schema-changed")
        except FeedClosed:
            pass
        except Exception:
            self._failed()

    def _failed(self) -> None:
        log.exception("subscription %d failed", self.dialect.id)
        self._owner.restart("ypbridge-lite:internal-error")

    def _send_part(self) -> None:
        """A collection goes as fast as the fastest link takes it, and no faster than it must."""
        self._timer = None
        if self._waiting_for:
            self._stop_waiting()
        collection = self._collection
        if collection is None or self._closed:
            return
        early = self._not_before - self._clock.monotonic()
        if early > SLICE_SECONDS or self.feed.reselecting:
            self._timer = self._clock.call_later(max(early, SLICE_SECONDS), self._send_part)
        elif not any(map(_is_ready, self.links)):
            self._wait_for_turn()
        else:
            try:
                self._send_next_of(collection)
            except Exception:
                self._failed()

    def _wait_for_turn(self) -> None:
        self._waiting_for = list(self.links)
        self._waiting_since = self._clock.monotonic()
        for link in self.links:
            link.when_ready(self._send_part)
        if self._stall_timer is None:
            self._stall_timer = self._clock.call_later(STALL_SECONDS, self._check_for_stall)

    def _prepare_parts(self, collection: Collection) -> bool:
        """Encodes the next part, or several if no change can come between them.

        A pause empties the processor's caches, and the same work then takes three times as long.
        Returns False if it has only stopped to let other work go first.
        """
        limit = min(link.message_bytes for link in self.links)
        rate = min(filter(None, (link.leisurely_rate for link in self.links)), default=None)
        room = 1
        if rate and not self.feed.trigger.on_change:
            room = CROWDED_BYTES if any(map(_is_crowded, self.links)) else PREPARED_BYTES
        room -= sum(len(part.message.encoded) for part in self._parts if part.message)
        parts, stop_at = self._parts, self._clock.monotonic() + SLICE_SECONDS
        while True:
            message = None
            if (notification := self.dialect.part(collection, limit)) is not None:
                sequence = (self.sequence + len(parts)) % SEQUENCE_MODULUS
                message = self.dialect.wrap(notification, collection.time_ns, sequence)
            if collection.done:
                parts.append(_Part(message, None))
                return True
            if message is not None:
                taken, self._taken = collection.taken - self._taken, collection.taken
                share = taken / max(collection.taken + collection.remaining, 1)
                room -= len(message.encoded)
                seconds = len(message.encoded) / rate if rate else 0.0
                parts.append(_Part(message, min(seconds, share * self._spread_seconds())))
            if room <= 0:
                return True
            if self._clock.monotonic() > stop_at:
                return False

    def _send_next_of(self, collection: Collection) -> None:
        if self._is_preparing or not self._parts:
            self._is_preparing = not self._prepare_parts(collection)
            if self._is_preparing:
                self._timer = self._clock.call_later(0, self._send_part)
                return
        message, pause = self._parts.popleft()
        if message:
            self._send(message, collection.time_ns)
        if self._closed:
            return
        if pause is not None:
            self._not_before = self._clock.monotonic() + pause
            # In a crowd, waiting for the next turn is pause enough, and saves a wake-up.
            if all(map(_is_crowded, self.links)) and not any(map(_is_ready, self.links)):
                self._wait_for_turn()
            else:
                self._timer = self._clock.call_later(pause, self._send_part)
            return
        statistics = self.statistics
        statistics.skipped_collections += collection.missed
        statistics.failure = collection.failure
        if collection.failure is None:
            statistics.last_collection_ns = collection.time_ns
            statistics.collections += collection.cause is Cause.PERIOD
        self._collection = None
        self.feed.hold_collections(False)
        self._owner.review()

    def _spread_seconds(self) -> float:
        period_ns = self.feed.trigger.period_ns
        return min(SPREAD_SECONDS, period_ns / 3e9) if period_ns else SPREAD_SECONDS

    def _stop_waiting(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None
        while self._waiting_for:
            self._waiting_for.pop().forget(self._send_part)

    def _check_for_stall(self) -> None:
        self._stall_timer = None
        left = self._waiting_since + STALL_SECONDS - self._clock.monotonic()
        if self._waiting_for and left > 0:
            self._stall_timer = self._clock.call_later(left, self._check_for_stall)
        elif self._waiting_for:
            self._owner.overflowed(list(self.links))

    def _send(self, message: Message, time_ns: int) -> None:
        self._count(time_ns)
        self.statistics.updates += 1
        if full := [link for link in self.links if not self.dialect.send(link, message)]:
            self._owner.overflowed(full)

    def _count(self, time_ns: int) -> None:
        self.statistics.last_sequence = self.sequence
        self.statistics.last_notification_ns = time_ns
        self.sequence = (self.sequence + 1) % SEQUENCE_MODULUS

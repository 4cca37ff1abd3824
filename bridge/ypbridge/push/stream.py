"""One life of a subscription, from `subscription-started` to `subscription-terminated`."""

import asyncio
import logging
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

from ypbridge.engine.clock import Clock, Timer
from ypbridge.engine.collection import Cause, Collection
from ypbridge.engine.feed import Feed, FeedClosed, SchemaChanged
from ypbridge.model.tree import Tree
from ypbridge.push.dialect import Dialect
from ypbridge.transport.link import Link

log = logging.getLogger(__name__)

SEQUENCE_MODULUS = 2**32
#: Receivers that leave a collection waiting this long are treated as having overflowed.
STALL_SECONDS = 10.0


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
        self.links: list[Link] = []
        #: The number of the next message.
        self.sequence = 0
        now_ns = clock.wall_ns()
        self.statistics = Statistics(now_ns, now_ns, now_ns)
        #: False until the feed has started, and between the parts of a collection: a receiver
        #: that joined then would take the last parts for the whole.
        self.open_to_join = False
        self._clock = clock
        self._owner = owner
        self._stall: Timer | None = None
        self._closed = False
        self._task = asyncio.create_task(self._run())

    def close(self) -> None:
        self._closed = True
        self.links = []
        self.feed.close()
        self._task.cancel()
        if self._stall is not None:
            self._stall.cancel()

    def announce(self, notification: Tree | None, except_to: Iterable[Link] = ()) -> None:
        """Sends a lifecycle notification to the links, using up a sequence number."""
        if notification is not None:
            message = self._number(notification, self._clock.wall_ns())
            for link in self.links:
                if link not in except_to:
                    link.send(message, lifecycle=True)

    def tell(self, link: Link, notification: Tree | None) -> None:
        """Sends a lifecycle notification to one link. The others must see no gap (§10.1)."""
        if notification is not None:
            message = self.dialect.wrap(notification, self._clock.wall_ns(), self.sequence)
            link.send(message, lifecycle=True)

    def pace(self) -> None:
        """Collections go as fast as the fastest link takes them. Changes never wait."""
        held = not any(link.ready for link in self.links)
        self.feed.hold_collections(held)
        if held and self._stall is None and not self._closed:
            self._stall = self._clock.call_later(STALL_SECONDS, self._stalled)
        elif not held and self._stall is not None:
            self._stall.cancel()
            self._stall = None

    def _stalled(self) -> None:
        self._stall = None
        if self.feed.collection_waiting and self.links:
            self._owner.overflowed(list(self.links))
        else:
            self.pace()

    async def _run(self) -> None:
        try:
            await self.feed.started()
            self.open_to_join = True
            self._owner.review()
            while not self._closed:
                event = await self.feed.next()
                limit = min(link.message_bytes for link in self.links)
                if isinstance(event, Collection):
                    # Another subscription may have filled the link since the last look.
                    if event.done or any(link.ready for link in self.links):
                        self._send_part(event, limit)
                else:
                    for notification in self.dialect.changes(event, limit, self.feed.more_changes):
                        self.statistics.last_change_ns = self._clock.wall_ns()
                        self._send(notification, self.statistics.last_change_ns)
                self.pace()
        except SchemaChanged:
            self._owner.restart("ypbridge-lite:schema-changed")
        except FeedClosed:
            pass
        except Exception:
            log.exception("subscription %d failed", self.dialect.id)
            self._owner.restart("ypbridge-lite:internal-error")

    def _send_part(self, collection: Collection, limit: int) -> None:
        notification = self.dialect.part(collection, limit)
        self.open_to_join = False
        if notification is not None:
            self._send(notification, collection.time_ns)
        if collection.done and not self._closed:
            statistics = self.statistics
            statistics.skipped_collections += collection.missed
            statistics.failure = collection.failure
            if collection.failure is None:
                statistics.last_collection_ns = collection.time_ns
                statistics.collections += collection.cause is Cause.PERIOD
            self.open_to_join = True
            self._owner.review()

    def _send(self, notification: Tree, time_ns: int) -> None:
        if self._closed:
            return
        message = self._number(notification, time_ns)
        self.statistics.updates += 1
        if full := [link for link in self.links if not link.send(message)]:
            self._owner.overflowed(full)

    def _number(self, notification: Tree, time_ns: int) -> bytes:
        message = self.dialect.wrap(notification, time_ns, self.sequence)
        self.statistics.last_sequence = self.sequence
        self.statistics.last_notification_ns = time_ns
        self.sequence = (self.sequence + 1) % SEQUENCE_MODULUS
        return message

"""A subscription and its receivers: who is told what, and when (Lite §8.1.3 and §9.1)."""

import dataclasses
import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from ypbridge.engine.clock import Timer
from ypbridge.engine.core import Engine
from ypbridge.engine.store import Author
from ypbridge.model.errors import YpbridgeError
from ypbridge.push.dialect import Dialect
from ypbridge.push.stream import Statistics, Stream
from ypbridge.transport.link import Link, LinkState

log = logging.getLogger(__name__)

UNSUPPORTABLE_VOLUME = "ietf-yp-lite:unsupportable-volume"
#: A receiver that overflowed is taken back after a wait that doubles from one to the other.
FIRST_BACKOFF_SECONDS = 1.0
LAST_BACKOFF_SECONDS = 60.0

_NO_RECEIVER = "ypbridge-lite:receiver-removed"


@dataclass
class Member:
    """One receiver of one subscription."""

    link: Link
    disconnections: int = 0
    #: The id and sequence number of the `subscription-started` that was sent as a probe.
    probe: tuple[int, int] | None = None
    #: After an overflow: when it may join again, and how long it had to wait.
    barred_until: float | None = None
    backoff: float = 0.0
    joined_at: float = 0.0


class Subscription:
    """Runs a stream whenever it has a receiver.

    `make_dialect` is given each new id. It selects afresh, and raises YpbridgeError if the
    subscription has become invalid. A subscription with `on_end` is dynamic: where a configured
    one would start again, it ends, and calls that.
    """

    def __init__(
        self,
        engine: Engine,
        ids: Iterator[int],
        make_dialect: Callable[[int], Dialect],
        on_status: Callable[[], None],
        on_end: Callable[[], None] | None = None,
    ) -> None:
        self.make_dialect = make_dialect
        self.members: dict[str, Member] = {}
        self.stream: Stream | None = None
        self.id = next(ids)
        #: Of the current stream, or else the last.
        self.statistics: Statistics | None = None
        self.started_count = 0
        self.terminated_count = 0
        #: Why the subscription is invalid.
        self.error: str | None = None
        #: This author's own edits are not reported.
        self.ignored_author: Author | None = None
        self._engine = engine
        self._ids = ids
        self._on_status = on_status
        self._on_end = on_end
        self._timer: Timer | None = None

    def joined(self, member: Member) -> bool:
        return self.stream is not None and member.link in self.stream.links

    def set_receivers(self, links: Mapping[str, Link]) -> None:
        """Adds and removes receivers (§9.1.3.2 to §9.1.3.4). A new link is a new receiver."""
        leaving = [name for name, m in self.members.items() if links.get(name) is not m.link]
        replaced = any(name in links for name in leaving)
        reason = "ypbridge-lite:reconfigured" if replaced else _NO_RECEIVER
        self._drop([self.members[name] for name in leaving], reason)
        for name in leaving:
            self._let_go(self.members.pop(name).link)
        for name, link in links.items():
            if name not in self.members:
                self.members[name] = Member(link)
                link.listeners.append(self.review)
        self.review()

    def terminate(self, reason: str) -> None:
        """Ends the stream, if there is one (§9.1.4). The next `review` starts another."""
        stream, self.stream = self.stream, None
        if stream is not None:
            if stream.links:
                stream.announce(stream.dialect.terminated(reason))
                self.terminated_count += 1
            stream.close()
        if self._on_end is not None:
            on_end, self._on_end = self._on_end, None
            self.end(reason)
            on_end()
        elif stream is not None and stream.statistics is self.statistics:
            stays = stream.dialect.keeps_id and reason in (_NO_RECEIVER, UNSUPPORTABLE_VOLUME)
            self.id = self.id if stays else next(self._ids)
        for member in self.members.values():
            member.probe = None

    def restart(self, reason: str) -> None:
        self.terminate(reason)
        self.error = None
        if reason == "ypbridge-lite:internal-error":
            self._bar(list(self.members.values()))
        self.review()

    def reopen(self) -> None:
        """Goes on under the same id with a new stream, for which the dialect is made afresh."""
        old, self.stream = self.stream, None
        self.review()
        if old is not None:
            old.close(successor=self.stream)

    def end(self, reason: str) -> None:
        """Terminates for good."""
        self.terminate(reason)
        while self.members:
            self._let_go(self.members.popitem()[1].link)
        if self._timer is not None:
            self._timer.cancel()

    def overflowed(self, links: list[Link]) -> None:
        """§9.1.2 and §10.1: what was lost is announced, and the receiver starts afresh later."""
        names = [name for name, member in self.members.items() if member.link in links]
        log.warning("subscription %d: %s cannot keep up", self.id, ", ".join(map(repr, names)))
        members = [self.members[name] for name in names]
        self._bar(members)
        self._drop(members, UNSUPPORTABLE_VOLUME)
        self.review()

    def review(self) -> None:
        """Brings the stream in line with the state of the links."""
        lost = [m for m in self.members.values() if m.link.state is not LinkState.ACTIVE]
        self._drop(lost, None)
        waiting = [member for member in self.members.values() if self._may_join(member)]
        try:
            if self.error is None:
                self._probe(lost)
                if waiting and self.stream is None:
                    self._open(returning=any(member.probe for member in waiting))
        except YpbridgeError as error:
            log.warning("subscription %d is invalid: %s", self.id, error)
            self.error = str(error)
        if self.stream is not None and self.stream.open_to_join:
            if waiting:
                self._join(self.stream, waiting)
            elif not self.stream.links:
                self.terminate(_NO_RECEIVER)
        self._wake_for_barred()
        self._on_status()

    def _let_go(self, link: Link) -> None:
        link.listeners.remove(self.review)
        link.forget(self.review)

    def _may_join(self, member: Member) -> bool:
        if member.link.state is not LinkState.ACTIVE or self.joined(member):
            return False
        if member.barred_until is None:
            return True
        if member.barred_until > self._engine.clock.monotonic():
            return False
        if not (ready := member.link.ready):
            member.link.when_ready(self.review)
        return ready

    def _probe(self, members: list[Member]) -> None:
        for member in members:
            if member.link.state is LinkState.CONNECTING:
                member.probe = None
            elif member.probe is None:
                dialect = self.stream.dialect if self.stream else self.make_dialect(self.id)
                sequence = self.stream.sequence if self.stream else 0
                member.probe = self.id, sequence
                if (started := dialect.started()) is not None:
                    message = dialect.wrap(started, self._engine.clock.wall_ns(), sequence)
                    dialect.send(member.link, message, lifecycle=True)

    def _open(self, returning: bool) -> None:
        dialect = self.make_dialect(self.id)
        trigger = dialect.terms.trigger
        if returning and not trigger.on_change:
            trigger = dataclasses.replace(trigger, sync=True)
        feed = self._engine.open(dialect.terms.datastore, dialect.selection, trigger)
        feed.ignore(self.ignored_author)
        self.stream = Stream(self._engine.clock, feed, dialect, self)

    def _join(self, stream: Stream, members: list[Member]) -> None:
        """§9.1.3.2: every receiver hears that the subscription has started."""
        trigger = stream.dialect.terms.trigger
        is_first = not stream.links
        # §12.2 forbids a snapshot where sync-on-start is false. Changes since the probe are
        # then missing, so the probe cannot stand for the start.
        may_sync = trigger.sync or not trigger.on_change
        told = [m.link for m in members if may_sync and m.probe == (self.id, stream.sequence)]
        if not is_first and (trigger.sync or (may_sync and any(m.probe for m in members))):
            stream.feed.resync()
        for member in members:
            stream.links.append(member.link)
            member.probe = member.barred_until = None
            member.joined_at = self._engine.clock.monotonic()
        stream.announce(stream.dialect.started(), except_to=told)
        self.statistics = stream.statistics
        self.started_count += 1

    def _drop(self, members: list[Member], reason: str | None) -> None:
        """§9.1.3.3. Without a reason the links are gone, and nothing can be said to them."""
        stream = self.stream
        members = [member for member in members if self.joined(member)]
        if stream is None or not members:
            return
        for member in members:
            member.disconnections += 1
        if reason is not None and len(members) == len(stream.links):
            self.terminate(reason)
            return
        for member in members:
            stream.links.remove(member.link)
            if reason is not None:
                stream.tell(member.link, stream.dialect.disconnected(reason))
        if not stream.links:
            self.terminate(_NO_RECEIVER)

    def _bar(self, members: list[Member]) -> None:
        now = self._engine.clock.monotonic()
        for member in members:
            if now - member.joined_at > LAST_BACKOFF_SECONDS:
                member.backoff = 0.0
            member.backoff = min(2 * member.backoff or FIRST_BACKOFF_SECONDS, LAST_BACKOFF_SECONDS)
            member.barred_until = now + member.backoff

    def _wake_for_barred(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None
        now = self._engine.clock.monotonic()
        waits = [(member.barred_until or now) - now for member in self.members.values()]
        if waits := [wait for wait in waits if wait > 0]:
            self._timer = self._engine.clock.call_later(min(waits), self.review)

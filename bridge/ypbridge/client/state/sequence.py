"""Notices gaps in sequence numbers, however the publisher counts."""

from collections import OrderedDict
from dataclasses import dataclass, field

from ypbridge.client.decode.envelope import Notification
from ypbridge.client.decode.message import Message

MAX_PUBLISHERS = 50_000
MAX_SUBSCRIPTIONS = 1024
MAX_OPEN_GAPS = 16
REORDER_WINDOW = 1024
#: How far the first messages of a stream may be out of order.
START_WINDOW = 16
#: After this long, a lower number is a new start, and not one of those.
START_SECONDS = 10.0
_MODULUS = 2**32


@dataclass(frozen=True, slots=True)
class Gap:
    first: int
    count: int

    def __str__(self) -> str:
        if self.count == 1:
            return f"sequence number {self.first} is missing"
        last = (self.first + self.count - 1) % _MODULUS
        return f"{self.count} sequence numbers are missing, {self.first} to {last}"


@dataclass(slots=True)
class _Counter:
    last: int
    gaps: list[range] = field(default_factory=list)
    #: The numbers just before the first that came, which may have overtaken them until that time.
    overtaken: range = range(0)
    until: float = 0.0
    #: The highest of those that has come. They could also be the first of a new start.
    earlier: int | None = None
    #: The last was `subscription-started`, which is repeated until a receiver is known to listen.
    is_starting: bool = False

    @classmethod
    def starting_at(cls, number: int, now: float) -> "_Counter":
        return cls(number - 1, [], range(number - START_WINDOW, number), now + START_SECONDS)

    def was_overtaken(self, number: int, now: float) -> bool:
        is_near = number in self.overtaken and 0 < self.last - number <= START_WINDOW
        return is_near and now <= self.until

    def advance_earlier(self, number: int) -> Gap | None:
        """Whether they are late or a new start, those that they skip are missing."""
        first = number if self.earlier is None else self.earlier + 1
        self.earlier = max(number, first - 1)
        return self._skip(first, number - first) if number > first else None

    def advance(self, number: int) -> Gap | None:
        if self.earlier is not None and self.earlier < number <= self.last:
            # A number comes for the second time, so the lower ones were a new start.
            self.last, self.earlier, self.overtaken = self.earlier, None, range(0)
        skipped = (number - self.last - 1) % _MODULUS
        first, self.last = (self.last + 1) % _MODULUS, number
        if skipped >= _MODULUS // 2:
            # Going back without filling a gap: the publisher has started again.
            self.gaps, self.earlier, self.overtaken = [], None, range(0)
            return None
        return self._skip(first, skipped) if skipped else None

    def _skip(self, first: int, count: int) -> Gap:
        self.gaps = [*self.gaps[1 - MAX_OPEN_GAPS :], range(first, first + count)]
        return Gap(first, count)

    def fill(self, number: int) -> bool:
        """Whether this is a latecomer that was counted as missing."""
        gap = next((gap for gap in self.gaps if number in gap), None)
        if gap is None or (self.last - number) % _MODULUS > REORDER_WINDOW:
            return False
        self.gaps.remove(gap)
        self.gaps += filter(None, (range(gap.start, number), range(number + 1, gap.stop)))
        return True


@dataclass(slots=True)
class _Publisher:
    overall: _Counter
    subscriptions: dict[str, _Counter] = field(default_factory=dict)
    #: None until it shows.
    counts_overall: bool | None = None


class SequenceTracker:
    """Lite counts per subscription. Others do that or count per process, and show which."""

    def __init__(self) -> None:
        self.missing = 0
        self._publishers: OrderedDict[object, _Publisher] = OrderedDict()

    def check(self, message: Message) -> Gap | None:
        """The gap that this message reveals. `missing` goes down again for a latecomer."""
        notification = message.notification
        number = message.message_id if notification.sequence is None else notification.sequence
        if number is None:
            return None
        key = (
            message.source if message.transport == "netconf" else message.source.host,
            message.destination,
            message.publisher_id,
            notification.hostname,
            notification.is_lite,
        )
        if key not in self._publishers:
            self._publishers[key] = _Publisher(_Counter(number - 1))
            if len(self._publishers) > MAX_PUBLISHERS:
                self._publishers.popitem(last=False)
        self._publishers.move_to_end(key)
        publisher = self._publishers[key]
        if notification.name == "receiver-disconnected":
            # It uses no number up, and those that follow go to other receivers.
            publisher.subscriptions.pop(notification.subscription, None)
            return None
        gap = self._count(publisher, notification, number % _MODULUS, message.received)
        self.missing += gap.count if gap else 0
        return gap

    def _count(
        self, publisher: _Publisher, notification: Notification, number: int, now: float
    ) -> Gap | None:
        subscriptions, name = publisher.subscriptions, notification.subscription
        own = subscriptions.pop(name, None)
        follows_own = own is not None and number == (own.last + 1) % _MODULUS
        skipped = (number - publisher.overall.last - 1) % _MODULUS
        starts = notification.name == "subscription-started"
        may_share = not notification.is_lite and bool(subscriptions)
        if may_share and follows_own != (skipped == 0):
            publisher.counts_overall = skipped == 0
        # With a count of its own, a new subscription would begin at 0 or 1.
        seems_shared = may_share and starts and not own and number > 1 and skipped < START_WINDOW
        if starts and (own is None or own.is_starting or number <= 1):
            own = _Counter(number - 1)
        elif own is None:
            own = _Counter.starting_at(number, now)
        own.is_starting = starts
        subscriptions[name] = own
        if len(subscriptions) > MAX_SUBSCRIPTIONS:
            del subscriptions[next(iter(subscriptions))]
        counter, other = own, publisher.overall
        if seems_shared if publisher.counts_overall is None else publisher.counts_overall:
            counter, other = other, counter
        if counter.fill(number):
            self.missing -= 1
            return None
        if counter.was_overtaken(number, now):
            return counter.advance_earlier(number)
        other.last = number
        return counter.advance(number)

"""Notices gaps in sequence numbers, however the publisher counts."""

from collections import OrderedDict
from dataclasses import dataclass, field

from ypbridge.client.decode.envelope import Notification
from ypbridge.client.decode.message import Message

MAX_PUBLISHERS = 10_000
MAX_SUBSCRIPTIONS = 1024
MAX_OPEN_GAPS = 16
REORDER_WINDOW = 1024
#: How far the first messages of a stream may be out of order.
START_WINDOW = 16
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
    #: The numbers just before the first that came. It may have overtaken them.
    overtaken: range = range(0)

    @classmethod
    def starting_at(cls, number: int) -> "_Counter":
        return cls(number - 1, overtaken=range(number - START_WINDOW, number))

    def was_overtaken(self, number: int) -> bool:
        return number in self.overtaken and 0 < self.last - number <= START_WINDOW

    def advance(self, number: int) -> Gap | None:
        skipped = (number - self.last - 1) % _MODULUS
        first, self.last = (self.last + 1) % _MODULUS, number
        if skipped >= _MODULUS // 2:
            # Going back without filling a gap: the publisher has started again.
            self.gaps.clear()
        elif skipped:
            self.gaps = [*self.gaps[1 - MAX_OPEN_GAPS :], range(first, first + skipped)]
            return Gap(first, skipped)
        return None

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
    counts_overall: bool = False


class SequenceTracker:
    """Lite counts per subscription. Others do that or count per process, and show which."""

    def __init__(self) -> None:
        self.missing = 0
        self._publishers: OrderedDict[object, _Publisher] = OrderedDict()

    def check(self, message: Message) -> Gap | None:
        """The gap that this message reveals. `missing` goes down again for a latecomer."""
        notification = message.notification
        number = message.message_id if notification.sequence is None else notification.sequence
        # receiver-disconnected uses no number up.
        if number is None or notification.name == "receiver-disconnected":
            return None
        key = (
            message.source.host,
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
        gap = self._count(self._publishers[key], notification, number % _MODULUS)
        self.missing += gap.count if gap else 0
        return gap

    def _count(self, publisher: _Publisher, notification: Notification, number: int) -> Gap | None:
        subscriptions, name = publisher.subscriptions, notification.subscription
        own = subscriptions.pop(name, None)
        follows_own = own is not None and number == (own.last + 1) % _MODULUS
        follows_any = number == (publisher.overall.last + 1) % _MODULUS
        if not notification.is_lite and subscriptions and follows_own != follows_any:
            publisher.counts_overall = follows_any
        if notification.name == "subscription-started":
            own = _Counter(number - 1)
        elif own is None:
            own = _Counter.starting_at(number)
        if notification.name != "subscription-terminated":
            subscriptions[name] = own
            if len(subscriptions) > MAX_SUBSCRIPTIONS:
                del subscriptions[next(iter(subscriptions))]
        counter, other = own, publisher.overall
        if publisher.counts_overall:
            counter, other = other, counter
        if counter.was_overtaken(number):
            return None
        if counter.fill(number):
            self.missing -= 1
            return None
        other.last = number
        return counter.advance(number)

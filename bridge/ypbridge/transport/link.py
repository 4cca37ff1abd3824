"""The way to one receiver, as subscriptions see it."""

import enum
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable

#: The size at which a collection should be split: what one system call sends over UDP.
MESSAGE_BYTES = 63_000
#: What may wait for one receiver.
MAX_QUEUE_BYTES = 8 << 20
#: Extra room for lifecycle notifications, which must not be dropped (Lite §9.2).
RESERVE_BYTES = 1 << 20


class LinkState(enum.Enum):
    #: No session. Nothing is queued, and `send` takes nothing.
    CONNECTING = "connecting"
    #: Plain UDP after the receiver was reported unreachable: only a message can tell whether it
    #: is back. Each subscription sends its `subscription-started`, and ACTIVE follows shortly
    #: unless that is refused too.
    PROBING = "probing"
    ACTIVE = "active"


class Link(ABC):
    """Delivers whole messages in order. It reconnects by itself until it is closed."""

    def __init__(self) -> None:
        self.state = LinkState.CONNECTING
        #: Why the link is not active, once an attempt has failed.
        self.error: str | None = None
        self.message_bytes = MESSAGE_BYTES
        #: Sequence numbers, for a format that counts across all of a receiver's subscriptions.
        self.numbers = itertools.count(1)
        #: How fast to send a collection that is in no hurry, in bytes a second. None: at once.
        self.leisurely_rate: float | None = None
        #: Called at each change of state. Never within `send`.
        self.listeners: list[Callable[[], None]] = []
        self._waiters: dict[Callable[[], None], None] = {}

    @property
    @abstractmethod
    def ready(self) -> bool:
        """Whether the queue is (nearly) empty, so that the next part of a collection may come."""

    @abstractmethod
    def send(self, message: bytes, *, lifecycle: bool = False) -> bool:
        """Sends or queues a message without waiting. False if there is no room for it."""

    @abstractmethod
    async def close(self) -> None:
        """Spends a short, bounded time on what is queued, then ends the session."""

    @property
    def crowded(self) -> bool:
        """Whether some are waiting for their turn."""
        return bool(self._waiters)

    def when_ready(self, waiter: Callable[[], None]) -> None:
        """For a link that is not ready: calls back once, when it is and the waiter's turn comes."""
        self._waiters[waiter] = None

    def forget(self, waiter: Callable[[], None]) -> None:
        self._waiters.pop(waiter, None)

    def notify(self) -> None:
        """For subclasses: the state has changed."""
        for listener in list(self.listeners):
            listener()
        self.give_turns()

    def give_turns(self) -> None:
        """For subclasses: the link may have become ready."""
        while self._waiters and self.ready:
            waiter = next(iter(self._waiters))
            del self._waiters[waiter]
            waiter()

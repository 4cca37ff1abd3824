"""The way to one receiver, as subscriptions see it."""

import enum
from abc import ABC, abstractmethod
from collections.abc import Callable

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
        #: The size at which a collection should be split.
        self.message_bytes = 60_000
        #: Called at each change of state, and whenever `ready` becomes true. Never within `send`.
        self.listeners: list[Callable[[], None]] = []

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

    def notify(self) -> None:
        for listener in list(self.listeners):
            listener()

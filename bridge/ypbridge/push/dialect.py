"""How one protocol words a subscription's events. The lifecycle is the same for all."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

from ypbridge.encode.codec import Codec
from ypbridge.engine.changes import Change
from ypbridge.engine.collection import Collection
from ypbridge.engine.feed import Feed
from ypbridge.model.data.tree import Tree
from ypbridge.model.filters.selection import Selection
from ypbridge.model.schema.nodes import Schema
from ypbridge.push.terms import Terms
from ypbridge.transport.link import Link

SEQUENCE_MODULUS = 2**32


class Message(NamedTuple):
    notification: Tree
    time_ns: int
    #: The notification in its header.
    encoded: bytes


class Dialect(ABC):
    """Made anew for each id of a subscription. Notifications are `{"module:name": body}`.

    Reasons are identities derived from Lite's `subscription-terminated-reason`.
    """

    #: Whether the subscription is the same one when its receivers come back.
    keeps_id = False

    def __init__(
        self, schema: Schema, codec: Codec, terms: Terms, selection: Selection, id: int
    ) -> None:
        self.schema = schema
        self.codec = codec
        self.terms = terms
        self.selection = selection
        self.id = id

    def attach(self, feed: Feed) -> None:
        """Gives it the feed whose events it will word."""
        self.feed = feed

    def succeed(self, old: "Dialect") -> None:  # noqa: B027
        """Goes on from the dialect that the same id had under other terms."""

    @abstractmethod
    def started(self) -> Tree | None:
        """None, here and below, if the protocol has nothing to say."""

    @abstractmethod
    def terminated(self, reason: str) -> Tree | None: ...

    @abstractmethod
    def disconnected(self, reason: str) -> Tree | None:
        """For one receiver that is dropped while others go on."""

    @abstractmethod
    def part(self, collection: Collection, limit: int) -> Tree | None:
        """Takes about `limit` bytes' worth of a collection. Called until that is done."""

    @abstractmethod
    def changes(self, changes: list[Change], limit: int, more: bool) -> Iterable[Tree]:
        """`more` is true if the changes of one dampening period go on in the next call."""

    @abstractmethod
    def wrap(self, notification: Tree, time_ns: int, sequence: int) -> Message: ...

    def send(self, link: Link, message: Message, *, lifecycle: bool = False) -> bool:
        return link.send(message.encoded, lifecycle=lifecycle)

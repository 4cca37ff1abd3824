"""What a plugin implements to answer gNMI requests whose paths are not YANG paths.

Its data is in the store like any other. It only says what a path selects, and words the replies.
"""

import enum
from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from typing import NamedTuple

from ypbridge.engine.changes import Change
from ypbridge.engine.items import Item
from ypbridge.engine.schedule import Trigger
from ypbridge.model.filters.selection import Selection
from ypbridge.model.schema.nodes import Schema


class Mode(enum.Enum):
    GET = enum.auto()
    SET = enum.auto()
    #: ONCE too, which is a single poll.
    POLL = enum.auto()
    SAMPLE = enum.auto()
    ON_CHANGE = enum.auto()
    TARGET_DEFINED = enum.auto()


class Request(NamedTuple):
    """One path of a request, joined to its prefix."""

    origin: str
    target: str
    #: Each element's name and keys.
    elements: tuple[tuple[str, dict[str, str]], ...]
    mode: Mode
    sample_ns: int = 0
    updates_only: bool = False


class Reply(NamedTuple):
    """One notification, at the path as it was asked for."""

    #: Bytes are JSON. None deletes.
    value: bytes | str | None
    #: Further elements of the path.
    below: tuple[str, ...] = ()


#: Yields where it may pause. One that is dropped before it returns must leave no trace.
Replies = Generator[None, None, list[Reply]]


class Reader(ABC):
    """Words the replies for one path of one request."""

    #: When its feed reports. It begins with a sync.
    trigger: Trigger

    @abstractmethod
    def selection(self, schema: Schema) -> Selection:
        """What it must be shown. Access rules are applied to this."""

    @abstractmethod
    def collected(self, rows: Sequence[Item], is_whole: bool) -> Replies:
        """For the rows of a collection. A Get without replies has found no data."""

    @abstractmethod
    def changed(self, change: Change) -> list[Reply]: ...


class Target(ABC):
    """A source adds one to `Engine.targets`."""

    @abstractmethod
    def claims(self, origin: str, target: str) -> bool:
        """It is still not asked about a request whose paths are all in the schema."""

    @abstractmethod
    def reader(self, request: Request) -> Reader:
        """Raises DataError for what it does not serve, which includes every Set."""

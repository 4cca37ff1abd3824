"""What a plugin implements to feed the store."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

from ypbridge.engine.core import Engine
from ypbridge.engine.readings import Selective, SourceUnavailable
from ypbridge.model.schema.nodes import Node

__all__ = ["Selective", "Source", "SourceUnavailable"]


class Source(ABC):
    """Writes to its own layers of the store. Every method runs on the agent's event loop.

    The `ypbridge.sources` entry point names a subclass, which is called with the options.
    """

    #: The YANG modules, beyond those that are always there, that it needs in the schema.
    modules: tuple[str, ...] = ()
    #: Whether `serves` is asked about nested tables too, and not only about the top ones.
    serves_nested = False

    def __init__(self, options: Mapping[str, str] | None = None) -> None:
        #: Settings from the command line, such as `sonic-db`.
        self.options = options or {}

    @abstractmethod
    async def start(self, engine: Engine) -> None:
        """Takes layers from `engine.store`, and fills those that events will keep current."""

    def serves(self, datastore: str, table: Node) -> bool:
        """Whether `refresh` and `watch` should be told about this table."""
        return False

    async def refresh(  # noqa: B027
        self, datastore: str, tables: tuple[Node, ...], counters: bool
    ) -> None:
        """Reads what no event reports, ahead of a collection. May raise SourceUnavailable.

        `counters` is false if nobody will look at them. Calls may overlap.
        """

    def watch(self, datastore: str, tables: tuple[Node, ...]) -> None:  # noqa: B027
        """Learns which tables now have on-change subscribers. A `refresh` follows any addition."""

    def troubles(self) -> list[str]:
        """What is wrong just now, beyond what `refresh` raises. `ypbridge status` shows it."""
        return []

    async def stop(self) -> None:  # noqa: B027
        """Releases everything. It is called even if `start` failed."""

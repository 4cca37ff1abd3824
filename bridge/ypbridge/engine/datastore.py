"""Where configuration is kept: in sysrepo, or in the agent itself."""

from abc import abstractmethod
from collections.abc import Callable, Collection
from typing import Protocol

from ypbridge.engine.source import Source
from ypbridge.engine.store import Author
from ypbridge.model.data.tree import Key, Tree
from ypbridge.model.errors import YpbridgeError
from ypbridge.model.schema.nodes import Node, Schema

#: The modules whose running configuration the agent itself acts on.
AGENT_MODULES = ("ietf-yp-lite-config", "ietf-netconf-acm")
#: With RFC 8641's named filters, whose module is not installed in a shared datastore.
EMBEDDED_AGENT_MODULES = (*AGENT_MODULES, "ietf-subscribed-notifications")


class Application(Protocol):
    """The agent, as its datastore sees it. Call it on the event loop only."""

    def check(self, running: Tree) -> None:
        """Raises DataError if valid data of AGENT_MODULES asks for what cannot be served."""

    def configure(self, running: Tree) -> None:
        """Acts on the whole of AGENT_MODULES' data, at start and after each change.

        It never fails: a subscription that cannot be served gets the status `invalid`.
        """

    def invoke(self, operation: Node, keys: tuple[Key, ...], arguments: Tree) -> Tree:
        """Runs an RPC or action and returns its output, or raises DataError.

        `keys` are those of the lists above an action.
        """


class Datastore(Source):
    """The source of running, which can also be edited.

    The agent calls `load_schema`, sets `application`, and then calls `start`, by the end of which
    `application.configure` must have been called. Refusals are DataErrors with NETCONF's tags.
    """

    application: Application
    #: The bundled modules that the sources write for. Set before `load_schema`, which adds them.
    sourced: frozenset[str] = frozenset()

    @abstractmethod
    async def load_schema(self) -> Schema:
        """Connects if need be. Later changes of schema go to `Engine.set_schema`."""

    @abstractmethod
    async def read_running(self, modules: Collection[str] | None = None) -> Tree:
        """What was set explicitly, in order, under the top-level nodes of these modules, or all."""

    @abstractmethod
    async def read_startup(self) -> Tree:
        """What running would hold after a restart."""

    async def check_restore(self) -> None:
        """Raises DataError if copying `read_startup()` to running would leave them different."""

    async def settle(self) -> None:
        """Returns when the edits that other programs have completed are in effect."""

    @abstractmethod
    async def edit(
        self, modules: Collection[str], change: Callable[[Tree], Tree], author: Author
    ) -> None:
        """Replaces `read_running(modules)` by what `change` makes of it, all or nothing.

        No other edit comes between. `change` is pure, may run on any thread and may raise
        DataError. The result is validated, and is in effect when this returns.
        """

    @abstractmethod
    async def lock(self, author: Author) -> None:
        """Keeps every other author from editing running; `lock-denied` if it is taken."""

    @abstractmethod
    async def unlock(self, author: Author) -> None:
        """Releases the lock; `operation-failed` if this author does not hold it."""

    @abstractmethod
    async def save(self, author: Author | None = None) -> None:
        """Copies running to startup."""

    async def reload(self) -> None:
        """Handles SIGHUP. After an error the old configuration is still running."""
        raise YpbridgeError("this datastore has no file to read again")

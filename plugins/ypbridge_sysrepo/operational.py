"""Other daemons' operational data, read one module at a time and only by demand."""

import asyncio
import logging
import time
from collections.abc import Iterable

from ypbridge.engine.source import SourceUnavailable
from ypbridge.engine.store import Layer
from ypbridge.model.data.tree import Tree, merge, rows
from ypbridge.model.errors import YpbridgeError
from ypbridge.model.schema.nodes import Node
from ypbridge.model.schema.shipped import is_supported
from ypbridge_sysrepo import layers
from ypbridge_sysrepo.connection import Connection, Session
from ypbridge_sysrepo.daemons import Providers, tables_at
from ypbridge_sysrepo.modules import Modules, ModulesChanged, xpath_of

log = logging.getLogger(__name__)

#: How often watched data is compared if it is provided on request.
POLL_SECONDS = 1.0
#: And otherwise, for the changes that leave no trace, such as the death of a daemon that pushed.
SLOW_POLL_SECONDS = 5.0
#: Polling a module takes at most this share of the time, however large the module is.
POLL_DUTY = 0.2
#: How long a collection waits for data that could not be read last time.
RETRY_PATIENCE_SECONDS = 0.1

# sysrepo makes these modules' state up on each read, as a provider would.
_GENERATED = frozenset({"sysrepo-monitoring", "ietf-netconf-acm", "ietf-yang-schema-mount"})


class ModuleReader:
    """One read of a module is under way at a time, and the next serves all who asked meanwhile."""

    def __init__(self, name: str, connection: Connection, modules: Modules, layer: Layer) -> None:
        self._name = name
        self._connection = connection
        self._modules = modules
        self._layer = layer
        self._providers = Providers(name)
        self._watched: set[str] = set()
        self._wanted: set[str] = set()
        #: Why the last read of a table failed, by the table's path.
        self._failures: dict[str, str] = {}
        self._read_seconds = 0.0
        self._closed = False
        self._next: asyncio.Future[None] | None = None
        self._task: asyncio.Task[None] | None = None
        self._poll: asyncio.TimerHandle | None = None

    async def refresh(self, tables: list[Node]) -> None:
        paths = [table.path for table in tables]
        failing = any(path in self._failures for path in paths)
        patience = RETRY_PATIENCE_SECONDS if failing else None
        await asyncio.wait([self._request(paths)], timeout=patience)
        if failed := tuple(table for table in tables if table.path in self._failures):
            raise SourceUnavailable(self._failures[failed[0].path], failed)

    def watch(self, tables: Iterable[Node]) -> None:
        self._watched = {table.path for table in tables}
        self._plan_poll()

    def touch(self, *, joined: bool = False) -> None:
        """Notes that something may have changed; with `joined`, that a daemon came or went."""
        if self._watched:
            self._request(self._watched)

    def close(self) -> None:
        self._watched, self._closed = set(), True
        for pending in (self._task, self._poll, self._next):
            if pending is not None:
                pending.cancel()

    def _poll_seconds(self) -> float | None:
        provided = any(self._providers.alive.values()) or self._name in _GENERATED
        return POLL_SECONDS if provided or self._failures else SLOW_POLL_SECONDS

    def _get(self, session: Session, xpath: str, providers: bool) -> Tree:
        # Defaults that are in use belong to the operational datastore (RFC 8342 §5.3).
        return session.get(xpath, providers=providers, defaults=True)

    async def _observe(self, table: Node, document: Tree) -> None:
        """Sees what sysrepo has, even while a dead provider's data is kept in the store."""

    async def _store(self, table: Node, document: Tree) -> None:
        await layers.replace(self._layer, table, rows(table, document))

    def _request(self, paths: Iterable[str]) -> "asyncio.Future[None]":
        self._wanted.update(paths)
        if self._next is None:
            self._next = asyncio.get_running_loop().create_future()
        if self._task is None and not self._closed:
            self._task = asyncio.create_task(self._serve())
        return self._next

    async def _serve(self) -> None:
        while self._next is not None:
            paths, done = self._wanted, self._next
            self._wanted, self._next = set(), None
            try:
                await self._update(paths)
            except Exception as error:
                if not isinstance(error, YpbridgeError):
                    log.exception("reading %s failed", self._name)
                self._note(paths, dict.fromkeys(paths, f"cannot read {self._name}: {error}"))
            finally:
                done.set_result(None)
            if paths >= self._watched or self._poll is None:
                self._plan_poll()
        self._task = None

    async def _update(self, paths: set[str]) -> None:
        try:
            await self._read(paths)
        except ModulesChanged:
            await self._read(paths)

    async def _read(self, paths: set[str]) -> None:
        schema, began = self._modules.schema, time.monotonic()
        tables = [schema.tables[path] for path in paths if path in schema.tables]
        tables = [table for table in tables if is_supported(schema, table.path)]
        document = await self._modules.read(lambda: self._fetch(xpath_of(tables))) if tables else {}
        failures = {
            table.path: f"the provider of {path} has died"
            for path in self._providers.awaited
            for table in tables_at(schema, path)
            if table.path in paths
        }
        for table in tables:
            await self._observe(table, document)
            if table.path not in failures:
                await self._store(table, document)
        self._read_seconds = time.monotonic() - began
        self._note(paths, failures)

    def _fetch(self, xpath: str) -> Tree:
        with self._connection.session("operational") as session:
            # Before, to know whom to expect; after, because one may die during the read.
            self._providers.look(session)
            if not any(self._providers.alive.values()):
                return self._get(session, xpath, self._name in _GENERATED)
            document = self._get(session, xpath, True)
            self._providers.look(session)
            return document

    def _note(self, paths: set[str], failures: dict[str, str]) -> None:
        before = self._failures
        self._failures = {path: why for path, why in before.items() if path not in paths} | failures
        if self._failures and not before:
            log.warning("%s; keeping what was last read", next(iter(failures.values())))
        elif before and not self._failures:
            log.info("%s can be read again", self._name)

    def _plan_poll(self) -> None:
        if self._poll is not None:
            self._poll.cancel()
            self._poll = None
        if self._watched and (seconds := self._poll_seconds()) is not None:
            delay = max(seconds, self._read_seconds / POLL_DUTY)
            self._poll = asyncio.get_running_loop().call_later(delay, self.touch)


class RulesReader(ModuleReader):
    """The agent applies the access rules, so they are in its operational datastore.

    sysrepo puts them there only for a subscriber, for which each edit of them would have to wait.
    """

    def _get(self, session: Session, xpath: str, providers: bool) -> Tree:
        with self._connection.session("running") as running:
            applied = running.get(xpath, defaults=True)
        state = super()._get(session, xpath, providers)
        document: Tree = merge(self._modules.schema.root, applied, state)
        return document

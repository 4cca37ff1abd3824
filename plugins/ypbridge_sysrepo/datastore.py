"""Joins the plugin's parts into the Datastore that the agent sees."""

import asyncio
import contextlib
import logging
from collections.abc import Callable, Collection, Coroutine, Mapping
from functools import partial
from typing import Any

from ypbridge.engine.core import Engine
from ypbridge.engine.datastore import AGENT_MODULES, Datastore
from ypbridge.engine.source import SourceUnavailable
from ypbridge.engine.store import OPERATIONAL, RUNNING, Author, Rank
from ypbridge.model.data.tree import Tree
from ypbridge.model.errors import YpbridgeError
from ypbridge.model.schema.modules import PRIVATE_MODULES
from ypbridge.model.schema.nodes import Node, Schema
from ypbridge.model.schema.shipped import is_supported
from ypbridge_sysrepo import files, interfaces
from ypbridge_sysrepo.configuration import RULES, Configuration
from ypbridge_sysrepo.connection import Connection
from ypbridge_sysrepo.layers import module_of
from ypbridge_sysrepo.link_status import LinkStatus
from ypbridge_sysrepo.modules import Modules, is_ours
from ypbridge_sysrepo.offers import Offers
from ypbridge_sysrepo.operational import POLL_SECONDS, ModuleReader, RulesReader
from ypbridge_sysrepo.relay.child import Answerer, Relay
from ypbridge_sysrepo.running import Running
from ypbridge_sysrepo.threads import Threads

log = logging.getLogger(__name__)

#: After a failure to follow an edit or a change of modules, wait this long and try again.
RETRY_SECONDS = 2.0

#: As in `ietf-interfaces`, other daemons and the kernel can both report an interface.
OPENCONFIG = "openconfig-interfaces"


class SysrepoDatastore(Datastore):
    def __init__(self, options: Mapping[str, str] | None = None) -> None:
        super().__init__(options)
        self._connected = False
        self._relay: Relay | None = None
        self._readers: dict[str, ModuleReader] = {}
        self._tasks: list[asyncio.Task[None]] = []
        self._on_stop: list[Callable[[], None]] = []
        self._vetted: set[tuple[str, str]] = set()
        self._edited: set[str] = set()
        self._modules_changed = True
        self._news = asyncio.Event()

    async def load_schema(self) -> Schema:
        self._threads = Threads()
        self._connection = await self._threads.run(Connection)
        self._connected = True
        self._modules = Modules(self._connection, self._threads, self.sourced)
        try:
            await self._modules.catch_up()
        except BaseException:
            await self.stop()
            raise
        return self._modules.schema

    async def start(self, engine: Engine) -> None:
        connection, threads, store = self._connection, self._threads, engine.store
        self._modules.listener = engine.set_schema
        self._running = Running(connection, threads, self._modules, engine)
        self._layer = store.layer(OPERATIONAL, Rank.OTHER_DAEMONS)
        status = LinkStatus(connection, threads, store, store.schema.tables[interfaces.TABLE])
        rank = Rank.PREFERRED_DAEMONS if self.options.get("prefer-daemons") else Rank.OTHER_DAEMONS
        self._readers[OPENCONFIG] = ModuleReader(
            OPENCONFIG, connection, self._modules, store.layer(OPERATIONAL, rank)
        )
        self._interfaces = self._readers[interfaces.MODULE] = interfaces.InterfaceReader(
            connection, self._modules, store, rank, status
        )
        self._configuration = Configuration(self.application, connection, self._modules)
        listeners = files.Listeners(
            self._note_edit, self._touch, partial(self._touch, joined=True), self._note_modules
        )
        self._files = files.FileEvents(connection, listeners)
        self._on_stop += [status.close, self._files.close]

        self._edited.add(interfaces.MODULE)
        await self._catch_up()
        await self._interfaces.survey()
        offers = Offers(self, engine, self._interfaces)

        async def provide(path: str, xpath: str, own_read: bool) -> Tree:
            if not own_read:
                # Data that suits only the previous modules would fail the reader's whole request.
                self._files.read()
                with contextlib.suppress(YpbridgeError):
                    await self._follow_modules()
            return await offers.provide(path, xpath, own_read)

        answerers: dict[str, Answerer] = {
            "provide": provide,
            "invoke": offers.invoke,
            "check": self._configuration.check,
            "apply": self._configuration.apply,
        }
        self._relay = Relay(connection, lambda: threads.run(offers.plan, connection), answerers)
        await self._relay.start()
        for work in (self._relay.run(), status.run(), self._follow_news()):
            self._spawn(work)

    async def stop(self) -> None:
        if not self._connected:
            return
        self._connected = False
        self._modules.close()
        for stop in (*self._on_stop, *(reader.close for reader in self._readers.values())):
            stop()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        if self._relay is not None:
            await self._relay.close()
        await self._threads.close()
        await asyncio.to_thread(self._connection.close)

    def serves(self, datastore: str, table: Node) -> bool:
        module = module_of(table)
        known = self._modules.schema.modules
        if any(node.module not in known or known[node.module].private for node in table.lineage):
            return False
        if not is_supported(self._modules.schema, table.path):
            return False
        if datastore == RUNNING:
            return table.config
        # What sysrepo has of these describes netopeer2's server, and not ours.
        private = any(node.module in PRIVATE_MODULES for node in table.lineage)
        return not (private or is_ours(module) or module == "ietf-yang-library")

    async def refresh(self, datastore: str, tables: tuple[Node, ...], counters: bool) -> None:
        by_module = _by_module(tables)
        for module in by_module:
            await self._warn_if_unreadable(module, datastore)
        if datastore == RUNNING:
            await self._running.refresh(tables)
            return
        reads = [self._reader(module).refresh(part) for module, part in by_module.items()]
        errors = [e for e in await asyncio.gather(*reads, return_exceptions=True) if e is not None]
        failed: list[Node] = []
        for error in errors:
            if not isinstance(error, SourceUnavailable):
                raise error
            failed += error.tables or ()
        if failed:
            raise SourceUnavailable(str(errors[0]), tuple(failed))

    def watch(self, datastore: str, tables: tuple[Node, ...]) -> None:
        if datastore == RUNNING:
            self._running.watched = tables
            self._news.set()  # They may need polling.
            return
        by_module = _by_module(tables)
        for module in {*by_module, *self._readers}:
            self._reader(module).watch(by_module.get(module, ()))

    async def read_running(self, modules: Collection[str] | None = None) -> Tree:
        return await self._running.read("running", modules)

    async def read_startup(self) -> Tree:
        return await self._running.read("startup", None)

    async def check_restore(self) -> None:
        await self._threads.run(self._running.check_restore)

    async def settle(self) -> None:
        if self._connected:
            self._files.read()
            with contextlib.suppress(YpbridgeError):  # It is logged and tried again.
                await self._follow_modules()
                await self._configuration.catch_up()

    async def edit(
        self, modules: Collection[str], change: Callable[[Tree], Tree], author: Author
    ) -> None:
        def checked(before: Tree) -> Tree:
            after = change(before)
            # The relay has only the subscriptions vetted.
            if rules := {top: part for top, part in after.items() if top.startswith(f"{RULES}:")}:
                checking = self._configuration.check(rules)
                asyncio.run_coroutine_threadsafe(checking, self._threads.loop).result()
            return after

        # sysrepo goes on with the edit even if its author is gone, so the bookkeeping must too.
        await asyncio.shield(self._running.edit(modules, checked, author))
        if any(module in modules for module in AGENT_MODULES):
            self._configuration.touch()
            await self.settle()
        if interfaces.MODULE in modules:
            await self._interfaces.read_descriptions()

    async def lock(self, author: Author) -> None:
        await self._running.lock(author)

    async def unlock(self, author: Author) -> None:
        await asyncio.shield(self._running.unlock(author))

    async def save(self, author: Author | None = None) -> None:
        await self._threads.run(self._running.save, author)

    def _reader(self, module: str) -> ModuleReader:
        if module not in self._readers:
            kind = RulesReader if module == RULES else ModuleReader
            self._readers[module] = kind(module, self._connection, self._modules, self._layer)
        return self._readers[module]

    def _touch(self, module: str | None, joined: bool = False) -> None:
        if self._modules.may_describe_mounts(module):
            self._note_modules()
        for name, reader in self._readers.items():
            if module in (name, None):
                reader.touch(joined=joined)

    async def _warn_if_unreadable(self, module: str, datastore: str) -> None:
        """sysrepo shows a module that we may not read as empty."""
        if (module, datastore) not in self._vetted:
            self._vetted.add((module, datastore))
            if not await self._threads.run(self._connection.may, "read", module, datastore):
                log.warning("sysrepo does not let this user read %s in %s", module, datastore)

    def _followed(self) -> set[str]:
        """The modules whose edits matter now."""
        return {*AGENT_MODULES, interfaces.MODULE, *map(module_of, self._running.watched)}

    def _note_edit(self, module: str | None) -> None:
        self._touch(module)
        self._note_edits(self._followed() & {module} if module else self._followed())

    def _note_edits(self, modules: set[str]) -> None:
        if not modules.isdisjoint(AGENT_MODULES):
            self._configuration.touch()
        if modules:
            self._edited |= modules
            self._news.set()

    def _note_modules(self) -> None:
        self._modules_changed = True
        self._news.set()

    async def _follow_news(self) -> None:
        complaint = None
        while True:
            paths = {m: files.running_file(self._connection, m) for m in self._followed()}
            silent = {module for module, path in paths.items() if not path.exists()}
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(POLL_SECONDS if silent else None):
                    await self._news.wait()
            self._note_edits(silent)
            self._news.clear()
            edited = self._edited.copy()
            try:
                await self._catch_up()
                complaint = None
            except YpbridgeError as error:
                if str(error) != complaint:
                    log.error("cannot follow a change in sysrepo: %s", complaint := str(error))
                await asyncio.sleep(RETRY_SECONDS)
                self._note_edits(edited)
                self._note_modules()

    async def _catch_up(self) -> None:
        edited, self._edited = self._edited, set()
        await self._follow_modules()
        await self._configuration.catch_up()
        if tables := [table for table in self._running.watched if module_of(table) in edited]:
            await self._running.refresh(tables)
        if interfaces.MODULE in edited:
            await self._interfaces.read_descriptions()

    async def _follow_modules(self) -> None:
        if self._modules_changed or self._modules.is_loading:
            self._modules_changed = False
            try:
                await self._modules.catch_up()
            except BaseException:
                self._note_modules()
                raise

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        def report(task: "asyncio.Task[None]") -> None:
            if not task.cancelled():
                log.error("a sysrepo task failed", exc_info=task.exception())

        self._tasks.append(asyncio.create_task(work))
        self._tasks[-1].add_done_callback(report)


def _by_module(tables: tuple[Node, ...]) -> dict[str, list[Node]]:
    grouped: dict[str, list[Node]] = {}
    for table in tables:
        grouped.setdefault(module_of(table), []).append(table)
    return grouped

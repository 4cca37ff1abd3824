"""Joins the plugin's parts into the Datastore that the agent sees."""

import asyncio
import logging
from collections.abc import Callable, Collection, Coroutine, Mapping
from typing import Any

from ypbridge.engine.core import Engine
from ypbridge.engine.datastore import Datastore
from ypbridge.engine.source import SourceUnavailable
from ypbridge.engine.store import OPERATIONAL, RUNNING, Author, Rank
from ypbridge.model.data.tree import Tree
from ypbridge.model.errors import DataError, YpbridgeError
from ypbridge.model.schema.modules import PRIVATE_MODULES
from ypbridge.model.schema.nodes import Node, Schema
from ypbridge_sysrepo import interfaces, setup
from ypbridge_sysrepo.callbacks import Callbacks
from ypbridge_sysrepo.configuration import Configuration
from ypbridge_sysrepo.connection import Connection
from ypbridge_sysrepo.files import FileEvents
from ypbridge_sysrepo.layers import module_of
from ypbridge_sysrepo.link_status import LinkStatus
from ypbridge_sysrepo.modules import Modules, is_ours
from ypbridge_sysrepo.offers import Offers
from ypbridge_sysrepo.operational import ModuleReader
from ypbridge_sysrepo.running import Running
from ypbridge_sysrepo.threads import Threads

log = logging.getLogger(__name__)

#: After a failure to follow an edit or a change of modules, wait this long and try again.
RETRY_SECONDS = 2.0


class SysrepoDatastore(Datastore):
    install = staticmethod(setup.install)
    remove = staticmethod(setup.remove)

    def __init__(self, options: Mapping[str, str] | None = None) -> None:
        super().__init__(options)
        self._connected = False
        self._callbacks: list[Callbacks] = []
        self._readers: dict[str, ModuleReader] = {}
        self._tasks: list[asyncio.Task[None]] = []
        self._on_stop: list[Callable[[], None]] = []
        self._vetted: set[tuple[str, str]] = set()
        self._edited: set[str] = set()
        self._news = asyncio.Event()

    async def load_schema(self) -> Schema:
        self._threads = Threads()
        self._connection = await self._threads.run(Connection)
        self._connected = True
        self._modules = Modules(self._connection, self._threads)
        try:
            await self._modules.catch_up()
        except BaseException:
            await self.stop()
            raise
        return self._modules.schema

    async def start(self, engine: Engine) -> None:
        connection, threads, store = self._connection, self._threads, engine.store
        self._modules.listener = engine.set_schema
        self._running = Running(connection, threads, self._modules, store)
        self._layer = store.layer(OPERATIONAL, Rank.OTHER_DAEMONS)
        status = LinkStatus(connection, threads, store, store.schema.tables[interfaces.TABLE])
        self._interfaces = self._readers[interfaces.MODULE] = interfaces.InterfaceReader(
            connection, self._modules, store, self._layer, status
        )
        configuration = Configuration(self.application, threads, self._modules)
        self._on_stop += [configuration.stop, status.close]
        self._on_stop.append(FileEvents(connection, self._touch, self._news.set).close)

        offers = Offers(self, engine, threads)
        # Each has a thread of its own, because one may be called while another waits.
        for subscribe in (
            offers.provide_own_state,
            offers.provide_shared_state,
            offers.serve_operations,
            configuration.subscribe,
            self._subscribe_to_news,
        ):
            self._callbacks.append(await threads.run(Callbacks, connection))
            try:
                await threads.run(subscribe, self._callbacks[-1])
            except DataError as error:
                raise YpbridgeError(f"cannot subscribe in sysrepo: {error}") from error
        self._edited.add(interfaces.MODULE)
        await self._catch_up()
        await configuration.start()
        self._spawn(status.run())
        self._spawn(self._follow_news())

    async def stop(self) -> None:
        if not self._connected:
            return
        self._connected = False
        self._modules.close()
        for stop in (*self._on_stop, *(reader.close for reader in self._readers.values())):
            stop()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*(self._threads.run(each.close) for each in self._callbacks))
        await self._threads.close()
        await asyncio.to_thread(self._connection.close)

    def serves(self, datastore: str, table: Node) -> bool:
        module = module_of(table)
        known = self._modules.schema.modules
        if any(node.module not in known or known[node.module].private for node in table.lineage):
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
            return
        by_module = _by_module(tables)
        for module in {*by_module, *self._readers}:
            self._reader(module).watch(by_module.get(module, ()))

    async def read_running(self, modules: Collection[str] | None = None) -> Tree:
        return await self._running.read("running", modules)

    async def read_startup(self) -> Tree:
        return await self._running.read("startup", None)

    async def edit(
        self, modules: Collection[str], change: Callable[[Tree], Tree], author: Author
    ) -> None:
        # sysrepo goes on with the edit even if its author is gone, so the bookkeeping must too.
        await asyncio.shield(self._running.edit(modules, change, author))
        if interfaces.MODULE in modules:
            await self._interfaces.read_descriptions()

    async def lock(self, author: Author) -> None:
        await self._running.lock(author)

    async def unlock(self, author: Author) -> None:
        await asyncio.shield(self._running.unlock(author))

    async def save(self) -> None:
        await self._threads.run(self._running.save)

    def _reader(self, module: str) -> ModuleReader:
        if module not in self._readers:
            self._readers[module] = ModuleReader(
                module, self._connection, self._modules, self._layer
            )
        return self._readers[module]

    def _touch(self, module: str | None) -> None:
        for name, reader in self._readers.items():
            if module in (name, None):
                reader.touch()

    async def _warn_if_unreadable(self, module: str, datastore: str) -> None:
        """sysrepo shows a module that we may not read as empty."""
        if (module, datastore) not in self._vetted:
            self._vetted.add((module, datastore))
            if not await self._threads.run(self._connection.may, "read", module, datastore):
                log.warning("sysrepo does not let this user read %s in %s", module, datastore)

    def _subscribe_to_news(self, callbacks: Callbacks) -> None:
        """A change subscription would keep sysrepoctl from removing its module; this does not."""

        def note(notification: Tree) -> None:
            # A target is an instance-identifier, which starts with its module's name.
            targets = (edit.get("target", "") for edit in notification.get("edit", ()))
            modules = {target[1:].partition(":")[0] for target in targets}
            self._threads.loop.call_soon_threadsafe(self._note_news, modules)

        callbacks.on_notification("/ietf-netconf-notifications:netconf-config-change", note)

    def _note_news(self, edited: set[str]) -> None:
        self._edited |= edited
        self._news.set()

    async def _follow_news(self) -> None:
        complaint = None
        while True:
            await self._news.wait()
            self._news.clear()
            edited = self._edited.copy()
            try:
                await self._catch_up()
                complaint = None
            except YpbridgeError as error:
                if str(error) != complaint:
                    log.error("cannot follow a change in sysrepo: %s", complaint := str(error))
                await asyncio.sleep(RETRY_SECONDS)
                self._note_news(edited)

    async def _catch_up(self) -> None:
        edited, self._edited = self._edited, set()
        await self._modules.catch_up()
        if tables := [table for table in self._running.watched if module_of(table) in edited]:
            await self._running.refresh(tables)
        if interfaces.MODULE in edited:
            await self._interfaces.read_descriptions()
        for module in edited:
            self._touch(module)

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

"""The running datastore of every module: read by demand, edited, locked and saved."""

import asyncio
import contextlib
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence

from ypbridge.engine.core import Engine
from ypbridge.engine.source import SourceUnavailable
from ypbridge.engine.store import RUNNING, Author, Rank
from ypbridge.model.data.respell import as_stored
from ypbridge.model.data.tree import Tree, rows
from ypbridge.model.errors import DataError
from ypbridge.model.schema.nodes import Node
from ypbridge_sysrepo import hidden, layers, ownership, quotes
from ypbridge_sysrepo.connection import Connection, Session
from ypbridge_sysrepo.modules import Modules, ModulesChanged, xpath_of
from ypbridge_sysrepo.replacement import replacement
from ypbridge_sysrepo.threads import Threads

#: The author of every edit that did not come through `Running.edit`.
SOMEBODY_ELSE = Author()


class Running:
    def __init__(
        self, connection: Connection, threads: Threads, modules: Modules, engine: Engine
    ) -> None:
        self.watched: tuple[Node, ...] = ()
        self._connection = connection
        self._threads = threads
        self._modules = modules
        self._engine = engine
        self._layer = engine.store.layer(RUNNING, Rank.CONFIGURATION)
        # Held from each read or edit until its result is stored, so that results keep their order.
        self._turn = asyncio.Lock()
        self._holder: tuple[Author, Session] | None = None

    async def read(self, datastore: str, modules: Collection[str] | None) -> Tree:
        try:
            return await self._read(self._xpath(modules), datastore)
        except ModulesChanged:
            return await self._read(self._xpath(modules), datastore)

    async def refresh(self, tables: Iterable[Node]) -> None:
        paths = [table.path for table in tables]
        async with self._turn:
            try:
                with contextlib.suppress(ModulesChanged):
                    return await self._refresh(paths)
                await self._refresh(paths)
            except DataError as error:
                raise SourceUnavailable(f"cannot read running: {error}") from error

    async def edit(
        self, modules: Collection[str], change: Callable[[Tree], Tree], author: Author
    ) -> None:
        async with self._turn:
            if self._holder is not None and self._holder[0] is not author:
                raise DataError("running is locked by another session", tag="in-use")
            before, after = await self._threads.run(self._edit, modules, change, author)
            # Both were read under the lock, so the difference is this author's and no other's.
            tables = [table for table in self.watched if layers.module_of(table) in modules]
            await self._store(tables, before, SOMEBODY_ELSE)
            await self._engine.set_apart(author)
            await self._store(tables, after, author)
            await self._engine.set_apart(author)

    async def lock(self, author: Author) -> None:
        async with self._turn:
            locking = self._threads.run(self._locked_session, author)
            try:
                self._holder = author, await asyncio.shield(locking)
            except asyncio.CancelledError:
                locking.add_done_callback(self._release_unclaimed)
                raise
            except DataError as error:
                tag = "lock-denied" if error.tag == "in-use" else error.tag
                raise DataError(f"cannot lock running: {error}", tag=tag) from error

    async def unlock(self, author: Author) -> None:
        async with self._turn:
            if self._holder is None or self._holder[0] is not author:
                raise DataError("this session does not hold the lock", tag="operation-failed")
            session, self._holder = self._holder[1], None
            await self._threads.run(session.close)

    def save(self, author: Author | None) -> None:
        """Blocks."""
        may, root = self._connection.may, self._modules.schema.root
        if quotes.is_announced(self._connection):
            running, startup = self._everything()
            quotes.check_announceable(self._connection, root, startup, running)
        with self._connection.session("startup") as session:
            session.sign(author.user if author else None)
            for module in self._scope(
                lambda m: may("read", m, RUNNING) and may("write", m, "startup")
            ):
                with ownership.keeping_group(self._connection, module, "startup"):
                    session.copy_from(RUNNING, module)
        if os.geteuid() != 0 and (unsaved := self._unsaved()):
            reason = f"saved all but {', '.join(unsaved)}: the agent's user may not write startup"
            raise DataError(reason, tag="operation-failed")

    def _unsaved(self) -> list[str]:
        """The modules that this user may read but not save, and whose startup is not running."""
        may = self._connection.may
        running, startup = self._everything()
        differing = (top for top in running | startup if running.get(top) != startup.get(top))
        modules = {top.partition(":")[0] for top in differing}
        return sorted(
            m for m in modules if may("read", m, RUNNING) and not may("write", m, "startup")
        )

    def check_restore(self) -> None:
        """Refuses if a copy of startup, as the agent sees it, would not be all of it. Blocks."""
        root, running, startup = self._modules.schema.root, *self._everything()
        for module in sorted({member.partition(":")[0] for member in running}):
            if not self._connection.may("read", module, "startup"):
                reason = f"sysrepo does not let the agent's user read {module} in startup"
                raise DataError(reason, tag="access-denied")
        now, saved = (hidden.split(root, document)[1] for document in (running, startup))
        if differing := {
            m: part for m, part in (now | saved).items() if now.get(m) != saved.get(m)
        }:
            raise hidden.refusal("startup and running differ in", root, differing)

    def _everything(self) -> Iterator[Tree]:
        """All that this user may read of running, and of startup."""
        for datastore in (RUNNING, "startup"):
            with self._connection.session(datastore) as session:
                yield session.get("/*")

    def _scope(self, permitted: Callable[[str], bool]) -> Sequence[str | None]:
        """The modules with configuration that this user may use; for root None, all at once."""
        if os.geteuid() == 0:
            return [None]
        # These include the modules that the agent left out.
        in_use = {top.partition(":")[0] for document in self._everything() for top in document}
        return sorted(filter(permitted, self._configurable() | in_use))

    def _configurable(self) -> set[str]:
        schema = self._modules.schema
        tops = (top for top in schema.root.children.values() if top.config)
        return {top.module for top in tops if not schema.modules[top.module].private}

    def _xpath(self, modules: Collection[str] | None) -> str:
        shared = self._configurable()
        wanted = shared if modules is None else shared.intersection(modules)
        return " | ".join(f"/{module}:*" for module in sorted(wanted))

    async def _read(self, xpath: str, datastore: str = RUNNING) -> Tree:
        def read() -> Tree:
            with self._connection.session(datastore) as session:
                return session.get(xpath)

        return await self._modules.read(read) if xpath else {}

    async def _refresh(self, paths: list[str]) -> None:
        known = self._modules.schema.tables
        tables = [known[path] for path in paths if path in known]
        await self._store(tables, await self._read(xpath_of(tables)), SOMEBODY_ELSE)

    async def _store(self, tables: Iterable[Node], document: Tree, author: Author) -> None:
        for table in tables:
            await layers.replace(self._layer, table, rows(table, document), author)

    def _release_unclaimed(self, locking: "asyncio.Future[Session]") -> None:
        if not locking.cancelled() and locking.exception() is None:
            with contextlib.suppress(RuntimeError):  # Stopping, which releases it anyway.
                self._threads.run(locking.result().close)

    def _locked_session(self, author: Author) -> Session:
        session = self._connection.session("running")
        try:
            session.sign(author.user)
            for module in self._scope(lambda name: self._connection.may("read", name, RUNNING)):
                session.lock(module)
        except DataError:
            session.close()
            raise
        return session

    def _edit(
        self, modules: Collection[str], change: Callable[[Tree], Tree], author: Author
    ) -> tuple[Tree, Tree]:
        with contextlib.ExitStack() as stack:
            if self._holder is not None:
                session = self._holder[1]
            else:
                session = stack.enter_context(self._connection.session("running"))
                session.sign(author.user)
                for module in sorted(modules):
                    if self._xpath([module]):
                        session.lock(module)
            xpath = self._xpath(modules)
            before = session.get(xpath) if xpath else {}
            root = self._modules.schema.root
            known, rest = hidden.split(root, before)
            canonical = self._modules.respeller.canonical(known)
            wanted = as_stored(root, known, canonical, change(canonical))
            wanted = hidden.restore(root, wanted, rest)
            for top in before | wanted:
                if before.get(top) != wanted.get(top):
                    ownership.check_editable(self._connection, top.partition(":")[0])
            quotes.check_announceable(self._connection, root, before, wanted)
            edit, removals = replacement(root, before, wanted)
            if edit or removals:
                session.replace(edit, removals)
            after = session.get(xpath) if edit or removals else before
            return self._modules.known(before), self._modules.known(after)

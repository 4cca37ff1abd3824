"""Running in memory, with a file as its startup."""

import asyncio
import contextlib
import logging
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

import orjson

from ypbridge.embedded.inert import inert_warning, refuse_inert
from ypbridge.embedded.startup import StartupFile
from ypbridge.engine.core import Engine
from ypbridge.engine.datastore import EMBEDDED_AGENT_MODULES, Datastore
from ypbridge.engine.store import OPERATIONAL, RUNNING, Author, Layer, Rank
from ypbridge.model.data.document import MAX_DOCUMENT_BYTES
from ypbridge.model.data.tree import Tree
from ypbridge.model.data.validate import validate_config, with_defaults
from ypbridge.model.errors import DataError, TolerableError, YpbridgeError
from ypbridge.model.schema.library import bundled_schema
from ypbridge.model.schema.nodes import Node, Schema

log = logging.getLogger(__name__)

_INTERFACES = "ietf-interfaces:interfaces"

_Result = TypeVar("_Result")


class EmbeddedDatastore(Datastore):
    #: The modules whose configuration has an effect. An edit that sets anything else is refused.
    acted_on: tuple[str, ...] = EMBEDDED_AGENT_MODULES

    def __init__(self, path: Path | None) -> None:
        super().__init__()
        self._file = None if path is None else StartupFile(path)
        self._running: Tree = {}
        self._written: dict[Layer, Tree] = {}
        self._holder: Author | None = None
        self._turn = asyncio.Lock()
        # One thread, so that work whose caller was cancelled still ends before the next begins.
        self._worker = ThreadPoolExecutor(1, "configuration")

    async def load_schema(self) -> Schema:
        self._schema = bundled_schema(self.sourced)
        return self._schema

    async def start(self, engine: Engine) -> None:
        self._engine, self._schema = engine, engine.schema
        self._stored = engine.store.layer(RUNNING, Rank.CONFIGURATION)
        self._in_use = engine.store.layer(OPERATIONAL, Rank.CONFIGURATION)
        self._descriptions = engine.store.layer(OPERATIONAL, Rank.CONFIGURATION, overlay=True)
        async with self._turn:
            await self._commit(await self._read_file(self._file) if self._file else {}, None)

    def serves(self, datastore: str, table: Node) -> bool:
        return any(layer.is_short for layer in self._written)

    async def refresh(self, datastore: str, tables: tuple[Node, ...], counters: bool) -> None:
        """Offers the store again what it had no room for."""
        store = self._engine.store
        for layer, document in self._written.items():
            if layer.is_short and store.size < store.max_entries:
                self._fill(layer, document, None)

    async def stop(self) -> None:
        self._worker.shutdown(wait=False, cancel_futures=True)

    async def read_running(self, modules: Collection[str] | None = None) -> Tree:
        return self._running if modules is None else of_modules(self._running, modules)

    async def read_startup(self) -> Tree:
        """What the file holds now. Empty if there is none."""
        if (file := self._file) is None:
            return {}
        try:
            async with self._turn:
                return await self._off_loop(lambda: file.read(self._schema))
        except YpbridgeError as error:
            # The cause can quote any part of the file, whoever may read it.
            log.warning("startup cannot be read: %s", error)
            reason = "the startup file cannot be loaded; the agent's log says why"
            raise DataError(reason, tag="operation-failed") from None

    async def edit(
        self, modules: Collection[str], change: Callable[[Tree], Tree], author: Author
    ) -> None:
        def changed() -> Tree:
            before = of_modules(self._running, modules)
            rest = {top: self._running[top] for top in self._running if top not in before}
            after = change(before)
            refuse_inert(self._schema, before, after, self.acted_on)
            # No constraint of the bundled modules reaches from one top-level node to another.
            running = rest | validate_config(self._schema, after)
            if len(orjson.dumps(running)) > MAX_DOCUMENT_BYTES:
                reason = f"a configuration has at most {MAX_DOCUMENT_BYTES >> 20} MiB"
                raise DataError(reason, tag="resource-denied")
            return running

        async with self._turn:
            self._check_unlocked(author, "in-use")
            running = await self._off_loop(changed)
            self.application.check(of_modules(running, EMBEDDED_AGENT_MODULES))
            await self._engine.set_apart(author)
            await self._commit(running, author)
            await self._engine.set_apart(author)

    async def lock(self, author: Author) -> None:
        async with self._turn:
            # RFC 6241 §7.5: not even its holder is granted the lock again.
            self._check_unlocked(None, "lock-denied")
            self._holder = author

    async def unlock(self, author: Author) -> None:
        if self._holder is not author:
            raise DataError("this session does not hold the lock", tag="operation-failed")
        self._holder = None

    async def save(self, author: Author | None = None) -> None:
        if (file := self._file) is None:
            reason = "there is no startup file: the agent was started without --config"
            raise DataError(reason, tag="operation-not-supported")
        async with self._turn:
            data, loaded = await self._off_loop(lambda: file.draft(self._schema, self._running))
            # Never leave a file with which the agent could not start.
            with file.saving():
                self._check_stored(loaded)
            await self._off_loop(lambda: file.write(data))

    async def reload(self) -> None:
        if self._file is None:
            raise YpbridgeError("there is no file to read: the agent was started without --config")
        async with self._turn:
            # Whoever may signal the agent outranks its clients, and may be revoking the holder.
            await self._commit(await self._read_file(self._file), None)
            if self._holder is not None:
                log.warning("the file has replaced running, which %r has locked", self._holder.user)

    def _check_unlocked(self, author: Author | None, tag: str) -> None:
        if self._holder is not None and self._holder is not author:
            raise DataError(f"running is locked by a session of {self._holder.user!r}", tag=tag)

    async def _off_loop(self, work: Callable[[], _Result]) -> _Result:
        return await asyncio.get_running_loop().run_in_executor(self._worker, work)

    async def _read_file(self, file: StartupFile) -> Tree:
        running = await self._off_loop(lambda: file.read(self._schema))
        with file.named_in_errors():
            self._check_stored(running)
        if warning := await self._off_loop(lambda: inert_warning(self._schema, running)):
            log.warning("%s: %s", file.path, warning)
        file.adopt()
        return running

    def _check_stored(self, running: Tree) -> None:
        with contextlib.suppress(TolerableError):
            self.application.check(of_modules(running, EMBEDDED_AGENT_MODULES))

    async def _commit(self, running: Tree, author: Author | None) -> None:
        applied = dict(running)
        interfaces = applied.pop(_INTERFACES, {}).get("interface", ())
        in_use = await self._off_loop(lambda: with_defaults(self._schema.root, applied))
        # What is in use of a source's modules is for the source to say. Their defaults are guesses.
        in_use = of_modules(in_use, self._schema.modules.keys() - (self.sourced - {*self.acted_on}))
        # The agent configures no interface, so nothing else of these entries is in use.
        described = [
            {"name": entry["name"], "description": entry["description"]}
            for entry in interfaces
            if "description" in entry
        ]
        # Nothing below waits, so nobody sees half of a change.
        self._running = running
        self._written = {
            self._stored: running,
            self._in_use: in_use,
            self._descriptions: {_INTERFACES: {"interface": described}},
        }
        with self._stored.together():
            for layer, document in self._written.items():
                self._fill(layer, document, author)
            self.application.configure(of_modules(running, EMBEDDED_AGENT_MODULES))

    def _fill(self, layer: Layer, document: Tree, author: Author | None) -> None:
        tables = (table for table in self._schema.tables.values() if table.config)
        layer.replace_tables(tables, document, author)


def of_modules(tree: Tree, modules: Collection[str]) -> Tree:
    """The top-level nodes that belong to these modules."""
    return {top: content for top, content in tree.items() if top.partition(":")[0] in modules}

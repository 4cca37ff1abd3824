"""Compiles the schema of the modules in sysrepo, and follows changes to them."""

import asyncio
import logging
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from ypbridge.engine.source import SourceUnavailable
from ypbridge.model.errors import YpbridgeError
from ypbridge.model.library import load_schema
from ypbridge.model.modules import SHARED_MODULES
from ypbridge.model.schema import Kind, Node, Schema
from ypbridge.model.tree import Tree
from ypbridge_sysrepo.connection import Connection
from ypbridge_sysrepo.threads import Threads

log = logging.getLogger(__name__)

_LIBRARY = "ietf-yang-library:modules-state"


def installed_modules(connection: Connection) -> list[Tree]:
    with connection.session("operational") as session:
        modules: list[Tree] = session.get(f"/{_LIBRARY}", providers=False)[_LIBRARY]["module"]
    return modules


def implemented(modules: Iterable[Tree]) -> dict[str, Tree]:
    return {each["name"]: each for each in modules if each["conformance-type"] == "implement"}


def is_ours(module: str) -> bool:
    """Whether no program but the agent has a use for this module."""
    return module.startswith(("ietf-yp-", "ypbridge-"))


def xpath_of(tables: Iterable[Node]) -> str:
    """An XPath for these tables, each named by the highest node that holds no other."""
    wanted = set(tables)
    tops = (next(n for n in table.lineage if wanted.issuperset(n.tables)) for table in wanted)
    return " | ".join(sorted({node.path for node in tops}))


class Modules:
    def __init__(self, connection: Connection, threads: Threads) -> None:
        self.schema: Schema
        #: Told of each later schema.
        self.listener: Callable[[Schema], None] | None = None
        self._connection = connection
        self._threads = threads
        self._content_id: int | None = None
        self._left_out: list[str] = []
        self._loading = asyncio.Lock()

    async def catch_up(self) -> None:
        """Loads the schema, unless the modules are what they were."""
        async with self._loading:
            if loaded := await self._threads.run(self._load):
                self._content_id, self.schema, self._left_out = loaded
                if self.listener is not None:
                    self.listener(self.schema)

    async def read(self, read: Callable[[], Tree]) -> Tree:
        """Runs a blocking read, and makes sure that its result belongs to `schema`."""
        expected = self._content_id

        def guarded() -> Tree | None:
            try:
                document = read()
            except YpbridgeError:
                if self._connection.content_id == expected:
                    raise
                return None
            return self.known(document) if self._connection.content_id == expected else None

        document = await self._threads.run(guarded)
        if document is None or expected != self._content_id:
            await self.catch_up()
            raise ModulesChanged("the YANG modules changed during the read")
        return document

    def known(self, document: Tree) -> Tree:
        """The document without the nodes of modules that could not be compiled."""
        return _pruned(self.schema.root, document) if self._left_out else document

    def _load(self) -> tuple[int, Schema, list[str]] | None:
        content_id = self._connection.content_id
        if content_id == self._content_id:
            return None
        modules = installed_modules(self._connection)
        present = implemented(modules)
        for name, features in SHARED_MODULES.items():
            if name not in present or not set(features) <= set(present[name].get("feature", ())):
                raise YpbridgeError(f"sysrepo lacks {name} or its features: run 'ypbridge setup'")
        files = (part.get("schema") for m in modules for part in (m, *m.get("submodule", ())))
        folders = {Path(urlsplit(file).path).parent: None for file in files if file}
        places = [self._connection.repository / "yang", *folders]
        try:
            return content_id, load_schema(modules, places), []
        except YpbridgeError:
            left_out = _uncompilable(modules, places)
            return content_id, load_schema(_without(modules, left_out), places), left_out


class ModulesChanged(SourceUnavailable):
    """The schema has been replaced; read again with the new one's nodes."""


def _uncompilable(modules: list[Tree], folders: list[Path]) -> list[str]:
    """The modules that libyang takes and yangson does not: one must not cost us all the rest."""
    left_out = [name for name in implemented(modules) if name not in SHARED_MODULES]
    reasons = {}

    def admit(group: list[str]) -> None:
        rest = [name for name in left_out if name not in group]
        try:
            load_schema(_without(modules, rest), folders)
            left_out[:] = rest
        except YpbridgeError as error:
            reasons[group[0]] = error
            if len(group) > 1:
                admit(group[: len(group) // 2])
                admit(group[len(group) // 2 :])

    # A module may have failed only because one that it augments had not been admitted yet.
    before = None
    while left_out and left_out != before:
        before = left_out.copy()
        admit(before)
    for name in left_out:
        log.error("module %s cannot be subscribed to: %s", name, reasons[name])
    return left_out


def _without(modules: list[Tree], names: list[str]) -> list[Tree]:
    return [m | {"conformance-type": "import"} if m["name"] in names else m for m in modules]


def _pruned(node: Node, content: Any) -> Any:
    if node.kind not in (Kind.ROOT, Kind.CONTAINER, Kind.LIST):
        return content
    if isinstance(content, list):
        return [_pruned(node, entry) for entry in content]
    known = node.children
    return {name: _pruned(known[name], part) for name, part in content.items() if name in known}

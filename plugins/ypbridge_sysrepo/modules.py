"""Compiles the schema of the modules in sysrepo, and follows changes to them."""

import asyncio
import concurrent.futures
import contextlib
import logging
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from ypbridge.engine.source import SourceUnavailable
from ypbridge.model.data.respell import Respeller
from ypbridge.model.data.tree import Tree
from ypbridge.model.errors import YpbridgeError
from ypbridge.model.schema.library import load_schema
from ypbridge.model.schema.modules import SHARED_MODULES
from ypbridge.model.schema.nodes import Kind, Node, Schema
from ypbridge_sysrepo.connection import Connection
from ypbridge_sysrepo.threads import Threads

log = logging.getLogger(__name__)

_LIBRARY = "ietf-yang-library:modules-state"
#: These only add to what is said of an interface.
_DISPENSABLE = ("iana-if-type", "ietf-ip")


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


class _Version(NamedTuple):
    #: A hash of the modules' names, revisions and features, so an earlier one can return.
    content_id: int
    #: When a module's file last came or went.
    files_changed_ns: int


class _Overtaken(Exception):
    """The modules changed during a load, so its outcome says nothing about them."""


class Modules:
    def __init__(self, connection: Connection, threads: Threads) -> None:
        self.schema: Schema
        self.respeller: Respeller
        #: Told of each later schema.
        self.listener: Callable[[Schema], None] | None = None
        self._connection = connection
        self._threads = threads
        self._version: _Version | None = None
        self._left_out: list[str] = []
        self._compiled: list[Tree] = []
        #: The set of modules that could not be compiled, and why. Trying again would not help.
        self._hopeless: tuple[_Version, str] | None = None
        self._closed = False
        self._loading = asyncio.Lock()

    def close(self) -> None:
        """Cuts short a load that is under way."""
        self._closed = True

    async def catch_up(self) -> None:
        """Loads the schema, unless the modules are what they were."""
        async with self._loading:
            if loaded := await self._threads.run(self._load):
                self._version, self.schema, self._left_out = loaded
                self.respeller = Respeller(self.schema)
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
        """The document in canonical form, without the modules that could not be compiled."""
        document = self.respeller.canonical(document)
        return _pruned(self.schema.root, document) if self._left_out else document

    @property
    def _content_id(self) -> int | None:
        return self._version.content_id if self._version else None

    def _look(self) -> _Version:
        content_id, files_changed_ns = self._connection.content_id, 0
        with contextlib.suppress(OSError):
            files_changed_ns = (self._connection.repository / "yang").stat().st_mtime_ns
        return _Version(content_id, files_changed_ns)

    def _load(self) -> tuple[_Version, Schema, list[str]] | None:
        while (version := self._look()) != self._version:
            with contextlib.suppress(_Overtaken):
                return version, *self._load_version(version)
        return None

    def _load_version(self, version: _Version) -> tuple[Schema, list[str]]:
        if self._hopeless is not None and self._hopeless[0] == version:
            raise YpbridgeError(self._hopeless[1])
        modules = installed_modules(self._connection)
        present = implemented(modules)
        _check_presence(present)
        files = (part.get("schema") for m in modules for part in (m, *m.get("submodule", ())))
        folders = {Path(urlsplit(file).path).parent: None for file in files if file}
        places = [self._connection.repository / "yang", *folders]
        try:
            schema, left_out = self._compile(modules, places, version)
        except YpbridgeError as error:
            self._hopeless = version, str(error)
            raise
        self._compiled = [entry for name, entry in present.items() if name not in left_out]
        return schema, left_out

    def _compile(
        self, modules: list[Tree], folders: list[Path], version: _Version
    ) -> tuple[Schema, list[str]]:
        """Leaves out what libyang takes and yangson does not: one must not cost us all the rest."""
        reasons: dict[str, YpbridgeError] = {}
        schema: Schema
        left_out: list[str]

        def attempt(left_out: list[str]) -> Schema:
            if self._closed:
                raise concurrent.futures.CancelledError
            if self._look() != version:
                raise _Overtaken
            try:
                return load_schema(_without(modules, left_out), folders, validated=True)
            except YpbridgeError:
                if self._look() != version:
                    raise _Overtaken from None
                raise

        def admit(group: list[str]) -> None:
            nonlocal schema, left_out
            rest = [name for name in left_out if name not in group]
            try:
                schema, left_out = attempt(rest), rest
            except YpbridgeError as error:
                reasons[group[0]] = error
                if len(group) > 1:
                    admit(group[: len(group) // 2])
                    admit(group[len(group) // 2 :])

        with contextlib.suppress(YpbridgeError):
            return attempt([]), []
        # Each attempt takes most of a second, so suspect only the modules that are new.
        left_out = [
            name
            for name, entry in implemented(modules).items()
            if name not in SHARED_MODULES and entry not in self._compiled
        ]
        schema, before = attempt(left_out), None
        # A module may have failed only because one that it augments had not been admitted yet.
        while left_out and left_out != before:
            before = left_out
            admit(before)
        for name in left_out:
            log.error("module %s cannot be subscribed to: %s", name, reasons[name])
        return schema, left_out


class ModulesChanged(SourceUnavailable):
    """The schema has been replaced; read again with the new one's nodes."""


def _check_presence(present: dict[str, Tree]) -> None:
    for name, features in SHARED_MODULES.items():
        if name in present and set(features) <= set(present[name].get("feature", ())):
            continue
        if name not in _DISPENSABLE and (name not in present or is_ours(name)):
            raise YpbridgeError(f"sysrepo lacks {name} or its features: run 'ypbridge setup'")
        log.warning("sysrepo lacks %s or its features, so their data is left out", name)


def _without(modules: list[Tree], names: list[str]) -> list[Tree]:
    return [m | {"conformance-type": "import"} if m["name"] in names else m for m in modules]


def _pruned(node: Node, content: Any) -> Any:
    if node.kind not in (Kind.ROOT, Kind.CONTAINER, Kind.LIST):
        return content
    if isinstance(content, list):
        return [_pruned(node, entry) for entry in content]
    known = node.children
    return {name: _pruned(known[name], part) for name, part in content.items() if name in known}

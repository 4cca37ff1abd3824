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
from ypbridge.model.schema.mounts import Mount, mount_points, outside_mounts, with_mounts
from ypbridge.model.schema.nodes import Kind, Node, Schema
from ypbridge_sysrepo.connection import Connection
from ypbridge_sysrepo.mounts import MODULE as SCHEMA_MOUNT
from ypbridge_sysrepo.mounts import read_mounts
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
    # In an XPath, sysrepo refuses the name of a module that is only mounted.
    return " | ".join(sorted({outside_mounts(node).path for node in tops}))


class _Version(NamedTuple):
    #: A hash of the modules' names, revisions and features, so an earlier one can return.
    content_id: int
    #: When a module's file last came or went.
    files_changed_ns: int


class _Loaded(NamedTuple):
    version: _Version
    unmounted: Schema
    left_out: list[str]
    #: Those of `unmounted`, with their labels.
    points: dict[Node, str]
    mounts: dict[str, Mount]
    schema: Schema


class _Overtaken(Exception):
    """The modules changed during a load, so its outcome says nothing about them."""


class Modules:
    def __init__(
        self, connection: Connection, threads: Threads, sourced: Iterable[str] = ()
    ) -> None:
        self.schema: Schema
        self.respeller: Respeller
        #: Told of each later schema.
        self.listener: Callable[[Schema], None] | None = None
        self._connection = connection
        self._threads = threads
        self._sourced = frozenset(sourced)
        self._loaded: _Loaded | None = None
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
                self._loaded, self.schema = loaded, loaded.schema
                self.respeller = Respeller(self.schema)
                if self.listener is not None:
                    self.listener(self.schema)

    @property
    def is_loading(self) -> bool:
        return self._loading.locked()

    def may_describe_mounts(self, module: str | None) -> bool:
        """Whether a change in this module's operational data calls for `catch_up`.

        Once something is mounted, pushes under it are many and a look is dear: `read` notices.
        """
        if self._loaded is None or not self._loaded.points:
            return False
        hosts = () if self._loaded.mounts else (p.lineage[0].module for p in self._loaded.points)
        return module in (None, SCHEMA_MOUNT, *hosts)

    async def read(self, read: Callable[[], Tree]) -> Tree:
        """Runs a blocking read, and makes sure that its result belongs to `schema`."""
        loaded = self._loaded
        assert loaded is not None

        def is_current() -> bool:
            return self._connection.content_id == loaded.version.content_id

        def guarded() -> Tree | None:
            try:
                document = read()
            except YpbridgeError:
                if is_current():
                    raise
                return None
            if not is_current():
                return None
            pruned = self._without_unknown(document)
            # A mount does not change the content id, and shows only as nodes that we lack.
            points = loaded.points if pruned != document else {}
            if points and read_mounts(self._connection, points) != loaded.mounts:
                return None
            return self.respeller.canonical(pruned)

        document = await self._threads.run(guarded)
        if document is None or loaded is not self._loaded:
            await self.catch_up()
            raise ModulesChanged("the YANG modules changed during the read")
        return document

    def known(self, document: Tree) -> Tree:
        """The document in canonical form, without the modules that could not be compiled."""
        return self.respeller.canonical(self._without_unknown(document))

    def _without_unknown(self, document: Tree) -> Tree:
        assert self._loaded is not None
        tops = {point.lineage[0].member for point in self._loaded.points}
        if self._loaded.left_out or not tops.isdisjoint(document):
            document = _pruned(self.schema.root, document)
        return document

    def _look(self) -> _Version:
        content_id, files_changed_ns = self._connection.content_id, 0
        with contextlib.suppress(OSError):
            files_changed_ns = (self._connection.repository / "yang").stat().st_mtime_ns
        return _Version(content_id, files_changed_ns)

    def _load(self) -> _Loaded | None:
        loaded = self._loaded
        while loaded is None or self._look() != loaded.version:
            version = self._look()
            with contextlib.suppress(_Overtaken):
                schema, left_out = self._load_version(version)
                loaded = _Loaded(version, schema, left_out, mount_points(schema), {}, schema)
        if (mounts := read_mounts(self._connection, loaded.points)) != loaded.mounts:
            loaded = loaded._replace(mounts=mounts, schema=with_mounts(loaded.unmounted, mounts))
        return None if loaded is self._loaded else loaded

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
                listed = _without(modules, left_out)
                return load_schema(listed, folders, validated=True, sourced=self._sourced)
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
    children = ((node.find(name), part) for name, part in content.items())
    return {child.member: _pruned(child, part) for child, part in children if child is not None}

"""The operations that read: get, get-config, get-data and get-schema."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ypbridge.encode import codec_for
from ypbridge.encode.xml_codec import escape
from ypbridge.engine.store import OPERATIONAL, RUNNING
from ypbridge.model.counters import NO_COUNTERS, Counters
from ypbridge.model.data.tree import Key, Tree, assemble, merge, rows
from ypbridge.model.data.xmldata import rewrite_prefixes, subtree_from_xml
from ypbridge.model.errors import DataError
from ypbridge.model.filters.selection import PathSelection, Selection
from ypbridge.model.filters.subtree import SubtreeSelection
from ypbridge.model.filters.xpath import XPathSelection
from ypbridge.model.schema.nodes import Node, Schema, suggestion
from ypbridge.netconf.backend import Backend
from ypbridge.netconf.errors import ProtocolError
from ypbridge.netconf.messages import NC, data, element
from ypbridge.netconf.request import Request
from ypbridge.netconf.session import Handler, Session

STARTUP = "startup"
_MONITORING = "ietf-netconf-monitoring"


class Reading:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self.handlers = {
            "/ietf-netconf:get": Handler(self._get),
            "/ietf-netconf:get-config": Handler(self._get_config),
            "/ietf-netconf-nmda:get-data": Handler(self._get_data),
            f"/{_MONITORING}:get-schema": Handler(self._get_schema),
        }

    async def _get(self, session: Session, request: Request) -> Iterable[bytes]:
        """RFC 6241 §7.7 asks for running too, of which some may not be in use."""
        backend, selection = self._backend, await self._readable(session, request)
        running = await self._running(request.schema, selection)
        if any(rows(table, running) for table in (*selection.tables, *selection.context)):
            # A filter's conditions are about the merged entry, and not about either half.
            state = await backend.engine.read(OPERATIONAL, _Unfiltered(selection))
            document = await backend.off_loop(
                lambda: _selected(selection, merge(request.schema.root, running, state))
            )
        else:
            document = await backend.engine.read(OPERATIONAL, selection)
        return data(codec_for(request.schema, "xml"), document)

    async def _get_config(self, session: Session, request: Request) -> Iterable[bytes]:
        (source,) = request.arguments["source"]
        return data(codec_for(request.schema, "xml"), await self._read(session, request, source))

    async def _get_data(self, session: Session, request: Request) -> Iterable[bytes]:
        schema, arguments = request.schema, request.arguments
        name = datastore_name(arguments["datastore"], RUNNING, STARTUP, OPERATIONAL)
        document = await self._read(session, request, name)
        if (config := arguments.get("config-filter")) is not None:
            kept = await self._backend.off_loop(lambda: _of_kind(schema.root, document, config))
            document = kept or {}
        namespace = schema.modules[request.operation.module].namespace
        return data(codec_for(schema, "xml"), document, namespace)

    async def _read(self, session: Session, request: Request, name: str) -> Tree:
        backend, selection = self._backend, await self._readable(session, request)
        if name == OPERATIONAL:
            return await backend.engine.read(OPERATIONAL, selection)
        if name == STARTUP:
            document = await backend.datastore.read_startup()
        else:
            document = await self._running(request.schema, selection)
        return await backend.off_loop(lambda: _selected(selection, document))

    async def _readable(self, session: Session, request: Request) -> Selection:
        if any(member.endswith("with-defaults") for member in request.arguments):
            raise DataError("with-defaults is not supported", tag="operation-not-supported")
        # Made for each read: a selection keeps what it has seen of one datastore.
        selection = await self._backend.off_loop(lambda: _selection(request))
        return self._backend.policy.rules.restrict(selection, session.user)

    async def _running(self, schema: Schema, selection: Selection) -> Tree:
        """The whole configuration of the modules that a selection looks at."""
        tops = [table.lineage[0] for table in (*selection.tables, *selection.context)]
        modules = {top.module for top in tops if top.config}
        stored = {name for name in modules if not schema.modules[name].private}
        return await self._backend.datastore.read_running(stored) if stored else {}

    async def _get_schema(self, session: Session, request: Request) -> Iterable[bytes]:
        """RFC 6022 §3.1."""
        arguments, files = request.arguments, schema_files(request.schema)
        name, version = arguments["identifier"], arguments.get("version")
        if arguments.get("format", f"{_MONITORING}:yang") != f"{_MONITORING}:yang":
            raise DataError("schemas are available in the format 'yang' only")
        found = [file for (n, v), (_, file) in files.items() if n == name and version in (None, v)]
        if not found:
            names = [n for n, _ in files]
            hint = f" in version {version!r}" if name in names else suggestion(name, names)
            raise DataError(f"there is no schema {name!r}{hint}")
        if len(found) > 1:
            reason = f"{name!r} exists in several versions"
            raise ProtocolError("application", "operation-failed", reason, None, "data-not-unique")
        source = await self._backend.off_loop(lambda: _escaped_source(found[0]))
        return [element("data", source, request.schema.modules[_MONITORING].namespace)]


class _Unfiltered(Selection):
    """All of the tables that another selection looks at."""

    def __init__(self, other: Selection) -> None:
        self.tables = tuple(dict.fromkeys((*other.tables, *other.context)))
        self.nested = tuple(table for table in other.needed if table.owner)
        self.wants_counters = other.wants_counters or other.reads_counters
        self.identity = "unfiltered", self.wants_counters, *(table.path for table in self.nested)

    def project(self, table: Node, key: Key, value: Any, counters: Counters) -> Any:
        return value


def datastore_name(identity: str, *allowed: str) -> str:
    name = identity.removeprefix("ietf-datastores:")
    if name not in allowed:
        raise DataError(f"this operation works on {' and '.join(allowed)}, not on {identity}")
    return name


def schema_files(schema: Schema) -> dict[tuple[str, str], tuple[str, Path]]:
    """The namespace and the file of each module and submodule, by its name and revision."""
    return {
        identifier: (schema.modules[source.main_module[0]].namespace, Path(source.path))
        for identifier, source in schema.model.schema_data.modules.items()
    }


def _escaped_source(file: Path) -> bytes:
    try:
        return escape(file.read_text(encoding="utf-8", errors="replace"))
    except OSError as error:
        reason = f"cannot read {file.name}: {error.strerror}"
        raise DataError(reason, tag="operation-failed") from None


def _selection(request: Request) -> Selection:
    """In a read, a name that the schema lacks is no error: it selects nothing (RFC 6241 §6)."""
    schema, arguments = request.schema, request.arguments
    subtree, xpath = arguments.get("subtree-filter"), arguments.get("xpath-filter")
    if (given := request.raw.get("filter")) is not None:
        kind = given.get("type", given.get(f"{NC}type", "subtree"))
        select = given.get("select", given.get(f"{NC}select"))
        if kind == "subtree":
            subtree = subtree_from_xml(schema, given)
        elif kind != "xpath":
            info = {"bad-attribute": "type", "bad-element": "filter"}
            raise ProtocolError("protocol", "bad-attribute", "type is subtree or xpath", info)
        elif select is None:
            info = {"bad-attribute": "select", "bad-element": "filter"}
            raise ProtocolError("protocol", "missing-attribute", "xpath needs a select", info)
        else:
            xpath = rewrite_prefixes(schema, select, given.nsmap)
    if xpath is not None:
        selection = XPathSelection(schema, xpath, strict=False)
        if not selection.is_node_set:  # RFC 6241 §8.9.1
            raise DataError("the XPath expression does not select nodes")
        return selection
    if subtree is not None:
        return SubtreeSelection(schema, subtree, strict=False)
    return PathSelection(schema, "/")


def _selected(selection: Selection, document: Tree) -> Tree:
    if selection.context:
        selection.prepare(document)
    contents = []
    for table in selection.tables:
        entries = rows(table, document).items()
        projected = (selection.project(table, key, value, NO_COUNTERS) for key, value in entries)
        if values := [value for value in projected if value is not None]:
            contents.append((table, values if table.keys else values[0]))
    return assemble(contents)


def _of_kind(node: Node, value: Any, config: bool) -> Any:
    """The configuration in a value, or its state with the keys that lead there. None if none."""
    if not node.config or not node.children:
        return value if node.config == config else None
    if isinstance(value, list):
        return [kept for entry in value if (kept := _of_kind(node, entry, config))] or None
    members = {
        member: kept
        for member, content in value.items()
        if member in node.children
        and (kept := _of_kind(node.children[member], content, config)) is not None
    }
    if members or (config and node.presence):
        return {name: value[name] for name in node.keys} | members
    return None

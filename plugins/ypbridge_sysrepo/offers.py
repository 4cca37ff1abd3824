"""What the agent offers sysrepo's other users: its state on request, and its operations."""

import re
from typing import Any

from ypbridge.engine.core import Engine
from ypbridge.engine.datastore import Datastore
from ypbridge.engine.store import OPERATIONAL, Rank
from ypbridge.model.data.tree import Key, Tree, assemble, key_of, rows
from ypbridge.model.errors import YpbridgeError
from ypbridge.model.filters.selection import PathSelection
from ypbridge.model.schema.modules import PRIVATE_MODULES
from ypbridge.model.schema.nodes import Kind, Node, Schema
from ypbridge.model.schema.shipped import is_supported
from ypbridge.model.syntax.ypath import Step
from ypbridge_sysrepo import interfaces
from ypbridge_sysrepo.configuration import SUBSCRIPTIONS
from ypbridge_sysrepo.connection import Connection
from ypbridge_sysrepo.daemons import Providers
from ypbridge_sysrepo.layers import paced
from ypbridge_sysrepo.modules import is_ours
from ypbridge_sysrepo.relay.messages import Plan, Provider

_INTERFACES = "ietf-interfaces:interfaces"
_CAPABILITIES = "ietf-system-capabilities:system-capabilities"
# Other daemons provide data under these nodes too. sysrepo would refuse one of them a path that
# we had taken, so ours are spelt as nobody else's are. It asks providers in the order of their
# paths' lengths: we come after those of the whole list, who wipe what they find, and before those
# of an entry's children, who need the entry.
_SHARED = {f"{interfaces.TABLE} ": _INTERFACES, f"/{_CAPABILITIES}/*": _CAPABILITIES}
_ONE_INTERFACE = re.compile(rf"""{interfaces.TABLE}\[name=(['"])((?:(?!\1).)*)\1](/[\w:.-]+)*""")


class Offers:
    def __init__(
        self, datastore: Datastore, engine: Engine, others: interfaces.InterfaceReader
    ) -> None:
        self._datastore = datastore
        self._engine = engine
        self._others = others

    def plan(self, connection: Connection) -> Plan:
        """What the relay is to subscribe to. Blocks."""
        schema, providers = self._engine.schema, []
        for top in _own_tops(schema):
            listed = Providers(top.module)
            with connection.session("operational") as session:
                listed.look(session)
            if listed.alive.get(top.path):
                raise YpbridgeError("another ypbridge is running on this sysrepo")
            abandoned = top.path in listed.alive
            providers.append(
                Provider(module=top.module, path=top.path, shared=False, abandoned=abandoned)
            )
        for path, member in _SHARED.items():
            module = member.partition(":")[0]
            if is_supported(schema, path.rstrip(" /*")):
                providers.append(Provider(module=module, path=path, shared=True, abandoned=False))
        operations = [
            operation.path
            for node in (schema.root, *(n for top in _own_tops(schema) for n in top.walk()))
            for operation in node.operations.values()
            if operation.kind is Kind.OPERATION and _is_installed_by_us(schema, operation)
        ]
        return Plan(providers=providers, operations=operations, configuration=SUBSCRIPTIONS)

    async def provide(self, path: str, xpath: str, own_read: bool) -> Tree:
        top = _SHARED.get(path, path[1:])
        if not own_read:
            return await self._state(top, xpath)
        # Our own read wants the others' data alone, but their providers need entries to add to.
        return await self._interface_names() if top == _INTERFACES else {}

    async def invoke(self, path: str, request: Tree) -> None:
        operation, content, keys = self._engine.schema.node(path), request, list[Key]()
        for node in operation.lineage:
            content = content[node.member][0] if node.keys else content[node.member]
            if node.keys:
                keys.append(key_of(node, content))
        self._datastore.application.invoke(operation, tuple(keys), content)

    async def _state(self, top: str, xpath: str) -> Tree:
        engine, steps = self._engine, [Step(top)]
        if top == _INTERFACES and (match := _ONE_INTERFACE.fullmatch(xpath)):
            steps.append(Step("interface", (("name", match[2]),)))
        selection = PathSelection(engine.schema, steps)
        document = await engine.read(OPERATIONAL, selection, skip=self._datastore)
        if top not in _SHARED.values():
            return document
        contents = [(table, await self._own_part(table, document)) for table in selection.tables]
        own = assemble((t, values if t.keys else values[0]) for t, values in contents if values)
        return own if top == _INTERFACES else _without_private(own, self._engine.schema)

    async def _own_part(self, table: Node, document: Tree) -> list[Tree]:
        """The table's values without what other daemons said: sysrepo has that fresher."""
        store, values = self._engine.store, []
        async for key in paced(rows(table, document)):
            own = store.merged(OPERATIONAL, table.path, key, Rank.KERNEL)
            if own is not None:
                values.append(own.materialized())
        return await self._others.fill_gaps(values) if table.path == interfaces.TABLE else values

    async def _interface_names(self) -> Tree:
        store = self._engine.store
        keys = paced(list(store.entries(OPERATIONAL, store.schema.tables[interfaces.TABLE])))
        ours = (
            k
            async for k in keys
            if store.merged(OPERATIONAL, interfaces.TABLE, k, Rank.KERNEL, nested=False)
        )
        return {_INTERFACES: {"interface": [{"name": name} async for (name,) in ours]}}


def _without_private(content: Any, schema: Schema) -> Any:
    """What only our own port can do must not be taken for a capability of netopeer2."""
    if isinstance(content, list):
        entries = (entry for entry in content if not _selects_private(entry, schema))
        return [_without_private(entry, schema) for entry in entries]
    if not isinstance(content, dict):
        return content
    shared = (member for member in content if member.partition(":")[0] not in PRIVATE_MODULES)
    return {member: _without_private(content[member], schema) for member in shared}


def _selects_private(entry: Any, schema: Schema) -> bool:
    selector = entry.get("node-selector", "") if isinstance(entry, dict) else ""
    named = (schema.modules.get(name) for name in re.findall(r"/([\w.-]+):", selector))
    return any(module is None or module.private for module in named)


def _is_installed_by_us(schema: Schema, node: Node) -> bool:
    return is_ours(node.module) and not schema.modules[node.module].private


def _own_tops(schema: Schema) -> list[Node]:
    return [top for top in schema.root.children.values() if _is_installed_by_us(schema, top)]

"""What sysrepo adds to the kernel's interfaces: other daemons' data, and descriptions."""

import asyncio
import time

from ypbridge.engine.store import OPERATIONAL, Layer, Rank, Store
from ypbridge.model.data.tree import Key, Tree, rows
from ypbridge.model.schema.nodes import Node
from ypbridge_sysrepo import layers
from ypbridge_sysrepo.connection import Connection, Session
from ypbridge_sysrepo.link_status import PUSHED_LEAVES, LinkStatus
from ypbridge_sysrepo.modules import Modules
from ypbridge_sysrepo.operational import ModuleReader

MODULE = "ietf-interfaces"
TABLE = "/ietf-interfaces:interfaces/interface"

#: A collection waits this much longer for other daemons than they took last time, and then goes
#: ahead with the kernel's data and what they last said.
PATIENCE_SECONDS = 0.2
#: The same, when it is not known yet how long they take.
FIRST_PATIENCE_SECONDS = 1.0


class InterfaceReader(ModuleReader):
    """Does nothing at all while no other daemon has data here, and never fails a collection."""

    def __init__(
        self,
        connection: Connection,
        modules: Modules,
        store: Store,
        layer: Layer,
        status: LinkStatus,
    ) -> None:
        super().__init__(MODULE, connection, modules, layer)
        self._status = status
        # What is said of one of our interfaces must not keep it alive once the kernel drops it.
        self._additions = store.layer(OPERATIONAL, Rank.OTHER_DAEMONS, overlay=True)
        self._descriptions = store.layer(OPERATIONAL, Rank.CONFIGURATION, overlay=True)
        self._ours: set[str] = set()
        self._merged = store.merged
        self._paths = [path for path in store.schema.tables if path.startswith(f"/{MODULE}:")]
        self._unread = set(self._paths)
        self._began = 0.0

    async def refresh(self, tables: list[Node]) -> None:
        paths = [table.path for table in tables]
        news = not self._unread.isdisjoint(paths)
        if not (news or self._is_shared()):
            return
        patience = FIRST_PATIENCE_SECONDS if news else PATIENCE_SECONDS + 2 * self._read_seconds
        overdue = self._task is not None and 0 < self._began < time.monotonic() - patience
        read = self._request(paths)
        if not (overdue or self._failures):
            await asyncio.wait([read], timeout=patience)

    def touch(self) -> None:
        self._unread = set(self._paths)
        super().touch()

    async def read_descriptions(self) -> None:
        def read() -> Tree:
            with self._connection.session("running") as session:
                return session.get(f"{TABLE}/description")

        document = await self._modules.read(read)
        table = self._modules.schema.tables[TABLE]
        await layers.replace(self._descriptions, table, rows(table, document))

    def _is_shared(self) -> bool:
        held = (self._layer.entries.get(path) for path in self._paths)
        has_data = any(held) or self._additions.entries.get(TABLE)
        return bool(has_data or self._providers.alive or self._failures)

    def _poll_seconds(self) -> float | None:
        return super()._poll_seconds() if self._is_shared() else None

    async def _read(self, paths: set[str]) -> None:
        self._unread -= paths
        self._began = time.monotonic()
        try:
            with self._status.names_pushed() as self._ours:
                await super()._read(paths)
        finally:
            self._began = 0.0

    def _get(self, session: Session, xpath: str, providers: bool) -> Tree:
        # A default, such as `enabled`, would be sysrepo's guess at what the kernel knows.
        return session.get(xpath, providers=providers)

    async def _store(self, table: Node, document: Tree) -> None:
        if table.path != TABLE:
            await super()._store(table, document)
            return
        theirs: dict[Key, Tree] = {}
        additions: dict[Key, Tree] = {}
        async for key, entry in layers.paced(rows(table, document).items()):
            ours = key[0] in self._ours or self._merged(OPERATIONAL, TABLE, key, Rank.KERNEL)
            if ours:
                entry = {m: v for m, v in entry.items() if m == "name" or m not in PUSHED_LEAVES}
            if len(entry) > 1:
                # We give sysrepo no `type`, so an entry with one stands without the kernel.
                (additions if ours and "type" not in entry else theirs)[key] = entry
        await layers.replace(self._additions, table, additions)
        await layers.replace(self._layer, table, theirs)

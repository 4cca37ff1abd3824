"""What sysrepo adds to the kernel's interfaces: other daemons' data, and descriptions."""

import asyncio
import logging
import time

from ypbridge.engine.store import OPERATIONAL, Rank, Store
from ypbridge.model.counters import materialize
from ypbridge.model.data.tree import Key, Tree, rows
from ypbridge.model.schema.nodes import Node
from ypbridge.model.schema.shipped import is_supported
from ypbridge_sysrepo import files, layers
from ypbridge_sysrepo.connection import Connection, Session
from ypbridge_sysrepo.gaps import differences, gaps
from ypbridge_sysrepo.link_status import STATUS_LEAVES, LinkStatus
from ypbridge_sysrepo.modules import Modules
from ypbridge_sysrepo.operational import SLOW_POLL_SECONDS, ModuleReader

log = logging.getLogger(__name__)

MODULE = "ietf-interfaces"
TABLE = "/ietf-interfaces:interfaces/interface"

#: A collection waits this much longer for other daemons than they took last time, and then goes
#: ahead with the kernel's data and what they last said.
PATIENCE_SECONDS = 0.2
#: The same, when it is not known yet how long they take.
FIRST_PATIENCE_SECONDS = 1.0
#: The same for one of sysrepo's readers, whose lock may be what our read is waiting for.
READER_PATIENCE_SECONDS = 0.5
#: Finding out what other daemons report, while nobody subscribes, takes at most this share of time.
SURVEY_DUTY = 0.02


class InterfaceReader(ModuleReader):
    """Does nothing at all while no other daemon has data here, and never fails a collection."""

    def __init__(
        self,
        connection: Connection,
        modules: Modules,
        store: Store,
        rank: Rank,
        status: LinkStatus,
    ) -> None:
        super().__init__(MODULE, connection, modules, store.layer(OPERATIONAL, rank))
        self._status = status
        # What is said of one of our interfaces must not keep it alive once the kernel drops it.
        self._additions = store.layer(OPERATIONAL, rank, overlay=True)
        self._descriptions = store.layer(OPERATIONAL, Rank.CONFIGURATION, overlay=True)
        self._pushes: list[dict[str, Tree]] = []
        #: What other daemons last said of each interface.
        self._reported: dict[Key, Tree] = {}
        self._preferred = rank is Rank.PREFERRED_DAEMONS
        self._disputed: set[str] = set()
        self._survey: asyncio.TimerHandle | None = None
        self._ended = 0.0
        self._merged, self._keys_from = store.merged, store.keys_from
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

    def touch(self, *, joined: bool = False) -> None:
        self._unread = set(self._paths)
        super().touch()
        self._plan_survey(0 if joined else self._rest())

    def close(self) -> None:
        super().close()
        if self._survey is not None:
            self._survey.cancel()

    async def survey(self) -> None:
        """Learns what other daemons report, before the agent gives sysrepo anything."""
        await self.refresh([self._modules.schema.tables[TABLE]])

    async def fill_gaps(self, entries: list[Tree]) -> list[Tree]:
        """Our entries for one of sysrepo's readers, without what other daemons have told it.

        sysrepo neither shows a provider what came before it, nor asks it twice at a time. So the
        other providers cannot be asked now, and what they last reported counts.
        """
        provided = any(self._providers.alive.values())
        if provided:
            self._plan_survey(self._rest())
        elif TABLE in self._unread or self._task is not None:
            await asyncio.wait([self._request([TABLE])], timeout=READER_PATIENCE_SECONDS)
        if not self._reported:
            return entries
        table, filled = self._modules.schema.tables[TABLE], []
        async for entry in layers.paced(entries):
            theirs = self._reported.get((entry["name"],), {})
            # A status that we pushed covers theirs until our next push.
            covered = {} if provided else {m: theirs[m] for m in STATUS_LEAVES if m in theirs}
            filled.append(gaps(table, entry, theirs) | covered)
        return filled

    async def read_descriptions(self) -> None:
        def read() -> Tree:
            with self._connection.session("running") as session:
                return session.get(f"{TABLE}/description")

        supported = is_supported(self._modules.schema, f"{TABLE}/description")
        document = await self._modules.read(read) if supported else {}
        table = self._modules.schema.tables[TABLE]
        await layers.replace(self._descriptions, table, rows(table, document))

    def _rest(self) -> float:
        return self._ended + self._read_seconds / SURVEY_DUTY - time.monotonic()

    def _plan_survey(self, delay: float) -> None:
        """Has the interfaces read within `delay`, unless something else does that first."""
        if self._closed:
            return
        loop = asyncio.get_running_loop()
        if self._survey is not None:
            if self._survey.when() <= loop.time() + delay:
                return
            self._survey.cancel()
        self._survey = loop.call_later(delay, self._request, [TABLE])

    def _is_shared(self) -> bool:
        held = (self._layer.rows.lists.get(path) for path in self._paths)
        has_data = any(held) or self._additions.rows
        return bool(has_data or self._providers.alive or self._failures)

    def _poll_seconds(self) -> float | None:
        return super()._poll_seconds() if self._is_shared() else None

    async def _read(self, paths: set[str]) -> None:
        self._unread -= paths
        self._began = time.monotonic()
        if TABLE in paths and self._survey is not None:
            self._survey.cancel()
            self._survey = None
        shared = True
        try:
            with self._status.pushes() as self._pushes:
                await super()._read(paths)
            shared = self._is_shared()
        finally:
            self._began, self._ended = 0.0, time.monotonic()
            if shared:
                self._plan_survey(max(SLOW_POLL_SECONDS, self._rest()))

    def _get(self, session: Session, xpath: str, providers: bool) -> Tree:
        # A default, such as `enabled`, would be sysrepo's guess at what the kernel knows.
        document = session.get(xpath, providers=providers)
        echoes = [
            (entry, leaf)
            for entry in _entries(document)
            for push in self._pushes
            if (ours := push.get(entry["name"]))
            for leaf in STATUS_LEAVES
            if leaf in entry and entry[leaf] == ours.get(leaf)
        ]
        # A status that we pushed may be ours alone, agree with another daemon's, or cover it.
        names = {entry["name"] for entry, _ in echoes}
        theirs = self._their_status(session, providers, names) if echoes else {}
        for entry, leaf in echoes:
            entry.pop(leaf, None)
            if (entry["name"], leaf) in theirs:
                entry[leaf] = theirs[entry["name"], leaf]
        return document

    def _their_status(
        self, session: Session, providers: bool, names: set[str]
    ) -> dict[tuple[str, str], str]:
        documents = list(files.pushed_by_others(self._connection, MODULE, names))
        if providers:
            xpath = " | ".join(f"{TABLE}/{leaf}" for leaf in STATUS_LEAVES)
            documents.append(session.get(xpath, pushed=False))
        entries = (entry for document in documents for entry in _entries(document))
        return {(e["name"], leaf): e[leaf] for e in entries for leaf in STATUS_LEAVES if leaf in e}

    async def _observe(self, table: Node, document: Tree) -> None:
        if table.path == TABLE:
            entries = layers.paced(rows(table, document).items())
            self._reported = {key: entry async for key, entry in entries if len(entry) > 1}
            leaves = ((key, entry.keys() & STATUS_LEAVES) for key, entry in self._reported.items())
            self._status.cede({key: ceded async for key, ceded in layers.paced(leaves) if ceded})

    async def _store(self, table: Node, document: Tree) -> None:
        if table.path != TABLE:
            await super()._store(table, document)
            return
        theirs: dict[Key, Tree] = {}
        additions: dict[Key, Tree] = {}
        own_keys = self._keys_from(OPERATIONAL, TABLE, Rank.KERNEL)
        async for key, entry in layers.paced(self._reported.items()):
            own = self._merged(OPERATIONAL, TABLE, key, Rank.KERNEL) if key in own_keys else None
            if own is not None and not self._preferred:
                self._compare(table, materialize(own.value, own.counters.values), entry)
            ours = own is not None or any(key[0] in push for push in self._pushes)
            # We give sysrepo no `type`, so an entry with one stands without the kernel.
            (additions if ours and "type" not in entry else theirs)[key] = entry
        await layers.replace(self._additions, table, additions)
        await layers.replace(self._layer, table, theirs)

    def _compare(self, table: Node, ours: Tree, theirs: Tree) -> None:
        """Warns once of each leaf, however many interfaces it concerns."""
        paths = {leaf.path.removeprefix(f"{TABLE}/") for leaf in differences(table, ours, theirs)}
        if news := paths - self._disputed:
            self._disputed |= news
            log.warning(
                "another daemon and the agent differ on interface %r: %s. sysrepo's readers get "
                "the daemon's values; the agent's own clients get them only with --prefer-daemons",
                ours["name"],
                ", ".join(sorted(news)),
            )


def _entries(document: Tree) -> list[Tree]:
    entries: list[Tree] = document.get(f"{MODULE}:interfaces", {}).get("interface", [])
    return entries

"""Pushes the links' status to sysrepo, whose on-change subscribers see pushed data only."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Iterator, Mapping

from ypbridge.engine.store import OPERATIONAL, Entry, Rank, Store, Write
from ypbridge.model.counters import NO_COUNTERS
from ypbridge.model.data.tree import Key, Tree
from ypbridge.model.errors import DataError
from ypbridge.model.schema.nodes import Node
from ypbridge_sysrepo.connection import Connection, Session
from ypbridge_sysrepo.layers import paced
from ypbridge_sysrepo.threads import Threads

log = logging.getLogger(__name__)

STATUS_LEAVES = ("admin-status", "oper-status")
#: Our own subscribers are served first, and a burst of changes makes one push.
DELAY_SECONDS = 0.05
#: A push costs sysrepo time for every interface, changed or not; they take at most this share.
DUTY = 0.1
MAX_REST_SECONDS = 5.0


class LinkStatus:
    def __init__(self, connection: Connection, threads: Threads, store: Store, table: Node) -> None:
        self._connection = connection
        self._threads = threads
        self._store = store
        self._path = table.path
        self._session: Session | None = None
        self._current: dict[str, Tree] = {}
        self._pushed: dict[str, Tree] = {}
        self._pushing: dict[str, Tree] = {}
        self._readers: list[list[dict[str, Tree]]] = []
        self._ceded: Mapping[Key, set[str]] = {}
        self._changed = set(store.entries(OPERATIONAL, table))
        self._news = asyncio.Event()
        self._news.set()
        self._stop_listening = store.listen(OPERATIONAL, table, self._row_changed)

    @contextlib.contextmanager
    def pushes(self) -> Iterator[list[dict[str, Tree]]]:
        """Each version of our data, by name, that sysrepo may hold at any time within the block."""
        versions = [self._pushed, self._pushing]
        self._readers.append(versions)
        try:
            yield versions
        finally:
            self._readers = [each for each in self._readers if each is not versions]

    def cede(self, leaves: Mapping[Key, set[str]]) -> None:
        """Learns which leaves of which interfaces other daemons report."""
        before, self._ceded = self._ceded, leaves
        for key in {*before, *leaves}:
            if before.get(key) != leaves.get(key):
                self._note(key)

    async def run(self) -> None:
        failing = False
        while True:
            await self._news.wait()
            await asyncio.sleep(DELAY_SECONDS)
            self._news.clear()
            await self._take_changes()
            if self._current == self._pushed and not failing:
                continue
            began, status = time.monotonic(), self._current.copy()
            self._pushing = status
            for versions in self._readers:
                versions.append(status)
            try:
                await self._threads.run(self._push, status)
            except DataError as error:
                if not failing:
                    log.warning("cannot push the links' status to sysrepo: %s", error)
                failing = True
                self._news.set()
                await asyncio.sleep(MAX_REST_SECONDS)
                continue
            failing, self._pushed = False, status
            await asyncio.sleep(min((time.monotonic() - began) / DUTY, MAX_REST_SECONDS))

    def close(self) -> None:
        """What was pushed goes with the connection."""
        self._stop_listening()

    def _row_changed(
        self, _table: Node, key: Key, old: Entry | None, new: Entry | None, _write: Write
    ) -> None:
        # Other daemons' entries change with every reading, and seldom in their status.
        if key[0] in self._current or not (old and new and _has_same_status(old, new)):
            self._note(key)

    def _note(self, key: Key) -> None:
        self._changed.add(key)
        self._news.set()

    async def _take_changes(self) -> None:
        changed, self._changed = self._changed, set()
        async for key in paced(changed):
            (name,) = key
            entry = self._store.merged(OPERATIONAL, self._path, key, Rank.KERNEL, nested=False)
            value, ceded = entry.value if entry else {}, self._ceded.get(key, ())
            if status := {m: value[m] for m in STATUS_LEAVES if m in value and m not in ceded}:
                self._current[name] = {"name": name} | status
            else:
                self._current.pop(name, None)

    def _push(self, status: dict[str, Tree]) -> None:
        self._session = self._session or self._connection.session("operational")
        interfaces = {"interface": list(status.values())} if status else {}
        self._session.replace({"ietf-interfaces:interfaces": interfaces})


def _has_same_status(old: Entry, new: Entry) -> bool:
    """Counters are the sign of a link of ours, whose status another layer may cover."""
    if old.counters is not NO_COUNTERS or new.counters is not NO_COUNTERS:
        return False
    return list(map(old.value.get, STATUS_LEAVES)) == list(map(new.value.get, STATUS_LEAVES))

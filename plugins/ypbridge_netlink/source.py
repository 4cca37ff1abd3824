"""Keeps the table of links equal to the kernel's: by events, and by asking when they fall short.

Questions are answered on a thread while events go on being applied. So an answer counts only for
what no event has mentioned since the question was put.
"""

import asyncio
import contextlib
import itertools
import socket
from collections import deque
from collections.abc import AsyncIterator, Callable, Hashable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from ypbridge.engine.core import Engine
from ypbridge.engine.slices import SLICE_SECONDS
from ypbridge.engine.source import Source, SourceUnavailable
from ypbridge.engine.store import OPERATIONAL, Rank
from ypbridge.model.errors import YpbridgeError
from ypbridge.model.interfaces import INTERFACE_TABLE, IPV4, IPV6
from ypbridge.model.schema.nodes import Node
from ypbridge_netlink.kernel import Questions
from ypbridge_netlink.listener import DUMPS, Listener
from ypbridge_netlink.messages import (
    ALL_LINKS,
    Forwarding,
    LinkReport,
    MalformedMessage,
    Row,
    Wire,
    interrupted,
    parse,
    parse_samples,
)
from ypbridge_netlink.table import LinkTable

T = TypeVar("T")

#: Some changes have no event. With up to this many links, each collection reads all of them again.
AUDIT_ALL_LINKS = 32
#: With more, it reads this many in turn for each second since the last collection.
AUDIT_LINKS_PER_SECOND = 4
#: It waits until this many are due, since the first costs as much as several more.
AUDIT_LEAST_LINKS = 16
#: Each collection reads the IPv6 neighbours again, if there are at most this many.
AUDIT_NEIGHBORS = 256
#: The most links asked about in one go.
BATCH_LINKS = 256
#: How many rounds of dumps a collection waits for after lost events, before it gives up.
RESYNC_ROUNDS = 3
#: The pause between rounds of repair that did not succeed.
RETRY_SECONDS = 0.1


class NetlinkSource(Source):
    def __init__(self, options: Mapping[str, str] | None = None) -> None:
        super().__init__(options)
        self._cleanup = contextlib.ExitStack()
        self._asking = asyncio.Lock()
        self._repair: asyncio.Task[None] | None = None
        self._audit_queue: deque[int] = deque()
        self._pause_at = 0.0

    async def start(self, engine: Engine) -> None:
        self._clock, self._store = engine.clock, engine.store
        self._audited_at = self._clock.monotonic()
        layer = engine.store.layer(OPERATIONAL, Rank.KERNEL)
        self._table = LinkTable(layer, engine.schema.node(INTERFACE_TABLE), engine.clock)
        self._cleanup.callback(self._table.close)
        try:
            self._listener = Listener(self._table, engine.clock, self._start_repair)
            self._cleanup.callback(self._listener.close)
            self._questions = Questions()
            self._thread = ThreadPoolExecutor(1, "netlink")
            self._cleanup.callback(self._thread.shutdown, wait=False)
            self._cleanup.callback(self._thread.submit, self._questions.close)
            await self._settle()
        except (OSError, MalformedMessage) as error:
            raise YpbridgeError(f"cannot read the interfaces from netlink: {error}") from error
        self._table.starting = False

    def serves(self, datastore: str, table: Node) -> bool:
        return datastore == OPERATIONAL and table.path == INTERFACE_TABLE

    def watch(self, datastore: str, tables: tuple[Node, ...]) -> None:
        self._table.watched = bool(tables)

    async def refresh(self, datastore: str, tables: tuple[Node, ...], counters: bool) -> None:
        try:
            await self._collect(counters)
            await self._settle()
        except (OSError, MalformedMessage) as error:
            raise SourceUnavailable(f"netlink: {error}") from error
        if self._listener.owed:
            raise SourceUnavailable("the interfaces are changing faster than they can be read")

    async def stop(self) -> None:
        self._cleanup.close()
        if self._repair is not None:
            self._repair.cancel()
            await asyncio.wait([self._repair])

    def _start_repair(self) -> None:
        if (self._listener.owed or self._table.doubtful) and (
            self._repair is None or self._repair.done()
        ):
            self._repair = asyncio.create_task(self._repair_until_sure())

    async def _repair_until_sure(self) -> None:
        while self._listener.owed or self._table.doubtful:
            try:
                await self._repair_once()
                if not self._listener.owed:
                    continue
            except (OSError, MalformedMessage) as error:
                self._listener.warn("netlink did not answer", error)
            await asyncio.sleep(RETRY_SECONDS)

    async def _settle(self) -> None:
        """Does the repairs that are due, and brings the store up to date."""
        for _ in range(RESYNC_ROUNDS):
            # A repair that is under way has already struck its work off the lists.
            if self._listener.owed or self._table.doubtful or self._asking.locked():
                await self._repair_once()
            if not self._listener.owed:
                break
        self._table.retry_refused(self._store.max_entries - self._store.size)
        while not self._table.publish():
            await asyncio.sleep(0)
        self._start_repair()

    async def _repair_once(self) -> None:
        async with self._asking:
            for subject in DUMPS:
                if subject in self._listener.owed:
                    await self._dump(subject)
            doubtful = list(self._table.doubtful)
            for start in range(0, len(doubtful), BATCH_LINKS):
                await self._reread(doubtful[start : start + BATCH_LINKS])

    async def _dump(self, subject: str) -> None:
        questions = self._questions
        async with self._question() as heard:
            while self._listener.discarding:
                await self._listener.catch_up()
            self._listener.owed.discard(subject)
            complete = False
            try:
                if subject == "link":
                    for report in parse(await self._ask(questions.ipv6_settings)):
                        if isinstance(report, Forwarding) and (Forwarding, ALL_LINKS) not in heard:
                            self._table.set_forwarding(report)
                    complete = await self._take_links(await self._ask(questions.links), heard)
                else:
                    ask = questions.addresses if subject == "address" else questions.neighbors
                    lists = (IPV4, subject), (IPV6, subject)
                    complete = await self._take_rows(await self._ask(ask), heard, lists)
            finally:
                if not complete:
                    self._listener.owed.add(subject)

    async def _take_links(self, dump: list[bytes], heard: set[Hashable]) -> bool:
        table = self._table
        missing = set(table.interfaces)
        complete = True
        for datagram in dump:
            complete = complete and not interrupted(datagram)
            for report in parse(datagram):
                if isinstance(report, LinkReport):
                    missing.discard(report.link.ifindex)
                    known = table.interfaces.get(report.link.ifindex)
                    if known is not None and report.link.kind != b"veth":
                        table.doubtful[report.link.ifindex] = None  # For its speed.
                    self._take_link(report, heard)
                    await self._pause()
        for ifindex in missing - heard:
            if not complete:
                # Absence from an interrupted dump proves nothing, so ask for the link itself.
                table.doubtful[ifindex] = None
            elif ifindex not in heard:
                table.remove_link(ifindex)
                await self._pause()
        return complete

    def _take_link(self, report: LinkReport, heard: set[Hashable]) -> None:
        ifindex = report.link.ifindex
        if ifindex not in heard:
            self._table.set_link(*report)
            if (Forwarding, ifindex) in heard:
                self._table.doubtful[ifindex] = None

    async def _take_rows(
        self, dump: list[bytes], heard: set[Hashable], lists: Iterable[tuple[str, str]]
    ) -> bool:
        table = self._table
        present: set[Hashable] = set()
        complete = True
        for datagram in dump:
            complete = complete and not interrupted(datagram)
            for row in parse(datagram):
                if isinstance(row, Row):
                    present.add(row[:4])
                    deleted = row.ifindex in heard and row.ifindex not in table.interfaces
                    if row[:4] not in heard and not deleted:
                        table.set_row(row)
                    await self._pause()
        for ifindex, name in itertools.product(list(table.rows.lists) if complete else (), lists):
            for identity in list(table.rows.lists.get(ifindex, {}).get(name, ())):
                subject = ifindex, *name, identity
                if subject not in present and subject not in heard:
                    table.set_row(Row(*subject, None))
                await self._pause()
        return complete

    async def _reread(self, indexes: list[int], *, samples: bool = False) -> None:
        """Asks for these links and their speeds, and for all links' counters if wanted."""
        table, questions = self._table, self._questions
        async with self._question() as heard:
            if not indexes and not samples:
                return
            names = {i: table.interfaces[i].link.name for i in indexes if i in table.interfaces}
            doubted = [i for i in indexes if table.doubtful.pop(i, True) is None]

            def read() -> tuple[list[tuple[Wire | None, bytes | None]], list[bytes]]:
                links = [(questions.wire(name), questions.link(i)) for i, name in names.items()]
                return links, questions.samples() if samples else []

            try:
                answers, dump = await self._ask(read)
                for (ifindex, name), (wire, datagram) in zip(names.items(), answers, strict=True):
                    self._take_answer(ifindex, name, wire, datagram, heard)
                    await self._pause()
            except BaseException:
                table.doubtful.update(dict.fromkeys(doubted))
                raise
            if samples:
                await self._take_samples(dump, heard)

    async def _take_samples(self, dump: list[bytes], heard: set[Hashable]) -> None:
        table, count = self._table, 0
        for datagram in dump:
            samples = parse_samples(datagram)
            count += len(samples)
            table.set_samples([s for s in samples if s[0] not in heard] if heard else samples)
            await self._pause()
        if count < len(table.interfaces):
            # Older kernels can skip links when another is deleted during the dump.
            skipped = dict.fromkeys(table.interfaces)
            for datagram in dump:
                for sample in parse_samples(datagram):
                    skipped.pop(sample[0], None)
                await self._pause()
            table.doubtful |= skipped

    def _take_answer(
        self,
        ifindex: int,
        name: bytes,
        wire: Wire | None,
        datagram: bytes | None,
        heard: set[Hashable],
    ) -> None:
        table = self._table
        if datagram is None:
            if ifindex not in heard:
                table.remove_link(ifindex)
            return
        for report in parse(datagram):
            if isinstance(report, LinkReport):
                self._take_link(report, heard)
                if ifindex not in table.interfaces:
                    return
                # The speed was asked for by name, which may have passed to another link.
                if report.link.name == name:
                    table.set_speed(ifindex, wire)
                else:
                    table.doubtful[ifindex] = None

    async def _collect(self, counters: bool) -> None:
        """Reads the counters if they are wanted, and a share of what changes without an event."""
        async with self._asking:
            indexes = self._next_to_audit()
            await self._reread(indexes, samples=counters)
            if 0 < self._table.rows.ipv6_neighbors <= AUDIT_NEIGHBORS:
                async with self._question() as heard:
                    dump = await self._ask(lambda: self._questions.neighbors(socket.AF_INET6))
                    await self._take_rows(dump, heard, [(IPV6, "neighbor")])

    def _next_to_audit(self) -> list[int]:
        interfaces, now = self._table.interfaces, self._clock.monotonic()
        if len(interfaces) <= AUDIT_ALL_LINKS:
            self._audited_at = now
            return list(interfaces)
        count = min(int((now - self._audited_at) * AUDIT_LINKS_PER_SECOND), BATCH_LINKS)
        if count < AUDIT_LEAST_LINKS:
            return []
        self._audited_at = now
        queue = self._audit_queue
        if len(queue) < count:
            queue.extend(interfaces)
        return [queue.popleft() for _ in range(min(count, len(queue)))]

    @contextlib.asynccontextmanager
    async def _question(self) -> AsyncIterator[set[Hashable]]:
        """Yields what events mention from now on. The caller holds `_asking`."""
        await self._listener.catch_up()
        self._listener.heard = set()
        try:
            yield self._listener.heard
        finally:
            self._listener.heard = None
            self._table.publish()

    async def _ask(self, question: Callable[[], T]) -> T:
        answer = await asyncio.get_running_loop().run_in_executor(self._thread, question)
        # Events older than the answer must not be applied after it.
        await self._listener.catch_up()
        self._pause_at = self._clock.monotonic() + SLICE_SECONDS
        return answer

    async def _pause(self) -> None:
        if self._clock.monotonic() > self._pause_at:
            self._table.publish()
            await asyncio.sleep(0)
            self._pause_at = self._clock.monotonic() + SLICE_SECONDS

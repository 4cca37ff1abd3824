"""Follows one of the kernel's large tables, for as long as somebody selects it.

Events wait in a queue while a dump is read and applied, and are applied after it. So an event
can be older than what the mirror has, but those that outdate it follow.
"""

import asyncio
import contextlib
import logging
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Generator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import ClassVar

from ypbridge.engine.core import Engine
from ypbridge.engine.slices import SLICE_SECONDS, sliced
from ypbridge.engine.source import Source, SourceUnavailable
from ypbridge.engine.store import OPERATIONAL
from ypbridge.model.schema.nodes import Node
from ypbridge_netlink.forwarding.instances import INSTANCES, Instances
from ypbridge_netlink.forwarding.messages import Event, Port, parse_events
from ypbridge_netlink.kernel import Events, Questions
from ypbridge_netlink.messages import MalformedMessage, interrupted

log = logging.getLogger(__name__)

#: The data goes once nobody has selected it for between one and two of these.
LINGER_SECONDS = 30.0
#: With more events waiting than this, a dump is the shorter way.
MAX_QUEUED_EVENTS = 32_768
#: The least pause between two dumps that nobody waits for. It is never less than the last took.
REST_SECONDS = 0.02
RETRY_SECONDS = 1.0
_LOOPBACK = 1

Work = Generator[None, None, None]
#: The datagrams of one dump. Taking them from the left frees them.
Dump = deque[bytes]


class Mirror(ABC):
    """A copy of the kernel's table in a layer. Its generators yield where they may pause."""

    #: The multicast groups of its events.
    groups: ClassVar[tuple[int, ...]]
    #: Whether its counters come only with a dump.
    samples_by_dump: ClassVar[bool] = False

    def __init__(self, instances: Instances) -> None:
        self.instances = instances
        self.ports: dict[int, Port] = {}
        #: Set when events do not tell what the kernel has.
        self.needs_dump = True

    @staticmethod
    @abstractmethod
    def ask(questions: Questions) -> list[Dump]:
        """Runs on another thread."""

    @abstractmethod
    def load(self, dumps: list[Dump], is_exact: bool) -> Work:
        """Takes the answers of `ask`. Unless they are exact, an entry goes when missed twice."""

    @abstractmethod
    def apply(self, event: Event) -> Work: ...

    @abstractmethod
    def port_changed(self, old: Port, new: Port) -> Work:
        """Follows each report of a link, once `ports` has it."""

    @abstractmethod
    def rewrite(self) -> Work:
        """Writes all again, for the sake of rows for which the store had no room."""

    @abstractmethod
    def clear(self) -> Work: ...

    def troubles(self) -> list[str]:
        return []

    def take(self, event: Event) -> Work:
        if not isinstance(event, Port):
            yield from self.apply(event)
            return
        old = self.ports.pop(event.ifindex, Port(event.ifindex))
        if event.name:
            self.ports[event.ifindex] = event
        yield from self.port_changed(old, event)

    def load_ports(self, dump: Dump, is_exact: bool) -> Work:
        missing = set(self.ports)
        while dump:
            for port in parse_events(dump.popleft()):
                if isinstance(port, Port):
                    missing.discard(port.ifindex)
                    yield from self.take(port)
                    yield
        for ifindex in missing if is_exact else ():
            yield from self.take(Port(ifindex))


class _Queue:
    """The events that have yet to be applied. It keeps the socket empty."""

    def __init__(self, groups: tuple[int, ...], arrived: asyncio.Event) -> None:
        self.datagrams: deque[bytes] = deque()
        #: Set for as long as events are being lost. The reader clears it.
        self.has_lost = True
        self._arrived = arrived
        self._discarding = False
        self._loop = asyncio.get_running_loop()
        self._events = Events(groups)
        self._loop.add_reader(self._events, self._read)

    def close(self) -> None:
        self._loop.remove_reader(self._events)
        self._events.close()

    async def catch_up(self) -> None:
        """Takes what is in the socket, but does not wait for the end of a storm."""
        deadline = self._loop.time() + 250 * SLICE_SECONDS
        while not self._read() and self._loop.time() < deadline:
            await asyncio.sleep(0)

    def _read(self) -> bool:
        pause_at, is_empty = self._loop.time() + SLICE_SECONDS, False
        while not is_empty and self._loop.time() < pause_at:
            try:
                self.datagrams.append(self._events.receive())
            except BlockingIOError:
                is_empty = True
            except OSError:
                # The kernel drops all events, and reports no further loss, until it is empty.
                self._discarding = True
        if self._discarding or len(self.datagrams) > MAX_QUEUED_EVENTS:
            self.datagrams.clear()
            self.has_lost, self._discarding = True, not is_empty
        if self.datagrams or self.has_lost:
            self._arrived.set()
        return is_empty


class Follower(Source):
    """Until its tables are selected, it has no socket, thread or timer."""

    serves_nested = True
    mirror_type: ClassVar[type[Mirror]]
    #: The children of a network instance that hold its tables.
    containers: ClassVar[tuple[str, ...]]

    def __init__(self, options: Mapping[str, str] | None = None) -> None:
        super().__init__(options)
        self._task: asyncio.Task[None] | None = None
        self._mirror: Mirror | None = None
        self._wake = asyncio.Event()
        self._waiting: list[asyncio.Future[str | None]] = []
        self._failure: str | None = None
        self._is_watched = self._was_selected = self._wants_samples = False

    async def start(self, engine: Engine) -> None:
        self._engine, self._instances = engine, Instances(engine.store)

    def serves(self, datastore: str, table: Node) -> bool:
        places = tuple(f"{INSTANCES}/{container}/" for container in self.containers)
        return datastore == OPERATIONAL and table.path.startswith(places)

    def watch(self, datastore: str, tables: tuple[Node, ...]) -> None:
        self._is_watched, self._was_selected = bool(tables), True
        self._wake.set()

    async def refresh(self, datastore: str, tables: tuple[Node, ...], counters: bool) -> None:
        self._waiting.append(answer := asyncio.get_running_loop().create_future())
        self._was_selected = True
        self._wants_samples |= counters and self.mirror_type.samples_by_dump
        self._wake.set()
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._run())
        if failure := await answer:
            raise SourceUnavailable(failure)

    def troubles(self) -> list[str]:
        own = self._mirror.troubles() if self._mirror else []
        return [self._failure, *own] if self._failure else own

    async def stop(self) -> None:
        if self._task is not None:
            self._task.cancel()
            await asyncio.wait([self._task])

    async def _run(self) -> None:
        while self._waiting:
            mirror = self._mirror = self.mirror_type(self._instances)
            with contextlib.closing(_Reader(mirror, self._wake)) as reader:
                await self._follow(reader)
            self._mirror = self._failure = None
            await sliced(mirror.clear())

    async def _follow(self, reader: "_Reader") -> None:
        clock = self._engine.clock
        review_at = clock.monotonic() + LINGER_SECONDS
        while True:
            self._wake.clear()
            await self._update(reader)
            if self._is_watched or clock.monotonic() >= review_at:
                if not (self._is_selected() or self._was_selected or self._waiting):
                    return
                self._was_selected = self._is_selected()
                review_at = clock.monotonic() + LINGER_SECONDS
            delays = [] if self._is_watched else [review_at - clock.monotonic()]
            if reader.owes_dump:
                delays.append(reader.rest_left())
            timer = clock.call_later(min(delays), self._wake.set) if delays else None
            try:
                await self._wake.wait()
            finally:
                if timer is not None:
                    timer.cancel()

    def _is_selected(self) -> bool:
        """A slow reader's collection must not be emptied under it, so any view counts."""
        if self._is_watched:
            return True
        store = self._engine.store
        tables = (t for t in store.schema.all_tables.values() if self.serves(OPERATIONAL, t))
        return any(store.is_listened_to(OPERATIONAL, table) for table in tables)

    async def _update(self, reader: "_Reader") -> None:
        waiting, self._waiting = self._waiting, []
        reader.mirror.needs_dump |= self._wants_samples
        self._wants_samples, store = False, self._engine.store
        try:
            if await reader.update(is_urgent=bool(waiting)):
                self._failure = None
            if waiting and self._instances.layer.refused and store.size < store.max_entries:
                await sliced(reader.mirror.rewrite())
        except Exception as error:
            if self._failure is None:
                is_foreseen = isinstance(error, OSError | MalformedMessage)
                name = "/".join(self.containers)
                log.warning(
                    "cannot read %s from netlink: %s", name, error, exc_info=not is_foreseen
                )
            self._failure = f"netlink: {error}"
            reader.retry_later()
        for answer in waiting:
            if not answer.done():
                answer.set_result(self._failure)


class _Reader:
    """The sockets behind one mirror, and when to dump."""

    def __init__(self, mirror: Mirror, arrived: asyncio.Event) -> None:
        self.mirror = mirror
        self._arrived = arrived
        self._loop = asyncio.get_running_loop()
        self._thread = ThreadPoolExecutor(1, "netlink")
        self._queue: _Queue | None = None
        self._needs_ports = self._must_confirm = False
        self._rest_until = 0.0

    def close(self) -> None:
        if self._queue is not None:
            self._queue.close()
        self._thread.shutdown(wait=False)

    @property
    def owes_dump(self) -> bool:
        has_lost = self._queue is None or self._queue.has_lost
        return has_lost or self.mirror.needs_dump or self._must_confirm

    def rest_left(self) -> float:
        return self._rest_until - self._loop.time()

    def retry_later(self) -> None:
        self._rest_until = self._loop.time() + RETRY_SECONDS
        if self._queue is not None:
            self._queue.has_lost = True

    async def update(self, is_urgent: bool) -> bool:
        """Applies what has happened until now. Returns whether that took a dump."""
        if self._queue is None:
            self._queue = _Queue(self.mirror.groups, self._arrived)
        queue = self._queue
        await queue.catch_up()
        await sliced(self._apply(queue))
        if not self.owes_dump or (self.rest_left() > SLICE_SECONDS and not is_urgent):
            return False
        await self._dump(queue)
        if is_urgent and self._must_confirm:
            await self._dump(queue)
        return True

    def _apply(self, queue: _Queue) -> Work:
        for _ in range(len(queue.datagrams)):
            if queue.has_lost:
                return
            for event in parse_events(queue.datagrams.popleft()):
                yield from self.mirror.take(event)
            yield

    async def _dump(self, queue: _Queue) -> None:
        mirror, began = self.mirror, self._loop.time()
        has_cause = queue.has_lost or mirror.needs_dump
        if queue.has_lost:
            queue.datagrams.clear()
            queue.has_lost, self._needs_ports = False, True
        queued = len(queue.datagrams)
        links, dumps = await self._loop.run_in_executor(self._thread, self._ask, self._needs_ports)
        await queue.catch_up()
        # The kernel resumes a dump by counting, so a deletion meanwhile makes it skip an entry.
        is_exact = len(queue.datagrams) == queued and not queue.has_lost
        if links:
            self._needs_ports = any(map(interrupted, links))
            await sliced(mirror.load_ports(links, not self._needs_ports))
        mirror.needs_dump = False
        await sliced(mirror.load(dumps, is_exact))
        self._must_confirm = self._needs_ports or (has_cause and not is_exact)
        self._rest_until = self._loop.time() + max(self._loop.time() - began, REST_SECONDS)
        await sliced(self._apply(queue))

    def _ask(self, with_links: bool) -> tuple[Dump, list[Dump]]:
        with contextlib.closing(Questions()) as questions:
            # The kernel announces a link's change before it has dealt with the routes, and dumps
            # routes without its lock. A question about a link waits for that lock.
            questions.link(_LOOPBACK)
            return deque(questions.links() if with_links else ()), self.mirror.ask(questions)

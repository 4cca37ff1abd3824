"""The Subscribe RPC (gNMI §3.5)."""

import asyncio
import contextlib
import itertools
from collections.abc import Awaitable, Callable, Coroutine, Hashable
from typing import Any

from grpc import StatusCode

from ypbridge.auth.caller import Caller
from ypbridge.auth.shares import admits, has_room
from ypbridge.engine.core import Engine
from ypbridge.engine.store import OPERATIONAL
from ypbridge.engine.view import weight
from ypbridge.gnmi import wire
from ypbridge.gnmi.errors import Refusal, exhausted, invalid
from ypbridge.gnmi.extensions import read_extensions
from ypbridge.gnmi.lane import Lane
from ypbridge.gnmi.login import Client
from ypbridge.gnmi.output import Output
from ypbridge.gnmi.plan import make_plans
from ypbridge.gnmi.qos import mark_connection
from ypbridge.gnmi.targets import TargetLane, claimed
from ypbridge.gnmi.unserved import Unserved
from ypbridge.gnmi.values import read_encoding
from ypbridge.model.filters.selection import Selection

MAX_SUBSCRIPTIONS = 64
#: Over all subscriptions. The paths of one request share a feed where mode and origin are alike.
MAX_FEEDS = 256
#: The list entries that all different selections hold together; each costs up to 3 kB.
MAX_ENTRIES = 100_000
#: How often a subscription with nothing to send checks that its login still holds.
IDLE_CHECK_SECONDS = 60.0

_MODES = {0: "stream", 1: "once", 2: "poll"}

#: Gives the next SubscribeRequest, or None once the client has sent its last.
Read = Callable[[], Awaitable[Any]]


class Stopping(Refusal):
    pass


class Subscriptions:
    """All Subscribe RPCs."""

    def __init__(self, engine: Engine, interop: bool) -> None:
        self._engine = engine
        self._interop = interop
        self._numbers = itertools.count(1)
        self._running: list[_Subscription] = []

    def status(self) -> list[dict[str, Any]]:
        return [subscription.status() for subscription in self._running]

    def apply_rules(self) -> None:
        for subscription in self._running:
            for lane in subscription.lanes:
                lane.apply_rules()

    def stop(self) -> None:
        for subscription in self._running:
            subscription.stopping.set()

    async def serve(
        self, client: Client, request: Any, read: Read, write: Callable[[bytes], Awaitable[None]]
    ) -> None:
        if not request.HasField("subscribe"):
            raise invalid("the first request must have a SubscriptionList")
        wanted = request.subscribe
        if wanted.mode not in _MODES:
            raise invalid(f"unknown mode {wanted.mode}: use STREAM, ONCE or POLL")
        holders = [each.caller for each in self._running]
        if not admits(MAX_SUBSCRIPTIONS, "gNMI subscriptions", holders, client.caller):
            raise exhausted(f"the agent serves at most {MAX_SUBSCRIPTIONS} gNMI subscriptions")
        extensions = read_extensions(request.extension, takes_depth=True)
        output = Output(write, client.check, next(self._numbers))
        output.numbered = extensions.numbered
        subscription = _Subscription(client, wanted, output, read)
        self._running.append(subscription)
        try:
            schema, unserved, plans = self._engine.schema, subscription.unserved, []
            if not (foreign := await claimed(self._engine, wanted)):
                plans = await make_plans(schema, wanted, extensions.depth, self._interop, unserved)
            await mark_connection(client.connection, wanted.qos.marking)
            for asked in foreign:
                self._check_room(client.caller, asked.reader.selection(self._engine.schema))
                subscription.lanes.append(TargetLane(self._engine, client, asked, output))
                subscription.paths.append(asked.name)
                subscription.updates_only = False  # The target says what that means.
                await asyncio.sleep(0)
            for plan in plans:
                renderer = await plan.renderer(self._engine.schema)
                self._check_room(client.caller, renderer.selection)
                lane = Lane(self._engine, client, plan, renderer, output, wanted.prefix.target)
                subscription.lanes.append(lane)
                subscription.paths += map(str, plan.patterns)
            await subscription.run()
        finally:
            self._running.remove(subscription)
            for opened in subscription.lanes:
                opened.close()

    def _check_room(self, caller: Caller, selection: Selection) -> None:
        if not has_room(MAX_FEEDS, ((s.caller, len(s.lanes)) for s in self._running), caller):
            raise exhausted(f"all gNMI subscriptions together have at most {MAX_FEEDS} feeds")
        # A selection that several share counts for the first who asked for it.
        distinct: dict[Hashable, tuple[Caller, Selection]] = {
            own.identity: (each.caller, own)
            for each in reversed(self._running)
            for own in map(_selection_of, each.lanes)
        }
        if not distinct or selection.identity in distinct:
            return
        held = ((holder, self._entries(each)) for holder, each in distinct.values())
        if not has_room(MAX_ENTRIES, held, caller, self._entries(selection)):
            raise exhausted(f"all gNMI subscriptions together select at most {MAX_ENTRIES} entries")

    def _entries(self, selection: Selection) -> int:
        rows = self._engine.store.rows[OPERATIONAL]
        tables = (*selection.tables, *selection.nested)
        return sum(
            weight(t, selection.most_entries(t) or max(rows.count(t), rows.count(t.original or t)))
            for t in tables
        )


class _Subscription:
    def __init__(self, client: Client, wanted: Any, output: Output, read: Read) -> None:
        self.caller = client.caller
        self.lanes: list[Lane | TargetLane] = []
        self.paths: list[str] = []
        self.unserved = Unserved("Subscribe", client.caller)
        self.stopping = asyncio.Event()
        self._client = client
        self._mode = _MODES[wanted.mode]
        self._encoding = read_encoding(wanted.encoding).name.lower()
        self.updates_only: bool = wanted.updates_only
        self._output = output
        self._read = read
        self._unsynced: set[Lane | TargetLane] = set()
        self._synced = asyncio.Event()

    def status(self) -> dict[str, Any]:
        unserved = list(map(str, self.unserved.patterns))
        return {
            "id": self._output.number,
            "user": self._client.user,
            "peer": self._client.peer,
            "mode": self._mode,
            "encoding": self._encoding,
            "paths": self.paths,
            "updates": self._output.notifications,
            "coalesced": self._output.coalesced,
        } | ({"not-served": unserved} if unserved else {})

    async def run(self) -> None:
        self._unsynced = set(self.lanes)
        if self._mode == "once":
            work = [self._answer(again=False)]
        elif self._mode == "poll":
            work = [self._answer_polls()]
        else:
            work = [self._refuse_requests(), *map(self._stream, self.lanes)]
        await _until_one_ends([*work, self._supervise()])

    async def _answer(self, again: bool) -> None:
        for lane in () if self.updates_only else self.lanes:
            if again:
                lane.resync()
            if (failure := await lane.collect()) is not None:
                raise Refusal(StatusCode.UNAVAILABLE, failure)
        await self._output.send(wire.SYNC_RESPONSE)

    async def _answer_polls(self) -> None:
        await self._answer(again=False)
        while (request := await self._read()) is not None:
            if not request.HasField("poll"):
                raise invalid("only Poll may follow the SubscriptionList of a POLL subscription")
            await self._answer(again=True)

    async def _refuse_requests(self) -> None:
        if await self._read() is not None:
            raise invalid("nothing may follow the SubscriptionList of a STREAM subscription")
        await asyncio.Future()  # pygnmi half-closes at once, and still wants the stream.

    async def _stream(self, lane: Lane | TargetLane) -> None:
        if self.updates_only:
            await lane.collect(muted=True)
        else:
            # The client takes sync_response to mean that it has everything.
            while await lane.collect() is not None:
                pass
        self._unsynced.remove(lane)
        if not self._unsynced:
            await self._output.send(wire.SYNC_RESPONSE)
            self._synced.set()
        if self.updates_only:
            await self._synced.wait()
        while True:
            await lane.collect()

    async def _supervise(self) -> None:
        while not self.stopping.is_set():
            self._client.check()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(IDLE_CHECK_SECONDS if self._client.can_expire else None):
                    await self.stopping.wait()
        raise Stopping(StatusCode.UNAVAILABLE, "the agent is stopping")


def _selection_of(lane: Lane | TargetLane) -> Selection:
    return lane.renderer.selection if isinstance(lane, Lane) else lane.selection


async def _until_one_ends(work: list[Coroutine[Any, Any, None]]) -> None:
    tasks = [asyncio.create_task(each) for each in work]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

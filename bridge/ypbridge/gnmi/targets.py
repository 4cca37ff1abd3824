"""Requests for a plugin's target, whose paths and replies are the plugin's own."""

import asyncio
import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from grpc import StatusCode
from pygnmi.spec.v080 import gnmi_pb2

from ypbridge.engine.changes import Change
from ypbridge.engine.collection import Collection
from ypbridge.engine.core import Engine
from ypbridge.engine.feed import Feed, FeedClosed, SchemaChanged, Trigger
from ypbridge.engine.items import Item
from ypbridge.engine.store import OPERATIONAL
from ypbridge.engine.targets import Mode, Reader, Reply, Request
from ypbridge.gnmi import wire
from ypbridge.gnmi.errors import Refusal, code_of, exhausted, invalid
from ypbridge.gnmi.extensions import read_extensions
from ypbridge.gnmi.get import MAX_RESPONSE_BYTES
from ypbridge.gnmi.login import Client
from ypbridge.gnmi.output import Output
from ypbridge.gnmi.paths import MAX_PATHS, read_pattern, read_patterns, resolve
from ypbridge.gnmi.slicing import Slicer
from ypbridge.model.errors import DataError

_STREAM_MODES = {
    gnmi_pb2.TARGET_DEFINED: Mode.TARGET_DEFINED,
    gnmi_pb2.ON_CHANGE: Mode.ON_CHANGE,
    gnmi_pb2.SAMPLE: Mode.SAMPLE,
}
_ROWS_AT_ONCE = 256


@dataclass(frozen=True)
class Asked:
    """One path of such a request."""

    name: str
    reader: Reader
    #: As the request has them, for replies repeat them.
    prefix: bytes
    path: bytes

    def notification(self, time_ns: int, reply: Reply) -> bytes:
        path = self.path + b"".join(wire.element(name, ()) for name in reply.below)
        if reply.value is None:
            return wire.notification(time_ns, self.prefix, [wire.delete(path)])
        lead = wire.lead(wire.text_or_json(reply.value), len(path))
        return wire.notification(time_ns, self.prefix, [lead, path])


async def claimed(engine: Engine, request: Any) -> list[Asked]:
    """The paths of a GetRequest, SetRequest or SubscriptionList, if it is for a plugin."""
    prefix, paths = request.prefix, _paths(request) if engine.targets else []
    origins = {prefix.origin or path.origin for path in paths}
    owners = (each for each in engine.targets for o in origins if each.claims(o, prefix.target))
    if (target := next(owners, None)) is None or await _are_in_schema(engine, prefix, paths):
        return []
    if len(paths) > MAX_PATHS and not isinstance(request, gnmi_pb2.SetRequest):
        raise exhausted(f"a request has at most {MAX_PATHS} paths, not {len(paths)}")
    asked, echo = [], wire.prefix_as_given(prefix.SerializeToString())
    for number, path in enumerate(paths):
        pattern = read_pattern(prefix, path)
        name = f"{repr(prefix.target[:100])[1:-1]} {pattern}".lstrip()
        if not target.claims(pattern.origin, prefix.target):
            raise invalid(f"{name}: it cannot share a request with the other paths")
        elements = tuple((element.name, dict(element.keys)) for element in pattern.elements)
        terms = _terms(request, number)
        try:
            reader = target.reader(Request(pattern.origin, prefix.target, elements, *terms))
        except DataError as error:
            raise Refusal(code_of(error), f"{name}: {error}") from None
        asked.append(Asked(name, reader, echo, path.SerializeToString()))
    return asked


async def get_from_target(
    engine: Engine, client: Client, request: Any, paths: list[Asked]
) -> bytes:
    read_extensions(request.extension, takes_depth=False)
    response = bytearray()

    async def keep(notification: bytes) -> None:
        response.extend(notification)
        if len(response) > MAX_RESPONSE_BYTES:
            raise exhausted(
                f"{asked.name}: the response would be over {MAX_RESPONSE_BYTES >> 20} MiB; "
                "ask for less, or use Subscribe with the mode ONCE"
            )

    output = Output(keep, client.check, 0)
    for asked in paths:
        before = output.notifications
        with contextlib.closing(TargetLane(engine, client, asked, output)) as lane:
            if (failure := await lane.collect()) is not None:
                raise Refusal(StatusCode.UNAVAILABLE, failure)
        if output.notifications == before:
            raise Refusal(StatusCode.NOT_FOUND, f"{asked.name}: there is no data")
    return bytes(response)


class TargetLane:
    """The feed of one path, followed through changes of access rules and of schema."""

    def __init__(self, engine: Engine, client: Client, asked: Asked, output: Output) -> None:
        self.selection = asked.reader.selection(engine.schema)
        self._engine = engine
        self._client = client
        self._asked = asked
        self._output = output
        self._is_asked = True
        self._feed = self._open()

    def close(self) -> None:
        self._feed.close()

    def resync(self) -> None:
        self._is_asked = True
        self._feed.resync()

    def apply_rules(self) -> None:
        """Nothing that was taken under the old rules goes out after this."""
        self.selection = self._asked.reader.selection(self._engine.schema)
        if self._client.restrict(self.selection).identity != self._feed.view.selection.identity:
            self._reopen()

    async def collect(self, muted: bool = False) -> str | None:
        """Reports up to the end of the next collection, and returns why it lacks data."""
        while True:
            feed = self._feed
            try:
                event = await feed.next()
            except FeedClosed as closed:
                if feed is self._feed:
                    if not isinstance(closed, SchemaChanged):
                        raise
                    self.selection = self._asked.reader.selection(self._engine.schema)
                    self._reopen()
                continue
            if isinstance(event, list):
                await self._report_changes(feed, event)
            elif await self._report_collection(feed, event):
                self._is_asked = False
                return event.failure

    def _open(self) -> Feed:
        trigger = self._asked.reader.trigger
        if not (self._is_asked or trigger.on_change or trigger.period_ns):
            trigger = Trigger()  # Between two polls.
        return self._engine.open(OPERATIONAL, self._client.restrict(self.selection), trigger)

    def _reopen(self) -> None:
        old, self._feed = self._feed, self._open()
        old.close()

    async def _report_changes(self, feed: Feed, changes: list[Change]) -> None:
        for change in changes:
            if feed is self._feed:
                self._output.coalesced += change.skipped
                await self._send(change.time_ns, self._asked.reader.changed(change))

    async def _report_collection(self, feed: Feed, collection: Collection) -> bool:
        """False if the feed was replaced meanwhile."""
        rows: list[Item] = []
        slicer = Slicer()
        while feed is self._feed and not collection.done:
            rows += [row for item in collection.take(_ROWS_AT_ONCE) for row in item.rows]
            if slicer.tired():
                await slicer.rest()
        wording = self._asked.reader.collected(rows, collection.failure is None)
        while feed is self._feed:
            try:
                next(wording)
            except StopIteration as end:
                self._output.coalesced += collection.missed
                await self._send(collection.observed_ns, end.value)
                return True
            if slicer.tired():
                await slicer.rest()
        return False

    async def _send(self, time_ns: int, replies: list[Reply]) -> None:
        for reply in replies:
            self._output.notifications += 1
            await self._output.send(self._asked.notification(time_ns, reply))


def _paths(request: Any) -> Sequence[Any]:
    if isinstance(request, gnmi_pb2.GetRequest):
        return request.path or [gnmi_pb2.Path()]
    if isinstance(request, gnmi_pb2.SetRequest):
        return [*request.delete, *(each.path for each in (*request.replace, *request.update))]
    return [each.path for each in request.subscription]


def _terms(request: Any, number: int) -> tuple[Mode, int, bool]:
    if not isinstance(request, gnmi_pb2.SubscriptionList):
        return Mode.GET if isinstance(request, gnmi_pb2.GetRequest) else Mode.SET, 0, False
    if request.mode != request.STREAM:
        return Mode.POLL, 0, False
    subscription = request.subscription[number]
    if subscription.mode not in _STREAM_MODES:
        raise invalid(f"unknown subscription mode {subscription.mode}")
    return _STREAM_MODES[subscription.mode], subscription.sample_interval, request.updates_only


async def _are_in_schema(engine: Engine, prefix: Any, paths: Sequence[Any]) -> bool:
    """With such paths a target is only a label, whatever its name."""
    for path in paths[:MAX_PATHS]:
        try:
            resolve(engine.schema, read_patterns(prefix, [path])[0])
        except Refusal:
            return False
        await asyncio.sleep(0)
    return True

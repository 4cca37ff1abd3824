"""The Get RPC (gNMI §3.3)."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable
from itertools import islice
from typing import Any

from grpc import StatusCode

from ypbridge.engine.core import Engine
from ypbridge.engine.datastore import Datastore
from ypbridge.engine.feed import Trigger
from ypbridge.engine.items import Item, compose
from ypbridge.engine.source import SourceUnavailable
from ypbridge.engine.store import OPERATIONAL
from ypbridge.gnmi import wire
from ypbridge.gnmi.errors import Refusal, exhausted, invalid
from ypbridge.gnmi.extensions import read_extensions
from ypbridge.gnmi.login import Client
from ypbridge.gnmi.objects import Objects
from ypbridge.gnmi.paths import Pattern, is_reported_only, read_models, read_patterns
from ypbridge.gnmi.render import TEMPLATE, Renderer, Style
from ypbridge.gnmi.selection import DataType, Scope
from ypbridge.gnmi.slicing import Slicer
from ypbridge.gnmi.unserved import Unserved
from ypbridge.gnmi.values import Encoding, read_encoding
from ypbridge.model.counters import NO_COUNTERS
from ypbridge.model.data.tree import Key, Tree, merge, rows
from ypbridge.model.data.validate import with_defaults
from ypbridge.model.filters.selection import Selection
from ypbridge.model.schema.nodes import Kind, Schema

#: Most clients take at most 4 MiB, and a Get has only the one response.
MAX_RESPONSE_BYTES = 3 * 2**20
#: Paths that are read together share one reading of the sources, but each has a view in memory.
PATHS_AT_ONCE = 16
#: More than these could not fit in the response.
_MOST_NESTED_ENTRIES = MAX_RESPONSE_BYTES // 16

_Items = dict[tuple[str, Key], Item]
#: Makes the updates for one path, in so many bytes.
_Form = Callable[[Schema, Pattern, Renderer, list[Item], int], Awaitable[list[bytes]]]


class _TooLarge(Exception):
    pass


async def get(
    engine: Engine, datastore: Datastore, client: Client, request: Any, interop: bool
) -> bytes:
    encoding, schema = read_encoding(request.encoding), engine.schema
    if request.type not in list(DataType):
        raise invalid(f"unknown data type {request.type}")
    depth = read_extensions(request.extension, takes_depth=True).depth
    scope = Scope(read_models(schema, request.use_models), depth, DataType(request.type))
    paths = request.path or [type(request.prefix)()]
    patterns = read_patterns(request.prefix, paths, interop=interop)
    served = await Unserved("Get", client.caller).sift(schema, patterns, scope.models)
    patterns = [pattern for pattern in patterns if pattern in served]

    # A path that is given again is answered again, but read and encoded once.
    copies = Counter(patterns)

    async def read(pattern: Pattern) -> tuple[Renderer, list[Item], int]:
        matches = served[pattern]
        renderer = Renderer(schema, matches, scope, Style.of(encoding, pattern, matches))
        return renderer, *await _read(engine, datastore, client, renderer, scope.data_type)

    async def respond(form: _Form) -> bytes:
        notifications: dict[Pattern, bytes] = {}
        room, unread = MAX_RESPONSE_BYTES, iter(copies)
        while group := list(islice(unread, PATHS_AT_ONCE)):
            readings = await asyncio.gather(*map(read, group))
            for pattern, (renderer, items, time_ns) in zip(group, readings, strict=True):
                updates = await form(schema, pattern, renderer, items, room // copies[pattern])
                if not any(updates):
                    raise Refusal(StatusCode.NOT_FOUND, f"{pattern}: there is no data")
                prefix = renderer.style.prefix(request.prefix.target)
                notifications[pattern] = wire.notification(time_ns, prefix, updates)
                room -= len(notifications[pattern]) * copies[pattern]
                if room < 0:
                    raise _TooLarge
        return b"".join(notifications[pattern] for pattern in patterns)

    json_forms = (_by_node,) if interop else (_by_leaf, _by_entry)
    for form in (_by_leaf,) if encoding is Encoding.PROTO else json_forms:
        try:
            return await respond(form)
        except _TooLarge:
            pass
    raise exhausted(
        f"{patterns[0]}: the response would be over {MAX_RESPONSE_BYTES >> 20} MiB; "
        "ask for less, or use Subscribe with the mode ONCE"
    )


async def _read(
    engine: Engine, datastore: Datastore, client: Client, renderer: Renderer, data_type: DataType
) -> tuple[list[Item], int]:
    """CONFIG is running, and ALL has it under operational. The sources' OpenConfig has both."""
    selection = client.restrict(renderer.selection)
    is_reported = all(map(is_reported_only, selection.tables))
    items: _Items = {}
    time_ns = engine.clock.wall_ns()
    if is_reported or data_type is not DataType.CONFIG:
        items, time_ns = await _operational(engine, selection)
    if data_type in (DataType.ALL, DataType.CONFIG):
        for place, item in (await _running(datastore, selection)).items():
            if (live := items.get(place)) is not None:
                value = merge(item.table, item.value, live.value)
                item = Item(item.table, item.key, value, live.counters)
            items[place] = item
    return list(items.values()), time_ns


async def _operational(engine: Engine, selection: Selection) -> tuple[_Items, int]:
    feed = engine.open(OPERATIONAL, selection, Trigger(sync=True))
    try:
        items: _Items = {}
        large: dict[tuple[str, Key], list[Item]] = {}
        while True:
            collection = await feed.next()
            assert not isinstance(collection, list)
            if collection.failure is not None:
                raise SourceUnavailable(collection.failure)
            for item in collection.take(1024):
                top = item.table.holders[0]
                place = top.path, item.key[: len(top.keys)]
                items.setdefault(place, item)
                if item.ways is not None or item.trail:
                    large.setdefault(place, []).extend(item.rows)
            if sum(map(len, large.values())) > _MOST_NESTED_ENTRIES:
                raise _TooLarge
            if collection.done:
                items |= {place: compose(rows) for place, rows in large.items()}
                return items, collection.observed_ns
    finally:
        feed.close()


async def _running(datastore: Datastore, selection: Selection) -> _Items:
    tables = [table for table in selection.tables if table.config]
    tops = {table.lineage[0] for table in tables}
    running = await datastore.read_running({top.module for top in tops}) if tops else {}
    document: Tree = {}
    for top in tops:
        # The defaults of a source's module would be guesses about the router.
        is_implied = top.kind is Kind.CONTAINER and top.module not in datastore.sourced
        if top.member in running or (is_implied and not top.presence):
            document[top.member] = with_defaults(top, running.get(top.member, {}))
    items: _Items = {}
    slicer = Slicer()
    for table in tables:
        if table.is_marker and any(rows(each, document) for each in table.tables[1:]):
            continue
        for key, value in rows(table, document).items():
            if (selected := selection.project(table, key, value, NO_COUNTERS)) is not None:
                items[table.path, key] = Item(table, key, selected, NO_COUNTERS)
            if slicer.tired():
                await slicer.rest()
    return items


async def _by_leaf(
    schema: Schema, pattern: Pattern, renderer: Renderer, items: list[Item], room: int
) -> list[bytes]:
    updates, slicer = [], Slicer()
    for item in items:
        template = item.cache.get(TEMPLATE) or await renderer.template(item, slicer)
        updates.append(b"".join(template.fill(item.counters.values)))
        if (room := room - len(updates[-1])) < 0:
            raise _TooLarge
        if slicer.tired():
            await slicer.rest()
    return updates


async def _by_entry(
    schema: Schema, pattern: Pattern, renderer: Renderer, items: list[Item], room: int
) -> list[bytes]:
    """One JSON value for each entry or for each node asked for in it: a fifth of the size."""
    updates, slicer = [], Slicer()
    for item in items:
        objects = Objects(schema, renderer)
        await objects.add(item, slicer, depth=len(item.table.lineage))
        updates.append(objects.updates())
        if (room := room - len(updates[-1])) < 0:
            raise _TooLarge
    return updates


async def _by_node(
    schema: Schema, pattern: Pattern, renderer: Renderer, items: list[Item], room: int
) -> list[bytes]:
    """One JSON value for each node that the path matches (gNMI §2.3.1)."""
    objects, slicer = Objects(schema, renderer, is_root=not pattern.elements), Slicer()
    for item in items:
        await objects.add(item, slicer)
        if objects.size > room:
            raise _TooLarge
    return [objects.updates()]

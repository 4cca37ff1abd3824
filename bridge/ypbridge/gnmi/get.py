"""The Get RPC (gNMI §3.3)."""

import asyncio
from collections import Counter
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
from ypbridge.gnmi.paths import Pattern, is_reported_only, read_models, read_patterns, resolve
from ypbridge.gnmi.render import TEMPLATE, Renderer, Style, number
from ypbridge.gnmi.selection import EXISTS, DataType, Place, Scope
from ypbridge.gnmi.slicing import Slicer
from ypbridge.gnmi.values import Encoding, as_json, encode_json, read_encoding
from ypbridge.model.counters import NO_COUNTERS
from ypbridge.model.data.tree import Key, Tree, merge, rows
from ypbridge.model.data.validate import with_defaults
from ypbridge.model.filters.selection import Selection
from ypbridge.model.schema.nodes import Kind, Node

#: Most clients take at most 4 MiB, and a Get has only the one response.
MAX_RESPONSE_BYTES = 3 * 2**20
#: Paths that are read together share one reading of the sources, but each has a view in memory.
PATHS_AT_ONCE = 16
#: More than these could not fit in the response.
_MOST_NESTED_ENTRIES = MAX_RESPONSE_BYTES // 16

_Items = dict[tuple[str, Key], Item]


class _TooLarge(Exception):
    pass


async def get(engine: Engine, datastore: Datastore, client: Client, request: Any) -> bytes:
    encoding, schema = read_encoding(request.encoding), engine.schema
    if request.type not in list(DataType):
        raise invalid(f"unknown data type {request.type}")
    depth = read_extensions(request.extension, takes_depth=True).depth
    scope = Scope(read_models(schema, request.use_models), depth, DataType(request.type))
    patterns = read_patterns(request.prefix, request.path or [type(request.prefix)()])

    # A path that is given again is answered again, but read and encoded once.
    copies = Counter(patterns)

    async def read(pattern: Pattern) -> tuple[Renderer, list[Item], int]:
        matches = resolve(schema, pattern, scope.models)
        renderer = Renderer(schema, matches, scope, Style.of(encoding, pattern, matches))
        return renderer, *await _read(engine, datastore, client, renderer, scope.data_type)

    async def respond(whole_entries: bool) -> bytes:
        notifications: dict[Pattern, bytes] = {}
        room, unread = MAX_RESPONSE_BYTES, iter(copies)
        while group := list(islice(unread, PATHS_AT_ONCE)):
            readings = await asyncio.gather(*map(read, group))
            for pattern, (renderer, items, time_ns) in zip(group, readings, strict=True):
                updates = await _updates(renderer, items, room // copies[pattern], whole_entries)
                if not any(updates):
                    raise Refusal(StatusCode.NOT_FOUND, f"{pattern}: there is no data")
                prefix = renderer.style.prefix(request.prefix.target)
                notifications[pattern] = wire.notification(time_ns, prefix, updates)
                room -= len(notifications[pattern]) * copies[pattern]
                if room < 0:
                    raise _TooLarge
        return b"".join(notifications[pattern] for pattern in patterns)

    for whole_entries in (False,) if encoding is Encoding.PROTO else (False, True):
        try:
            return await respond(whole_entries)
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
        if top.member in running or (top.kind is Kind.CONTAINER and not top.presence):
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


async def _updates(
    renderer: Renderer, items: list[Item], room: int, whole_entries: bool
) -> list[bytes]:
    updates, slicer = [], Slicer()
    for item in items:
        if whole_entries:
            updates.append(await _as_objects(renderer, item, slicer))
        else:
            template = item.cache.get(TEMPLATE) or await renderer.template(item, slicer)
            updates.append(b"".join(template.fill(item.counters.values)))
        room -= len(updates[-1])
        if room < 0:
            raise _TooLarge
        if slicer.tired():
            await slicer.rest()
    return updates


async def _as_objects(renderer: Renderer, item: Item, slicer: Slicer) -> bytes:
    """One JSON value for the entry or for each node asked for in it: a fifth of the size."""
    encoding, ends = renderer.style.encoding, renderer.selection.ends
    entry_depth = len(item.table.lineage)
    objects: dict[Place, Any] = {}
    inner: dict[Place, Tree] = {}
    for (leaf, keys), content in (await renderer.leaves(item, item.value, slicer)).items():
        if content is EXISTS:
            continue
        value = as_json(encoding, leaf, number(leaf, content, item.counters.values))
        depth = max(entry_depth, next(n for n, x in enumerate(leaf.lineage, 1) if x in ends))
        top, below = leaf.lineage[depth - 1], leaf.lineage[depth:]
        count = sum(len(node.keys) for node in top.lineage)
        parent = objects.setdefault((top, keys[:count]), {} if below else value)
        for node in below:
            name = _member(renderer, node, is_top=node.parent is top)
            count += len(node.keys)
            if node is leaf or not node.keys:
                parent[name] = value if node is leaf else parent.get(name, {})
                parent = parent[name]
                continue
            place = node, keys[:count]
            if place not in inner:
                inner[place] = dict(zip(node.keys, place[1][-len(node.keys) :], strict=True))
                parent.setdefault(name, []).append(inner[place])
            parent = inner[place]
    paths = ((renderer.path(place), value) for place, value in objects.items())
    return b"".join(wire.lead(encode_json(encoding, v), len(path)) + path for path, v in paths)


def _member(renderer: Renderer, node: Node, is_top: bool) -> str:
    if renderer.style.encoding is Encoding.JSON:
        return renderer.name(node)
    return node.qualified if is_top else node.member  # RFC 7951 §4

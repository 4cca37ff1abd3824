"""Rows in the shapes of sonic-gnmi's replies."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import orjson

from ypbridge.engine.changes import Change
from ypbridge.engine.items import Item, render
from ypbridge.engine.schedule import Trigger
from ypbridge.engine.targets import Mode, Reader, Replies, Reply, Request
from ypbridge.model.counters import Fill, Slot
from ypbridge.model.data.tree import Key, Tree
from ypbridge.model.filters.selection import Selection
from ypbridge.model.schema.nodes import Schema
from ypbridge_sonic.native import others
from ypbridge_sonic.native.catalog import OTHERS, PFCWD
from ypbridge_sonic.native.paths import Part, Query
from ypbridge_sonic.native.selection import Ports, QuerySelection, port_of

#: A stream's value is split by rows at this size, for most clients take at most 4 MiB.
MAX_VALUE_BYTES = 4 * 2**20 - 2**14
_ROWS_AT_ONCE = 64
_EMPTY = b"{}"


class _QueryReader(Reader):
    def __init__(self, query: Query, request: Request, trigger: Trigger, ports: Ports) -> None:
        self.trigger = trigger
        self._query = query
        self._mode = request.mode
        self._updates_only = request.updates_only
        self._ports = ports
        self._is_stream = request.mode in (Mode.SAMPLE, Mode.ON_CHANGE)
        self._has_begun = False

    def selection(self, schema: Schema) -> Selection:
        return QuerySelection(schema, self._query, self._ports)

    def _own(self, items: Iterable[Item]) -> list[Item]:
        """The rows among them that the query means."""
        rows = [item for item in items if item.trail]
        if self._query.port is None:
            return rows
        name, _ = self._ports.find(self._query.port)
        return [row for row in rows if port_of(row.key[2], row.key[-1]) == name]

    def _versions(self, change: Change) -> Iterator[tuple[Key, Item | None]]:
        """Each row that a change bears on. The key may be a table's, which has gone."""
        if change.after is None:
            yield change.key, None
            return
        after = {row.key: row for row in self._own(change.after.rows)}
        yield from after.items()
        if change.before is not None and change.after.ways is None:
            gone = (row.key for row in self._own(change.before.rows) if row.key not in after)
            yield from ((key, None) for key in gone)


class RowsReader(_QueryReader):
    """For a table or a star: an object of rows by name."""

    def __init__(self, query: Query, request: Request, trigger: Trigger, ports: Ports) -> None:
        super().__init__(query, request, trigger, ports)
        self._parts = {part.table: part for part in query.parts}
        self._style = query.parts, query.port, query.uses_aliases, query.has_origin
        # By row, its member as the client has it.
        self._sent: dict[Key, bytes] = {}
        # By the identity of a list of fields, which many rows share and which is kept with it.
        self._bodies: dict[tuple[int, Part], tuple[object, bytes, list[int]]] = {}

    def collected(self, rows: Sequence[Item], is_whole: bool) -> Replies:
        members: dict[Key, bytes] = {}
        rows = self._own(rows)
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            some = rows[start : start + _ROWS_AT_ONCE]
            rendered = zip(some, render(some, self._style, self._prepare), strict=True)
            members.update({row.key: member for row, member in rendered if member})
            yield
        self._bodies.clear()
        if not (members or is_whole):
            return []
        sent, is_first, self._has_begun = self._sent, not self._has_begun, True
        self._sent = members if is_whole else sent | members
        if not self._is_stream:
            return self._answer(list(members.values()), had_any=bool(sent))
        gone = [sent[key] for key in sent.keys() - members.keys()] if is_whole else []
        if self._mode is Mode.SAMPLE and not self._updates_only:
            news = list(members.values())
        else:
            news = [member for key, member in members.items() if member != sent.get(key)]
        if news or gone:
            return self._report(news, gone)
        return [Reply(_EMPTY)] if is_first or self._mode is Mode.SAMPLE else []

    def changed(self, change: Change) -> list[Reply]:
        news, gone = [], []
        for key, row in self._versions(change):
            if row is not None and (member := render([row], self._style, self._prepare)[0]):
                if member != self._sent.get(key):
                    news.append(member)
                self._sent[key] = member
            elif key in self._sent:
                gone.append(self._sent.pop(key))
            elif not change.table.owner and key == change.key:
                gone += [self._sent.pop(each) for each in list(self._sent) if each[:-1] == key]
        self._bodies.clear()
        return self._report(news, gone)

    def _answer(self, members: list[bytes], had_any: bool) -> list[Reply]:
        if self._mode is Mode.POLL:
            return _objects(members) if members or not had_any else [Reply(None)]
        if not members and self._query.port is not None and self._query.table.view != PFCWD:
            return []
        return [Reply(b"{%s}" % b",".join(members))]

    def _report(self, news: list[bytes], gone: list[bytes]) -> list[Reply]:
        names = [_name_in(member) for member in gone]
        # A row that has moved, to another ASIC or another port's alias, is still there.
        present = (
            set(map(_name_in, self._sent.values())) if self._query.asic is None and gone else ()
        )
        names = [name for name in names if name not in present]
        if self._query.has_origin:
            return [*(Reply(None, (orjson.loads(name),)) for name in names), *_objects(news)]
        return _objects([*(b"%s:{}" % name for name in names), *news])

    def _prepare(self, row: Item) -> Fill:
        part, fields = self._parts[row.key[:3]], row.value.get("field", ())  # type: ignore[index]
        if (id(fields), part) not in self._bodies:
            contents = _contents(fields, self._query.has_origin)
            if part.field is not None:
                contents = {part.field: contents[part.field]} if part.field in contents else {}
            body, slots = _template(contents)
            is_shown = contents or (part.field is None and fields)
            self._bodies[id(fields), part] = fields, body if is_shown else b"", slots
        _, body, slots = self._bodies[id(fields), part]
        if not body:
            return lambda _: b""
        template = _literal(self._name(row) + part.suffix) + b":" + body
        if slots == list(range(len(row.counters.values))):
            return template.__mod__
        return lambda sample: template % tuple([sample[index] for index in slots])

    def _name(self, row: Item) -> str:
        key: str = row.value["key"]
        if self._query.port is not None:
            return f"{self._query.port}:{key.rpartition(':')[2]}"
        return row.value.get("alias", key) if self._query.uses_aliases else key


class ValueReader(_QueryReader):
    """For one row or one field."""

    def __init__(self, query: Query, request: Request, trigger: Trigger, ports: Ports) -> None:
        super().__init__(query, request, trigger, ports)
        self._rows: dict[Key, Item] = {}
        self._sent: bytes | str | None = None
        self._was_field = all(choice.field for choice in query.choices)

    def collected(self, rows: Sequence[Item], is_whole: bool) -> Replies:
        yield
        if not (rows := self._own(rows)) and not is_whole:
            return []
        self._rows = {row.key: row for row in rows}
        return self._report()

    def changed(self, change: Change) -> list[Reply]:
        for key, row in self._versions(change):
            self._rows = {k: each for k, each in self._rows.items() if k[: len(key)] != key}
            if row is not None:
                self._rows[key] = row
        return self._report()

    def _report(self) -> list[Reply]:
        value, sent, is_first = self._value(), self._sent, not self._has_begun
        self._sent, self._has_begun = value, True
        if self._mode is Mode.ON_CHANGE and value == sent and not is_first:
            return []
        if value is not None:
            is_old = self._mode is Mode.SAMPLE and self._updates_only and value == sent
            is_row = not self._was_field and self._query.table.database != OTHERS
            return [Reply(_EMPTY if is_old and is_row else value)]
        if self._is_stream and self._was_field and not self._query.has_origin:
            return [Reply("")]
        if sent is not None:
            return [Reply(None)]
        return [Reply(_EMPTY)] if self._is_stream else []

    def _value(self) -> bytes | str | None:
        query = self._query
        for key, field in query.choices:
            for row in self._rows.values():
                if query.port is None and row.key[-1] != key:
                    continue
                fields, sample = row.value.get("field", ()), row.counters.values
                if fields and query.table.database == OTHERS:
                    return others.as_json(key, row.materialized()["field"])
                contents = _contents(fields, query.has_origin)
                if fields and field is None:
                    self._was_field = False
                    body, slots = _template(contents)
                    return body % tuple(sample[index] for index in slots)
                if field in contents:
                    self._was_field, content = True, contents[field]
                    content = str(sample[content.index]) if type(content) is Slot else content
                    return orjson.dumps(content) if query.has_origin else content
        return None


def _contents(fields: Iterable[Tree], has_origin: bool) -> dict[Any, Any]:
    """Access rules may have left a field with its name alone."""
    contents = {
        field["name"]: content
        for field in fields
        if (content := field.get("counter", field.get("value"))) is not None
    }
    if has_origin:
        contents.pop("NULL", None)  # Stands in for the fields of a row that has none.
        for name in [name for name in contents if name.endswith("@")]:
            if isinstance(contents[name], str):
                contents[name[:-1]] = contents.pop(name).split(",")
    return contents


def _template(contents: dict[str, Any]) -> tuple[bytes, list[int]]:
    """An object for the `%` operator, and the slots that fill it."""
    members = (
        _literal(name) + (b':"%d"' if type(content) is Slot else b":" + _literal(content))
        for name, content in contents.items()
    )
    slots = [content.index for content in contents.values() if type(content) is Slot]
    return b"{" + b",".join(members) + b"}", slots


def _literal(value: object) -> bytes:
    return orjson.dumps(value).replace(b"%", b"%%")


def _name_in(member: bytes) -> bytes:
    """The name, in its quotes. A quote within it has a backslash before it."""
    end = 1
    while member[end] != ord('"'):
        end += 2 if member[end] == ord("\\") else 1
    return member[: end + 1]


def _objects(members: list[bytes]) -> list[Reply]:
    if sum(map(len, members)) + len(members) < MAX_VALUE_BYTES or len(members) == 1:
        return [Reply(b"{%s}" % b",".join(members))] if members else []
    half = len(members) // 2
    return _objects(members[:half]) + _objects(members[half:])

"""Reads the selected tables of one database of one ASIC.

Counters are read for each collection. All else, name maps too, is followed by notification.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping
from itertools import chain, islice

from ypbridge.engine.core import Engine
from ypbridge.engine.store import OPERATIONAL, Rank
from ypbridge.model.errors import DataError, YpbridgeError
from ypbridge.model.filters.selection import Selection
from ypbridge_sonic.fields import Fields
from ypbridge_sonic.follower import MAX_KEYS, Follower, Row
from ypbridge_sonic.layout import CONFIG_DB, COUNTERS_DB, Asic
from ypbridge_sonic.native.catalog import NAME_MAPS, RAW, Catalog, Table
from ypbridge_sonic.native.hashes import Hash, text
from ypbridge_sonic.native.naming import config_tables, named_rows
from ypbridge_sonic.native.selection import Ports
from ypbridge_sonic.native.table import StoredTable
from ypbridge_sonic.session import NOT_A_HASH, Command, Pacer, Session, literally

#: Bounds what waits to be read, in Redis and here.
HASHES_AT_ONCE = 512

#: By a row's key, the command that reads it, and its alias.
_Places = dict[str, tuple[Command, str | None]]


class TablesFollower(Follower):
    #: A key of PORT_QOS_MAP can list every port.
    max_key_bytes = 8192

    def __init__(
        self, engine: Engine, asic: Asic, database: str, listed: Catalog, ports: Ports
    ) -> None:
        """`listed` has only tables of that database."""
        tables = (database, CONFIG_DB) if database == COUNTERS_DB else (database,)
        super().__init__(asic, dict.fromkeys(tables, ()), engine.clock)
        self.layers = [layer := engine.store.layer(OPERATIONAL, Rank.PLATFORM)]
        self._database = database
        self._listed = listed
        self._ports = ports
        self._stored = {table: StoredTable(engine, layer, table, asic.name) for table in listed}
        # By the name that `refresh` is given, each selection and the tables that it has here.
        self._selected: dict[str, tuple[Selection, list[StoredTable]]] = {}
        self._in_use: set[Table] = set()
        # What is followed, by database, table and key, and the rows yet to be written.
        self._hashes: dict[str, dict[bytes, dict[bytes, Fields]]] = {name: {} for name in tables}
        self._changed: dict[tuple[bytes, bytes], None] = {}
        # Worked out from name maps: all rows of a table, and those that one selection wants.
        self._places: dict[Table, _Places] = {}
        self._wanted: dict[tuple[Table, Hashable], _Places] = {}

    def select(self, selections: Iterable[Selection]) -> None:
        """Says all that anybody selects."""
        before = self._in_use
        self._selected = {
            str(id(selection)): (selection, tables)
            for selection in selections
            if (tables := [each for each in self._stored.values() if each.is_selected(selection)])
        }
        after = self._in_use = {each.table for _, own in self._selected.values() for each in own}
        for table in before - after:
            self._stored[table].clear()
            self._places.pop(table, None)
        self._write_again(after - before)
        identities = {selection.identity for selection, _ in self._selected.values()}
        self._wanted = {name: each for name, each in self._wanted.items() if name[1] in identities}
        self._follow_selected()

    def has(self, selection: Selection, *, polled: bool = False) -> bool:
        """Whether any of the selection is here; if `polled`, any that announces no change."""
        _, tables = self._selected.get(str(id(selection)), (None, ()))
        return any(each.table.is_polled or not polled for each in tables)

    async def read(self, selection: Selection) -> None:
        await self.refresh([str(id(selection))])

    def take(self, row: Row, content: Fields) -> None:
        rows = self._hashes[row.database].setdefault(row.table, {})
        if rows.get(row.name, {}) == content:
            return
        if content:
            rows[row.name] = content
        else:
            del rows[row.name]
        if row.database == self._database:
            self._changed[row.table, row.name] = None
        self._places.clear()
        self._wanted.clear()

    async def publish(self, session: Session, sampled: set[str]) -> None:
        pacer = Pacer()
        if sampled and self.layers[0].is_short:
            self._write_again(self._in_use)
        changed, self._changed = self._changed, {}
        for name, key in changed:
            table = Table(self._database, name.decode())
            if table in self._in_use and (spelt := self._text(table, key)) is not None:
                content = self._rows_of(self._database, name).get(key, {})
                self._write(self._stored[table], spelt, list(chain(*content.items())), None)
            await pacer.pause()
        if not sampled or self._held or self._database not in session.databases:
            return
        asking: dict[StoredTable, list[Selection]] = defaultdict(list)
        for selection, tables in filter(None, map(self._selected.get, sampled)):
            for stored in tables:
                asking[stored].append(selection)
        for stored, selections in asking.items():
            if stored.table.is_polled:
                await self._sample(session, stored, selections)

    def _write_again(self, tables: Iterable[Table]) -> None:
        for name in (table.name.encode() for table in tables if not table.is_polled):
            self._changed |= {(name, key): None for key in self._rows_of(self._database, name)}

    def _rows_of(self, database: str, table: bytes) -> Mapping[bytes, Fields]:
        return self._hashes[database].get(table, {})

    def _keys_named(self, stored: StoredTable, selection: Selection) -> Collection[str] | None:
        listed, named = self._listed[stored.table], stored.keys_named(selection)
        return named if listed is None else listed if named is None else listed.intersection(named)

    def _follow_selected(self) -> None:
        tables: dict[str, set[bytes]] = {name: set() for name in self._hashes}
        rows: set[tuple[str, bytes, bytes]] = set()
        for selection, each in self._selected.values():
            for stored in each:
                database, name, view = stored.table
                if view != RAW:
                    rows.add((database, NAME_MAPS[view].encode(), b""))
                    tables[CONFIG_DB].update(config_tables(view))
                elif stored.table.is_polled:
                    continue
                elif (keys := self._keys_named(stored, selection)) is None:
                    tables[database].add(name.encode())
                else:
                    rows.update((database, name.encode(), key.encode()) for key in keys)
        self.follow(tables, rows)

    async def _sample(self, session: Session, stored: StoredTable, asking: list[Selection]) -> None:
        start = stored.table.name.encode() + session.databases[self._database].separator
        pacer = Pacer()
        if stored.table.view == RAW:
            wanted = await self._raw_places(session, stored, start, asking)
        else:
            wanted = {}
            for selection in asking:
                wanted |= self._named_places(stored, start, selection)
                await pacer.pause()
        unread = iter(wanted.items())
        while some := list(islice(unread, HASHES_AT_ONCE)):
            replies = await session.pipeline(self._database, [place[0] for _, place in some])
            for (key, (_, alias)), reply in zip(some, replies, strict=True):
                if stored.table not in self._in_use:
                    return
                self._write(stored, key, reply, alias)
                await pacer.pause()

    def _named_places(self, stored: StoredTable, start: bytes, selection: Selection) -> _Places:
        table, config = stored.table, self._hashes[CONFIG_DB]
        if (places := self._places.get(table)) is None:
            name_map = self._rows_of(COUNTERS_DB, NAME_MAPS[table.view].encode()).get(b"", {})
            places = self._places[table] = {
                key: (("HGETALL", start + row.object_id), self._text(table, row.alias or b""))
                for row in named_rows(table.view, self.asic.name, name_map, config)
                if (key := self._text(table, row.key))
            }
            for key in stored.rows.keys() - places.keys():
                stored.delete(key)
            if config_tables(table.view):
                self._ports.learn(self.asic.name, config.get(b"PORT", {}))
        if (name := (table, selection.identity)) not in self._wanted:
            self._wanted[name] = {key: places[key] for key in stored.admitted(selection, places)}
        return self._wanted[name]

    async def _raw_places(
        self, session: Session, stored: StoredTable, start: bytes, asking: list[Selection]
    ) -> _Places:
        named = {selection: self._keys_named(stored, selection) for selection in asking}
        present = dict.fromkeys(stored.rows)

        def found(key: bytes) -> None:
            if spelt := self._text(stored.table, key[len(start) :]):
                present[spelt] = None
            if len(present) > 4 * MAX_KEYS:
                raise YpbridgeError(f"{stored.table.name} has more than {4 * MAX_KEYS:,} keys")

        if None in named.values():
            await session.scan(self._database, literally(start) + b"*", found)
        return {
            key: (("HGETALL", start + key.encode()), None)
            for selection, keys in named.items()
            for key in stored.admitted(selection, present if keys is None else keys)
        }

    def _write(self, stored: StoredTable, key: str, content: Hash, alias: str | None) -> None:
        try:
            if content is NOT_A_HASH:
                raise DataError("it is not a hash")
            stored.write(key, content, alias)
        except DataError as error:
            stored.delete(key)
            self._leave_out(stored.table, key, error)

    def _text(self, table: Table, key: bytes) -> str | None:
        try:
            return text(key)
        except DataError as error:
            self._leave_out(table, key, error)
            return None

    def _leave_out(self, table: Table, key: str | bytes, error: DataError) -> None:
        place = f"{table.database} {table.name} {key[:100]!r}"
        self.complain(place, f"{place} is left out: {error}")

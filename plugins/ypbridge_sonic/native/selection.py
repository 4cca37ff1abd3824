"""The rows of a query, as a filter for the engine."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from ypbridge.model.counters import Counters
from ypbridge.model.data.tree import Key
from ypbridge.model.filters.selection import Selection
from ypbridge.model.schema.nodes import Node, Schema
from ypbridge_sonic.fields import Fields
from ypbridge_sonic.native.catalog import PORT, ROWS, TABLES
from ypbridge_sonic.native.paths import Query

_ROWS_OF_A_PORT = 32


class Ports:
    """What each port is also called and which ASIC has it, as far as that has been read."""

    def __init__(self, changed: Callable[[], object]) -> None:
        self._changed = changed
        self._aliases: dict[str, Mapping[str, str]] = {}
        self._spellings: dict[str, tuple[str, str]] = {}

    def learn(self, asic: str, rows: Mapping[bytes, Fields]) -> None:
        """Takes the table PORT of an ASIC's CONFIG_DB."""
        aliases = {
            name.decode(errors="replace"): fields.get(b"alias", b"").decode(errors="replace")
            for name, fields in rows.items()
        }
        if aliases != self._aliases.get(asic):
            self._aliases[asic] = aliases
            ports = [(*port, at) for at, each in self._aliases.items() for port in each.items()]
            # One port's alias can be another's name. sonic-gnmi then means the first of the two.
            self._spellings = {name: (name, at) for name, _, at in ports}
            self._spellings |= {alias: (name, at) for name, alias, at in ports if alias}
            self._changed()

    def find(self, spelling: str) -> tuple[str, str | None]:
        """The name of a port, and its ASIC if that is known."""
        return self._spellings.get(spelling, (spelling, None))


def port_of(view: str, key: str) -> str:
    return key if view == PORT else key.rpartition(":")[0]


class QuerySelection(Selection):
    """Whole rows, so that queries for different fields of them share a view."""

    def __init__(self, schema: Schema, query: Query, ports: Ports) -> None:
        self.tables, self.nested = (schema.node(TABLES),), (schema.node(ROWS),)
        self._query = query
        self._ports = ports
        self._tables = frozenset(part.table for part in query.parts)
        self._keys = frozenset(() if query.port else (choice.key for choice in query.choices))
        self.identity = TABLES, self._tables, query.asic, query.port, query.prefix, self._keys

    def admits(self, table: Node, key: Key) -> bool:
        query, (_, _, view, asic, *row) = self._query, key
        if key[:3] not in self._tables or query.asic not in (None, asic):
            return False
        if query.port is not None:
            name, owner = self._ports.find(query.port)
            if not row:
                return owner in (None, asic)
            return port_of(view, row[0]) in (name, query.port)
        return not row or (row[0] in self._keys if self._keys else row[0].startswith(query.prefix))

    def keys_in(self, table: Node, parent: Key) -> Collection[Key] | None:
        return [(*parent, key) for key in self._keys] if self._keys and parent else None

    def most_entries(self, table: Node) -> int | None:
        if self._query.choices:
            return 1
        return None if self._query.port is None else _ROWS_OF_A_PORT

    def project(self, table: Node, key: Key, value: Any, counters: Counters) -> Any:
        rows = value.get("row", ())
        kept = [row for row in rows if self.admits(self.nested[0], (*key, row["key"]))]
        if not kept:
            return None
        return value if len(kept) == len(rows) else value | {"row": kept}

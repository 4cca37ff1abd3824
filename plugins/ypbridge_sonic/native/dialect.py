"""sonic-gnmi's paths and replies in terms of `ypbridge-sonic`, for `convert` and `compare`.

Neither can look in Redis, so what is a field and what is a port's alias goes by its spelling.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ypbridge.model.errors import DataError
from ypbridge.model.syntax.iregexp import Regex
from ypbridge.model.syntax.ypath import Step
from ypbridge_sonic.native.catalog import OTHERS, PORT, TABLES, catalog
from ypbridge_sonic.native.hashes import STATISTIC
from ypbridge_sonic.native.paths import Choice, Part, Query, check_listed, read_query
from ypbridge_sonic.native.selection import port_of

_PORT_NAME = re.compile(r"Ethernet(-[A-Za-z]+)?\d+")
# The last part of a key is a port, a VLAN, a number or an address.
_FIELD_NAME = re.compile(r"(?!eth\d+$|lo$)[a-z]\w*|[A-Z0-9]+_\w+")
_GAUGE = re.compile("WATERMARK|OCCUPANCY|_CURR_|STATUS")
_COLON_DATABASES = ("APPL_DB", "APPL_STATE_DB", "ASIC_DB", "COUNTERS_DB", "GB_COUNTERS_DB")

#: The keys of a table without its ASIC, a row's key, and a field's name or None for the whole row.
Cell = tuple[tuple[str, str, str], str, str | None]


def sonic_path(
    origin: str, target: str, elements: Sequence[tuple[str, dict[str, str]]]
) -> "SonicPath":
    """Raises DataError."""
    return SonicPath(read_query(origin, target, elements, None))


class SonicPath:
    def __init__(self, query: Query) -> None:
        self._query = query
        self._choice = _likeliest(query)
        field = self._choice.field if self._choice else None
        self._parts = [part._replace(field=part.field or field) for part in query.parts]
        self.asic = query.asic
        self.has_aliases = query.uses_aliases or query.port is not None
        self.is_sampled = query.table.is_polled or query.table.database == OTHERS

    @property
    def selected(self) -> list[tuple[Step, ...]]:
        query, paths = self._query, list[tuple[Step, ...]]()
        for part in self._parts:
            keys = (*zip(("database", "name", "view"), part.table, strict=True),)
            table = Step("table", (*keys, ("asic", query.asic)) if query.asic else keys)
            key = self._key_pattern()
            row = Step(TABLES.split("/")[1]), table, Step("row", (("key", key),) if key else ())
            if part.field is None or part.suffix:
                paths.append(row if key else row[:-1])
                continue
            paths.append((*row, Step("field", (("name", part.field),))))
            if not key and self.has_aliases:
                paths.append((*row, Step("alias")))
        return paths

    @property
    def notes(self) -> Iterator[str]:
        query, choice = self._query, self._choice
        yield "the agent needs --source sonic"
        try:
            if query.table.database != OTHERS:
                check_listed(query, catalog())
        except DataError as error:
            yield str(error)
        if query.port and not _PORT_NAME.fullmatch(query.port):
            yield "Lite will send all ports, for it cannot select by alias: write the port's name"
        elif query.uses_aliases and not query.port:
            yield "rows have SONiC's names for the ports, and the alias in a leaf"
        if choice and len(query.choices) > 1:
            kind = "a field" if choice.field else "part of the key"
            yield f"the last element is taken for {kind}"

    def holds(self, cell: Cell, aliases: Mapping[str, str]) -> bool:
        """Whether the replies have that field. `aliases` gives the ports' names."""
        (table, key, field), query = cell, self._query
        if query.has_origin and field == "NULL":
            return False
        wanted = (
            (None, field, (field or "").removesuffix("@")) if query.has_origin else (None, field)
        )
        if not any(part.table == table and part.field in wanted for part in self._parts):
            return False
        if query.port is not None:
            return port_of(table[2], key) == aliases.get(query.port, query.port)
        return key == self._choice.key if self._choice else key.startswith(query.prefix)

    def grows(self, field: str) -> bool:
        return self._query.table.is_polled and not (
            _GAUGE.search(field) or not STATISTIC.search(field.encode()) or field.endswith("_last")
        )

    def cells(
        self, value: Any, below: Sequence[str], aliases: Mapping[str, str]
    ) -> Iterator[tuple[Cell, dict[str, str]]]:
        """What a reply replaces, each with its fields. None is a delete, `below` the path."""
        query, part = self._query, self._parts[0]
        if self._choice is None:
            rows = value if isinstance(value, dict) else dict.fromkeys(below[:1])
            for name, row in rows.items():
                part = next(each for each in self._parts[::-1] if name.endswith(each.suffix))
                key = self._key_of(part, name.removesuffix(part.suffix), aliases)
                yield (part.table, key, part.field), _fields(row)
            return
        key = self._key_of(part, self._choice.key, aliases)
        if query.table.database == OTHERS:
            value = _flattened(value)
        elif part.field is not None:
            value = None if value in (None, {}) else {part.field: value}
        yield (part.table, key, part.field), _fields(value)

    def _key_of(self, part: Part, name: str, aliases: Mapping[str, str]) -> str:
        if not self.has_aliases:
            return name
        port = port_of(part.table.view, name)
        return aliases.get(port, port) + name[len(port) :]

    def _key_pattern(self) -> str | Regex | None:
        query = self._query
        if query.port is not None and not _PORT_NAME.fullmatch(query.port):
            return None
        if query.port is not None and query.table.view != PORT:
            return _beginning(f"{query.port}:")
        if self._choice is not None:
            return self._choice.key
        return _beginning(query.prefix) if query.prefix else None


def _likeliest(query: Query) -> Choice | None:
    if len(query.choices) <= 1:
        return next(iter(query.choices), None)
    fields = [each for each in query.choices if each.field and _FIELD_NAME.fullmatch(each.field)]
    alike = fields or [each for each in query.choices if each.field is None]
    return alike[0 if query.table.database in _COLON_DATABASES else -1]


def _beginning(text: str) -> Regex:
    return Regex(re.sub(r"[()*+\-.?\[\\\]^{|}]", r"\\\g<0>", text) + ".*")


def _fields(row: Any) -> dict[str, str]:
    """A list is what `sonic-db` makes of a field whose name ends in `@`."""
    members = row.items() if isinstance(row, dict) else ()
    return {
        name + "@" * isinstance(content, list): (
            ",".join(map(str, content)) if isinstance(content, list) else str(content)
        )
        for name, content in members
    }


def _flattened(value: Any) -> dict[str, Any]:
    """The reverse of `others.as_json`."""
    fields = dict(value) if isinstance(value, dict) else {"cpus": value}
    several = fields.pop("cpus", None)
    for inner in (fields.pop("cpu_all", None), *(several if isinstance(several, list) else ())):
        if isinstance(inner, dict):
            owner = inner.get("id", inner.get("name"))
            fields |= {f"{owner}/{name}": content for name, content in inner.items()}
    return fields

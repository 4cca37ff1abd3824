"""sonic-gnmi's paths, and the rows that each one means. No I/O."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from ypbridge.model.errors import DataError
from ypbridge.model.schema.nodes import suggestion
from ypbridge_sonic.layout import COUNTERS_DB, HOST
from ypbridge_sonic.native import catalog
from ypbridge_sonic.native.catalog import OTHERS, RAW, Catalog, Table

ORIGIN = "sonic-db"
#: What `OTHERS` has, by table.
HOST_ROWS = {
    "osversion": ("build",),
    "platform": ("cpu",),
    "proc": ("diskstats", "loadavg", "meminfo", "stat", "uptime", "vmstat"),
}

_TARGET = re.compile(r"OTHERS|EVENTS|SHOW|[A-Z0-9_]+_DB")
_WATERMARK = "SAI_QUEUE_STAT_SHARED_WATERMARK_BYTES"
_GROUPS = {"Queues": catalog.QUEUE, "Pfcwd": catalog.PFCWD, "PriorityGroups": catalog.GROUP}
#: How a key of COUNTERS begins, its view, and whether that beginning is part of the row's name.
_FAMILIES = (
    ("PORT", catalog.FABRIC_PORT, True),
    ("SWITCH", catalog.SWITCH, True),
    ("SID", catalog.SID, False),
    ("ACL_RULE", catalog.ACL_RULE, False),
)


class Part(NamedTuple):
    """What a reply holds of the rows of one table."""

    table: Table
    field: str | None = None
    #: Follows each row's name.
    suffix: str = ""


class Choice(NamedTuple):
    """A single row, or one field of it."""

    key: str
    field: str | None = None


@dataclass(frozen=True)
class Query:
    parts: tuple[Part, ...]
    #: None for all of them.
    asic: str | None = None
    #: Only the rows of this port, as the request spells it.
    port: str | None = None
    #: Only the rows whose keys begin so.
    prefix: str = ""
    #: Where the reply is one value: what the path may mean. The first that exists counts.
    choices: tuple[Choice, ...] = ()
    uses_aliases: bool = False
    #: The origin `sonic-db` words some values differently.
    has_origin: bool = False

    @property
    def table(self) -> Table:
        return self.parts[0].table


def is_native(origin: str, target: str) -> bool:
    return origin == ORIGIN if origin else bool(_TARGET.fullmatch(target.partition("/")[0]))


def unsupported(reason: str) -> DataError:
    return DataError(reason, tag="operation-not-supported")


def read_query(
    origin: str,
    target: str,
    elements: Sequence[tuple[str, dict[str, str]]],
    listed: Catalog | None,
    asics: Collection[str] = (),
) -> Query:
    """Raises DataError. Without what is `listed` or the `asics`, any table or ASIC will do."""
    database, _, asic = target.partition("/")
    if origin != ORIGIN and database in ("EVENTS", "SHOW"):
        raise unsupported(f"the target {database} is not served: ask sonic-gnmi for it")
    names = _names(elements)
    if origin == ORIGIN:
        if len(names) < 2:
            raise DataError(f"a {ORIGIN} path begins with a database and {HOST} or an ASIC")
        database, asic, *names = names
    elif list(asics) == [HOST]:
        asic = ""  # So that one collector's file serves switches of both kinds.
    if asic and asics and asic not in asics:
        raise DataError(f"there is no ASIC {asic!r}; this switch has {', '.join(asics)}")
    if database == OTHERS:
        return _host_query(names)
    if not names:
        raise unsupported(f"name a table of {database}: a whole database is not served")
    query = _virtual_query(names) if database == COUNTERS_DB else None
    if query is None:
        query = _raw_query(database, names, asic or HOST)
    elif asic and asic != HOST:
        query = replace(query, asic=asic)
    if listed is not None:
        check_listed(query, listed)
    return replace(query, has_origin=origin == ORIGIN)


def _names(elements: Sequence[tuple[str, dict[str, str]]]) -> list[str]:
    names = []
    for name, keys in elements:
        if not name or keys.keys() - {"key"}:
            raise DataError("the elements are a table, a key and a field, without [name=value]")
        names += [name, *keys.values()]
    return names


def _host_query(names: list[str]) -> Query:
    if len(names) != 2 or names[1] not in HOST_ROWS.get(names[0], ()):
        known = ", ".join(f"{table}/{key}" for table, keys in HOST_ROWS.items() for key in keys)
        raise unsupported(f"{OTHERS} has only {known}")
    return Query((Part(Table(OTHERS, names[0])),), HOST, choices=(Choice(names[1]),))


def _virtual_query(names: list[str]) -> Query | None:
    if names == ["INTERFACE_COUNTERS"]:
        return Query((Part(Table(COUNTERS_DB, "COUNTERS", catalog.PORT)),))
    if len(names) not in (2, 3) or names[1].startswith("oid"):
        return None
    name, key, last = names[0], names[1], names[2] if len(names) == 3 and names[2] != "*" else None
    is_star = key.endswith("*")
    port = None if is_star else key
    if last in _GROUPS:
        parts = [Part(Table(COUNTERS_DB, name, _GROUPS[last]))]
        if (name, last) == ("COUNTERS", "Queues"):
            watermarks = Table(COUNTERS_DB, "PERIODIC_WATERMARKS", catalog.QUEUE)
            parts.append(Part(watermarks, _WATERMARK, ":periodic"))
        return Query(tuple(parts), port=port, uses_aliases=True)
    if last == "VoQs":
        prefix = "" if is_star else key + (":" if "|" in key else "|")
        return Query((Part(Table(COUNTERS_DB, name, catalog.VOQ)),), prefix=prefix)
    if name not in ("COUNTERS", "RATES", "PORT_PHY_ATTR"):
        return None
    view, row = catalog.PORT, key
    for start, family, is_kept in _FAMILIES if name == "COUNTERS" else ():
        if key.startswith(start):
            view, port, row = family, None, key if is_kept else key.removeprefix(f"{start}:")
    table = Table(COUNTERS_DB, name, view)
    if is_star:
        return Query((Part(table, last),), uses_aliases=name != "PORT_PHY_ATTR")
    return Query((Part(table),), port=port, choices=(Choice(row, last),))


def _raw_query(database: str, names: list[str], asic: str) -> Query:
    # The first element may be all of a key in Redis, such as COUNTERS:oid:0x1.
    name, *rest = re.split(r"[:|]", names[0], maxsplit=1) + names[1:]
    table = Table(database, name)
    if table.is_one_hash:
        if len(rest) > 1:
            raise DataError(f"{name} is a single hash: only a field can follow it")
        return Query((Part(table),), asic, choices=(Choice("", *rest),))
    if not rest:
        return Query((Part(table),), asic)
    if rest[0].endswith("*") and len(rest) <= 2:
        return Query((Part(table, rest[1] if rest[1:] else None),), asic, prefix=rest[0][:-1])
    # Each database has one of the two separators, and some writers use the other's.
    choices = [Choice(separator.join(rest)) for separator in ":|"]
    choices += [Choice(separator.join(rest[:-1]), rest[-1]) for separator in ":|" if rest[1:]]
    return Query((Part(table),), asic, choices=tuple(dict.fromkeys(choices)))


def check_listed(query: Query, listed: Catalog) -> None:
    database, name, view = table = query.table
    if table not in listed and view != RAW:
        raise unsupported(f"{name} has no rows by {view}")
    if table not in listed:
        hint = suggestion(name, (each.name for each in listed if each.database == database))
        raise unsupported(
            f"the table is not served unless the agent has --sonic-table {database}/{name}{hint}"
        )
    keys = listed[table]
    if keys is not None and not any(choice.key in keys for choice in query.choices):
        raise unsupported(
            f"only the keys {', '.join(sorted(keys))} are served, unless the agent has "
            f"--sonic-table {database}/{name}"
        )

"""Instance data: dicts, lists and scalars shaped as RFC 7951 JSON.

Values are shared freely between the store, selections and caches, so nothing may change one in
place. Below, the *value* of a keyed list means one entry, and of any other node its whole content.
"""

from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

from ypbridge.model.schema.nodes import Kind, Node

Tree = dict[str, Any]
#: A list entry's key values as text, in the schema's order. Empty for what is not a keyed list.
Key = tuple[str, ...]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def text(scalar: Any) -> str:
    """A leaf's value as YANG writes it."""
    if isinstance(scalar, bool):
        return "true" if scalar else "false"
    return "" if scalar == [None] else str(scalar)


def key_of(node: Node, entry: Tree) -> Key:
    return tuple([text(entry[name]) for name in node.keys])


def format_time(nanoseconds: int) -> str:
    """A yang:date-and-time in UTC, to the microsecond."""
    seconds, rest = divmod(nanoseconds, 10**9)
    return f"{_format_second(seconds)}.{rest // 1000:06d}Z"


@lru_cache(16)
def _format_second(seconds: int) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat()[:19]


def parse_time(value: str) -> int:
    """Nanoseconds since the epoch. Raises ValueError for what is not a yang:date-and-time."""
    leap = value[17:19] == "60"
    moment = datetime.fromisoformat(f"{value[:17]}59{value[19:]}" if leap else value)
    if moment.tzinfo is None:
        raise ValueError("the time zone is missing")
    since = moment - _EPOCH
    return ((since.days * 86400 + since.seconds + leap) * 10**6 + since.microseconds) * 1000


def rows(table: Node, document: Tree) -> dict[Key, Any]:
    """The entries that a whole document has in one top table, with all that is in them."""
    content: Any = document
    for node in table.lineage:
        content = content.get(node.member)
        if content is None:
            return {}
    if table.keys:
        return {key_of(table, entry): entry for entry in content}
    return {(): {} if table.is_marker else content}


def assemble(tables: Iterable[tuple[Node, Any]]) -> Tree:
    """The document that has each table's content (for a keyed list, all its entries)."""
    document: Tree = {}
    for table, content in tables:
        parent = document
        for node in table.lineage[:-1]:
            parent = parent.setdefault(node.member, {})
        parent[table.member] = parent.get(table.member, {}) if table.is_marker else content
    return document


def merge(node: Node, low: Any, high: Any) -> Any:
    """Two values of one node as one. Where both have a leaf, `high` wins."""
    if node.kind not in (Kind.ROOT, Kind.CONTAINER) and not node.keys:
        return high
    merged = {**high}
    for member, content in low.items():
        child = node.children.get(member)
        if member not in high:
            merged[member] = content
        elif child is not None and child.keys:
            entries = _by_key(child, high[member])
            for key, entry in _by_key(child, content).items():
                entries[key] = merge(child, entry, entries[key]) if key in entries else entry
            merged[member] = list(entries.values())
        elif child is not None:
            merged[member] = merge(child, content, high[member])
    return merged


def same_state(node: Node, a: Any, b: Any) -> bool:
    """Whether two values are equal apart from their sampled leaves."""
    if node.sampled or a == b:
        return True
    if not node.holds_sampled or type(a) is not type(b):
        return False
    if isinstance(a, list):
        return len(a) == len(b) and all(same_state(node, x, y) for x, y in zip(a, b, strict=True))
    for member in a | b:
        x, y = a.get(member), b.get(member)
        if x != y and not (member in node.children and same_state(node.children[member], x, y)):
            return False
    return True


def leaves(
    node: Node, value: Any, keys: tuple[Key, ...] = ()
) -> Iterator[tuple[Node, tuple[Key, ...], Any]]:
    """Each leaf, leaf-list, anydata and keyless list in a value of `node`.

    It comes with the keys of the lists on the way, from `node` down, and with its content.
    """
    if node.keys:
        keys = (*keys, key_of(node, value))
    elif node.kind not in (Kind.ROOT, Kind.CONTAINER):
        yield node, keys, value
        return
    for member, content in value.items():
        if (child := node.children.get(member)) is not None:
            for part in content if child.keys else (content,):
                yield from leaves(child, part, keys)


def _by_key(node: Node, entries: Iterable[Mapping[str, Any]]) -> dict[Key, Any]:
    return {tuple([text(entry[name]) for name in node.keys]): entry for entry in entries}

"""Flattens data into leaves whose values are the same text in every encoding."""

import re
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache
from typing import Any

from ypbridge.client.decode.envelope import local_name, members, whole_number
from ypbridge.client.decode.paths import Element, Place, names_of
from ypbridge.model.data import tree
from ypbridge.model.errors import FilterError
from ypbridge.model.schema.library import full_schema
from ypbridge.model.schema.nodes import Kind, LeafType, Node
from ypbridge.model.schema.sampled import COUNTER_TYPES, is_gauge
from ypbridge.model.syntax.ypath import Step

MAX_LEARNED_LISTS = 10_000
_IDENTITY = re.compile(r"[a-z][\w.-]{4,}:[A-Za-z_][\w.-]*")
_DECIMAL = re.compile(r"-?\d{1,20}\.\d{1,20}")
_COUNTER_CONTAINERS = ("counters", "statistics")


def schema_node(names: tuple[str, ...]) -> Node | None:
    """The node in the bundled modules. A vendor's own have none, and are read without."""
    return next(iter(_nodes_called(names)), None)


@lru_cache(maxsize=16_384)
def _nodes_called(names: tuple[str, ...]) -> tuple[Node, ...]:
    """The IETF and OpenConfig both have /interfaces and /system. The IETF's come first."""
    if not names:
        return (full_schema().root,)
    children = (child for each in _nodes_called(names[:-1]) for child in each.children.values())
    return tuple(
        sorted((child for child in children if child.name == names[-1]), key=in_openconfig)
    )


def in_openconfig(node: Node) -> bool:
    return any(top.module.startswith("openconfig-") for top in node.lineage[:1])


def is_counter(place: Place, value: str) -> bool:
    names = names_of(place)
    if node := schema_node(names):
        return node.sampled
    return whole_number(value) is not None and any(n.endswith(_COUNTER_CONTAINERS) for n in names)


def only_grows(place: Place) -> bool:
    """Tells a true counter from a gauge, among the leaves for which `is_counter` holds."""
    names = names_of(place)
    node = schema_node(names)
    is_typed = node and node.type and node.type.typedef in COUNTER_TYPES
    return bool(not node or is_typed or not is_gauge(node) or "counters" in names)


def is_key(place: Place) -> bool:
    return len(place) > 1 and any(key == place[-1][0] for key, _ in place[-2][1])


class _Nothing(str):
    __slots__ = ()


#: The value at the place of a container that exists and holds nothing. Test for it with `is`.
EMPTY_CONTAINER = _Nothing("{}")


class _Items(str):
    """A leaf-list as one value, which can still tell its items apart."""

    items: list[str]

    def __new__(cls, items: list[str]) -> "_Items":
        joined = super().__new__(cls, ", ".join(sorted(items)))
        joined.items = items
        return joined


def with_item(place: Place, leaf_list: str | None, item: str, *, present: bool) -> str | None:
    """The leaf-list's value with or without one item. None if that leaves none."""
    node = schema_node(names_of(place))
    item = canonical(node.type if node else None, item)
    # Without a schema, XML shows a leaf-list of one as a leaf.
    held = leaf_list.items if isinstance(leaf_list, _Items) else [leaf_list]
    items = [each for each in held if each is not None and each != item] + [item] * present
    return _Items(items) if items else None


def canonical(kind: LeafType | None, value: Any) -> str:
    if value is None or value == [None] or (kind and kind.base == "empty"):
        return "true"
    if isinstance(value, list):
        return _Items([canonical(kind, item) for item in value])
    text = tree.text(value)
    if kind is None or kind.base == "decimal64":
        if _DECIMAL.fullmatch(text):
            return f"{Decimal(text).normalize():f}"
        return local_name(text) if _IDENTITY.fullmatch(text) else text
    if kind.base == "enumeration" and isinstance(value, int):
        return next((name for name, number in kind.numbers.items() if number == value), text)
    if kind.base == "identityref":
        return local_name(text)
    if kind.typedef == "date-and-time":
        with suppress(ValueError, OverflowError):
            return tree.format_time(tree.parse_time(text))
    return text.lower() if kind.typedef in ("phys-address", "mac-address") else text


class Flattener:
    """Remembers the keys that paths have shown, since JSON does not mark a list's keys."""

    def __init__(self) -> None:
        self._learned: dict[tuple[str, ...], tuple[str, ...]] = {}
        #: What was taken for the key of each list that no path has shown yet.
        self._guessed: dict[tuple[str, ...], tuple[str, ...]] = {}

    def place(self, steps: tuple[Step, ...]) -> Place:
        place: list[Element] = []
        names: tuple[str, ...] = ()
        for step in steps:
            if step.name == "...":
                raise FilterError("an update's path has a wildcard")
            names += (local_name(step.name),)
            given = {local_name(k): v for k, v in step.keys if isinstance(v, str)}
            if "0" in given:
                # RESTCONF gives the keys in the schema's order.
                known = self._keys(names) or self._guessed.get(names, ("name",))
                given = dict(zip(known, given.values(), strict=False))
            elif len(given) > len(self._keys(names)) and len(self._learned) < MAX_LEARNED_LISTS:
                self._learned[names] = tuple(given)
            place.append((names[-1], tuple(sorted(given.items()))))
        return tuple(place)

    def flatten(self, place: Place, value: Any) -> dict[Place, str]:
        """The leaves in `value`, which is the content of the node at `place`."""
        leaves: dict[Place, str] = {}
        self._add(place, names_of(place), value, leaves)
        return leaves

    def _add(
        self, place: Place, names: tuple[str, ...], value: Any, leaves: dict[Place, str]
    ) -> None:
        if isinstance(value, dict):
            if not value and place and not place[-1][1] and not self._keys(names):
                leaves[place] = EMPTY_CONTAINER
            elif place and not place[-1][1] and (keys := self._keys(names)):
                # Without a schema, XML shows a list of one as a container.
                place = _keyed(place, keys, members(value))
            for member, content in value.items():
                if not member.startswith("@"):
                    name = local_name(member)
                    self._add((*place, (name, ())), (*names, name), content, leaves)
        elif place and isinstance(value, list) and value and isinstance(value[0], dict):
            for entry in map(members, value):
                keys = self._keys(names) or self._guess(names, entry)
                self._add(_keyed(place, keys, entry), names, entry, leaves)
        elif place and value != []:
            node = schema_node(names)
            if node and node.kind is Kind.CONTAINER:
                leaves[place] = EMPTY_CONTAINER
            else:
                leaves[place] = canonical(node.type if node else None, value)

    def _guess(self, names: tuple[str, ...], entry: dict[str, Any]) -> tuple[str, ...]:
        keys = ("name",) if "name" in entry else tuple(entry)[:1]
        if keys and len(self._guessed) < MAX_LEARNED_LISTS:
            self._guessed[names] = keys
        return keys

    def _keys(self, names: tuple[str, ...]) -> tuple[str, ...]:
        node = schema_node(names)
        return node.keys if node else self._learned.get(names, ())


def _keyed(place: Place, keys: tuple[str, ...], entry: dict[str, Any]) -> Place:
    values = dict(place[-1][1]) | {key: tree.text(entry[key]) for key in keys if key in entry}
    return (*place[:-1], (place[-1][0], tuple(sorted(values.items()))))

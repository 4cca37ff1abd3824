"""Canonical RFC 7951 from what people write. Each node is checked alone; see also `validate`."""

import math
from typing import Any

from ypbridge.model.data.choices import check_one_case
from ypbridge.model.data.periods import is_period, without_unit
from ypbridge.model.data.scalars import canonical, check_text, shown, typed
from ypbridge.model.data.tree import Key, Tree, key_of, merge, text
from ypbridge.model.errors import DataError
from ypbridge.model.schema.nodes import Kind, Node, Schema, suggestion
from ypbridge.model.syntax.ypath import Step

MAX_ANYDATA_DEPTH = 32


def normalize(
    schema: Schema,
    node: Node,
    value: Any,
    *,
    config_only: bool = False,
    stored: bool = False,
    place: str | None = None,
) -> Any:
    """The whole content of `node`; for a list that is an array, even if one entry was given.

    `place` is the node's instance path for errors, without keys of its own. What is `stored`
    may name one entry in two spellings, as release 0.1.0 allowed: see `_twins_joined`. It may
    also give a period with a unit, which no protocol allows.
    """
    return _Normalizer(schema, config_only, stored).content(node, value, place or node.path)


def child_named(parent: Node, name: str, place: str) -> Node:
    """The child with this name, whose module may be left out where only one could be meant."""
    if (child := parent.find(name)) is not None:
        return child
    meant = [child for child in parent.children.values() if child.name == name]
    # OpenConfig's copy of the interfaces does not make their bare name ambiguous.
    meant = [child for child in meant if not child.by_name_only] or meant
    if len(meant) == 1:
        return meant[0]
    hint = suggestion(name, parent.children)
    raise DataError(f"unknown node {shown(name)}{hint}", place or "/", "unknown-element")


def predicate(node: Node, entry: Tree) -> str:
    """What follows a list's name in the path of one entry."""
    keys = tuple((name, text(entry[name])) for name in node.keys if name in entry)
    # The path goes into messages, which are one line each.
    return str(Step("", keys)).replace("\n", r"\n").replace("\r", r"\r")


def check_is_config(node: Node, place: str) -> None:
    if not node.config:
        raise DataError("this is state, which cannot be configured", place)


class _Normalizer:
    def __init__(self, schema: Schema, config_only: bool, stored: bool) -> None:
        self._schema = schema
        self._config_only = config_only
        self._stored = stored

    def content(self, node: Node, value: Any, place: str) -> Any:
        if self._config_only:
            check_is_config(node, place)
        if node.kind is Kind.LEAF:
            return self._scalar(node, value, place)
        if node.kind is Kind.LEAF_LIST:
            return self._leaf_list(node, value if isinstance(value, list) else [value], place)
        if node.kind is Kind.LIST:
            return self._list(node, value if isinstance(value, list) else [value], place)
        if node.kind is Kind.ANYDATA:
            _check_anydata(value, place, MAX_ANYDATA_DEPTH)
            return value
        return self._object(node, self._members(node, value, place), place)

    def _scalar(self, node: Node, value: Any, place: str) -> Any:
        try:
            if self._stored and is_period(node):
                value = without_unit(value)
            return canonical(self._schema, node, value)
        except DataError as error:
            raise DataError(error.reason, place, error.tag) from None

    def _leaf_list(self, node: Node, values: list[Any], place: str) -> list[Any]:
        entries = [self._scalar(node, value, place) for value in values]
        seen = set()
        for value, entry in zip(values, entries, strict=True) if node.config else ():
            name = text(typed(self._schema, node, value)[1] if self._stored else entry)
            if name in seen:
                raise DataError(f"{shown(entry)} is given twice", place, "bad-element")
            seen.add(name)
        return list({text(entry): entry for entry in entries}.values()) if node.config else entries

    def _list(self, node: Node, values: list[Any], place: str) -> list[Tree]:
        entries = []
        # The entries that have one key, each by its own spelling of that key.
        twins: dict[Key, dict[Key, Tree]] = {}
        for number, value in enumerate(values, 1):
            here = place + self._guess_predicate(node, value, number)
            members = self._members(node, value, here)
            for name in node.keys:
                if name not in members:
                    raise DataError(f"the key {name!r} is missing", here, "missing-element")
            entry = self._object(node, dict.fromkeys(node.keys) | members, here)
            entries.append(entry)
            if node.keys:
                spelling = key = key_of(node, entry)
                if self._stored and any(entry[name] != members[name] for name in node.keys):
                    spelling = key_of(node, self._keys_as_written(node, members))
                if twins.setdefault(key, {}).setdefault(spelling, entry) is not entry:
                    raise DataError("this entry is given twice", here, "bad-element")
        if not node.keys:
            return entries
        return [each for same in twins.values() for each in _twins_joined(node, same)]

    def _keys_as_written(self, node: Node, members: Tree) -> Tree:
        return {key: typed(self._schema, node.children[key], members[key])[1] for key in node.keys}

    @staticmethod
    def _guess_predicate(node: Node, value: Any, number: int) -> str:
        """An entry's keys as they were written, or its position if they cannot be shown."""
        keys = [value.get(name) if isinstance(value, dict) else None for name in node.keys]
        usable = all(isinstance(key, str | int) and text(key) in shown(key) for key in keys)
        return predicate(node, value) if keys and usable else f"[{number}]"

    def _members(self, node: Node, value: Any, place: str) -> Tree:
        if not isinstance(value, dict):
            raise DataError(f"expected an object, not {shown(value)}", place or "/")
        members: Tree = {}
        for name, content in value.items():
            if name.startswith("@"):
                if not self._stored:
                    _check_no_instruction(content, place)
                continue  # Annotations (RFC 7952), as exports carry them.
            member = child_named(node, name, place).member
            if member in members:
                raise DataError(f"{member!r} is given twice", place or "/", "bad-element")
            members[member] = content
        return members

    def _object(self, node: Node, members: Tree, place: str) -> Tree:
        check_one_case(node, members, place)
        return {
            member: self.content(node.children[member], content, f"{place}/{member}")
            for member, content in members.items()
        }


def _check_no_instruction(annotations: Any, place: str) -> None:
    """NETCONF's attributes mean nothing here, and a delete must not pass for a merge."""
    for each in annotations if isinstance(annotations, list) else [annotations]:
        for name, value in each.items() if isinstance(each, dict) else ():
            if name.rpartition(":")[2] in ("operation", "insert") and value != "merge":
                reason = f"the annotation {shown(name)} is not acted on: it needs <edit-config>"
                raise DataError(reason, place or "/", "unknown-attribute")


def _twins_joined(node: Node, twins: dict[Key, Tree]) -> list[Tree]:
    """One entry from all its spellings. One that contradicts it keeps its own, so none is lost."""
    key = key_of(node, next(iter(twins.values())))
    entries = [twins.pop(key if key in twins else next(iter(twins)))]
    for spelling, twin in twins.items():
        if (joined := merge(node, entries[0], twin)) == merge(node, twin, entries[0]):
            entries[0] = joined
            continue
        pairs = zip(node.keys, key, spelling, strict=True)
        entries.append(twin | {name: own for name, usual, own in pairs if own != usual})
    return entries


def _check_anydata(value: Any, place: str, depth: int) -> None:
    if isinstance(value, dict | list):
        if depth == 0:
            raise DataError(f"nested more than {MAX_ANYDATA_DEPTH} deep", place, "too-big")
        for part in (*value, *value.values()) if isinstance(value, dict) else value:
            _check_anydata(part, place, depth - 1)
    elif isinstance(value, str):
        try:
            check_text(value)
        except DataError as error:
            raise DataError(error.reason, place, error.tag) from None
    elif isinstance(value, int | float) and not -math.ldexp(1, 63) <= value < math.ldexp(1, 64):
        raise DataError(f"{shown(value)} does not fit in 64 bits", place)

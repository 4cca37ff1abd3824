"""Pure edits of a configuration, for NETCONF's edit-config and gNMI's Set."""

from collections.abc import Iterable, Sequence
from typing import Any

from ypbridge.model.data.choices import rivals
from ypbridge.model.data.conditions import lapsed
from ypbridge.model.data.edits import MAX_EDITS, Edit, Insert, Operation, edits_from_xml
from ypbridge.model.data.normalize import check_is_config, child_named, normalize, predicate
from ypbridge.model.data.scalars import canonical, shown
from ypbridge.model.data.tree import Key, Tree, key_of, text
from ypbridge.model.data.validate import ConstraintError, prune
from ypbridge.model.errors import DataError
from ypbridge.model.schema.nodes import Kind, Node, Schema, suggestion
from ypbridge.model.syntax.iregexp import Regex
from ypbridge.model.syntax.ypath import Step

__all__ = ["Edit", "Insert", "Operation", "apply_edits", "edited_modules", "edits_from_xml"]

#: Stands for a node that does not exist. None will not do: it is JSON's null.
_ABSENT: Any = object()


def apply_edits(schema: Schema, tree: Tree, edits: Iterable[Edit]) -> Tree:
    """What the edits, in order, make of a canonical tree. The result is still to be validated."""
    original = tree
    for count, edit in enumerate(edits):
        if count == MAX_EDITS:
            raise DataError(f"one request has at most {MAX_EDITS} edits", tag="too-big")
        result = _Editor(schema, edit).at(schema.root, tree, edit.path, "")
        tree = {} if result is _ABSENT else result
    while paths := lapsed(schema, original, tree):
        for path in paths:
            tree = _Editor(schema, Edit("remove", path)).at(schema.root, tree, path, "")
    pruned: Tree = prune(schema.root, tree)
    return pruned


def edited_modules(schema: Schema, edits: Iterable[Edit]) -> set[str]:
    """The modules whose top-level nodes the edits can change."""
    modules = set()
    for edit in edits:
        if edit.path:
            modules.add(child_named(schema.root, edit.path[0].name, "").module)
        elif edit.operation == "merge" and isinstance(edit.value, dict):
            names = (name for name in edit.value if not name.startswith("@"))
            modules |= {child_named(schema.root, name, "").module for name in names}
        else:
            configurable = {node.module for node in schema.root.children.values() if node.config}
            modules |= {name for name in configurable if not schema.modules[name].private}
    return modules


class _Editor:
    def __init__(self, schema: Schema, edit: Edit) -> None:
        self._schema = schema
        self._edit = edit
        self._deletes = edit.operation in ("delete", "remove")
        self._writes = not self._deletes and edit.operation != "none"

    def at(self, node: Node, old: Any, steps: Sequence[Step], place: str) -> Any:
        """The new value of `node`, or of one of its entries, from which `steps` lead on."""
        if not steps:
            return self._operate(node, old, self._value(node, place), place)
        child = child_named(node, steps[0].name, place)
        place = f"{place}/{child.member}"
        check_is_config(child, place)
        members = {} if old is _ABSENT else old
        before = members.get(child.member, _ABSENT)
        if steps[0].keys or (child.keys and steps[1:]):
            after = self._in_list(child, [] if before is _ABSENT else before, steps, place)
        else:
            after = self.at(child, before, steps[1:], place)
        if child.member in node.keys and after != before and old is not _ABSENT:
            raise DataError("a key cannot be changed or deleted on its own", place)
        if after is before:
            return old
        if after is _ABSENT:
            return {member: members[member] for member in members if member != child.member}
        return _with_member(members, child, after)

    def _in_list(self, node: Node, entries: list[Any], steps: Sequence[Step], place: str) -> Any:
        wanted = self._keys(node, steps[0], place)
        names = node.keys or (".",)
        if len(wanted) < len(names) or any(isinstance(key, Regex) for key in wanted.values()):
            return self._in_matching(node, entries, wanted, steps[1:], place)
        key = tuple(text(wanted[name]) for name in names)
        index = _index(node, entries, key)
        old = _ABSENT if index is None else entries[index]
        here = place + str(Step("", tuple(zip(names, key, strict=True))))
        if not steps[1:]:
            new = self._operate(node, old, self._entry(node, wanted, place, here), here)
        elif old is _ABSENT and self._writes:
            new = self.at(node, {name: wanted[name] for name in node.keys}, steps[1:], here)
        else:
            new = self.at(node, old, steps[1:], here)
        others = entries if index is None else entries[:index] + entries[index + 1 :]
        if new is _ABSENT:
            return others or _ABSENT
        position = len(others) if index is None else index
        if self._edit.insert is not None and self._writes and not steps[1:]:
            position = self._position(node, others, self._edit.insert, here)
        return [*others[:position], new, *others[position:]]

    def _in_matching(
        self, node: Node, entries: list[Any], wanted: Tree, steps: Sequence[Step], place: str
    ) -> Any:
        if self._edit.operation != "remove" or not node.keys:
            reason = f"every key needs one value: {', '.join(node.keys or '.')}"
            raise DataError(reason, place, "missing-element")
        # With no entry to look at, a wrong path below would go unnoticed.
        self.at(node, _ABSENT, steps, place)
        results = (
            self.at(node, entry, steps, place + predicate(node, entry))
            if all(_key_matches(entry[name], key) for name, key in wanted.items())
            else entry
            for entry in entries
        )
        return [entry for entry in results if entry is not _ABSENT] or _ABSENT

    def _keys(self, node: Node, step: Step, place: str) -> Tree:
        """The step's keys as typed values."""
        leaves = {name: node.children[name] for name in node.keys}
        if node.kind is Kind.LEAF_LIST:
            leaves["."] = node
        keys: Tree = {}
        for written, value in step.keys:
            name = written.removeprefix(f"{node.module}:")
            if name not in leaves:
                reason = f"{shown(written)} is not a key here{suggestion(name, leaves)}"
                raise DataError(reason, place, "unknown-element")
            try:
                exact = isinstance(value, str)
                keys[name] = canonical(self._schema, leaves[name], value, True) if exact else value
            except DataError as error:
                raise DataError(f"key {name!r}: {error.reason}", place, error.tag) from None
        return keys

    def _value(self, node: Node, place: str) -> Any:
        if not self._writes:
            return None
        value, stored = self._edit.value, self._edit.stored
        return normalize(self._schema, node, value, config_only=True, stored=stored, place=place)

    def _entry(self, node: Node, keys: Tree, place: str, here: str) -> Any:
        """The edit's value as one entry, with the keys of the path."""
        if not self._writes or not node.keys:
            return keys.get(".")
        value = self._edit.value
        if isinstance(value, list) and len(value) == 1:
            value = value[0]
        if not isinstance(value, dict):
            raise DataError(f"expected an object, not {shown(value)}", here)
        given = {name.removeprefix(f"{node.module}:") for name in value}
        value = {name: key for name, key in keys.items() if name not in given} | value
        [entry] = normalize(self._schema, node, value, config_only=True, place=place)
        for name in node.keys:
            if text(entry[name]) != text(keys[name]):
                raise DataError(f"the key {name!r} is {shown(entry[name])} in the value", here)
        return entry

    def _operate(self, node: Node, old: Any, new: Any, place: str) -> Any:
        operation = self._edit.operation
        # A container without presence is there only as far as something is in it.
        implicit = node.kind is Kind.CONTAINER and not node.presence
        exists = old is not _ABSENT and not (implicit and not prune(node, old))
        if not exists and (operation == "delete" or (operation == "none" and not implicit)):
            raise DataError("this does not exist", place, "data-missing")
        if exists and operation == "create":
            raise DataError("this exists already", place, "data-exists")
        if not self._writes:
            return _ABSENT if self._deletes else old
        if old is _ABSENT:
            return new
        if operation == "merge":
            return _merge(node, old, new)
        return _merge(node, self._kept(node, old, place), new) if self._edit.keep else new

    def _kept(self, node: Node, old: Tree, place: str) -> Tree:
        kept: Tree = {}
        for step in self._edit.keep:
            child = child_named(node, step.name, place)
            if child.member in old and step.keys:
                keys = self._keys(child, step, f"{place}/{child.member}")
                index = _index(child, old[child.member], tuple(map(text, keys.values())))
                if index is not None:
                    kept.setdefault(child.member, []).append(old[child.member][index])
            elif child.member in old:
                kept[child.member] = old[child.member]
        return kept

    def _position(self, node: Node, entries: list[Any], insert: Insert, place: str) -> int:
        if not node.yang.user_ordered:
            raise DataError("this list is not ordered by the user", place, "unknown-attribute")
        if insert.where in ("first", "last"):
            return 0 if insert.where == "first" else len(entries)
        keys = self._keys(node, Step(node.member, insert.neighbour), place)
        key = tuple(text(keys.get(name)) for name in node.keys or ".")
        index = _index(node, entries, key)
        if index is None:
            reason = f"there is no entry {shown(', '.join(key))} to insert {insert.where}"
            raise ConstraintError(reason, place, "bad-attribute", "missing-instance")
        return index + (insert.where == "after")


def _entry_key(node: Node, entry: Any) -> Key:
    return key_of(node, entry) if node.keys else (text(entry),)


def _index(node: Node, entries: list[Any], key: Key) -> int | None:
    return next((i for i, entry in enumerate(entries) if _entry_key(node, entry) == key), None)


def _key_matches(actual: Any, wanted: Any) -> bool:
    return wanted.matches(text(actual)) if isinstance(wanted, Regex) else bool(wanted == actual)


def _with_member(members: Tree, child: Node, content: Any) -> Tree:
    """Setting a node of one case deletes those of the others (RFC 7950 §7.9)."""
    displaced = rivals(child)
    kept = {member: old for member, old in members.items() if member not in displaced}
    return kept | {child.member: content}


def _merge(node: Node, old: Any, new: Any) -> Any:
    if node.kind in (Kind.LIST, Kind.LEAF_LIST) and isinstance(new, list):
        entries = {_entry_key(node, entry): entry for entry in old}
        for entry in new:
            key = _entry_key(node, entry)
            entries[key] = _merge(node, entries[key], entry) if key in entries else entry
        return list(entries.values())
    if not node.children:
        return new
    for member, content in new.items():
        child = node.children[member]
        old = _with_member(
            old, child, _merge(child, old[member], content) if member in old else content
        )
    return old

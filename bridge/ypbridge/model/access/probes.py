"""Judges edits by what they name, where their author cannot read.

Judged by its effect alone, an edit tells what is hidden: a right guess changes nothing and passes,
and `create` says that the node exists.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from ypbridge.model.access.rule import WRITES, Scope
from ypbridge.model.data.apply import Edit, apply_edits
from ypbridge.model.data.normalize import predicate
from ypbridge.model.data.scalars import comparable
from ypbridge.model.data.tree import Tree
from ypbridge.model.filters.picks import entries_of
from ypbridge.model.schema.nodes import Kind, Node, Schema
from ypbridge.model.syntax.ypath import Step

#: The rights of which an operation needs one to have any effect.
_USES = {"create": ("create",), "delete": ("delete",), "remove": ("delete",)}


@dataclass(frozen=True)
class _Spot:
    """A node or an entry, which need not exist."""

    #: For `read` and each of WRITES.
    scopes: Mapping[str, Scope]
    #: What is there now, or None.
    old: Any
    place: str = ""
    behind_hidden: bool = False
    is_entry: bool = False

    @property
    def node(self) -> Node:
        return self.scopes["read"].node

    @property
    def is_known(self) -> bool:
        """Whether the user can see if this exists. Of a mere container or list, nobody can."""
        read = self.scopes["read"]
        is_data = self.is_entry or self.node.presence or self.node.kind in (Kind.LEAF, Kind.ANYDATA)
        return is_data and not self.behind_hidden and read.permitted and read.passable

    @property
    def is_open(self) -> bool:
        """Whether the user can read all that could be here."""
        return not self.behind_hidden and self.scopes["read"].permits_all

    def permits_any(self, *operations: str) -> bool:
        return any(_permits_any(self.scopes[operation], self.is_entry) for operation in operations)

    def child(self, node: Node) -> "_Spot":
        return _Spot(
            {operation: scope.child(node) for operation, scope in self.scopes.items()},
            (self.old or {}).get(node.member),
            f"{self.place}/{node.member}",
            self.behind_hidden
            or (self.node.parent is not None and not self.scopes["read"].passable),
        )

    def entry(self, value: Any, olds: Mapping[Any, Any]) -> "_Spot":
        [(name, _)] = entries_of(self.node, [value])
        scopes = {operation: scope.entry(value) for operation, scope in self.scopes.items()}
        place = self.place + predicate(self.node, value)
        return _Spot(scopes, olds.get(name), place, self.behind_hidden, is_entry=True)

    def olds(self) -> dict[Any, Any]:
        return dict(entries_of(self.node, self.old or ()))

    def worst_entry(self) -> "_Spot":
        scopes = {operation: _if_keys(scope, False) for operation, scope in self.scopes.items()}
        return replace(self, scopes=scopes, old=None)


def probes(schema: Schema, scopes: Mapping[str, Scope], before: Tree, edit: Edit) -> Iterator[str]:
    """The places where the edit's outcome would tell what its author may not know or change."""
    root = _Spot(scopes, before)
    writes = edit.operation in ("merge", "replace", "create")
    # On an empty tree, this raises what is wrong with the edit itself, and spells out its nodes.
    named = apply_edits(schema, {}, [Edit("merge" if writes else "remove", edit.path, edit.value)])
    yield from _probes_inside(root, named, edit.operation == "replace")

    parent, spot, has_wildcard = root, root, False
    for count, step in enumerate(edit.path, 1):
        parent = spot = spot.child(spot.node.child(step.name))
        if (entry := _named_entry(schema, spot.node, step)) is not None:
            spot = spot.entry(entry, spot.olds())
        elif step.keys or (spot.node.keys and count < len(edit.path)):
            spot, has_wildcard = spot.worst_entry(), True
    if has_wildcard:
        deletes_all = spot.scopes["delete"].permits_all and not _is_key(spot.node)
        if not (spot.is_open or deletes_all):
            yield spot.place
    elif _looks_at_hidden(spot, edit) and not spot.permits_any(*_USES.get(edit.operation, WRITES)):
        yield spot.place
    if edit.insert is not None and spot.is_entry and not parent.is_open:
        # Whether the entry moves depends on the hidden ones.
        if spot.old is not None and not spot.scopes["update"].permitted:
            yield spot.place
        neighbour = _named_entry(schema, spot.node, Step("", edit.insert.neighbour))
        other = None if neighbour is None else parent.entry(neighbour, {})
        if other is not None and not other.is_known and not other.permits_any(*WRITES):
            yield other.place


def _looks_at_hidden(spot: _Spot, edit: Edit) -> bool:
    if spot.is_open or edit.operation == "merge":
        return False
    if spot.is_known:
        return edit.operation == "replace" and spot.old is not None
    return edit.operation != "none" or spot.node.kind is not Kind.CONTAINER or spot.node.presence


def _probes_inside(parent: _Spot, named: Tree, replaces: bool) -> Iterator[str]:
    for member, content in named.items():
        spot = parent.child(parent.node.children[member])
        if spot.is_open or _is_key(spot.node):
            continue
        if spot.node.kind in (Kind.LIST, Kind.LEAF_LIST):
            olds = spot.olds()
            for entry in content:
                yield from _probes_at(spot.entry(entry, olds), entry, replaces)
        else:
            yield from _probes_at(spot, content, replaces)


def _probes_at(spot: _Spot, named: Any, replaces: bool) -> Iterator[str]:
    node = spot.node
    if node.children:
        if (spot.is_entry or node.presence) and not spot.is_known and not spot.permits_any(*WRITES):
            yield spot.place
        yield from _probes_inside(spot, named, replaces)
    elif not spot.is_known:
        # A hidden value counts as a new one, also when it is the same.
        needed = ["create"] if spot.is_entry or spot.old is None else ["update"]
        needed += ["delete"] * (spot.is_entry and replaces)
        if not all(spot.scopes[operation].permitted for operation in needed):
            yield spot.place


def _named_entry(schema: Schema, node: Node, step: Step) -> Any:
    """The one entry that a step names, as far as its keys go. None if it names no or several."""
    names = (name.removeprefix(f"{node.module}:") for name, _ in step.keys)
    keys = {
        name: comparable(schema, node.children.get(name, node), value)
        for name, (_, value) in zip(names, step.keys, strict=True)
        if isinstance(value, str)
    }
    if not node.keys:
        return keys.get(".")
    return keys if keys.keys() == set(node.keys) else None


def _is_key(node: Node) -> bool:
    return node.parent is not None and node.name in node.parent.keys


def _if_keys(scope: Scope, permit: bool) -> Scope:
    """The scope of an entry that is named by all the rules that permit, or by all that deny."""
    rules = tuple(r for r in scope.rules if r.permit == permit or not r.predicates_on(scope.node))
    if len(rules) == len(scope.rules):
        return scope
    return Scope(scope.node, scope.operation, rules, scope.default)


def _permits_any(scope: Scope, narrowed: bool) -> bool:
    """Whether the operation is permitted on any configuration here or below."""
    node = scope.node
    scope = scope if narrowed else _if_keys(scope, True)
    if scope.permitted and (node.keys or node.presence or not node.children):
        return True
    children = (child for child in node.children.values() if child.config)
    return any(_permits_any(scope.child(child), narrowed=False) for child in children)

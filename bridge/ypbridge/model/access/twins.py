"""Reading data that the schema shows twice: the rules on a node's counterparts hold for it too.

It may be read if the rules permit either side, unless one that names either side denies it. So
neither model is a way round a denial, and neither needs a permission of its own.
"""

from functools import cached_property
from typing import Any

from ypbridge.model.access.rule import Rule, Scope
from ypbridge.model.data.tree import Tree
from ypbridge.model.schema.nodes import Node


class ReadingRoot(Scope):
    def child(self, node: Node) -> Scope:
        if node not in self._children and node.counterparts:
            self._children[node] = Twin(super().child(node), self)
        return super().child(node)


class Twin(Scope):
    def __init__(self, own: Scope, above: Scope) -> None:
        """`above` is the scope, on the other side, of the innermost list that both sides have."""
        self.own = own
        ways = [_way(above, counterpart) for counterpart in own.node.counterparts]
        is_shared_level = own.node.keys or len(own.node.lineage) == 1
        self.other = ways[0][-1] if is_shared_level else above
        super().__init__(own.node, own.operation, (), own.default)
        self.rules = (*own.rules, *self.other.rules)
        self.rule = own.rule
        self._passed = [scope for way in ways for scope in way]
        ends = [way[-1] for way in ways]
        self._is_barred = any(map(_bars, (own, *self._passed)))
        self.permitted = (
            self.passable
            and not any(map(_is_denied, (own, *ends)))
            and (own.permitted or all(end.permitted for end in ends))
        )
        self._entry_twins: dict[tuple[Scope, Scope], Twin] = {}

    def child(self, node: Node) -> Scope:
        if node not in self._children:
            self._children[node] = Twin(self.own.child(node), self.other)
        return self._children[node]

    def entry(self, value: Any, position: int = 0) -> Scope:
        is_shared = bool(self.node.keys) and self.node.keys == self.other.node.keys
        sides = (
            self.own.entry(value, position),
            self.other.entry(value) if is_shared else self.other,
        )
        if sides not in self._entry_twins:
            self._entry_twins[sides] = Twin(*sides)
        return self._entry_twins[sides]

    def with_keys(self, value: Tree, members: Tree) -> Tree:
        """OpenConfig repeats an entry's keys in its `config` and `state`."""
        for name in ("config", "state") if self.node.keys else ():
            for key in self.node.keys if name in value else ():
                inner = self.own.child(self.node.children[name])
                if key in value[name] and not _is_denied(inner.child(inner.node.children[key])):
                    members = members | {name: {key: value[name][key]} | members.get(name, {})}
        return super().with_keys(value, members)

    @cached_property
    def passable(self) -> bool:
        either = self.own.passable or all(scope.passable for scope in self._passed)
        return either and not self._is_barred

    @cached_property
    def permits_all(self) -> bool:
        if not self.other.permits_all or self.own.permits_all:
            return self.other.permits_all
        within = list(self.node.walk())
        modules = {None, *(node.module for node in within)}
        denials = (rule for rule in self.own.rules if not rule.permit and _is_specific(rule))
        is_marked = any(n.deny_all or n.password_hash for n in (*self.node.lineage, *within))
        return not is_marked and not any(rule.module in modules for rule in denials)


def _way(above: Scope, node: Node) -> list[Scope]:
    """The scopes from one down to a node within it. If that is its own, just itself."""
    way = []
    for step in node.lineage[len(above.node.lineage) :]:
        way.append(above := above.child(step))
    return way or [above]


def _is_specific(rule: Rule) -> bool:
    return bool(rule.module or rule.path)


def _is_denied(scope: Scope) -> bool:
    """Whether a rule or a mark denies this in particular, and not along with everything else."""
    if scope.permitted or (scope.rule is not None and _is_specific(scope.rule)):
        return not scope.permitted
    is_marked = any(node.deny_all for node in scope.node.lineage)
    return is_marked or (scope.rule is None and scope.default)


def _bars(scope: Scope) -> bool:
    keys = (scope.child(scope.node.children[name]) for name in scope.node.keys)
    hides_key = any(_is_denied(key) and key.rule is not scope.rule for key in keys)
    return hides_key or (_is_denied(scope) and not scope.permits_below)

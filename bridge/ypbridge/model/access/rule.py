"""One rule of RFC 8341, and how a list of them decides on a node."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ypbridge.model.data.scalars import comparable
from ypbridge.model.data.tree import Tree, text
from ypbridge.model.errors import FilterError
from ypbridge.model.schema.nodes import Kind, Node, Schema, suggestion

NACM = "ietf-netconf-acm:nacm"
WRITES = ("create", "update", "delete")
#: Reading where nobody has logged in. No rule names this operation.
EXPORT = "export"

_NAME = r"[A-Za-z_][\w.-]*+(?::[A-Za-z_][\w.-]*+)?"
_STEP = re.compile(rf"\s*/\s*({_NAME})")
_PREDICATE = re.compile(
    rf"""\s*\[\s*(?:(?P<position>[1-9][0-9]*)|(?P<name>\.|{_NAME})\s*=\s*"""
    r"""(?:'(?P<single>[^']*)'|"(?P<double>[^"]*)"|\$USER))\s*\]"""
)
_POSITION = "#"

#: Pairs of a key's name (or `.`, or the position) and its value. None stands for $USER.
Predicates = tuple[tuple[str, str | None], ...]


@dataclass(frozen=True)
class Rule:
    permit: bool
    operations: frozenset[str]
    #: None for any.
    module: str | None = None
    #: For a rule on RPCs or on notifications: which of the two, and the name or `*`.
    named: tuple[Kind, str] | None = None
    #: For a rule on data nodes.
    path: tuple[tuple[Node, Predicates], ...] | None = None

    @classmethod
    def parse(cls, schema: Schema, entry: Tree) -> "Rule":
        """Raises FilterError for a path that is malformed or is not in the schema."""
        operations = entry.get("access-operations", "*").split()
        module = entry.get("module-name", "*")
        kinds = (("rpc-name", Kind.OPERATION), ("notification-name", Kind.NOTIFICATION))
        return cls(
            permit=entry.get("action") == "permit",
            operations=frozenset((*WRITES, "read", "exec") if "*" in operations else operations),
            module=None if module == "*" else module,
            named=next(((kind, entry[leaf]) for leaf, kind in kinds if leaf in entry), None),
            path=tuple(_parse_path(schema, entry["path"])) if "path" in entry else None,
        )

    def for_user(self, user: str) -> "Rule":
        if not self.path:
            return self
        path = tuple(
            (node, tuple((name, user if value is None else value) for name, value in predicates))
            for node, predicates in self.path
        )
        return replace(self, path=path)

    def predicates_on(self, node: Node) -> Predicates:
        depth = len(node.lineage)
        return self.path[depth - 1][1] if self.path and depth <= len(self.path) else ()

    def covers(self, node: Node) -> bool:
        """Given that it leads to the node: whether it leaves nothing there to later rules."""
        reaches = len(self.path or ()) <= len(node.lineage)
        return reaches and self.module is None and not self.predicates_on(node)

    def leads_to(self, node: Node) -> bool:
        """Given that it could match the node's parent or below: whether the same holds here."""
        is_event = node.kind in (Kind.OPERATION, Kind.NOTIFICATION) and len(node.lineage) == 1
        if self.named is not None:
            return is_event and self.named in ((node.kind, node.name), (node.kind, "*"))
        if self.path is None:
            return True
        depth = len(node.lineage)
        return not is_event and (depth > len(self.path) or self.path[depth - 1][0] is node)


class Scope:
    """One operation on a node, with the rules that can still match there or below, in order.

    For a list it stands for all entries at once, until `entry` narrows it to one.
    """

    def __init__(self, node: Node, operation: str, rules: tuple[Rule, ...], default: bool) -> None:
        self.node = node
        self.operation = operation
        self.rules = rules
        self.default = default
        self._children: dict[Node, Scope] = {}
        self._entries: dict[tuple[int, ...], Scope] = {}
        depth = len(node.lineage)
        #: The first rule that matches, and whether one before it permits something further down.
        self.rule: Rule | None = None
        self.permits_below = False
        for rule in rules:
            if len(rule.path or ()) > depth:
                self.permits_below |= rule.permit
            elif rule.module in (None, node.module):
                self.rule = rule
                break
        guarded = any(n.deny_all or (n.deny_write and operation in WRITES) for n in node.lineage)
        guarded |= node.password_hash and operation == EXPORT
        self.permitted = self.rule.permit if self.rule else default and not guarded

    def child(self, node: Node) -> "Scope":
        if node not in self._children:
            rules = []
            for rule in self.rules:
                if rule.leads_to(node):
                    rules.append(rule)
                    if rule.covers(node):
                        break
            self._children[node] = Scope(node, self.operation, tuple(rules), self.default)
        return self._children[node]

    def entry(self, value: Any, position: int = 0) -> "Scope":
        """The scope of one entry of a list or leaf-list; `position` counts from 1."""
        if not self._keyed_rules:
            return self
        if self.node.keys:
            facts = {name: text(value[name]) for name in self.node.keys}
        else:
            facts = {_POSITION: str(position), ".": "" if self.node.children else text(value)}
        matching = tuple(self._matching(facts))
        if matching not in self._entries:
            rules = tuple(
                rule
                for index, rule in enumerate(self.rules)
                if index in matching or not rule.predicates_on(self.node)
            )
            self._entries[matching] = Scope(self.node, self.operation, rules, self.default)
        return self._entries[matching]

    def with_keys(self, value: Tree, members: Tree) -> Tree:
        """The readable members of a value, with the keys that come along."""
        return {name: value[name] for name in self.node.keys} | members

    @cached_property
    def passable(self) -> bool:
        """Whether a container or an entry can be shown, if only for what is inside it."""
        keys = (self.child(self.node.children[name]) for name in self.node.keys)
        # A key that only shares its entry's denial comes along with what is permitted inside.
        return (self.permitted or self.permits_below) and all(
            key.permitted or (not self.permitted and key.rule is self.rule) for key in keys
        )

    @cached_property
    def permits_all(self) -> bool:
        """Whether every instance of the node, and all below it, is sure to be permitted."""
        if self._keyed_rules:
            # At worst an entry matches none of those that permit, and any of those that deny.
            others = tuple(rule for rule in self.rules if not rule.predicates_on(self.node))
            if any(rule.predicates_on(self.node) and not rule.permit for rule in self.rules):
                return False
            return Scope(self.node, self.operation, others, self.default).permits_all
        children = self.node.children.values()
        return self.permitted and all(self.child(child).permits_all for child in children)

    @cached_property
    def _keyed_rules(self) -> dict[tuple[str, str | None], list[int]]:
        """The rules that name certain entries, by their first predicate."""
        found: dict[tuple[str, str | None], list[int]] = {}
        for index, rule in enumerate(self.rules):
            if predicates := rule.predicates_on(self.node):
                found.setdefault(predicates[0], []).append(index)
        return found

    def _matching(self, facts: Mapping[str, str]) -> Iterator[int]:
        for fact in facts.items():
            for index in self._keyed_rules.get(fact, ()):
                predicates = self.rules[index].predicates_on(self.node)
                if all(facts[name] == value for name, value in predicates):
                    yield index


def _parse_path(schema: Schema, path: str) -> Iterator[tuple[Node, Predicates]]:
    path = path.strip()
    node, position = schema.root, 0
    while path != "/" and (position < len(path) or not position):
        step = _STEP.match(path, position)
        if step is None:
            raise FilterError(
                f"expected /node or [key='value'] at character {position + 1} of {path!r}"
            )
        name, position = step[1], step.end()
        node = node.operations.get(name.removeprefix(f"{node.module}:")) or node.child(name)
        predicates = []
        while predicate := _PREDICATE.match(path, position):
            predicates.append(_parse_predicate(schema, node, predicate))
            position = predicate.end()
        yield node, tuple(predicates)


def _parse_predicate(schema: Schema, node: Node, found: re.Match[str]) -> tuple[str, str | None]:
    if found["position"] and not node.keys and node.kind in (Kind.LIST, Kind.LEAF_LIST):
        return _POSITION, found["position"]
    name = (found["name"] or found["position"]).removeprefix(f"{node.module}:")
    if name not in ((".",) if node.kind is Kind.LEAF_LIST else node.keys):
        raise FilterError(f"{name!r} is not a key of {node.path}{suggestion(name, node.keys)}")
    value = found["double"] if found["single"] is None else found["single"]
    return name, value and comparable(schema, node.children.get(name, node), value)

"""NACM (RFC 8341): what a user may read, write and run, on every front alike."""

import copy
import logging
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

from ypbridge.model.access.probes import probes
from ypbridge.model.access.rule import EXPORT, NACM, WRITES, Rule, Scope
from ypbridge.model.access.twins import ReadingRoot, Twin
from ypbridge.model.access.writes import refused_writes
from ypbridge.model.counters import Counters
from ypbridge.model.data.edits import Edit
from ypbridge.model.data.tree import Key, Tree
from ypbridge.model.errors import DataError, FilterError
from ypbridge.model.filters.selection import Selection
from ypbridge.model.schema.nodes import Kind, Node, Schema

#: No rule binds this user (§3.3.3). sysrepo's has the same name.
RECOVERY_USER = "root"

# §3.2.4 and §3.4.4: what these return is filtered instead.
_ALWAYS_RUN = frozenset(
    {
        "ietf-netconf:close-session",
        "ietf-netconf:get",
        "ietf-netconf:get-config",
        "ietf-netconf-nmda:get-data",
    }
)
# §3.4.4 step 11. Their module does not carry the extension.
_NEVER_BY_DEFAULT = frozenset({"ietf-netconf:kill-session", "ietf-netconf:delete-config"})

log = logging.getLogger(__name__)


class AccessRules:
    """The rules in one version of running. Refusals are counted in `denials`, by leaf name."""

    def __init__(self, schema: Schema, running: Tree, denials: Counter[str] | None = None) -> None:
        self.schema = schema
        self._nacm: Tree = running.get(NACM, {})
        self._denials = Counter[str]() if denials is None else denials
        self._scopes: dict[tuple[str | None, str], Scope] = {}
        self._groups: dict[str, set[str]] = {}
        for group in self._nacm.get("groups", {}).get("group", ()):
            for user in group.get("user-name", ()):
                self._groups.setdefault(user, {"*"}).add(group["name"])
        #: Somebody for each way in which the rules can treat a user: "" is in no group.
        self.users = ("", *self._groups)
        self._rules: list[tuple[Sequence[str], Rule]] = []
        for groups, rule in _parse_rules(schema, running):
            if isinstance(rule, Rule):
                self._rules.append((groups, rule))
            else:
                log.warning("an access rule matches nothing: %s", rule)

    def restrict(self, selection: Selection, user: str) -> Selection:
        """The selection, applied to what the user may read."""
        return _restrict(selection, self._scope(user, "read")) if self._binds(user) else selection

    def prune(self, user: str, document: Tree) -> Tree:
        """What the user may read of a whole document."""
        if not self._binds(user):
            return document
        return _readable_members(self._scope(user, "read"), document)

    def reads_all(self, user: str, node: Node, keys: Sequence[Key] = ()) -> bool:
        """Whether nothing that could be in a node is hidden. `keys` are those of its lineage."""
        if not self._binds(user):
            return True
        *above, scope = _descend(self._scope(user, "read"), node.lineage, keys)
        return scope.permits_all and all(each.passable for each in above)

    def reads_any(self, user: str, node: Node) -> bool:
        """False if all of a node is sure to be hidden."""
        *_, scope = _descend(self._scope(user, "read"), node.lineage, ())
        return not self._binds(user) or scope.permitted or any(r.permit for r in scope.rules)

    def check_edits(self, user: str, before: Tree, edits: Iterable[Edit]) -> None:
        """Refuses edits that would probe hidden data. It goes before they are applied."""
        if not self._binds(user):
            return
        scopes = {operation: self._scope(user, operation) for operation in ("read", *WRITES)}
        for edit in edits:
            for place in probes(self.schema, scopes, before, edit):
                self._denials["denied-data-writes"] += 1
                raise DataError(f"{user!r} may not change this", place, "access-denied")

    def check_write(self, user: str, before: Tree, after: Tree) -> None:
        """Judges each node that is created, updated or deleted between two whole documents."""
        if not self._binds(user):
            return
        scopes = {operation: self._scope(user, operation) for operation in WRITES}
        for operation, place in refused_writes(scopes, before, after, ""):
            self._denials["denied-data-writes"] += 1
            raise DataError(f"{user!r} may not {operation} this", place, "access-denied")

    def check_execute(self, user: str, operation: Node, keys: Sequence[Key] = ()) -> None:
        """`keys` are those of the lists above an action."""
        if operation.qualified not in _ALWAYS_RUN and not self._may(user, "exec", operation, keys):
            self._denials["denied-operations"] += 1
            raise DataError(f"{user!r} may not run this", operation.path, "access-denied")

    def _may(self, user: str, operation: str, node: Node, keys: Sequence[Key]) -> bool:
        if not self._binds(user):
            return True
        *_, scope = _descend(self._scope(user, operation), node.lineage, keys)
        if not scope.permitted or (scope.rule is None and node.qualified in _NEVER_BY_DEFAULT):
            return False
        # §3.1.3: one must also be able to read the instance that an action belongs to.
        above = list(_descend(self._scope(user, "read"), node.lineage[:-1], keys))
        return not above or (above[-1].permitted and all(each.passable for each in above))

    def _binds(self, user: str) -> bool:
        return user != RECOVERY_USER and self._nacm.get("enable-nacm", True)

    def _scope(self, user: str, operation: str) -> Scope:
        # §3.4.5 step 4: no rule applies to a user who is in no group, not even one for `*`.
        groups = self._groups.get(user, set())
        name = user if groups else None, operation
        if name not in self._scopes:
            rules = tuple(
                rule.for_user(user)
                for listed, rule in self._rules
                if operation in rule.operations and not groups.isdisjoint(listed)
            )
            kind, usual = ("write", "deny") if operation in WRITES else (operation, "permit")
            default = self._nacm.get(f"{kind}-default", usual) == "permit"
            root = ReadingRoot if operation == "read" else Scope
            self._scopes[name] = root(self.schema.root, operation, rules, default)
        return self._scopes[name]


def check_rules(schema: Schema, running: Tree) -> None:
    """Raises DataError for a rule that could never match: a misspelt denial protects nothing."""
    for _, rule in _parse_rules(schema, running):
        if isinstance(rule, DataError):
            raise rule


def exportable(selection: Selection) -> Selection:
    """For where nobody has logged in: without default-deny-all nodes and password hashes."""
    if not selection.tables:
        return selection
    root = selection.tables[0].lineage[0].parent
    assert root is not None
    return _restrict(selection, ReadingRoot(root, EXPORT, (), default=True))


class _Restricted(Selection):
    """Hides first and filters then, so that no predicate can probe what is hidden."""

    def __init__(self, inner: Selection, root: Scope, scopes: dict[str, Scope | None]) -> None:
        # What `prepare` leaves in a selection must not reach another user's.
        self._inner = copy.copy(inner) if inner.context else inner
        self._root = root
        self._scopes = scopes
        self.tables = inner.tables
        self.nested = inner.nested
        self.context = inner.context
        self.compared = inner.compared
        # A node that may only be passed through exists as long as something in it can be read.
        self.consulted = inner.consulted.union(
            table
            for node in inner.compared
            if node.all_nested and not [*_descend(root, node.lineage, ())][-1].permits_all
            for table in node.all_nested
        )
        self.reads_counters = inner.reads_counters
        self.wants_counters = inner.wants_counters
        effects = tuple(_effect(scope) for scope in scopes.values())
        self.identity = ("restricted", inner.identity, effects)

    def project(self, table: Node, key: Key, value: Any, counters: Counters) -> Any:
        scope = self._scopes[table.path]
        if scope is None:
            return None
        value = _readable(scope.entry(value), value) if table.keys else _content(scope, value)
        return None if value is None else self._inner.project(table, key, value, counters)

    def prepare(self, document: Tree) -> None:
        self._inner.prepare(_readable_members(self._root, document))

    def admits(self, table: Node, key: Key) -> bool:
        return self._inner.admits(table, key)

    def keys_in(self, table: Node, parent: Key) -> Collection[Key] | None:
        return self._inner.keys_in(table, parent)

    def hides(self, node: Node, key: Key) -> bool:
        keys = [key[n.keys_above :][: len(n.keys)] for n in node.lineage if n.keys]
        scopes = list(_descend(self._root, node.lineage, keys))
        return not (scopes[-1].permitted and all(s.passable for s in scopes if s.node.children))

    def leads_below(self, node: Node) -> bool:
        return self._inner.leads_below(node)

    def target(self, node: Node, key: Key) -> str:
        return self._inner.target(node, key)


def _restrict(selection: Selection, root: Scope) -> Selection:
    scopes = {t.path: _table_scope(root, t) for t in (*selection.tables, *selection.context)}
    if all(scope is not None and scope.permits_all for scope in scopes.values()):
        return selection
    return _Restricted(selection, root, scopes)


def _table_scope(scope: Scope, table: Node) -> Scope | None:
    """None if a container above the table is hidden."""
    for node in table.lineage[:-1]:
        scope = scope.child(node)
        if not scope.passable:
            return None
    return scope.child(table)


def _effect(scope: Scope | None) -> object:
    if scope is None or scope.permits_all:
        return scope is not None
    if isinstance(scope, Twin):
        return _effect(scope.own), _effect(scope.other)
    modules = {None, *(node.module for node in scope.node.walk())}
    rules = (rule for rule in scope.rules if rule.path or rule.module in modules)
    decisions = tuple((rule.permit, rule.module, rule.path or ()) for rule in rules)
    return scope.operation, scope.default, decisions


def _parse_rules(schema: Schema, running: Tree) -> Iterator[tuple[Sequence[str], Rule | DataError]]:
    for rule_list in running.get(NACM, {}).get("rule-list", ()):
        for entry in rule_list.get("rule", ()):
            try:
                yield rule_list.get("group", ()), Rule.parse(schema, entry)
            except FilterError as error:
                place = f"/{NACM}/rule-list[name={rule_list['name']!r}]"
                yield (), DataError(str(error), f"{place}/rule[name={entry['name']!r}]/path")


def _descend(scope: Scope, nodes: Sequence[Node], keys: Sequence[Key]) -> Iterator[Scope]:
    """The scope of each node. That of a list is narrowed to an entry while the keys last."""
    remaining = iter(keys)
    for node in nodes:
        scope = scope.child(node)
        if node.keys and (key := next(remaining, None)) is not None:
            scope = scope.entry(dict(zip(node.keys, key, strict=True)))
        yield scope


def _content(scope: Scope, content: Any) -> Any:
    """What may be read of a node's whole content, or None."""
    if scope.node.kind not in (Kind.LIST, Kind.LEAF_LIST):
        return _readable(scope, content)
    if scope.permits_all:
        return content
    entries = (_readable(scope.entry(entry, n), entry) for n, entry in enumerate(content, 1))
    return [entry for entry in entries if entry is not None] or None


def _readable(scope: Scope, value: Any) -> Any:
    node = scope.node
    if not node.children:
        return value if scope.permitted else None
    if not scope.passable:
        return None
    if scope.permitted and scope.permits_all:
        return value
    members = _readable_members(scope, value)
    # An empty container that means nothing would still tell that something is hidden in it.
    if members or (scope.permitted and node.presence):
        return scope.with_keys(value, members)
    return None


def _readable_members(scope: Scope, value: Tree) -> Tree:
    members = {}
    for member, content in value.items():
        child = scope.node.children.get(member)
        if child is not None and (kept := _content(scope.child(child), content)) is not None:
            members[member] = kept
    return members

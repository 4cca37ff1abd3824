"""Subtree filters (RFC 6241 §6), in their JSON form.

A selection node is `{}`, `[null]` or an empty string, a content match is any other scalar, and
repeated elements are an array. A member named `@` or `@name` is an attribute match.
"""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from ypbridge.model.counters import Counters, materialize
from ypbridge.model.data.scalars import SPACE, comparable
from ypbridge.model.data.tree import Key, Tree, text
from ypbridge.model.errors import FilterError, UnknownNodeError
from ypbridge.model.filters.picks import Picks, cut, entries_of, unite
from ypbridge.model.filters.selection import Selection, nested_tables
from ypbridge.model.schema.nodes import Kind, Node, Schema, suggestion

MAX_FILTER_NODES = 4096
MAX_FILTER_DEPTH = 64

#: A content match: the leaves that its name can mean, each with the value that is wanted.
_Match = tuple[tuple[Node, str], ...]


@dataclass
class _Element:
    """A containment node, or with nothing in it a selection node."""

    matches: list[_Match] = field(default_factory=list)
    children: dict[Node, "_Alternatives"] = field(default_factory=dict)
    #: §6.2.5: where there are only content matches, all their siblings are selected.
    selects_all: bool = True


class _Alternatives:
    """The elements for one schema node. Those that name a whole key are found by that key."""

    def __init__(self, node: Node, elements: Iterable[_Element] = ()) -> None:
        self.node = node
        self.elements: list[_Element] = []
        self._by_key: dict[Hashable, list[_Element]] = {}
        self._others: list[_Element] = []
        for element in elements:
            self.add(element)

    def add(self, element: _Element) -> None:
        self.elements.append(element)
        wanted = {match[0][0].member: match[0][1] for match in element.matches if len(match) == 1}
        if self.node.keys and wanted.keys() >= set(self.node.keys):
            key = tuple(wanted[name] for name in self.node.keys)
            self._by_key.setdefault(key, []).append(element)
        else:
            self._others.append(element)

    def admits(self, key: Key) -> bool:
        """Whether an element may match the entry with this key."""
        own = dict(zip(self.node.keys, key, strict=False))
        return key in self._by_key or any(
            all(own.get(m[0][0].member, m[0][1]) == m[0][1] for m in element.matches if len(m) == 1)
            for element in self._others
        )

    def pick_content(self, content: Any, sample: tuple[int, ...]) -> Picks:
        if self.node.kind is not Kind.LIST:
            return self.pick_value((), content, sample)
        entries = entries_of(self.node, content)
        return {name: p for name, entry in entries if (p := self.pick_value(name, entry, sample))}

    def pick_value(self, name: Hashable, value: Any, sample: tuple[int, ...]) -> Picks:
        picks: Picks = {}
        for element in (*self._by_key.get(name, ()), *self._others):
            matched = _matched(element, value, sample)
            if matched is None:
                continue
            if element.selects_all:
                return True
            picks = unite(picks, matched)
            for node, inner in element.children.items():
                content = value.get(node.member)
                if content is not None and (below := inner.pick_content(content, sample)):
                    picks = unite(picks, {node.member: below})
        return picks


class SubtreeSelection(Selection):
    """Raises FilterError. Unless `strict`, a name that the schema lacks just selects nothing."""

    def __init__(self, schema: Schema, filter_tree: Tree, *, strict: bool = True) -> None:
        if not isinstance(filter_tree, dict):
            raise FilterError("a subtree filter is an object that holds top-level nodes")
        compiler = _Compiler(schema, strict)
        # Each top-level element is a subtree of its own, which no other one constrains (§6.3).
        self._subtrees = [
            compiler.element(schema.root, None, {member: [value]})
            for member, content in filter_tree.items()
            if not member.startswith("@") and not filter_tree.get(f"@{member}")
            for value in _repeats(content)
        ]
        for subtree in self._subtrees:
            subtree.selects_all = False
        selected = [node for top in self._subtrees for node in _selected(schema.root, top)]
        wanted = {table for node in dict.fromkeys(selected) for table in node.tables}
        self.tables = tuple(table for table in schema.tables.values() if table in wanted)
        self.nested = nested_tables(selected)
        self.compared = frozenset(leaf for leaf in compiler.compared if leaf.holders[0] in wanted)
        self.identity = ("subtree", repr(filter_tree))
        self.wants_counters = any(node.holds_sampled for node in selected)
        self.only_counters = {node.sampled for node in selected} == {True}
        self.reads_counters = any(leaf.sampled for leaf in compiler.compared)
        # A leaf beside a list is a table of its own, and matching it decides on other tables.
        self.context = tuple(leaf for leaf in compiler.compared if leaf.table is leaf)
        self.prepare({})

    def prepare(self, document: Tree) -> None:
        plans: dict[str, list[_Element | Picks]] = {table.path: [] for table in self.tables}
        for subtree in self._subtrees if self.tables else ():
            _plan(plans, subtree, document, None)
        self._plans = {
            table.path: (
                _Alternatives(table, (p for p in plans[table.path] if isinstance(p, _Element))),
                [picks for picks in plans[table.path] if not isinstance(picks, _Element)],
            )
            for table in self.tables
        }

    def admits(self, table: Node, key: Key) -> bool:
        if self.context or not table.keys or table.path not in self._plans:
            return True
        alternatives, decided = self._plans[table.path]
        return bool(decided) or alternatives.admits(key)

    def project(self, table: Node, key: Key, value: Any, counters: Counters) -> Any:
        alternatives, decided = self._plans[table.path]
        if True in decided:
            return value
        if table.keys:
            picks = alternatives.pick_value(key, value, counters.values)
        else:
            picks = alternatives.pick_content(value, counters.values)
        for more in decided:
            picks = unite(picks, more)
        return cut(table, value, picks)


def _plan(
    plans: dict[str, list[_Element | Picks]], element: _Element, value: Tree, node: Node | None
) -> None:
    """Works through the containers above the tables, and hands each table what is left for it."""
    matched = _matched(element, value, ())
    if matched is None:
        return
    if element.selects_all and node is not None:
        for table in node.tables:
            plans[table.path].append(True)
        return
    for leaf, _ in (each for match in element.matches for each in match):
        if leaf.member in matched:
            plans[leaf.path].append(matched[leaf.member])
    for child, alternatives in element.children.items():
        for inner in alternatives.elements:
            if child.table is None:
                _plan(plans, inner, value.get(child.member, {}), child)
            elif child.path in plans:
                plans[child.path].append(inner)


def _matched(
    element: _Element, value: Any, sample: tuple[int, ...]
) -> dict[Hashable, Picks] | None:
    """The leaves that satisfy the element's content matches, or None unless all are satisfied."""
    picks: dict[Hashable, Picks] = {}
    for match in element.matches:
        found = {leaf.member: _equal(leaf, value.get(leaf.member), w, sample) for leaf, w in match}
        if not any(found.values()):
            return None
        unite(picks, {member: each for member, each in found.items() if each})
    return picks


def _equal(leaf: Node, content: Any, wanted: str, sample: tuple[int, ...]) -> Picks:
    if content is None:
        return {}
    content = materialize(content, sample)
    if leaf.kind is Kind.LEAF_LIST:
        return {name: True for name, entry in entries_of(leaf, content) if text(entry) == wanted}
    return True if text(content) == wanted else {}


def _selected(node: Node, element: _Element) -> Iterator[Node]:
    if not all(element.matches):
        return
    if element.selects_all:
        yield node
    yield from (leaf for match in element.matches for leaf, _ in match)
    for child, alternatives in element.children.items():
        for inner in alternatives.elements:
            yield from _selected(child, inner)


def _repeats(content: Any) -> list[Any]:
    return (content or [None]) if isinstance(content, list) else [content]


class _Compiler:
    def __init__(self, schema: Schema, strict: bool) -> None:
        self._schema = schema
        self._strict = strict
        self._count = 0
        #: The leaves that content matches look at.
        self.compared: dict[Node, None] = {}

    def element(self, node: Node, module: str | None, members: Tree) -> _Element:
        """`module` is the one that unqualified names inherit; None matches any (§6.2.1)."""
        if len(node.lineage) > MAX_FILTER_DEPTH:
            raise FilterError(f"a subtree filter is at most {MAX_FILTER_DEPTH} deep")
        element = _Element()
        if members.get("@"):
            element.matches.append(())  # §6.2.2: no data has attributes.
        if node.kind is Kind.ANYDATA:
            return element
        for member, content in members.items():
            if not member.startswith("@"):
                prefix, _, name = member.rpartition(":")
                children = self._children(node, prefix or module, name, member)
                for value in _repeats(content):
                    has_attribute = bool(members.get(f"@{member}"))
                    self._add(element, [] if has_attribute else children, prefix or module, value)
        return element

    def _add(self, element: _Element, nodes: list[Node], module: str | None, value: Any) -> None:
        self._count += len(nodes) or 1
        if self._count > MAX_FILTER_NODES:
            raise FilterError(f"a subtree filter has at most {MAX_FILTER_NODES} nodes")
        if isinstance(value, list) and value != [None]:
            raise FilterError("a subtree filter cannot have an array directly inside an array")
        wanted = "" if value is None or isinstance(value, dict) else text(value).strip(SPACE)
        if wanted:
            leaves = [node for node in nodes if node.type is not None]
            if nodes and not leaves and self._strict:
                raise FilterError(f"{nodes[0].path} is not a leaf, so it cannot equal {wanted!r}")
            self.compared |= dict.fromkeys(leaves)
            match = tuple((leaf, comparable(self._schema, leaf, wanted)) for leaf in leaves)
            element.matches.append(match)
            return
        element.selects_all = False
        for node in nodes:
            inner = self.element(node, module, value if isinstance(value, dict) else {})
            if node.children or inner == _Element():
                element.children.setdefault(node, _Alternatives(node)).add(inner)

    def _children(self, parent: Node, module: str | None, name: str, member: str) -> list[Node]:
        if module is None:
            named = (child for child in parent.children.values() if child.name == name)
            found = [child for child in named if not child.by_name_only]
        else:
            found = [child] if (child := parent.find(f"{module}:{name}")) else []
        if not found and self._strict:
            hint = suggestion(member, parent.children)
            raise UnknownNodeError(f"no node {member[:200]!r} under {parent.path or '/'}{hint}")
        return found

"""What some gNMI paths select, leaf by leaf."""

import enum
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ypbridge.engine.items import Item
from ypbridge.gnmi.keys import Glob, KeyPattern
from ypbridge.gnmi.paths import Match
from ypbridge.model.counters import Counters
from ypbridge.model.data.tree import Key, key_of
from ypbridge.model.filters.selection import Selection
from ypbridge.model.schema.nodes import Kind, Node, Schema

#: A node, and the keys of all the lists from the top down to it.
Place = tuple[Node, Key]

#: What a list entry or a presence container has in place of a value: that it is there.
EXISTS: Any = object()


class DataType(enum.IntEnum):
    """As in a GetRequest."""

    ALL = 0
    CONFIG = 1
    STATE = 2
    OPERATIONAL = 3


@dataclass(frozen=True)
class Scope:
    """What a request says of all its paths."""

    models: frozenset[str] | None = None
    #: How many levels below a path to report; 0 is all.
    depth: int = 0
    data_type: DataType = DataType.ALL

    def keeps(self, node: Node) -> bool:
        if self.data_type is DataType.ALL:
            return True
        if node.config:
            return self.data_type is DataType.CONFIG
        if self.data_type is DataType.OPERATIONAL and node.parent and node.parent.parent:
            # In OpenConfig's style, `state` also repeats the applied configuration.
            config = node.parent.parent.children.get("config")
            return config is None or node.member not in config.children
        return self.data_type is not DataType.CONFIG


class _Keys:
    """The key values of some paths to one node. Many keyed paths cost one look-up."""

    def __init__(self, patterns: Iterable[tuple[KeyPattern, ...]]) -> None:
        self._patterns = frozenset(patterns)
        self._shorter: dict[int, _Keys] = {}
        self.by_positions: dict[tuple[int, ...], set[tuple[KeyPattern, ...]]] = {}
        self.globbed: list[tuple[KeyPattern, ...]] = []
        for each in self._patterns:
            if any(isinstance(value, Glob) for value in each):
                self.globbed.append(each)
                continue
            positions = tuple(n for n, value in enumerate(each) if value is not None)
            self.by_positions.setdefault(positions, set()).add(tuple(each[n] for n in positions))

    def globs_match(self, keys: Key) -> bool:
        return any(all(map(_fits, each, keys)) for each in self.globbed)

    @cached_property
    def last_named(self) -> int:
        named = (n for each in self._patterns for n, value in enumerate(each) if value is not None)
        return max(named, default=-1)

    def first(self, count: int) -> "_Keys":
        if count not in self._shorter:
            self._shorter[count] = _Keys(each[:count] for each in self._patterns)
        return self._shorter[count]


def _fits(pattern: KeyPattern, value: str) -> bool:
    return pattern.matches(value) if isinstance(pattern, Glob) else pattern in (None, value)


class _Wanted:
    """The key values for which a node is selected."""

    __slots__ = ("_last", "_named", "always", "choices")

    def __init__(self) -> None:
        self.always = False
        self.choices: set[_Keys] = set()
        # How many of the first keys have a say, and the last answer: siblings ask in a row.
        self._named = 0
        self._last: tuple[Key | None, bool] = None, False

    def add(self, keys: _Keys) -> None:
        self.always |= () in keys.by_positions
        self.choices.add(keys)
        self._named = max(self._named, keys.last_named + 1)

    def names(self, skip: int) -> bool:
        """Whether any key after the first `skip` has a say."""
        return self._named > skip

    def __contains__(self, keys: Key) -> bool:
        if self.always:
            return True
        if (named := keys[: self._named]) != (last := self._last)[0]:
            last = self._last = named, self._matches(keys)
        return last[1]

    def _matches(self, keys: Key) -> bool:
        for choice in self.choices:
            for positions, values in choice.by_positions.items():
                if tuple([keys[n] for n in positions]) in values:
                    return True
            if choice.globbed and choice.globs_match(keys):
                return True
        return False


class _Branch:
    """A schema node that is selected, or has something selected below it."""

    __slots__ = ("children", "entered", "is_value", "node", "reported")

    def __init__(self, node: Node) -> None:
        self.node = node
        self.is_value = not node.keys and node.kind is not Kind.CONTAINER
        self.children: dict[Node, _Branch] = {}
        #: For a list: which entries to go into.
        self.entered = _Wanted()
        self.reported = _Wanted()


class LeafSelection(Selection):
    """Its items are in the store's shape, cut only roughly, so that they share the store's data.

    `walk` gives what is selected of one exactly.
    """

    def __init__(
        self, schema: Schema, matches: Iterable[Match], scope: Scope, variant: Hashable
    ) -> None:
        """Selections of one `variant` share their items, and so whatever is cached there."""
        keys: dict[Node, set[tuple[KeyPattern, ...]]] = {}
        for match in matches:
            keys.setdefault(match.node, set()).add(match.keys)
        #: The nodes that the paths end at.
        self.ends = frozenset(keys)
        self.wants_counters = False
        self._scope = scope
        self._branches: dict[Node, _Branch] = {}
        for node, wanted in keys.items():
            if all(self._in_models(each) for each in node.lineage):
                self._select(node, _Keys(wanted), scope.depth or -1)
        self._tables = {
            node.path: branch
            for node, branch in self._branches.items()
            if node.table is node or (node.is_marker and branch.reported.choices)
        }
        self._members = {path: self._needed(branch) for path, branch in self._tables.items()}
        self.tables = tuple(schema.tables[path] for path in self._tables if path in schema.tables)
        nested = (table for top in self.tables for table in top.all_nested)
        self.nested = tuple(table for table in nested if table in self._branches)
        self._tables |= {table.path: self._branches[table] for table in self.nested}
        ends = frozenset((node.path, frozenset(wanted)) for node, wanted in keys.items())
        self.identity = "gnmi", ends, scope, variant

    def admits(self, table: Node, key: Key) -> bool:
        branch = self._tables.get(table.path)
        return not (branch and branch.node.keys) or key in branch.entered

    def project(self, table: Node, key: Key, value: Any, counters: Counters) -> Any:
        branch, members = self._tables[table.path], self._members[table.path]
        if table.keys and key not in branch.entered:
            return None
        if branch.is_value or value.keys() <= members:
            return value
        # What is left must not pass for an empty presence container.
        return {m: v for m, v in value.items() if m in members} or dict.fromkeys(["@"])

    def most_entries(self, table: Node) -> int | None:
        """How many entries of a table the paths name, unless they have wildcards there."""
        choices = self._tables[table.path].entered.choices
        count = self._tables[table.path].node.keys_above + len(table.keys)
        named = [pair for choice in choices for pair in choice.by_positions.items()]
        if any(choice.globbed for choice in choices) or any(len(at) < count for at, _ in named):
            return None
        return sum(len(values) for _, values in named) or 1

    def walk(self, item: Item, value: Any) -> Iterator[tuple[Place, Any]]:
        """The selected values in (a part of) an item's value, and EXISTS for what holds them."""
        branch, key = self._tables[item.table.path], item.key
        if branch.is_value:
            return iter([((branch.node, key), value)])
        found = self._walk(branch, key, value)
        if item.ways:  # These are not empty, though their content is in other items.
            ways = {node.path for node in item.ways}
            return ((at, EXISTS if at[0].path in ways else content) for at, content in found)
        return found

    def leaves_of_each(self, table: Node, parent: Key) -> list[Node] | None:
        """What `walk` looks for in every entry of a list, in order, if that is the same for all."""

        def below(branch: _Branch) -> Iterator[_Branch]:
            for child in branch.children.values():
                yield child
                yield from below(child)

        branches = list(below(self._tables[table.path]))
        if any(b.node.keys or b.node.presence or b.reported.names(len(parent)) for b in branches):
            return None
        return [branch.node for branch in branches if branch.is_value and parent in branch.reported]

    def _walk(self, branch: _Branch, keys: Key, value: Any) -> Iterator[tuple[Place, Any]]:
        if branch.node.keys or branch.node.presence:
            # An empty presence container has no leaf to show for it, so it is a value itself.
            is_shown = not value and keys in branch.reported
            yield (branch.node, keys), value if is_shown else EXISTS
        for node, child in branch.children.items():
            content = value.get(node.member)
            if content is None:
                continue
            if child.is_value:
                if (child.reported.always or keys in child.reported) and content != []:
                    yield (node, keys), content
            elif not node.keys:
                yield from self._walk(child, keys, content)
            else:
                for entry in content:
                    more = keys + key_of(node, entry)
                    if more in child.entered:
                        yield from self._walk(child, more, entry)

    def _in_models(self, node: Node) -> bool:
        return self._scope.models is None or node.module in self._scope.models

    def _select(self, node: Node, keys: _Keys, levels: int) -> None:
        is_value = not node.keys and node.kind is not Kind.CONTAINER
        if (is_value or node.presence) and self._scope.keeps(node):
            self.wants_counters |= is_value and node.holds_sampled
            self._add(node, keys)
        if not is_value and levels:
            for child in node.children.values():
                if self._in_models(child):
                    self._select(child, keys, levels - 1)

    def _add(self, leaf: Node, keys: _Keys) -> None:
        parent, count = None, 0
        for node in leaf.lineage:
            if (branch := self._branches.get(node)) is None:
                branch = self._branches[node] = _Branch(node)
                if parent is not None:
                    parent.children[node] = branch
            if node.keys:
                count += len(node.keys)
                branch.entered.add(keys.first(count))
            parent = branch
        self._branches[leaf].reported.add(keys)

    def _needed(self, branch: _Branch) -> frozenset[str]:
        """The members of the table's values that `walk` looks at."""
        return frozenset((*branch.node.keys, *(node.member for node in branch.children)))

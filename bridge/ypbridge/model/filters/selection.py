"""What a subscription selects, decided entry by entry. YPath is the plainest case."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any

from ypbridge.model.counters import Counters
from ypbridge.model.data.scalars import comparable
from ypbridge.model.data.tree import Key, Tree, key_of
from ypbridge.model.errors import FilterError, UnknownNodeError
from ypbridge.model.schema.nodes import Node, Schema, suggestion
from ypbridge.model.syntax.iregexp import Regex
from ypbridge.model.syntax.ypath import Step, format_ypath, parse_ypath


class Selection(ABC):
    """A filter. Subclasses set the attributes and implement `project`."""

    #: The top tables in which it may select something, and the nested ones, parents first.
    tables: tuple[Node, ...]
    nested: tuple[Node, ...] = ()
    #: Selections with equal identities select the same, and share their results and encodings.
    identity: Hashable
    #: False if no counter is selected, so that sources need not read any.
    wants_counters: bool = True
    #: True if nothing but counters is selected, so that no change would ever be reported.
    only_counters: bool = False
    #: True if `project` looks at counters' values, so that its results hold for one sample only.
    reads_counters: bool = False
    #: For a filter that compares across entries: the tables that `prepare` must be shown.
    context: tuple[Node, ...] = ()
    #: The nodes whose values decide what is selected, apart from keys.
    compared: frozenset[Node] = frozenset()
    #: The nested tables whose entries decide what is selected outside themselves.
    consulted: frozenset[Node] = frozenset()

    @cached_property
    def needed(self) -> tuple[Node, ...]:
        """The tables, at any depth, whose rows it must be shown."""
        deciding = (table for node in (*self.compared, *self.consulted) for table in node.holders)
        return tuple(dict.fromkeys((*self.tables, *self.nested, *self.context, *deciding)))

    def admits(self, table: Node, key: Key) -> bool:
        """False if the key alone shows that nothing of a row, or below it, is selected."""
        return True

    def hides(self, node: Node, key: Key) -> bool:
        """Whether access rules deny a node. `key` is that of the row that holds it."""
        return False

    def keys_in(self, table: Node, parent: Key) -> Collection[Key] | None:
        """The only keys that it can admit in one list, if it spells them out."""
        return None

    def most_entries(self, table: Node) -> int | None:
        """About how many rows of a table it can hold, if that is fewer than all."""
        return None

    @abstractmethod
    def project(self, table: Node, key: Key, value: Any, counters: Counters) -> Any:
        """What is selected of one value of a top table, with its keys and slots, or None."""

    def prepare(self, document: Tree) -> None:  # noqa: B027
        """Takes the content of the `context` tables, on another thread, when it has changed."""

    def leads_below(self, node: Node) -> bool:
        """Whether `target` goes on below the node."""
        return False

    def target(self, node: Node, key: Key) -> str:
        """The path to what is selected at a node, from the parent of its top table.

        `key` is that of the row that holds the node. Without its own keys, a list is meant whole.
        """
        return "/".join(str(_keyed(each, key)) for each in _from_table(node))


def nested_tables(selected: Iterable[Node]) -> tuple[Node, ...]:
    """The nested tables that hold some of these nodes, or lie within them."""
    found: set[Node] = set()
    tops: dict[Node, None] = {}
    for node in selected:
        tops |= dict.fromkeys(node.tables)
        within = (node,) if node.table else node.tables
        found.update(node.holders, *(each.all_nested for each in within))
    return tuple(
        table for top in sorted(tops, key=str) for table in top.all_nested if table in found
    )


class PathSelection(Selection):
    """The subtree at a YPath. Raises FilterError for a path that the schema does not have."""

    def __init__(self, schema: Schema, path: str | Sequence[Step]) -> None:
        if isinstance(path, str):
            if not path.lstrip().startswith("/"):
                raise FilterError(f"the path {path!r} must start with '/'")
            path = parse_ypath(path)
        #: The node at the end of the path.
        self.node = schema.root
        steps = []
        for step in path:
            self.node = self.node.child(step.name)
            steps.append(_canonical(schema, self.node, step))
        self.tables = self.node.tables
        self.nested = nested_tables([self.node])
        #: One for each node of the lineage, with canonical keys.
        self.steps = self.identity = tuple(steps)
        self.wants_counters = self.node.holds_sampled
        self.only_counters = self.node.sampled
        depth = len(self.node.table.lineage) - 1 if self.node.table else len(steps)
        # From the table down. Both are empty if the path ends above the tables.
        self._steps = steps[depth:]
        self._nodes = self.node.lineage[depth:]
        self._keyed = {
            n: step for n, step in zip(self._nodes, self._steps, strict=True) if step.keys
        }

    def admits(self, table: Node, key: Key) -> bool:
        step = self._keyed.get(table)
        return step is None or _matches(table, step, key[table.keys_above :])

    def keys_in(self, table: Node, parent: Key) -> Collection[Key] | None:
        step = self._keyed.get(table)
        own = [value for _, value in step.keys if isinstance(value, str)] if step else []
        return [(*parent, *own)] if len(own) == len(table.keys) else None

    def project(self, table: Node, key: Key, value: Any, counters: Counters) -> Any:
        if not self._steps:
            return value
        return self._below(0, value) if _matches(table, self._steps[0], key) else None

    def leads_below(self, node: Node) -> bool:
        return len(self.node.lineage) > len(node.lineage)

    def target(self, node: Node, key: Key) -> str:
        steps = [_keyed(each, key) for each in _from_table(node)]
        if not steps[-1].keys and len(steps) <= len(self._steps):
            steps.pop()
        return format_ypath([*steps, *self._steps[len(steps) :]])

    def _below(self, depth: int, value: Any) -> Any:
        if depth + 1 == len(self._steps):
            return value
        node, step = self._nodes[depth + 1], self._steps[depth + 1]
        content = value.get(node.member)
        if content is None:
            return None
        if isinstance(content, list) and node.children:
            matching = (
                self._below(depth + 1, entry)
                for entry in content
                if not step.keys or _matches(node, step, key_of(node, entry))
            )
            selected = [entry for entry in matching if entry is not None] or None
        else:
            selected = self._below(depth + 1, content)
        if selected is None:
            return None
        return {name: value[name] for name in self._nodes[depth].keys} | {node.member: selected}


def _keyed(node: Node, key: Key) -> Step:
    return Step(node.member, tuple(zip(node.keys, key[node.keys_above :], strict=False)))


def _from_table(node: Node) -> tuple[Node, ...]:
    return node.lineage[len(node.holders[0].lineage) - 1 :]


def _canonical(schema: Schema, node: Node, step: Step) -> Step:
    """The step with the node's own spelling, and its keys canonical and in the schema's order."""
    given = {name.removeprefix(f"{node.module}:"): value for name, value in step.keys}
    for name in given:
        if not node.keys:
            raise FilterError(f"{node.path} is not a list with keys")
        if name not in node.keys:
            hint = suggestion(name, node.keys) or f"; its keys are {', '.join(node.keys)}"
            raise UnknownNodeError(f"{name!r} is not a key of {node.path}{hint}")
    keys = []
    for name in node.keys:
        if name in given:
            if isinstance(value := given[name], str):
                value = comparable(schema, node.children[name], value)
            keys.append((name, value))
    return Step(node.member, tuple(keys))


def _matches(node: Node, step: Step, key: Key) -> bool:
    for name, wanted in step.keys:
        actual = key[node.keys.index(name)]
        if not (wanted.matches(actual) if isinstance(wanted, Regex) else wanted == actual):
            return False
    return True

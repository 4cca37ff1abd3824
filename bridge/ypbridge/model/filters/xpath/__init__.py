"""XPath filters: XPath 1.0 with YANG's functions, and with module names as prefixes.

The evaluator is our own because no library's can be stopped once it runs, and each would need
every entry converted to a tree of its own first.
"""

import logging
from collections.abc import Collection
from typing import Any

from ypbridge.model.counters import Counters
from ypbridge.model.data.rows import content_at
from ypbridge.model.data.tree import Key, Tree, assemble
from ypbridge.model.errors import FilterError
from ypbridge.model.filters.picks import Picks, cut, unite
from ypbridge.model.filters.selection import PathSelection, Selection, nested_tables
from ypbridge.model.filters.xpath.analysis import Analysis
from ypbridge.model.filters.xpath.evaluate import Evaluation, OverBudget
from ypbridge.model.filters.xpath.nodes import Instance
from ypbridge.model.filters.xpath.syntax import (
    Constant,
    Expression,
    Operation,
    Path,
    Step,
    parse_xpath,
    type_of,
)
from ypbridge.model.schema.nodes import Node, Schema
from ypbridge.model.syntax import ypath

#: A step is about one node visited or one operator applied.
MAX_STEPS_PER_ENTRY = 50_000
MORE_STEPS_PER_NESTED_ENTRY = 20
MAX_STEPS_ACROSS_ENTRIES = 2_000_000
#: Expressions are refused if they would need a tenth of that on small data.
_MARGIN = 10
_ESTIMATED_ENTRIES = 100

log = logging.getLogger(__name__)


class XPathSelection(Selection):
    """Raises FilterError. Unless `strict`, a name that the schema lacks just selects nothing."""

    def __init__(self, schema: Schema, expression: str, *, strict: bool = True) -> None:
        self._text = expression
        self._expression = parse_xpath(expression)
        self._analysis = analysis = _analyse(schema, self._expression, strict)
        self._picks: Picks = {}
        self._warned = False
        selected = {table for node in analysis.selected for table in node.tables}
        self.tables = tuple(table for table in schema.tables.values() if table in selected)
        self.wants_counters = any(node.holds_sampled for node in analysis.selected)
        self.only_counters = {node.sampled for node in analysis.selected} == {True}
        self._plain = _as_path(schema, self._expression)
        self._bound = self._plain
        if self._plain is None and not analysis.crosses_entries:
            self._bound = _as_path(schema, self._expression, loosely=True)
        self.identity = self._plain.identity if self._plain else ("xpath", expression)
        #: False for a string, a number or a boolean, which select nothing.
        self.is_node_set = type_of(self._expression) == "N"
        if self.tables:
            self.nested = nested_tables(analysis.selected)
            self.compared = frozenset(node for node in analysis.compared if node.holders)
            self.consulted = frozenset(analysis.consulted)
            self.reads_counters = analysis.reads_counters
            if analysis.crosses_entries:
                self.context = tuple(t for t in schema.tables.values() if t in analysis.touched)

    def prepare(self, document: Tree) -> None:
        self._picks = self._evaluate(document, (), MAX_STEPS_ACROSS_ENTRIES)

    def project(self, table: Node, key: Key, value: Any, counters: Counters) -> Any:
        if self._plain is not None:
            return self._plain.project(table, key, value, counters)
        picks = self._picks
        if not self.context:
            alone = assemble([(table, [value] if table.keys else value)])
            more = MORE_STEPS_PER_NESTED_ENTRY * _nested_entries(table, value)
            picks = self._evaluate(alone, counters.values, MAX_STEPS_PER_ENTRY + more)
        for name in (*(node.member for node in table.lineage), *([key] if table.keys else ())):
            picks = picks is True or picks.get(name, {})
        return cut(table, value, picks)

    def admits(self, table: Node, key: Key) -> bool:
        return self._bound is None or self._bound.admits(table, key)

    def keys_in(self, table: Node, parent: Key) -> Collection[Key] | None:
        return self._bound.keys_in(table, parent) if self._bound else None

    def leads_below(self, node: Node) -> bool:
        return self._plain is not None and self._plain.leads_below(node)

    def target(self, node: Node, key: Key) -> str:
        return self._plain.target(node, key) if self._plain else super().target(node, key)

    def _evaluate(self, document: Tree, sample: tuple[int, ...], budget: int) -> Picks:
        picks: Picks = {}
        try:
            found = Evaluation(self._analysis, document, sample, budget).select(self._expression)
        except OverBudget:
            if not self._warned:
                log.warning("%r selects nothing where it needs over %d steps", self._text, budget)
            self._warned = True
            return picks
        for instance in found:
            picks = unite(picks, _picks_of(instance))
        return picks


def _analyse(schema: Schema, expression: Expression, strict: bool) -> Analysis:
    analysis = Analysis(schema, expression, strict, entries=1)
    costs, limit = dict(analysis.costs), MAX_STEPS_PER_ENTRY
    if analysis.crosses_entries:
        analysis = Analysis(schema, expression, strict, _ESTIMATED_ENTRIES)
        costs, limit = {schema.root: analysis.costs.total()}, MAX_STEPS_ACROSS_ENTRIES
    for node, cost in costs.items():
        # A few passes over all the data are allowed, however large its schema is.
        if cost > limit // _MARGIN and (
            node is None or cost > _MARGIN * sum(map(analysis.population, node.walk()))
        ):
            raise FilterError(
                "this XPath expression is too costly: use fewer predicates that search with //, "
                "or that go through all other entries for each entry"
            )
    return analysis


def _nested_entries(table: Node, value: Any) -> int:
    count = 0
    for nested in table.nested:
        entries = content_at(nested, value, table) or ()
        count += len(entries) + sum(_nested_entries(nested, e) for e in entries if nested.nested)
    return count


def _picks_of(instance: Instance) -> Picks:
    picks: Picks = True
    while instance.parent is not None:
        if not instance.is_text:
            inner = picks if instance.entry is None else {instance.entry: picks}
            picks = {instance.node.member: inner}
        instance = instance.parent
    return picks


def _as_path(
    schema: Schema, expression: Expression, *, loosely: bool = False
) -> PathSelection | None:
    """The same as a YPath, if it only names children and their keys.

    `loosely` ends at the first list, and passes over other predicates, so it may select more.
    """
    if not isinstance(expression, Path) or expression.start is not None:
        return None
    if any(step.axis != "child" for step in expression.steps):
        return None
    steps, node = [], schema.root
    for step in expression.steps:
        child = node.find(f"{step.module}:{step.test}" if step.module else step.test)
        if child is None:
            return None
        keys = dict(filter(None, (_key_test(child, each) for each in step.predicates)))
        if len(keys) != len(step.predicates) and not loosely:
            return None
        steps.append(ypath.Step(child.member, tuple(keys.items())))
        node = child
        if loosely and node.keys:
            break
    return PathSelection(schema, steps)


def _key_test(node: Node, predicate: Expression) -> tuple[str, str] | None:
    match predicate:
        case Operation(
            (Path((Step("child", name, module, ()),), False, None), Constant(str(value))), ("=",)
        ) if name in node.keys and module in (None, node.module):
            return name, value
    return None

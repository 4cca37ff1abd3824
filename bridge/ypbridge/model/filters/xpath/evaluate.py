"""Evaluates XPath on the JSON form of the data, within a budget of steps."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from ypbridge.model.counters import Slot
from ypbridge.model.data.scalars import may_be
from ypbridge.model.data.tree import Tree, text
from ypbridge.model.errors import FilterError
from ypbridge.model.filters.xpath.analysis import Analysis, identity_named, leafref_path
from ypbridge.model.filters.xpath.nodes import Instance, passes
from ypbridge.model.filters.xpath.syntax import (
    REVERSE_AXES,
    Call,
    Constant,
    Expression,
    Operation,
    Path,
    Step,
    parameter_type,
    parse_xpath,
)
from ypbridge.model.filters.xpath.values import (
    ARITHMETIC,
    COMPARISONS,
    PURE_FUNCTIONS,
    format_number,
    parse_number,
)
from ypbridge.model.schema.nodes import Node, Schema

Nodes = list[Instance]
Value = Nodes | str | float | bool
#: The context node, position and size.
Context = tuple[Instance, int, int]

#: Handling this many characters counts as one step.
_STEP_CHARACTERS = 16


class OverBudget(Exception):
    """The evaluation took more steps than it was given."""


class Evaluation:
    """One run over one document. `sample` fills its slots."""

    def __init__(
        self, analysis: Analysis, document: Tree, sample: tuple[int, ...], budget: int
    ) -> None:
        self._schema: Schema = analysis.schema
        self._patterns = analysis.patterns
        self._spelt = analysis.spelt
        self._sample = sample
        self._budget = budget
        self._root = self._current = Instance(self._schema.root, document)
        # A join between entries is linear only if its other side is found and indexed once.
        self._known: dict[object, Nodes] = {}
        self._indexes: dict[int, dict[str, Nodes] | None] = {}
        self._leaves: dict[int, set[Node]] = {}

    def select(self, expression: Expression) -> Nodes:
        """Raises OverBudget."""
        found = self._value(expression, (self._root, 1, 1))
        return found if isinstance(found, list) else []

    def _spend(self, steps: int) -> None:
        self._budget -= steps
        if self._budget < 0:
            raise OverBudget

    def _value(self, expression: Expression, context: Context) -> Any:
        self._spend(1)
        if isinstance(expression, Path):
            return self._path(expression, context)
        if isinstance(expression, Constant):
            return expression.value
        if isinstance(expression, Call):
            return self._call(expression, context)
        return self._operation(expression, context)

    def _path(self, path: Path, context: Context) -> Nodes:
        nodes = [self._root if path.absolute else context[0]]
        if path.start is not None:
            nodes = self._filter(self._value(path.start, context), path.predicates)
        name = None
        for index, step in enumerate(path.steps):
            if name is None and len(nodes) == 1 and nodes[0].node.table is None:
                name = id(path), index, nodes[0].order, self._current.order
                if name in self._known:
                    return self._known[name]
            nodes = self._step(step, nodes)
        if name is not None:
            self._known[name] = nodes
            self._indexes[id(nodes)] = None
        return nodes

    def _step(self, step: Step, sources: Nodes) -> Nodes:
        found: Nodes = []
        for source in sources:
            candidates = []
            self._spend(1)
            for each in source.along(step):
                self._spend(1)
                if passes(step, each.node, each.is_text):
                    candidates.append(each)
            found += self._filter(candidates, step.predicates)
        if len(sources) > 1:
            return _in_order(found)
        return found[::-1] if step.axis in REVERSE_AXES else found

    def _filter(self, nodes: Nodes, predicates: Sequence[Expression]) -> Nodes:
        for predicate in predicates:
            kept = []
            for position, each in enumerate(nodes, 1):
                result = self._value(predicate, (each, position, len(nodes)))
                if result == position if type(result) is float else result:
                    kept.append(each)
            nodes = kept
        return nodes

    def _operation(self, operation: Operation, context: Context) -> Value:
        values = (self._value(operand, context) for operand in operation.operands)
        if operation.operators[0] == "|":
            united = [each for nodes in values for each in nodes]
            self._spend(len(united))
            return _in_order(united)
        if operation.operators[0] in ("or", "and"):
            return (any if operation.operators[0] == "or" else all)(map(_boolean, values))
        result: Value = next(values)
        for sign, right in zip(operation.operators, values, strict=True):
            if sign in ARITHMETIC:
                result = ARITHMETIC[sign](self._number(result), self._number(right))
            else:
                result = self._compare(sign, result, right)
        return result

    def _compare(self, sign: str, left: Value, right: Value) -> bool:
        """XPath 1.0 §3.4, without trying every pair of two node-sets."""
        holds, is_equality = COMPARISONS[sign], sign in ("=", "!=")
        types = type(left), type(right)
        if bool in types and (is_equality or list in types):
            sides = (_boolean(v) if is_equality or type(v) is list else v for v in (left, right))
            return holds(*map(self._number, sides))
        if is_equality and isinstance(left, str) and isinstance(right, str):
            return holds(self._string(left), self._string(right))
        if is_equality and isinstance(left, str) and isinstance(right, list):
            left, right = right, left
        if is_equality and isinstance(left, list) and isinstance(right, str):
            index, spellings = self._index(left), self._spellings(left, self._string(right))
            if sign == "=":
                return any(string in index for string in spellings)
            return any(string not in spellings for string in index)
        if is_equality and isinstance(left, list) and isinstance(right, list):
            few, many = sorted((self._index(left), self._index(right)), key=len)
            if sign == "=":
                return any(string in many for string in few)
            return bool(few) and (len(many) > 1 or few.keys() != many.keys())
        lefts, rights = self._numbers(left), self._numbers(right)
        if not is_equality:
            extreme = max if sign[0] == "<" else min
            rights = [extreme((n for n in rights if not math.isnan(n)), default=math.nan)]
        return any(holds(a, b) for a in lefts for b in rights)

    def _spellings(self, nodes: Nodes, string: str) -> set[str]:
        """A string as the nodes' types would spell it, which is how libyang compares too."""
        leaves = self._leaves.get(id(nodes)) or {each.node for each in nodes}
        if id(nodes) in self._indexes:
            self._leaves[id(nodes)] = leaves
        self._spend(len(leaves))
        return {self._spelt(leaf, string) if leaf.type else string for leaf in leaves}

    def _index(self, nodes: Nodes) -> dict[str, Nodes]:
        """The nodes by their string-values."""
        index = self._indexes.get(id(nodes))
        if index is None:
            index = {}
            for each in nodes:
                index.setdefault(self._text(each), []).append(each)
            if id(nodes) in self._indexes:
                self._indexes[id(nodes)] = index
        return index

    def _numbers(self, value: Value) -> list[float]:
        if isinstance(value, list):
            return [parse_number(self._text(each)) for each in value]
        return [self._number(value)]

    def _number(self, value: Value) -> float:
        if isinstance(value, list | str):
            return parse_number(self._string(value))
        return float(value)

    def _string(self, value: Value) -> str:
        if isinstance(value, list):
            return self._text(value[0]) if value else ""
        string = format_number(value) if isinstance(value, float) else text(value)
        self._spend(len(string) // _STEP_CHARACTERS)
        return string

    def _text(self, instance: Instance) -> str:
        value = instance.value
        if instance.node.type is None:
            self._spend(1)
            return "".join([self._text(child) for child in instance.children()])
        string = text(self._sample[value.index] if type(value) is Slot else value)
        self._spend(1 + len(string) // _STEP_CHARACTERS)
        return string

    def _call(self, call: Call, context: Context) -> Any:
        converters: dict[str, Any] = {"S": self._string, "R": self._number, "B": _boolean}
        arguments = []
        for index, argument in enumerate(call.arguments):
            value = self._value(argument, context)
            convert = converters.get(parameter_type(call.name, index))
            arguments.append(convert(value) if convert else value)
        if call.name in PURE_FUNCTIONS:
            return PURE_FUNCTIONS[call.name](*arguments)
        match call.name:
            case "position" | "last":
                return float(context[1] if call.name == "position" else context[2])
            case "current":
                return [self._current]
            case "sum":
                return float(sum(self._numbers(arguments[0])))
            case "re-match":
                return self._patterns[arguments[1]].matches(arguments[0])
            case "derived-from" | "derived-from-or-self":
                return self._derived(arguments[0], arguments[1], call.name.endswith("self"))
        elements = [each for each in arguments[0][:1] if each.parent and not each.is_text]
        return self._of_first(call.name, elements[0] if elements else None, *arguments[1:])

    def _of_first(self, function: str, first: Instance | None, bit: str = "") -> Value:
        """The functions that look at the first node of a node-set."""
        kind = first and first.node.type
        types = {each.base: each for each in kind.members or (kind,)} if kind else {}
        match function:
            case "deref":
                return self._deref(first) if first and kind else []
            case "bit-is-set":
                return bool(first and "bits" in types and bit in self._text(first).split())
            case "enum-value":
                known = types["enumeration"].numbers if "enumeration" in types else {}
                return float(known.get(self._text(first), math.nan)) if first else math.nan
        if first is None:
            return ""
        if function == "namespace-uri":
            return self._schema.modules[first.node.module].namespace
        return first.node.qualified if function == "name" else first.node.name

    def _derived(self, nodes: Nodes, name: str, or_self: bool) -> bool:
        base = identity_named(self._schema, name)
        self._spend(len(nodes))
        for each in nodes:
            if base is not None and may_be(each.node, "identityref"):
                module, _, local = self._text(each).rpartition(":")
                identity = local, module or each.node.module
                if identity == base:
                    if or_self:
                        return True
                elif self._schema.model.schema_data.is_derived_from(identity, base):
                    return True
        return False

    def _deref(self, leaf: Instance) -> Nodes:
        value = self._text(leaf)
        if (path := leafref_path(leaf.node)) is not None:
            # Only a predicate can say current(). Without one, all leaves share what is found.
            outer = self._current
            self._current = leaf if any(step.predicates for step in path.steps) else outer
            targets = self._path(path, (leaf, 1, 1))
            self._current = outer
            return self._index(targets).get(value, [])
        if not may_be(leaf.node, "instance-identifier"):
            return []
        self._spend(len(value))
        try:
            target = parse_xpath(value)
        except FilterError:
            return []
        nodes = [self._root]
        for step in target.steps if isinstance(target, Path) else ():
            if not all(map(_is_plain, step.predicates)):
                return []
            nodes = self._step(step, nodes)
        return nodes if nodes and nodes[0].parent else []


def _is_plain(predicate: Expression) -> bool:
    """Whether an instance-identifier may have it: data must not bring in functions."""
    match predicate:
        case Constant() | Operation((Path((Step(predicates=()),), start=None), Constant()), ("=",)):
            return True
    return False


def _boolean(value: Value) -> bool:
    return bool(value) and not (isinstance(value, float) and math.isnan(value))


def _in_order(nodes: Iterable[Instance]) -> Nodes:
    unique = {each.order: each for each in nodes}
    return [unique[order] for order in sorted(unique)]

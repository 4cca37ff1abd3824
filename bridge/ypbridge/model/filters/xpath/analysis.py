"""Runs an expression over the schema instead of the data, to learn what it needs and costs."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from itertools import islice
from math import prod

from ypbridge.model.data.scalars import comparable
from ypbridge.model.errors import FilterError, UnknownNodeError
from ypbridge.model.filters.xpath.nodes import passes
from ypbridge.model.filters.xpath.syntax import (
    DOWNWARD_AXES,
    Call,
    Constant,
    Expression,
    Operation,
    Path,
    Step,
    parse_xpath,
    type_of,
)
from ypbridge.model.filters.xpath.values import schema_regex
from ypbridge.model.schema.nodes import Kind, Node, Schema, suggestion
from ypbridge.model.syntax.iregexp import Regex

MAX_SCHEMA_VISITS = 50_000
MAX_PATTERNS = 16
_REMEMBERED_SPELLINGS = 256
#: How many entries an estimate gives to a list inside a table.
_INNER_ENTRIES = 2

#: For each schema node, or (True) the text in it, how often an instance is reached.
Reach = dict[tuple[Node, bool], int]


class Analysis:
    """`entries` is the size that the estimate in `costs` gives to each table."""

    def __init__(self, schema: Schema, expression: Expression, strict: bool, entries: int) -> None:
        self.schema = schema
        #: True if the result for one entry can depend on any other data.
        self.crosses_entries = False
        self.reads_counters = False
        #: The tables that the result depends on.
        self.touched: set[Node] = set()
        #: As in `Selection`.
        self.compared: set[Node] = set()
        self.consulted: set[Node] = set()
        #: Estimated steps, by table.
        self.costs: Counter[Node | None] = Counter()
        self.patterns: dict[str, Regex] = {}
        #: A string as a leaf's data would spell it.
        self.spelt = lru_cache(_REMEMBERED_SPELLINGS)(partial(comparable, schema))
        self._strict = strict
        self._entries = entries
        self._visits = 0
        named = set(_modules_in(expression))
        self._passed_by = {
            top
            for top in schema.root.children.values()
            if top.by_name_only and named.isdisjoint(node.module for node in top.walk())
        }
        self._root: Reach = {(schema.root, False): 1}
        found = self._reach(expression, self._root, inner=False)
        self.selected = {node for node, _ in found}
        self._touch(found)

    def population(self, node: Node) -> int:
        """How many instances the estimate gives to a node."""
        return prod(map(self._repeats, node.lineage))

    def _repeats(self, node: Node) -> int:
        if node.kind not in (Kind.LIST, Kind.LEAF_LIST):
            return 1
        return self._entries if node.table is node and node.keys else _INNER_ENTRIES

    def _reach(self, expression: Expression, context: Reach, inner: bool) -> Reach:
        """The nodes in the result. `inner` is true where they are looked at and not selected."""
        self._charge(context)
        match expression:
            case Path():
                return self._path(expression, context, inner)
            case Operation(operands, operators) if operators[0] == "|":
                united: Counter[tuple[Node, bool]] = Counter()
                for operand in operands:
                    united.update(self._reach(operand, context, inner))
                return dict(united)
            case Operation(operands, operators):
                for operand in operands:
                    found = self._reach(operand, context, inner=True)
                    self._look_at(found, inside=operators[0] not in ("and", "or"))
            case Call():
                return self._call(expression, context)
        return {}

    def _path(self, path: Path, context: Reach, inner: bool) -> Reach:
        runs = sum(context.values())
        reach = self._root if path.absolute and context else context
        if path.start is not None:
            reach = self._reach(path.start, context, inner)
            self._filter(reach, path.predicates, among_entries=True)
        for step in path.steps:
            if reach and all(node.table is None for node, _ in reach):
                # The evaluation remembers what it finds from here on.
                reach, runs = dict.fromkeys(reach, 1), len(reach)
            reach = self._step(step, reach, inner)
            reach = {at: min(n, runs * self.population(at[0])) for at, n in reach.items()}
        return reach

    def _step(self, step: Step, sources: Reach, inner: bool) -> Reach:
        candidates = self._along(step.axis, sources)
        found = {at: count for at, count in candidates.items() if passes(step, *at)}
        self._charge(found if step.axis == "child" else candidates)
        if sources and not found and self._strict and not step.test.endswith(")"):
            raise _unknown(step, sources, candidates)
        from_above = {node for node, _ in sources if node.table is None}
        if step.axis in DOWNWARD_AXES:
            levels = 1 if step.axis == "child" else None
            above = (node for at in found for node in islice(_ancestors(at[0]), levels))
            leaves_entry = inner and step.axis != "self" and not from_above.isdisjoint(above)
        elif step.axis.endswith("sibling"):
            leaves_entry = any(node.table in (None, node) and not text for node, text in sources)
        else:
            is_upward = step.axis not in ("following", "preceding")
            leaves_entry = not is_upward or any(node.table is None for node, _ in found)
        self._note_other_entries(step.axis, sources, found, inner)
        if leaves_entry:
            self.crosses_entries = True
            self._touch({} if step.axis in DOWNWARD_AXES else sources)
        if step.axis == "child":
            among_entries = any(n.table in (None, n) and not text for n, text in found)
        else:
            among_entries = bool(from_above) and step.axis != "self"
        self._filter(found, step.predicates, among_entries)
        return found

    def _note_other_entries(self, axis: str, sources: Reach, found: Reach, inner: bool) -> None:
        """Finds where a step makes one nested entry matter to what lies outside it."""
        if axis in DOWNWARD_AXES:
            around = set.intersection(*(set(n.holders) for n, _ in sources)) if sources else set()
            for node, _ in found if inner else ():
                self.consulted.update(table for table in node.holders[1:] if table not in around)
        elif not (inner and axis.startswith(("parent", "ancestor"))):
            self._depend_on_all({**sources, **found})

    def _depend_on_all(self, reach: Reach) -> None:
        for top in {top for node, _ in reach for top in node.tables}:
            self.compared.add(top)
            self.consulted.update(top.all_nested)

    def _filter(self, reach: Reach, predicates: Sequence[Expression], among_entries: bool) -> None:
        for predicate in predicates:
            self._look_at(self._reach(predicate, reach, inner=True), inside=False)
            if type_of(predicate) == "R" or _uses_position(predicate):
                self.crosses_entries |= among_entries
                self._depend_on_all(reach)
                self._touch(reach)

    def _call(self, call: Call, context: Reach) -> Reach:
        arguments = [self._reach(argument, context, inner=True) for argument in call.arguments]
        if call.name in ("name", "local-name", "namespace-uri") and _is_self(call.arguments[0]):
            return {}
        for reach in arguments:
            self._look_at(reach, inside=call.name not in ("not", "boolean", "count"))
        match call.name, call.arguments:
            case "current", _:
                return self._root
            case "deref", _:
                return self._deref(arguments[0])
            case "re-match", (_, Constant(str(pattern))):
                if len(self.patterns) == MAX_PATTERNS and pattern not in self.patterns:
                    raise FilterError(f"an XPath expression has at most {MAX_PATTERNS} patterns")
                self.patterns[pattern] = schema_regex(pattern)
            case "re-match", _:
                raise FilterError("the pattern of re-match() must be a string in quotes")
            case "derived-from" | "derived-from-or-self", (_, Constant(str(name))):
                if self._strict and identity_named(self.schema, name) is None:
                    known = self.schema.model.schema_data.identity_adjs
                    hint = suggestion(name, (f"{module}:{local}" for local, module in known))
                    raise UnknownNodeError(f"no identity {name!r}{hint}")
        return {}

    def _deref(self, leaves: Reach) -> Reach:
        found: Counter[tuple[Node, bool]] = Counter()
        for (node, text), count in leaves.items():
            if node.type is not None and not text:
                self.crosses_entries = True
                if (path := leafref_path(node)) is not None:
                    # Without its predicates, whose current() is the leaf, so all may matter.
                    steps = tuple(Step(s.axis, s.test, s.module) for s in path.steps)
                    targets = self._path(Path(steps, path.absolute), {(node, False): 1}, True)
                    self._touch(targets if steps == path.steps else self._root)
                    self._depend_on_all(targets if steps == path.steps else self._root)
                    found.update(dict.fromkeys(targets, count))
                elif node.type.base == "instance-identifier" or node.type.members:
                    self._touch(self._root)
                    self._depend_on_all(self._root)
                    found.update(dict.fromkeys(self._along("descendant", self._root), 1))
        return dict(found)

    def _look_at(self, reach: Reach, *, inside: bool) -> None:
        """Unless `inside`, all that matters is which of the nodes exist."""
        self._touch(reach)
        for node, _ in reach:
            self.compared.add(node)
            if not inside and (node.keys or (node.presence and not node.is_marker)):
                continue
            for each in (node,) if node.table else node.tables:
                self.consulted.update(each.all_nested)
        self.reads_counters |= any(node.holds_sampled for node, _ in reach)
        self.crosses_entries |= any(node.table is None for node, _ in reach)

    def _touch(self, reach: Reach) -> None:
        for node, _ in reach:
            self.touched.update(node.tables)

    def _charge(self, reach: Reach) -> None:
        self._visit(len(reach))
        for (node, _), count in reach.items():
            self.costs[node.table] += count

    def _visit(self, count: int) -> None:
        self._visits += count
        if self._visits > MAX_SCHEMA_VISITS:
            raise FilterError("this XPath expression is too costly: name nodes, not // or *")

    def _along(self, axis: str, sources: Reach) -> Reach:
        if axis.endswith("sibling"):
            return self._along("child", self._along("parent", sources))
        if axis in ("following", "preceding"):
            return self._along("descendant", {(self.schema.root, False): sum(sources.values())})
        found = Counter(sources if axis.endswith("self") else {})
        frontier = sources if axis.startswith(("child", "descendant", "parent", "ancestor")) else {}
        while frontier:
            reached: Counter[tuple[Node, bool]] = Counter()
            for at, count in frontier.items():
                for neighbour, factor in self._next(*at, down=axis in DOWNWARD_AXES):
                    if neighbour[0] not in self._passed_by:
                        reached[neighbour] += count * factor
            self._visit(len(reached))
            found.update(reached)
            frontier = {} if axis in ("child", "parent") else reached
        return dict(found)

    def _next(self, node: Node, text: bool, down: bool) -> Iterator[tuple[tuple[Node, bool], int]]:
        if not down:
            if above := node if text else node.parent:
                yield (above, False), 1
        elif node.type is not None and not text:
            yield (node, True), 1
        else:
            yield from (((child, False), self._repeats(child)) for child in node.children.values())


def identity_named(schema: Schema, name: str) -> tuple[str, str] | None:
    """yangson's name for an identity that has its module's name or prefix, or is unique without."""
    prefix, _, local = name.rpartition(":")
    known = schema.model.schema_data.identity_adjs
    if (local, prefix) in known:
        return local, prefix
    modules = (module for module in schema.modules.values() if prefix in ("", module.prefix))
    meant = [(local, module.name) for module in modules if (local, module.name) in known]
    return meant[0] if len(meant) == 1 else None


def leafref_path(leaf: Node) -> Path | None:
    kind = leaf.yang.type
    return _parsed_path(str(kind.path)) if kind.yang_type() == "leafref" else None


@lru_cache(1024)
def _parsed_path(text: str) -> Path | None:
    path = parse_xpath(text)
    return path if isinstance(path, Path) else None


def _modules_in(expression: Expression | None) -> Iterator[str | None]:
    match expression:
        case Call(_, parts) | Operation(parts):
            for part in parts:
                yield from _modules_in(part)
        case Path(steps, _, start, predicates):
            yield from (step.module for step in steps)
            for inner in (start, *predicates, *(p for step in steps for p in step.predicates)):
                yield from _modules_in(inner)


def _ancestors(node: Node) -> Iterator[Node]:
    while node.parent is not None:
        node = node.parent
        yield node


def _is_self(expression: Expression) -> bool:
    return expression == Path((Step("self", "node()"),))


def _uses_position(expression: Expression | None) -> bool:
    match expression:
        case Call(name, arguments):
            return name in ("position", "last") or any(map(_uses_position, arguments))
        case Operation(operands):
            return any(map(_uses_position, operands))
        case Path(start=start):
            return _uses_position(start)
    return False


def _unknown(step: Step, sources: Reach, candidates: Reach) -> UnknownNodeError:
    name = f"{step.module}:{step.test}" if step.module else step.test
    names = [n.qualified if step.module else n.member for n, text in candidates if not text]
    place = next(iter(sources))[0].path or "/"
    where = f"under {place}" if step.axis == "child" else f"on the {step.axis} axis of {place}"
    return UnknownNodeError(f"no node {name!r} {where}{suggestion(name, names)}")

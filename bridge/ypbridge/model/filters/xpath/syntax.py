"""The grammar of XPath 1.0. Types are known without data, so they are checked here too."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from ypbridge.model.errors import FilterError
from ypbridge.model.schema.nodes import suggestion

MAX_XPATH_LENGTH = 4096
MAX_XPATH_NESTING = 24

DOWNWARD_AXES = ("self", "child", "descendant", "descendant-or-self", "attribute", "namespace")
REVERSE_AXES = ("ancestor", "ancestor-or-self", "preceding", "preceding-sibling")
_AXES = (*DOWNWARD_AXES, *REVERSE_AXES, "parent", "following", "following-sibling")
_NODE_TYPES = ("node", "text", "comment", "processing-instruction")
#: Operators from the loosest to the tightest.
_LEVELS = (("or",), ("and",), ("=", "!="), ("<", "<=", ">", ">="), ("+", "-"), ("*", "div", "mod"))

#: The result and the parameters of each function: Node-set, String, Real, Boolean or Object.
#: After the parameters, `?` makes the last optional, `.` makes it the context node if it is left
#: out, and `*` lets it repeat.
SIGNATURES = {
    "last": "R:",
    "position": "R:",
    "count": "R:N",
    "id": "N:O",
    "local-name": "S:N.",
    "namespace-uri": "S:N.",
    "name": "S:N.",
    "string": "S:S.",
    "concat": "S:SS*",
    "starts-with": "B:SS",
    "contains": "B:SS",
    "substring-before": "S:SS",
    "substring-after": "S:SS",
    "substring": "S:SRR?",
    "string-length": "R:S.",
    "normalize-space": "S:S.",
    "translate": "S:SSS",
    "boolean": "B:B",
    "not": "B:B",
    "true": "B:",
    "false": "B:",
    "lang": "B:S",
    "number": "R:R.",
    "sum": "R:N",
    "floor": "R:R",
    "ceiling": "R:R",
    "round": "R:R",
    # RFC 7950 §10
    "current": "N:",
    "re-match": "B:SS",
    "deref": "N:N",
    "derived-from": "B:NS",
    "derived-from-or-self": "B:NS",
    "enum-value": "R:N",
    "bit-is-set": "B:NS",
}

_NCNAME = r"[^\W\d][\w.-]*+"
_TOKEN = re.compile(
    rf"""[ \t\r\n]*+(?:(?P<number>[0-9]+(?:\.[0-9]*)?|\.[0-9]+)|(?P<literal>'[^']*'|"[^"]*")"""
    rf"|(?P<name>{_NCNAME}(?::(?:{_NCNAME}|\*))?|\*)|(?P<sign>::|\.\.|//|[!<>]=|.)|(?P<end>\Z))",
    re.DOTALL,
)


@dataclass(frozen=True)
class Constant:
    value: str | float


@dataclass(frozen=True)
class Call:
    name: str
    arguments: tuple["Expression", ...] = ()


@dataclass(frozen=True)
class Operation:
    """Operands with operators of one precedence between them. `|` is one of these."""

    operands: tuple["Expression", ...]
    operators: tuple[str, ...]


@dataclass(frozen=True)
class Step:
    axis: str
    #: A name, which may be `*`, or a node type such as `node()`.
    test: str
    module: str | None = None
    predicates: tuple["Expression", ...] = ()


@dataclass(frozen=True)
class Path:
    """Steps from the context node, from the root, or from `start` after its `predicates`."""

    steps: tuple[Step, ...]
    absolute: bool = False
    start: "Expression | None" = None
    predicates: tuple["Expression", ...] = ()


Expression = Constant | Call | Operation | Path

_SELF = Step("self", "node()")
_ANY_DEPTH = Step("descendant-or-self", "node()")


def parse_xpath(text: str) -> Expression:
    if len(text) > MAX_XPATH_LENGTH:
        raise FilterError(f"an XPath expression has at most {MAX_XPATH_LENGTH} characters")
    return _Parser(text).whole()


def type_of(expression: Expression) -> str:
    """One of the letters of SIGNATURES."""
    match expression:
        case Constant(value):
            return "S" if isinstance(value, str) else "R"
        case Call(name):
            return SIGNATURES[name][0]
        case Operation(_, operators) if operators[0] != "|":
            return "R" if operators[0] in (*_LEVELS[-1], *_LEVELS[-2]) else "B"
    return "N"


def parameter_type(function: str, index: int) -> str:
    types = SIGNATURES[function][2:].rstrip("?.*")
    return types[min(index, len(types) - 1)]


class _Parser:
    def __init__(self, text: str) -> None:
        self._text = text
        self._depth = 0
        self._read(0)

    def whole(self) -> Expression:
        expression = self._expression()
        if self._kind != "end":
            raise self._expected("an operator")
        return expression

    def _expression(self) -> Expression:
        self._depth += 1
        if self._depth > MAX_XPATH_NESTING:
            raise FilterError(f"an XPath expression is nested at most {MAX_XPATH_NESTING} deep")
        expression = self._level(0)
        self._depth -= 1
        return expression

    def _level(self, level: int) -> Expression:
        if level < len(_LEVELS):
            return self._chain(_LEVELS[level], lambda: self._level(level + 1))
        minuses = 0
        while self._accept("-"):
            minuses += 1
        union = self._chain(("|",), self._path)
        sign = Constant(-1.0 if minuses % 2 else 1.0)
        return Operation((sign, union), ("*",)) if minuses else union

    def _chain(self, allowed: tuple[str, ...], operand: Callable[[], Expression]) -> Expression:
        operands, operators = [operand()], []
        while self._token in allowed:
            operators.append(self._advance())
            operands.append(operand())
        if operators and operators[0] == "|":
            for each in operands:
                self._need_nodes(each, "each side of '|'")
        return Operation(tuple(operands), tuple(operators)) if operators else operands[0]

    def _path(self) -> Expression:
        is_call = self._kind == "name" and self._next == "(" and self._token not in _NODE_TYPES
        if is_call or self._kind in ("number", "literal") or self._token == "(":
            start = self._call() if is_call else self._primary()
            predicates, steps = self._predicates(), self._further_steps()
            if not predicates and not steps:
                return start
            self._need_nodes(start, "what comes before '/' or '['")
            return Path(steps, start=start, predicates=predicates)
        if self._token == "/" and not re.match(r"[^\W\d]|[*.@]", self._next):
            self._advance()
            return Path((), absolute=True)
        if self._token in ("/", "//"):
            return Path(self._further_steps(), absolute=True)
        return Path((self._step(), *self._further_steps()))

    def _further_steps(self) -> tuple[Step, ...]:
        steps = []
        while self._token in ("/", "//"):
            if self._advance() == "//":
                steps.append(_ANY_DEPTH)
            steps.append(self._step())
        return tuple(steps)

    def _step(self) -> Step:
        if self._token in (".", ".."):
            return _SELF if self._advance() == "." else Step("parent", "node()")
        axis = "attribute" if self._accept("@") else "child"
        if axis == "child" and self._next == "::":
            if self._token not in _AXES:
                raise self._error(f"{self._token!r} is no axis{suggestion(self._token, _AXES)}")
            axis = self._advance()
            self._advance()
        if self._kind != "name":
            raise self._expected("a node's name")
        module, _, test = self._advance().rpartition(":")
        if not module and test in _NODE_TYPES and self._accept("("):
            if test == "processing-instruction" and self._kind == "literal":
                self._advance()
            self._expect(")")
            test += "()"
        return Step(axis, test, module or None, self._predicates())

    def _predicates(self) -> tuple[Expression, ...]:
        predicates = []
        while self._accept("["):
            predicates.append(self._closed(self._expression(), "]"))
        return tuple(predicates)

    def _primary(self) -> Expression:
        kind, token = self._kind, self._advance()
        if token == "(":
            return self._closed(self._expression(), ")")
        return Constant(float(token) if kind == "number" else token[1:-1])

    def _call(self) -> Call:
        if self._token not in SIGNATURES:
            hint = suggestion(self._token, SIGNATURES)
            raise self._error(f"{self._token!r} is no function{hint}")
        name, arguments = self._advance(), []
        self._advance()
        if self._token != ")":
            arguments.append(self._expression())
            while self._accept(","):
                arguments.append(self._expression())
        self._expect(")")
        signature = SIGNATURES[name][2:]
        if signature.endswith(".") and not arguments:
            arguments.append(Path((_SELF,)))
        usual = len(signature.rstrip("?.*"))
        too_many = len(arguments) > usual and not signature.endswith("*")
        if too_many or len(arguments) < usual - signature.endswith("?"):
            raise self._error(f"{name}() cannot take {len(arguments)} arguments")
        for index, argument in enumerate(arguments):
            if parameter_type(name, index) == "N":
                self._need_nodes(argument, f"the first argument of {name}()")
        return Call(name, tuple(arguments))

    def _need_nodes(self, expression: Expression, what: str) -> None:
        if type_of(expression) != "N":
            raise self._error(f"{what} must be a node-set")

    def _closed(self, inside: Expression, bracket: str) -> Expression:
        self._expect(bracket)
        return inside

    def _expect(self, token: str) -> None:
        if not self._accept(token):
            raise self._expected(repr(token))

    def _accept(self, token: str) -> bool:
        found = self._token == token
        if found:
            self._advance()
        return found

    def _advance(self) -> str:
        token = self._token
        self._read(self._end)
        return token

    def _read(self, position: int) -> None:
        found = _TOKEN.match(self._text, position)
        after = found and _TOKEN.match(self._text, found.end())
        assert found and found.lastgroup and after and after.lastgroup
        self._kind: str = found.lastgroup
        self._token: str = found[found.lastgroup]
        self._next: str = after[after.lastgroup]
        self._start, self._end = found.span(found.lastgroup)

    def _expected(self, what: str) -> FilterError:
        causes = {"$": "there are no variables", "'": "a quote is not closed"}
        return self._error(causes.get(self._token.replace('"', "'"), f"expected {what}"))

    def _error(self, cause: str) -> FilterError:
        return FilterError(f"at character {self._start + 1} of {self._text!r}: {cause}")

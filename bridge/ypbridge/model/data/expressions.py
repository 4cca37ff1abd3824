"""Finds what the names and the literals of an XPath expression or a path stand for.

JSON and XML write both with different prefixes, and only the schema can tell which: `../name`
may lead into another module, and quoted text may or may not be an identity. The text need not be
well-formed, since whoever uses it says what is wrong.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from ypbridge.model.schema.nodes import Node, Schema

#: More than an expression may visit that is accepted as a filter.
MAX_VISITS = 100_000

_NAME = r"[A-Za-z_][\w.-]*+"
_REST = rf"""|(?P<number>\d[\d.]*+|\.\d++|\${_NAME})
    |(?:(?P<prefix>{_NAME}):)?(?P<name>{_NAME}|\*)(?:\s*+(?P<opens>\(|::))?
    |\.\.|//|[!<>]=|\S"""
_FLAGS = re.VERBOSE | re.ASCII | re.DOTALL
_XPATH_TOKEN = re.compile(rf"""(?P<literal>'[^']*+'|"[^"]*+")|['"].*+{_REST}""", _FLAGS)
_YPATH_TOKEN = re.compile(rf"(?P<literal>r?'(?:[^'\\]|\\.)*+')|'.*+{_REST}", _FLAGS)
_NODE_TYPES = ("node", "text", "comment", "processing-instruction")

#: Schema nodes, each with whether the text in it is meant.
_Places = frozenset[tuple[Node, bool]]
_NOWHERE: _Places = frozenset()


class Name(NamedTuple):
    """A step's name that has no prefix."""

    start: int
    #: The modules in which the schema has it at that place.
    modules: set[str]
    #: The prefix of the step before it, or of its predicate's step.
    inherited: str


class Literal(NamedTuple):
    """Quoted text that is compared with `leaves` or, if there are none, is an identity."""

    start: int
    value: str
    leaves: tuple[Node, ...]


class TooCostly(Exception):
    """The expression leads through more of the schema than any filter may."""


def scan(schema: Schema | None, text: str, *, ypath: bool = False) -> list[Name | Literal]:
    """In the order of the text. Raises TooCostly."""
    scanner = _Scanner(schema)
    for token in (_YPATH_TOKEN if ypath else _XPATH_TOKEN).finditer(text):
        scanner.take(token)
    scanner.finish()
    return sorted(scanner.found, key=lambda each: each.start)


@dataclass
class _Operand:
    places: _Places = _NOWHERE
    literal: re.Match[str] | None = None


@dataclass
class _Group:
    """The whole text, or what is between a pair of brackets."""

    #: `[`, `(` or a function's name.
    opener: str
    context: _Places
    module: str
    operands: list[_Operand] = field(default_factory=lambda: [_Operand()])
    operators: list[str] = field(default_factory=list)


class _Scanner:
    def __init__(self, schema: Schema | None) -> None:
        self.found: list[Name | Literal] = []
        self._schema = schema
        self._root: _Places = frozenset({(schema.root, False)}) if schema else _NOWHERE
        self._groups = [_Group("", self._root, "")]
        #: Where the path under way has come to. None between two paths.
        self._here: _Places | None = None
        self._module = ""
        self._axis = "child"
        self._after_operand = False
        self._visits = 0

    def take(self, token: re.Match[str]) -> None:
        text, name, opens = token[0], token["name"], token["opens"]
        # XPath 1.0 §3.7: after an operand, a name or a star is an operator.
        is_operator, self._after_operand = self._after_operand, True
        if name and is_operator:
            self._operator(name)
            if opens == "(":
                self._open("(", self._groups[-1].context)
        elif opens == "::" or text == "@":
            self._axis, self._after_operand = name or "attribute", False
        elif opens or text == "(":
            self._open(name or "(", self._groups[-1].context)
        elif name:
            self._step(token)
        elif text in (".", ".."):
            self._here = self._along("self" if text == "." else "parent", self._sources())
        elif text in ("/", "//"):
            start = self._root if self._here is None else self._here
            self._here = start if text == "/" else self._along("descendant-or-self", start)
            self._after_operand = False
        elif text == "[":
            self._open("[", self._sources())
        elif text in ("]", ")") and len(self._groups) > 1:
            self._close()
        elif token["literal"]:
            self._groups[-1].operands[-1].literal = token
        elif not token["number"]:
            self._operator(text)

    def finish(self) -> None:
        """Ends the innermost group."""
        self._operator("|")
        self._note_literals(self._groups[-1])

    def _sources(self) -> _Places:
        return self._groups[-1].context if self._here is None else self._here

    def _step(self, token: re.Match[str]) -> None:
        prefix, name = token["prefix"], token["name"]
        self._here = frozenset(
            (node, False)
            for node, is_text in self._along_axis()
            if not is_text and is_named(node, prefix, name)
        )
        if prefix is None and name != "*":
            modules = {node.module for node, _ in self._here}
            self.found.append(Name(token.start(), modules, self._module))
            prefix = modules.copy().pop() if len(modules) == 1 else None
        self._module = prefix or self._module

    def _operator(self, sign: str) -> None:
        group = self._groups[-1]
        group.operands[-1].places |= self._here or _NOWHERE
        if sign != "|":
            group.operands.append(_Operand())
            group.operators.append(sign)
        self._here, self._module, self._after_operand = None, group.module, False

    def _open(self, opener: str, context: _Places) -> None:
        if opener in _NODE_TYPES:
            context = frozenset(
                (node, is_text)
                for node, is_text in self._along_axis()
                if opener == "node" or (opener == "text" and is_text)
            )
        self._groups.append(_Group(opener, context, self._module))
        self._here, self._after_operand = None, False

    def _close(self) -> None:
        self.finish()
        group = self._groups.pop()
        first = group.operands[0].places
        if group.opener in ("[", *_NODE_TYPES):
            self._here = group.context
        elif group.opener == "deref":
            self._here = self._targets(first)
        else:
            self._here = {"(": first, "current": self._root}.get(group.opener, _NOWHERE)
        self._after_operand = True

    def _note_literals(self, group: _Group) -> None:
        for sign, left, right in zip(
            group.operators, group.operands, group.operands[1:], strict=False
        ):
            is_base = sign == "," and group.opener.startswith("derived-from")
            for one, other in ((left, right), (right, left)):
                leaves = tuple(node for node, _ in other.places if node.type)
                token = one.literal
                if token and token[0][0] != "r" and (is_base or (sign in ("=", "!=") and leaves)):
                    leaves = () if is_base else leaves
                    self.found.append(Literal(token.start() + 1, token[0][1:-1], leaves))
                    one.literal = None

    def _targets(self, leaves: _Places) -> _Places:
        """What deref() may give."""
        found: set[tuple[Node, bool]] = set()
        for node, _ in leaves:
            if node.type and node.yang.type.yang_type() == "leafref":
                target = node.yang._follow_leafref(node.yang.type.path, node.yang)
                found.update(self._at(target.data_path() if target else ""))
            elif node.type and (node.type.members or node.type.base == "instance-identifier"):
                return self._along("descendant", self._root)
        return frozenset(found)

    def _at(self, path: str) -> _Places:
        places = self._root
        for member in path.split("/")[1:]:
            places = frozenset((child, False) for n, _ in places if (child := n.find(member)))
        return places

    def _along_axis(self) -> _Places:
        axis, self._axis = self._axis, "child"
        return self._along(axis, self._sources())

    def _along(self, axis: str, sources: _Places) -> _Places:
        if axis.endswith("sibling"):
            return self._along("child", self._along("parent", sources))
        if axis in ("following", "preceding"):
            return self._along("descendant", self._root) if sources else _NOWHERE
        found = set(sources if axis.endswith("self") else ())
        is_down = axis.startswith(("child", "descendant"))
        frontier = sources if is_down or axis.startswith(("parent", "ancestor")) else _NOWHERE
        while frontier:
            frontier = frozenset(_below(frontier) if is_down else _above(frontier)) - found
            found |= frontier
            if axis in ("child", "parent"):
                break
        self._visits += len(found)
        if self._visits > MAX_VISITS:
            raise TooCostly
        return frozenset(found)


def _below(places: Iterable[tuple[Node, bool]]) -> Iterator[tuple[Node, bool]]:
    for node, is_text in places:
        if node.type and not is_text:
            yield node, True
        yield from ((child, False) for child in node.children.values())


def _above(places: Iterable[tuple[Node, bool]]) -> Iterator[tuple[Node, bool]]:
    return ((up, False) for node, is_text in places if (up := node if is_text else node.parent))


def is_named(node: Node, prefix: str | None, name: str) -> bool:
    """XPath's name test."""
    if node.parent is None or name not in ("*", node.name):
        return False
    if prefix is not None:
        return prefix == node.module
    # A bare name means its parent's module (RFC 7951 §6.11), or any other that alone has it.
    return name in ("*", node.member) or name not in node.parent.children

"""Paths and XPath expressions with a prefix on every name, as XML needs (RFC 7950 §9.13.2).

The prefixes are module names, as in the JSON form, so they can never clash.
"""

import re

from ypbridge.model.data.expressions import Literal, Name, TooCostly, scan
from ypbridge.model.data.scalars import comparable, may_be
from ypbridge.model.filters.xpath.analysis import identity_named
from ypbridge.model.filters.xpath.syntax import MAX_XPATH_LENGTH
from ypbridge.model.schema.nodes import Schema

_PREFIX = re.compile(r"(?<![\w.-])([A-Za-z_][\w.-]*):(?!:)", re.ASCII)


def prefixes(text: str) -> list[str]:
    """All that may be a prefix. Quoted text counts too, since it may name an identity."""
    return list(dict.fromkeys(_PREFIX.findall(text)))


def qualify(expression: str, schema: Schema | None = None) -> str:
    """Gives each bare name and each identity its module.

    A name that the schema lacks inherits a prefix. What no prefix can say stays as it is, which
    keeps its meaning for the agent: a name in several modules, as `//enabled`, and an expression
    that would grow too long to be read back.
    """
    try:
        found = scan(schema, expression)
    except TooCostly:
        return expression
    parts, position = [], 0
    for each in found:
        parts.append(expression[position : each.start])
        position = each.start
        if isinstance(each, Name):
            module, *others = each.modules or {each.inherited}
            parts.append(f"{module}:" if module and not others else "")
        elif schema is not None:
            parts.append(_with_module(schema, each))
            position += len(each.value)
    qualified = "".join(parts) + expression[position:]
    return expression if len(expression) <= MAX_XPATH_LENGTH < len(qualified) else qualified


def _with_module(schema: Schema, literal: Literal) -> str:
    value = literal.value
    if not literal.leaves:
        identity = identity_named(schema, value)
        return f"{identity[1]}:{identity[0]}" if identity else value
    if not all(may_be(leaf, "identityref") for leaf in literal.leaves):
        return value
    spelling, *others = {comparable(schema, leaf, value) for leaf in literal.leaves}
    return value if others else spelling

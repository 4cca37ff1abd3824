"""Rewords a module's statements where yangson would refuse them or mistake their meaning."""

import re
import sys
from decimal import Decimal
from typing import Any

from yangson.constraint import Pattern
from yangson.datatype import DataType
from yangson.exceptions import YangsonException
from yangson.statement import Statement

_PLAIN_PATTERN = re.compile(r"[\w.*+|-]*")
_LONGEST = 2**32 - 1
#: These add their children to another node, to which yangson would also give their own status.
_WRAPPERS = ("grouping", "augment")


def reword(statement: Any, context: Any, *, validated: bool) -> None:
    """Changes all statements below this one, in place.

    `validated` says that another program enforces the module's conditions, so that no XPath of
    theirs, of which yangson knows only a part, need ever be parsed or evaluated here.
    """
    statement.substatements = [
        inner
        for inner in statement.substatements
        if not _is_needless(inner, statement.keyword, validated)
    ] or ()
    for inner in statement.substatements:
        # The statements are kept, and most of their words come many times.
        inner.keyword = sys.intern(inner.keyword)
        inner.argument = inner.argument and sys.intern(inner.argument)
        if inner.prefix:
            continue
        match inner.keyword:
            case "when" if validated:
                inner.argument = "true()"  # The node is still not one that must be there.
            case "augment" | "deviation" | "refine":
                inner.argument = "".join(inner.argument.split())
            case "range" | "length":
                inner.argument = _without_lone_bounds(inner, context)
            case "type" if inner.argument == "enumeration":
                _number(inner.find_all("enum"), "value")
            case "type" if inner.argument == "bits":
                _number(inner.find_all("bit"), "position")
        reword(inner, context, validated=validated)


def _is_needless(statement: Any, parent: str, validated: bool) -> bool:
    if statement.prefix:
        # An extension that only a module may hold, and that yangson would trip on elsewhere.
        return statement.keyword == "annotation" and parent not in ("module", "submodule")
    match statement.keyword:
        case "description" | "reference" | "contact":
            return True  # Nothing reads them, and they would stay in memory.
        case "status":
            return parent in _WRAPPERS
        case "must" | "unique":
            return validated
        case "default":
            # yangson reads a typedef's before it knows the type, and with the user's prefixes.
            return validated and parent == "typedef"
        case "pattern":
            return validated and not _compiles(statement.argument)
    return False


def _compiles(pattern: str) -> bool:
    """libyang takes some of Perl's syntax, which is not XSD's."""
    try:
        return bool(_PLAIN_PATTERN.fullmatch(pattern) or Pattern(pattern))
    except (YangsonException, re.error, OverflowError):
        return False


def _number(items: list[Any], keyword: str) -> None:
    """RFC 7950 §9.6.4.2. yangson miscounts after a negative value and after a disabled item."""
    highest = None
    for item in items:
        if (written := item.find1(keyword)) is None:
            written = Statement(keyword, "0" if highest is None else str(highest + 1))
            item.substatements.append(written)
        number = int(written.argument)
        highest = number if highest is None else max(highest, number)


def _without_lone_bounds(restriction: Any, context: Any) -> str:
    """yangson knows `min` only as the start of an interval, and `max` only as the end."""
    written: str = restriction.argument
    if not re.search(r"min\s*(\||$)|(^|\|)\s*max|\.\.\s*min", written):
        return written
    for bound in ("min", "max"):
        value = _bound(restriction.superstmt, context, restriction.keyword, bound)
        written = written.replace(bound, value)
    return written


def _bound(kind: Any, context: Any, keyword: str, bound: str) -> str:
    """The `min` or `max` of what the `type` statement `kind` restricts."""
    while kind.argument not in DataType.dtypes:
        typedef, context = context.schema_data.get_definition(kind, context)
        kind = typedef.find1("type")
        if restriction := kind.find1(keyword):
            ends = re.split(r"\||\.\.", restriction.argument)
            end: str = ends[0 if bound == "min" else -1].strip()
            if end not in ("min", "max"):
                return end
            bound = end
    if keyword == "length":
        return "0" if bound == "min" else str(_LONGEST)
    digits = kind.find1("fraction-digits")
    low, high = DataType.dtypes["int64" if digits else kind.argument]._range
    number = Decimal(low if bound == "min" else high)
    return f"{number.scaleb(-int(digits.argument) if digits else 0):f}"

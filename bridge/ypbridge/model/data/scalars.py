"""One leaf value, from the ways people write it to its canonical RFC 7951 form."""

import base64
import contextlib
import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from ypbridge.model.data.forms import form_of
from ypbridge.model.data.tree import text
from ypbridge.model.errors import DataError
from ypbridge.model.schema.nodes import Kind, LeafType, Node, Schema, suggestion
from ypbridge.model.schema.restrictions import make_linear

MAX_VALUE_LENGTH = 65536
#: White space as XML and YANG know it.
SPACE = " \t\r\n"

_SHOWN_LENGTH = 80
_LISTED_CHOICES = 8
_INTEGER = re.compile(r"[+-]?[0-9]{1,40}")
_DECIMAL = re.compile(r"[+-]?[0-9]{1,40}(\.[0-9]{1,40})?")
# RFC 7950 §9.4. None of these could be sent on in XML.
_ILLEGAL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_EXAMPLES = {"date-and-time": "2026-01-31T12:00:00Z or 2026-01-31T13:00:00+01:00"}
_PERIOD_HINT = " of centiseconds: ten seconds are 1000 or, in a file, 10s"
_JSON_NUMBERS = frozenset({"int8", "int16", "int32", "uint8", "uint16", "uint32"})
_STEP = re.compile(r"/([\w.:-]++)")
_PREDICATE = re.compile(r"""\[\s*+(?:([0-9]++)|([\w.:-]++)\s*+=\s*+('[^']*+'|"[^"]*+"))\s*+\]""")

#: The XML namespace declarations in scope, as lxml gives them.
Namespaces = Mapping[str | None, str]


def canonical(schema: Schema, leaf: Node, value: Any, as_text: bool = False) -> Any:
    """The value of a leaf or of one leaf-list entry. Raises DataError, with no path.

    `as_text` is for XML and for keys in paths, where being a string says nothing of the type.
    """
    kind, converted = typed(schema, leaf, value, as_text)
    return _in_form(schema, kind, converted)


def comparable(schema: Schema, leaf: Node, value: str) -> str:
    """A value in a path or a filter, spelt as the data would have it.

    One that the type refuses is no error there: nothing equals it.
    """
    try:
        return text(canonical(schema, leaf, value, as_text=True))
    except DataError:
        return value


def may_be(leaf: Node, base: str) -> bool:
    """Whether the leaf's type, or one of its union's, is this built-in one."""
    return leaf.type is not None and any(t.base == base for t in (leaf.type, *leaf.type.members))


def has_spellings(schema: Schema, leaf: Node) -> bool:
    """Whether `respelt` can change a value of this leaf."""
    assert leaf.type is not None
    return any(
        kind.base in ("identityref", "instance-identifier") or form_of(schema, kind)
        for kind in leaf.type.members or (leaf.type,)
    )


def respelt(schema: Schema, leaf: Node, value: str) -> Any:
    """Like `canonical` but quick, for a value that libyang has checked and printed."""
    assert leaf.type is not None
    for kind in leaf.type.members or (leaf.type,):
        bare = kind.base == "identityref" and ":" not in value
        spelling = f"{leaf.module}:{value}" if bare else _in_form(schema, kind, value)
        if not leaf.type.members:
            return spelling
        if spelling != value:
            with contextlib.suppress(DataError):
                return canonical(schema, leaf, value)
    return value


def typed(
    schema: Schema,
    leaf: Node,
    value: Any,
    as_text: bool = False,
    namespaces: Namespaces | None = None,
) -> tuple[LeafType, Any]:
    """The type that takes a value, and the value in RFC 7951's form. Strings stay as written."""
    assert leaf.type is not None
    if isinstance(value, str):
        check_text(value)
    types = leaf.type.members or (leaf.type,)
    for each in types:
        make_linear(each.yang)
    if not as_text:
        # RFC 7951 §6.10: in a union, JSON's own type has the first say.
        types = tuple(sorted(types, key=lambda each: not isinstance(value, _json_type(each))))
    spellings = [value]
    if as_text and value != value.strip(SPACE):
        # Indentation is part of a string, unless the type has no room for it.
        spellings.append(value.strip(SPACE))
    refusals = []
    for spelling in spellings:
        for each in types:
            try:
                return each, _convert(schema, leaf, each, spelling, namespaces or {})
            except DataError as error:
                refusals.append(error)
    if not leaf.type.members:
        raise refusals[-1]
    names = [name for each in types if each.base == "enumeration" for name in each.numbers]
    hint = suggestion(value, names) if isinstance(value, str) else ""
    kinds = leaf.type.typedef or " or ".join(each.typedef or each.base for each in types)
    raise DataError(f"{shown(value)} is not a valid {kinds}{hint}")


def check_text(value: str) -> None:
    if len(value) > MAX_VALUE_LENGTH:
        raise DataError(f"a value has at most {MAX_VALUE_LENGTH} characters", tag="too-big")
    if found := _ILLEGAL.search(value):
        raise DataError(f"the character U+{ord(found[0]):04X} is not allowed")


def shown(value: Any) -> str:
    """A user's value, short and safe enough for a message."""
    if isinstance(value, dict | list):
        return "an object" if isinstance(value, dict) else "an array"
    written = repr(value) if isinstance(value, str) else "null" if value is None else text(value)
    return written if len(written) <= _SHOWN_LENGTH else f"{written[:_SHOWN_LENGTH]}..."


def alternatives(name: str, valid: list[str]) -> str:
    """The valid name nearest to a wrong one or, if none is near and they are few, all."""
    few = 0 < len(valid) <= _LISTED_CHOICES
    return suggestion(name.lower(), valid) or (f"; use one of {', '.join(valid)}" if few else "")


def _in_form(schema: Schema, kind: LeafType, value: Any) -> Any:
    try:
        if kind.base == "instance-identifier":
            return _instance_identifier(schema, value)
        form = form_of(schema, kind)
        return form(value) if form else value
    except ValueError:
        return value


def _instance_identifier(schema: Schema, path: str) -> str:
    """RFC 7951 §6.11, with canonical keys in the schema's order. Raises ValueError."""
    node, position, written = schema.root, 0, ""
    while position < len(path):
        step = _STEP.match(path, position)
        if step is None or (child := node.find(step[1])) is None:
            raise ValueError(path)
        node, position = child, step.end()
        names = (".",) if node.kind is Kind.LEAF_LIST else node.keys
        predicates = []
        while found := _PREDICATE.match(path, position):
            position = found.end()
            if found[1]:
                predicates.append((len(names), f"[{int(found[1])}]"))
                continue
            name = found[2].removeprefix(f"{node.module}:")
            rank = names.index(name)
            key = comparable(schema, node.children.get(name, node), found[3][1:-1])
            quote = '"' if "'" in key else "'"
            predicates.append((rank, f"[{name}={quote}{key}{quote}]"))
        written += f"/{node.member}{''.join(each for _, each in sorted(predicates))}"
    return written


def _json_type(kind: LeafType) -> type:
    if kind.base in _JSON_NUMBERS:
        return int
    return {"boolean": bool, "empty": list}.get(kind.base, str)


def _convert(schema: Schema, leaf: Node, kind: LeafType, value: Any, namespaces: Namespaces) -> Any:
    if isinstance(value, str) and kind.base != "string":
        value = value.strip(SPACE)
    if kind.base.startswith(("int", "uint")):
        return _integer(kind, value)
    match kind.base, value:
        case "decimal64", _:
            return _decimal(kind, value)
        case "boolean", True | False | "true" | "false":
            return value in (True, "true")
        case "boolean", _:
            raise DataError(f"{shown(value)} is not true or false")
        case "empty", [None] | "" | True:
            return [None]
        case "empty", _:
            raise DataError(f"this leaf takes no value ([null] in JSON), not {shown(value)}")
        case "string", str():
            return _string(kind, value)
        case "enumeration", str():
            return _named(kind, value)
        case "bits", str():
            bits = {_named(kind, bit) for bit in value.split()}
            return " ".join(sorted(bits, key=kind.numbers.__getitem__))
        case "identityref", str():
            return _identity(schema, leaf, kind, value, namespaces)
        case "binary", str():
            return _binary(kind, value)
        case "instance-identifier", str():
            if kind.yang.from_raw(value) is None:
                raise DataError(f"{shown(value)} is not an instance-identifier")
            return value
    raise DataError(f"expected a string in quotes, not {shown(value)}")


def _integer(kind: LeafType, value: Any) -> int | str:
    # Some tools hold every number as a float, which is exact only so far.
    whole_float = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    if not (type(value) is int or whole_float or _matches(_INTEGER, value)):
        unit = _PERIOD_HINT if kind.typedef == "centiseconds" else ""
        raise DataError(f"{shown(value)} is not a whole number{unit}")
    number = int(value)
    _check_range(kind, number)
    return number if kind.base in _JSON_NUMBERS else str(number)


def _decimal(kind: LeafType, value: Any) -> str:
    written = f"{Decimal(repr(value)):f}" if type(value) in (int, float) else value
    if not _matches(_DECIMAL, written):
        raise DataError(f"{shown(value)} is not a decimal number")
    whole, _, fraction = written.partition(".")
    fraction = fraction.rstrip("0")
    if len(fraction) > kind.fraction_digits:
        raise DataError(f"{written} has more than {kind.fraction_digits} digits after the point")
    number = Decimal(f"{whole}.{fraction or 0}")
    _check_range(kind, number)
    return f"{number:f}" if number else "0.0"


def _matches(pattern: re.Pattern[str], value: Any) -> bool:
    return isinstance(value, str) and pattern.fullmatch(value) is not None


def _check_range(kind: LeafType, number: int | Decimal) -> None:
    if number not in kind.yang:
        allowed = kind.yang.range or "{}..{}".format(*kind.yang._range)
        raise DataError(f"{shown(number)} is outside the range {allowed}")


def _check_length(kind: LeafType, length: int) -> None:
    if kind.yang.length and length not in kind.yang.length:
        allowed = str(kind.yang.length).replace("..4294967295", " or more")
        raise DataError(f"the length must be {allowed}, not {length}")


def _string(kind: LeafType, value: str) -> str:
    _check_length(kind, len(value))
    for pattern in kind.yang.patterns:
        if (pattern.regex.match(value) is not None) == pattern.invert_match:
            # A typedef's name says more than its pattern does, unless the module explains.
            explained = not pattern.error_message.startswith("pattern '")
            detail = f": {pattern.error_message}" if explained or not kind.typedef else ""
            if kind.typedef in _EXAMPLES:
                detail = f", such as {_EXAMPLES[kind.typedef]}"
            raise DataError(f"{shown(value)} is not a valid {kind.typedef or 'value'}{detail}")
    return value


def _binary(kind: LeafType, value: str) -> str:
    try:
        octets = base64.b64decode("".join(value.split()), validate=True)
    except ValueError:
        raise DataError(f"{shown(value)} is not base64") from None
    _check_length(kind, len(octets))
    return base64.b64encode(octets).decode()


def _named(kind: LeafType, name: str) -> str:
    if name not in kind.numbers:
        raise DataError(f"{shown(name)} is not allowed{alternatives(name, list(kind.numbers))}")
    return name


def _identity(
    schema: Schema, leaf: Node, kind: LeafType, value: str, namespaces: Namespaces
) -> str:
    prefix, _, name = value.rpartition(":")
    declared = namespaces.get(prefix or None)
    if declared in schema.by_namespace:
        module = schema.by_namespace[declared].name
    elif declared and prefix:
        raise DataError(f"no module has the namespace {shown(declared)} of {shown(value)}")
    else:
        module = prefix or leaf.module
    if (name, module) in kind.yang:
        return f"{module}:{name}"
    valid = sorted(each for each in schema.model.schema_data.identity_adjs if each in kind.yang)
    meant = [
        f"{owner}:{local}"
        for local, owner in valid
        if local == name
        and (not prefix or (not declared and prefix == schema.modules[owner].prefix))
    ]
    if len(meant) == 1:
        return meant[0]
    if meant:
        raise DataError(f"{shown(value)} could be {' or '.join(meant)}: say which")
    hint = alternatives(value, [f"{owner}:{local}" for local, owner in valid])
    raise DataError(f"{shown(value)} is not allowed{hint}")

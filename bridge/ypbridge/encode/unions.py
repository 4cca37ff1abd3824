"""Which alternative of a union a value belongs to (RFC 7950 §9.12, RFC 7951 §6.10)."""

from typing import Any

from ypbridge.model.schema.nodes import LeafType
from ypbridge.model.schema.restrictions import make_linear

_NUMBERS = frozenset(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32))
_JSON_TYPES = dict.fromkeys(_NUMBERS, int) | {"boolean": bool, "empty": list}


def alternative(union: LeafType, value: Any) -> LeafType | None:
    """The first member type that admits a value in its JSON form."""
    for member in union.members:
        is_of_kind = type(value) is _JSON_TYPES.get(member.base, str)
        if is_of_kind and _admits(member, member.yang.from_raw(value)):
            return member
    return None


def json_form(kind: LeafType, text: str) -> Any:
    """A value that is written as text, as a key is in a path."""
    for member in kind.members:
        if _admits(member, member.yang.parse_value(text)):
            return json_form(member, text)
    if kind.base in _NUMBERS:
        return int(text)
    return {"boolean": text == "true", "empty": [None]}.get(kind.base, text)


def _admits(kind: LeafType, cooked: Any) -> bool:
    make_linear(kind.yang)
    return cooked is not None and cooked in kind.yang

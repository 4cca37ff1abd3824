"""Periods with units, such as `10s` or `1m30s`, for the leaves that count centiseconds."""

import re
from fractions import Fraction

from ypbridge.model.errors import DataError
from ypbridge.model.schema.nodes import Node

_CENTISECONDS: dict[str, int | Fraction] = {
    "ms": Fraction(1, 10),
    "cs": 1,
    "sec": 100,
    "s": 100,
    "min": 6000,
    "m": 6000,
    "h": 360_000,
    "d": 8_640_000,
}
_PART = re.compile(
    rf"\s*+([0-9]{{1,12}}(?:\.[0-9]{{1,9}})?|\.[0-9]{{1,9}}) ?({'|'.join(_CENTISECONDS)})"
)
_PERIOD = re.compile(rf"(?:{_PART.pattern}){{1,5}}\s*+")


def is_period(leaf: Node) -> bool:
    return leaf.type is not None and leaf.type.typedef == "centiseconds"


def without_unit(value: object) -> object:
    """The centiseconds of a period that has a unit. Any other value stays as it is."""
    if not isinstance(value, str) or not _PERIOD.fullmatch(value):
        return value
    total = sum(Fraction(number) * _CENTISECONDS[unit] for number, unit in _PART.findall(value))
    if total != int(total):
        raise DataError(f"{value.strip()!r} is not a whole number of centiseconds (10ms)")
    return int(total)


def with_unit(centiseconds: int) -> str:
    return f"{centiseconds * 10}ms" if centiseconds % 100 else f"{centiseconds // 100}s"

"""XPath's numbers and strings, and the functions that need nothing else."""

import math
import operator
import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any

from ypbridge.model.data.scalars import SPACE
from ypbridge.model.syntax.iregexp import Regex

_NUMBER = re.compile(r"-?(?:[0-9]++(?:\.[0-9]*+)?|\.[0-9]++)")
_SPACES = re.compile(f"[{SPACE}]+")
# XML Schema's classes that I-Regexp leaves out, spelt as the inside of a class.
_CLASSES = {
    "d": r"\p{Nd}",
    "D": r"\P{Nd}",
    "s": r" \t\n\r",
    "S": "\0-\x08\x0b\x0c\x0e-\x1f!-\U0010ffff",
    "w": r"\p{L}\p{M}\p{N}\p{S}",
    "W": r"\p{P}\p{Z}\p{C}",
}
_ESCAPE = re.compile(r"\\(.)", re.DOTALL)
_CLASS_OR_ESCAPE = re.compile(r"\[(?:[^\]\\]|\\.)*+\]?|\\.", re.DOTALL)


def parse_number(string: str) -> float:
    string = string.strip(SPACE)
    return float(string) if _NUMBER.fullmatch(string) else math.nan


def format_number(number: float) -> str:
    if not math.isfinite(number):
        return "NaN" if math.isnan(number) else "Infinity" if number > 0 else "-Infinity"
    return str(int(number)) if number.is_integer() else f"{Decimal(repr(number)):f}"


def schema_regex(pattern: str) -> Regex:
    """The pattern of `re-match`, which is XML Schema's. Raises FilterError."""

    def spell_out(found: re.Match[str]) -> str:
        spelt = _ESCAPE.sub(lambda escape: _CLASSES.get(escape[1], escape[0]), found[0])
        return f"[{spelt}]" if found[0][0] == "\\" and spelt != found[0] else spelt

    return Regex(_CLASS_OR_ESCAPE.sub(spell_out, pattern))


def _divide(a: float, b: float) -> float:
    return a / b if b else a * math.copysign(math.inf, b)


def _remainder(a: float, b: float) -> float:
    return math.fmod(a, b) if b and not math.isinf(a) else math.nan


def _whole(function: Callable[[float], int]) -> Callable[[float], float]:
    return lambda x: math.copysign(function(x), x) if math.isfinite(x) else x


_round = _whole(lambda x: math.floor(x) + (x - math.floor(x) >= 0.5))


def _substring(string: str, start: float, length: float | None = None) -> str:
    first = _round(start)
    end = math.inf if length is None else first + _round(length)
    if not first < end:
        return ""
    low, high = (int(min(max(bound - 1, 0), len(string))) for bound in (first, end))
    return string[low:high]


def _translate(string: str, old: str, new: str) -> str:
    # In reverse, since the first of two equal characters counts.
    return string.translate({ord(old[i]): new[i : i + 1] for i in reversed(range(len(old)))})


ARITHMETIC: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "div": _divide,
    "mod": _remainder,
}
COMPARISONS: dict[str, Callable[[Any, Any], bool]] = {
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
#: They get their arguments converted as SIGNATURES says.
PURE_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "count": lambda nodes: float(len(nodes)),
    "id": lambda _: [],
    "string": str,
    "concat": lambda *strings: "".join(strings),
    "starts-with": str.startswith,
    "contains": operator.contains,
    "substring-before": lambda string, part: string[: max(string.find(part), 0)],
    "substring-after": lambda string, part: string.partition(part)[2] if part else string,
    "substring": _substring,
    "string-length": lambda string: float(len(string)),
    "normalize-space": lambda string: _SPACES.sub(" ", string).strip(" "),
    "translate": _translate,
    "boolean": bool,
    "not": operator.not_,
    "true": lambda: True,
    "false": lambda: False,
    "lang": lambda _: False,
    "number": float,
    "floor": _whole(math.floor),
    "ceiling": _whole(math.ceil),
    "round": _round,
}

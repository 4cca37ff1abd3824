"""Paths as gNMI tools, YPath, XPath and RESTCONF write them, brought to one form."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple
from urllib.parse import unquote

from ypbridge.client.decode.envelope import local_name
from ypbridge.model.errors import FilterError
from ypbridge.model.syntax.iregexp import Regex
from ypbridge.model.syntax.ypath import MAX_PATH_LENGTH, MAX_PATH_STEPS, Step, format_ypath

#: A node's name without its module, and the keys that are known, sorted.
Element = tuple[str, tuple[tuple[str, str], ...]]
#: The place of one piece of data. Modules are left out, because gNMI mostly does so too.
Place = tuple[Element, ...]

_ORIGIN = re.compile(r"([\w.-]+|\w+_DB/\w+):(?=/|$)")
_NAME = re.compile(r"(?:\\/|[^/\[\]=])+")
_KEY = re.compile(
    r"""\s*(?P<key>[\w.:-]+)\s*=\s*(?:
        (?P<regex>r)?'(?P<single>(?:[^'\\]|\\.)*+)'\s*(?:,|(?=\]))
        | "(?P<double>[^"]*)"\s*(?:,|(?=\]))
        | (?P<bare>(?:[^\]\\]|\\.)*+)
    )""",
    re.VERBOSE | re.DOTALL,
)
_SURROGATE = re.compile("[\ud800-\udfff]")
_ESCAPED = re.compile(r"\\([\\'\[\]])")


class WrittenPath(NamedTuple):
    origin: str
    #: Keys given as `*` are left out, which means the same.
    steps: tuple[Step, ...]

    def __str__(self) -> str:
        return f"{self.origin}{':' if self.origin else ''}/{format_ypath(self.steps)}"


def parse_path(text: str) -> WrittenPath:
    """Reads `origin:/a/b[k=v]`, `/m:a/b[k='v',j=r'.*']` and `/m:a/b=v`. Raises FilterError.

    RESTCONF does not name keys, so those are called 0, 1 and so on.
    """
    text = text.strip()
    if len(text) > MAX_PATH_LENGTH:
        raise FilterError(f"a path has at most {MAX_PATH_LENGTH} characters")
    if _SURROGATE.search(text):
        raise FilterError(f"the path {text!r} is not Unicode text")
    origin = _ORIGIN.match(text)
    steps, at = [], origin.end() if origin else 0
    while at < len(text):
        if text[at] == "/":
            at += 1
            continue
        step, at = _step(text, at)
        steps.append(step)
    if len(steps) > MAX_PATH_STEPS:
        raise FilterError(f"a path has at most {MAX_PATH_STEPS} steps")
    return WrittenPath(origin[1] if origin else "", tuple(steps))


def _step(text: str, at: int) -> tuple[Step, int]:
    name = _NAME.match(text, at)
    if name is None:
        raise FilterError(f"expected a node's name at character {at + 1} of {text!r}")
    keys: dict[str, str | Regex] = {}
    at = name.end()
    if text.startswith("=", at):
        values = text[at + 1 :].partition("/")[0]
        keys = {str(n): unquote(value) for n, value in enumerate(values.split(","))}
        at += 1 + len(values)
    while text.startswith("[", at):
        at += 1
        while key := _KEY.match(text, at):
            at = key.end()
            if key["regex"]:
                keys[key["key"]] = Regex(key["single"].replace("\\'", "'"))
            elif key["bare"] != "*":
                escaped = key["single"] or key["bare"] or ""
                keys[key["key"]] = key["double"] or _ESCAPED.sub(r"\1", escaped)
        if not text.startswith("]", at):
            raise FilterError(f"expected key=value and ']' at character {at + 1} of {text!r}")
        at += 1
    if at < len(text) and text[at] != "/":
        raise FilterError(f"expected '/' at character {at + 1} of {text!r}")
    return Step(name[0].strip().replace("\\/", "/"), tuple(keys.items())), at


def without_modules(steps: Iterable[Step]) -> tuple[Step, ...]:
    return tuple(
        Step(local_name(step.name), tuple((local_name(key), value) for key, value in step.keys))
        for step in steps
    )


def covers(pattern: tuple[Step, ...], place: Place) -> bool:
    """Whether `place` is at or below `pattern`, whose names have no modules."""
    for depth, step in enumerate(pattern):
        if step.name == "...":
            rest = pattern[depth + 1 :]
            return any(covers(rest, place[skip:]) for skip in range(depth, len(place) + 1))
        if depth == len(place) or step.name not in ("*", place[depth][0]):
            return False
        if step.keys and not keys_match(step, place[depth]):
            return False
    return True


def keys_match(step: Step, element: Element) -> bool:
    known = dict(element[1])
    return all(
        key in known
        and (
            value.matches(_SURROGATE.sub("?", known[key]))
            if isinstance(value, Regex)
            else value == known[key]
        )
        for key, value in step.keys
    )


def entry_of(place: Place) -> Place:
    """The innermost list entry on the way, or else the top-level node."""
    for depth in range(len(place), 1, -1):
        if place[depth - 1][1]:
            return place[:depth]
    return place[:1]


def entries_around(place: Place) -> Iterator[Place]:
    """`entry_of` a place, and each one that holds it."""
    while place := entry_of(place):
        yield place
        place = place[:-1]


def outermost_entry(place: Place) -> Place:
    """The outermost list entry on the way, or else the top-level node."""
    return place[: next((depth + 1 for depth, (_, keys) in enumerate(place) if keys), 1)]


def names_of(place: Place) -> tuple[str, ...]:
    return tuple([name for name, _ in place])


def format_place(place: Place) -> str:
    return "/" + format_ypath(steps_of(place))


def steps_of(place: Place) -> tuple[Step, ...]:
    return tuple([Step(name, keys) for name, keys in place])

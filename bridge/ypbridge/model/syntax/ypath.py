"""The syntax of YPath (Lite §6.1). No schema is needed here; see `selection` for the meaning."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from ypbridge.model.errors import FilterError
from ypbridge.model.syntax.iregexp import Regex

MAX_PATH_LENGTH = 4096
MAX_PATH_STEPS = 64

_IDENTIFIER = r"[A-Za-z_][A-Za-z0-9_.-]*+"
_NAME = re.compile(rf"{_IDENTIFIER}(?::{_IDENTIFIER})?")
_SPACE = re.compile(r"[ \t\r\n]*")
_VALUE = re.compile(r"(r?)'((?:[^'\\]|\\.)*+)'", re.DOTALL)
_ESCAPED = re.compile(r"\\(.)", re.DOTALL)


@dataclass(frozen=True)
class Step:
    """A node's member name, and constraints on some of its keys."""

    name: str
    keys: tuple[tuple[str, str | Regex], ...] = ()

    def __str__(self) -> str:
        if not self.keys:
            return self.name
        return f"{self.name}[{','.join(f'{key}={_quote(value)}' for key, value in self.keys)}]"


def format_ypath(steps: Iterable[Step]) -> str:
    """The steps as a relative path. Put `/` before it for an absolute one."""
    return "/".join(map(str, steps))


def parse_ypath(path: str) -> tuple[Step, ...]:
    """The steps of an absolute or a relative path. `/` and the empty path have none."""
    if len(path) > MAX_PATH_LENGTH:
        raise FilterError(f"a path has at most {MAX_PATH_LENGTH} characters")
    return _Parser(path.strip()).steps()


def _quote(value: str | Regex) -> str:
    if isinstance(value, Regex):
        return "r'" + value.pattern.replace("'", "\\'") + "'"
    return f"'{escaped(value)}'"


def escaped(value: str) -> str:
    """A key's value as it stands between its quotes."""
    return value.replace("\\", "\\\\").replace("'", "\\'")


class _Parser:
    def __init__(self, path: str) -> None:
        self._path = path
        self._position = 0

    def steps(self) -> tuple[Step, ...]:
        steps: list[Step] = []
        self._accept("/")
        while self._position < len(self._path):
            if steps and not self._accept("/"):
                more_keys = self._path[self._position] == "["
                raise self._error("'/' (keys share one pair of brackets)" if more_keys else "'/'")
            if len(steps) == MAX_PATH_STEPS:
                raise FilterError(f"a path has at most {MAX_PATH_STEPS} steps")
            name = self._expect(_NAME, "a node's name")[0]
            steps.append(Step(name, self._keys() if self._accept("[") else ()))
        return tuple(steps)

    def _keys(self) -> tuple[tuple[str, str | Regex], ...]:
        keys: dict[str, str | Regex] = {}
        while not self._accept_spaced("]"):
            if keys and not self._accept_spaced(","):
                raise self._error("',' or ']'")
            self._skip_space()
            name = self._expect(_NAME, "a key's name")[0]
            if name in keys:
                raise FilterError(f"the key {name!r} is given twice in {self._path!r}")
            if not self._accept_spaced("="):
                raise self._error("'='")
            self._skip_space()
            is_regex, body = self._expect(_VALUE, "'value' or r'regex', in single quotes").groups()
            # A regular expression keeps its other backslashes: they are its own escapes.
            escapable = "'" if is_regex else "'\\"
            value = _unescape(body, escapable)
            keys[name] = Regex(value) if is_regex else value
        return tuple(keys.items())

    def _accept(self, character: str) -> bool:
        found = self._path.startswith(character, self._position)
        self._position += found
        return found

    def _accept_spaced(self, character: str) -> bool:
        self._skip_space()
        return self._accept(character)

    def _skip_space(self) -> None:
        self._expect(_SPACE, "")

    def _expect(self, pattern: re.Pattern[str], what: str) -> re.Match[str]:
        match = pattern.match(self._path, self._position)
        if match is None:
            raise self._error(what)
        self._position = match.end()
        return match

    def _error(self, expected: str) -> FilterError:
        return FilterError(
            f"expected {expected} at character {self._position + 1} of {self._path!r}"
        )


def _unescape(body: str, escapable: str) -> str:
    return _ESCAPED.sub(lambda match: match[1] if match[1] in escapable else match[0], body)

"""Runs YANG's `pattern` restrictions in RE2, so that no value can make one backtrack."""

import re
from typing import Any

import re2

#: The longest value checked against a pattern that RE2 cannot compile.
MAX_BACKTRACKED_LENGTH = 256

# yangson spells out the classes between brackets and leaves these, which RE2 reads as ASCII.
_SHORTHANDS = {
    r"\d": r"\p{Nd}",
    r"\D": r"\P{Nd}",
    r"\w": r"[\p{L}\p{M}\p{N}\p{S}]",
    r"\W": r"[^\p{L}\p{M}\p{N}\p{S}]",
}
_ESCAPE = re.compile(r"\\.", re.DOTALL)


class _LinearRegex:
    """Stands in for the `re.Pattern` that yangson made of an XSD expression."""

    def __init__(self, original: re.Pattern[str]) -> None:
        self._original = original
        source = original.pattern.removesuffix(r"(?!\n\Z)")
        options = re2.Options()
        options.log_errors = False
        options.never_capture = True
        try:
            translated = _ESCAPE.sub(lambda found: _SHORTHANDS.get(found[0], found[0]), source)
            self._program = re2.compile(translated, options)
        except (re2.error, UnicodeError):
            self._program = None

    def match(self, value: str) -> object:
        if self._program is not None:
            return self._program.fullmatch(value)
        return self._original.match(value) if len(value) <= MAX_BACKTRACKED_LENGTH else None


def make_linear(yang_type: Any) -> None:
    """Changes a yangson type in place, so that yangson's own checks are covered as well."""
    for pattern in getattr(yang_type, "patterns", ()):
        if isinstance(pattern.regex, re.Pattern):
            pattern.regex = _LinearRegex(pattern.regex)

"""I-Regexp (RFC 9485), run by RE2 so that no pattern can stall the agent."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache

import re2

from ypbridge.model.errors import FilterError

MAX_PATTERN_LENGTH = 1024
MAX_PROGRAM_BYTES = 1 << 20
#: So many verdicts are kept for each pattern, since every change asks about its key.
_REMEMBERED = 1024

_ESCAPE = r"\\[()*+\-.?\[\\\]^nrt{|}]"
_CATEGORY = r"\\[pP]\{[A-Z][a-z]?\}"
_CLASS_CHAR = rf"(?:[^\-\[\\\]]|{_ESCAPE})"
_CLASS_ITEM = rf"(?:{_CLASS_CHAR}(?:-{_CLASS_CHAR})?+|{_CATEGORY})"
_TOKEN = re.compile(
    rf"(?P<atom>{_ESCAPE}|{_CATEGORY}|\[\^?+(?:-|{_CLASS_ITEM}){_CLASS_ITEM}*+-?\]|\)"
    r"|[^()*+?\[\\\]{|}])"
    r"|(?P<quantifier>[*+?]|\{[0-9]+(?:,[0-9]*)?\})"
    r"|[(|]"
)
# RFC 9485 §5.3: the dot stops at line ends, and there are no anchors.
_IN_RE2 = {".": r"[^\n\r]", "^": r"\^", "$": r"\$", "(": "(?:"}


@dataclass(frozen=True)
class Regex:
    """A pattern that must match the whole of a string."""

    pattern: str
    matches: Callable[[str], bool] = field(init=False, repr=False, compare=False)

    def __reduce__(self) -> tuple[type["Regex"], tuple[str]]:
        return Regex, (self.pattern,)

    def __post_init__(self) -> None:
        options = re2.Options()
        options.log_errors = False
        options.max_mem = MAX_PROGRAM_BYTES
        try:
            program = re2.compile(_translate(self.pattern).encode(), options)
        except re2.error as error:
            cause = error.args[0].decode(errors="replace").partition(":")[0]
            raise FilterError(f"bad regular expression {self.pattern!r}: {cause}") from None

        @lru_cache(_REMEMBERED)
        def matches(value: str) -> bool:
            # For a str, re2 would work out the match's place in characters.
            return program.fullmatch(value.encode()) is not None

        object.__setattr__(self, "matches", matches)


def _translate(pattern: str) -> str:
    if len(pattern) > MAX_PATTERN_LENGTH:
        raise FilterError(f"a regular expression has at most {MAX_PATTERN_LENGTH} characters")
    pieces = []
    position = 0
    after_atom = False
    while position < len(pattern):
        token = _TOKEN.match(pattern, position)
        if token is None or (token["quantifier"] and not after_atom):
            shorthand = re.search(r"\\[dDsSwW]", pattern[position:])
            raise FilterError(
                f"bad regular expression {pattern!r}: not I-Regexp (RFC 9485) from character "
                f"{position + 1}" + ("; spell classes out, as in [0-9]" if shorthand else "")
            )
        after_atom = token["atom"] is not None
        pieces.append(_IN_RE2.get(token[0], token[0]))
        position = token.end()
    return "".join(pieces)

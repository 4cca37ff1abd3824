"""Key values as clients write them in paths."""

import fnmatch
import re
from dataclasses import dataclass
from functools import cached_property

from ypbridge.model.data.scalars import comparable, may_be
from ypbridge.model.schema.nodes import Node, Schema


@dataclass(frozen=True)
class Glob:
    """`*` stands for any text and `?` for one character."""

    text: str

    @cached_property
    def _regex(self) -> re.Pattern[str]:
        # fnmatch's expressions do not backtrack over a `*` that has been passed.
        return re.compile(fnmatch.translate(self.text.replace("[", "[[]")))

    def matches(self, value: str) -> bool:
        return self._regex.match(value) is not None


#: None stands for any value.
KeyPattern = str | Glob | None


def read_key(schema: Schema, leaf: Node, written: str, interop: bool) -> KeyPattern:
    """What the data's key must be."""
    if interop:
        written = _unquoted(written)
    if written == "*":
        return None
    if interop and ("*" in written or "?" in written):
        return Glob(written)
    return comparable(schema, leaf, written)


def echo_of(leaf: Node, written: str, key: KeyPattern) -> str | None:
    """How replies spell the key, if not as the data does: OpenConfig's clients compare texts."""
    is_identity = may_be(leaf, "identityref") and isinstance(key, str)
    if not (is_identity and leaf.module.startswith("openconfig")):
        return None
    return None if _unquoted(written) == key else _unquoted(written)


def _unquoted(written: str) -> str:
    """Collectors pass on the quotes of a path that was written as XPath."""
    is_quoted = len(written) > 1 and written[0] == written[-1] and written[0] in "'\""
    return written[1:-1] if is_quoted else written

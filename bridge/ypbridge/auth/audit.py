"""The log of what clients change and are refused: one line a request, with no configured value.

A change to what others rely on is always logged. All else can be repeated at will by anybody, so
it is rationed: or a flood would make the journal drop the lines that matter.
"""

import asyncio
import logging
import re
import time
from collections import Counter
from collections.abc import Hashable, Iterator
from itertools import islice
from typing import Any

from ypbridge.auth.caller import Caller
from ypbridge.model.data.normalize import predicate
from ypbridge.model.data.tree import Tree, key_of
from ypbridge.model.errors import DataError
from ypbridge.model.schema.nodes import Kind, Node

#: Rationed lines in one window: of one user or address, and of all.
MAX_LINES_EACH = 200
MAX_LINES = 1000
WINDOW_SECONDS = 10.0
MAX_LINE_CHARACTERS = 1000
#: How many of the nodes that an edit changed are named.
MAX_NAMED = 8

log = logging.getLogger(__name__)


class Entry:
    """The line of one request. It is logged once, however often an outcome is told."""

    def __init__(self, front: str, operation: str, caller: Caller) -> None:
        self.operation = operation
        self.caller = caller
        #: The request holds configuration, which the reason for a refusal may quote in any way.
        self.has_values = False
        self._front = front
        self._is_logged = False

    def changed(self, subject: str) -> None:
        """Configuration has changed, or another's session or subscription."""
        self._log(logging.INFO, f"done: {subject}", rationed=False)

    def granted(self, subject: str) -> None:
        """A success that ends with the client's session, or that changed nothing."""
        self._log(logging.INFO, f"done: {subject}", rationed=True)

    def edited(self, differences: str) -> None:
        if differences:
            self.changed(differences)
        else:
            self.granted("no change")

    def refused(self, code: str, error: Exception | str = "") -> None:
        if self.has_values:
            reason = error.path if isinstance(error, DataError) else ""
        else:
            reason = str(error)
        outcome = f"refused ({code}): {without_values(reason)}".removesuffix(": ")
        self._log(logging.WARNING, outcome, rationed=True)

    def _log(self, level: int, outcome: str, rationed: bool) -> None:
        if not self._is_logged and (not rationed or _ration.allows(self.caller)):
            _write(level, f"{self._front} {self.operation} by {self.caller} {outcome}")
        self._is_logged = True


def note(caller: Caller, text: str, level: int = logging.WARNING) -> None:
    """A line about a client that is no answer to a request."""
    if _ration.allows(caller):
        _write(level, text)


def flush() -> None:
    """Says now how many lines were left out, and starts a new window."""
    _ration.end_window()


def without_values(text: str) -> str:
    """A path or a reason without its keys, and up to the first thing that it quotes."""
    start, end = text.find("["), text.rfind("]")
    if 0 <= start < end:
        text = f"{text[:start]}(...){text[end + 1 :]}"
    return re.sub(r"""(?s)(?:[\["]|(?<![a-z])').*""", "...", text)


def differences(root: Node, before: Tree, after: Tree) -> str:
    """The entries and other nodes that an edit changed. Empty if there are none."""
    found = list(islice(_differences(root, before, after), MAX_NAMED + 1))
    return ", ".join(found[:MAX_NAMED]) + ", and more" * (len(found) > MAX_NAMED)


def _differences(node: Node, before: Any, after: Any) -> Iterator[str]:
    if before == after:
        return
    if node.keys:
        old, new = ({key_of(node, e): e for e in entries or ()} for entries in (before, after))
        # A key is a value too.
        guarded = (*node.lineage, *(node.children[name] for name in node.keys))
        is_secret = any(each.deny_all for each in guarded)
        for key, entry in (old | new).items():
            if old.get(key) != new.get(key):
                keys = "" if is_secret else predicate(node, entry)[:100]
                yield f"{_verb(old.get(key), new.get(key))} {node.path}{keys}"
        if old == new and old:
            yield f"reordered {node.path}"
    elif node.kind in (Kind.ROOT, Kind.CONTAINER):
        if node.presence and not (before or after):
            yield f"{_verb(before, after)} {node.path}"
        before, after = before or {}, after or {}
        for member in before | after:
            if (child := node.children.get(member)) is not None:
                yield from _differences(child, before.get(member), after.get(member))
    else:
        yield f"{_verb(before, after)} {node.path}"


def _verb(before: Any, after: Any) -> str:
    return "created" if before is None else "deleted" if after is None else "changed"


def _write(level: int, line: str) -> None:
    """Clients chose parts of the line, so nothing in it may start another or steer a terminal."""
    if len(line) > MAX_LINE_CHARACTERS:
        line = f"{line[:MAX_LINE_CHARACTERS]}..."
    log.log(level, "%s", "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line))


class _Ration:
    def __init__(self) -> None:
        self._ends_at = 0.0
        self._written: Counter[Hashable] = Counter()
        self._left_out = 0
        self._last: Caller | None = None
        self._timer: asyncio.TimerHandle | None = None

    def allows(self, caller: Caller) -> bool:
        if (now := time.monotonic()) >= self._ends_at:
            self.end_window()
            self._ends_at = now + WINDOW_SECONDS
        if self._written[caller.party] < MAX_LINES_EACH and self._written.total() < MAX_LINES:
            self._written[caller.party] += 1
            return True
        self._left_out, self._last = self._left_out + 1, caller
        if self._timer is None:
            loop = asyncio.get_running_loop()
            self._timer = loop.call_later(self._ends_at - now, self.end_window)
        return False

    def end_window(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            text = f"{self._left_out} more requests were not logged, the last by {self._last}"
            _write(logging.WARNING, f"{text}; none of them changed the configuration")
        self._ends_at, self._left_out, self._timer = 0.0, 0, None
        self._written.clear()


#: One for the process, as the log is.
_ration = _Ration()

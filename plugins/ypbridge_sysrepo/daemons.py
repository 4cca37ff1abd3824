"""Keeps track of the other daemons that provide one module's data on request.

sysrepo leaves a dead provider's data out of a read without any error, which would look like
deletion. But it goes on listing the dead provider's path, and drops that of one that took leave.
"""

import re
import time
from collections import Counter

from ypbridge.model.errors import YpbridgeError
from ypbridge.model.schema.nodes import Node, Schema
from ypbridge_sysrepo.connection import Session

#: How long a provider that died has to come back, before its data counts as deleted.
RESTART_SECONDS = 60.0

_STATE = "sysrepo-monitoring:sysrepo-state"
_PREDICATE = re.compile(r"""\[(?:[^]'"]|'[^']*'|"[^"]*")*]""")


class Providers:
    def __init__(self, module: str) -> None:
        #: For each path that sysrepo lists for others, how many of them are alive.
        self.alive: dict[str, int] = {}
        self._module = module
        self._expected: Counter[str] = Counter()
        self._died_at: dict[str, float] = {}

    def look(self, session: Session) -> None:
        """Blocks."""
        state = session.get(
            f"/{_STATE}/module[name='{self._module}']/subscriptions/operational-get-sub",
            providers=False,
        )
        alive, ours = {}, session.connection.relay_id
        for module in state.get(_STATE, {}).get("module", ()):
            for entry in module["subscriptions"]["operational-get-sub"]:
                subscribers = entry.get("xpath-sub", ())
                others = [each for each in subscribers if each["cid"] != ours]
                if others or not subscribers:
                    alive[entry["xpath"]] = len(others)
        now = time.monotonic()
        for path in {*self._expected, *alive}:
            died = path in alive and alive[path] < self._expected[path]
            if died and now - self._died_at.setdefault(path, now) < RESTART_SECONDS:
                continue
            self._died_at.pop(path, None)
            self._expected[path] = alive.get(path, 0)
        self._expected = +self._expected
        self.alive = alive

    @property
    def awaited(self) -> list[str]:
        """The paths whose provider has died and may yet come back."""
        return list(self._died_at)


def tables_at(schema: Schema, path: str) -> tuple[Node, ...]:
    """The tables that a provider's path reaches; all, where it is more than a plain path."""
    try:
        return schema.node(_PREDICATE.sub("", path).removesuffix("/*")).tables
    except YpbridgeError:
        return schema.root.tables

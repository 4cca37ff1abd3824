"""The access rules in force, for every front to share."""

from collections import Counter
from collections.abc import Callable

from ypbridge.model.access.rights import AccessRules
from ypbridge.model.access.rule import NACM
from ypbridge.model.data.tree import Tree
from ypbridge.model.schema.library import bundled_schema
from ypbridge.model.schema.nodes import Schema


class AccessPolicy:
    def __init__(self) -> None:
        #: Called after the rules have changed.
        self.listeners: list[Callable[[], None]] = []
        self._denials: Counter[str] = Counter()
        self._rules: AccessRules | None = None
        self._basis: tuple[Schema, Tree] | None = None

    @property
    def rules(self) -> AccessRules:
        """Before the first update, RFC 8341's defaults."""
        if self._rules is None:
            self._rules = AccessRules(bundled_schema(), {}, self._denials)
        return self._rules

    def update(self, schema: Schema, running: Tree) -> None:
        basis = schema, running.get(NACM, {})
        if basis != self._basis:
            self._basis, self._rules = basis, AccessRules(schema, running, self._denials)
            for listener in list(self.listeners):
                listener()

    def counters(self) -> dict[str, int]:
        """The state leaves of `/ietf-netconf-acm:nacm`."""
        names = ("denied-operations", "denied-data-writes", "denied-notifications")
        return {name: self._denials[name] % 2**32 for name in names}

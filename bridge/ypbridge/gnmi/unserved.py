"""Paths that the agent lacks, in a request that also has others."""

from collections.abc import Iterable
from dataclasses import replace

from ypbridge.auth import audit
from ypbridge.auth.caller import Caller
from ypbridge.gnmi.instances import with_default_instance
from ypbridge.gnmi.paths import Element, Match, Pattern, UnknownPath, resolve
from ypbridge.gnmi.slicing import Slicer
from ypbridge.model.schema.nodes import Schema


class Unserved:
    """One RPC's. gNMI has no way to refuse a part of a request, so only the operator is told."""

    def __init__(self, operation: str, caller: Caller) -> None:
        self.patterns: dict[Pattern, None] = {}
        self._operation = operation
        self._caller = caller

    async def sift(
        self,
        schema: Schema,
        patterns: Iterable[Pattern],
        models: frozenset[str] | None,
        may_be_all: bool = False,
    ) -> dict[Pattern, list[Match]]:
        """The nodes of those patterns that are served. The others are noted, or refused."""
        served: dict[Pattern, list[Match]] = {}
        lacking: dict[Pattern, UnknownPath] = {}
        slicer = Slicer()
        for pattern in dict.fromkeys(patterns):
            try:
                served[pattern] = with_default_instance(resolve(schema, pattern, models))
                self.patterns.pop(pattern, None)
            except UnknownPath as error:
                lacking[pattern] = error
            if slicer.tired():
                await slicer.rest()
        for pattern, refusal in lacking.items():
            if not (served or (may_be_all and pattern.interop)):
                raise refusal
            if not pattern.interop:
                raise UnknownPath(f"{refusal} (with --gnmi-interop, the other paths are served)")
            if pattern not in self.patterns:
                self.patterns[pattern] = None
                self._log(pattern, refusal)
            if slicer.tired():
                await slicer.rest()
        return served

    def _log(self, pattern: Pattern, refusal: UnknownPath) -> None:
        # A key is a value, and the log has none.
        bare = replace(pattern, elements=tuple(Element(e.name, ()) for e in pattern.elements))
        reason = str(refusal).replace(str(pattern), str(bare))
        audit.note(self._caller, f"gNMI {self._operation} by {self._caller} goes without {reason}")

"""Tells which paths a leaf is at: those that are compared or ignored, and a subscription's own."""

from collections.abc import Sequence
from functools import lru_cache

from ypbridge.client.compare.sonic import SonicPaths
from ypbridge.client.decode.leaves import in_openconfig, schema_node
from ypbridge.client.decode.paths import Place, WrittenPath, covers, names_of, without_modules
from ypbridge.client.state.scope import Plan, Scope
from ypbridge.client.state.translate import Steps, canonical_keys, is_openconfig, module_of
from ypbridge.model.syntax.ypath import Step


class Selection:
    def __init__(self, paths: Sequence[WrittenPath], ignored: Sequence[WrittenPath]) -> None:
        self.scope = Scope(paths)
        self.sonic = SonicPaths(paths)
        self._paths = [(_pattern(path), is_openconfig(path)) for path in paths]
        self._ignored = {str(path): (Step("..."), *_pattern(path)) for path in ignored}
        self._sets: dict[frozenset[int], frozenset[int]] = {}
        self.unused_ignores = dict.fromkeys(self._ignored)

    def plan(self, place: Place) -> Plan | None:
        return Plan(at) if (at := self.sonic.place_of(place)) else self.scope.plan(place)

    def paths_at(self, place: Place) -> frozenset[int]:
        viewed = self.scope.as_openconfig(place) or place
        found = self.sonic.paths_at(place).union(
            number
            for number, (pattern, is_viewed) in enumerate(self._paths)
            if covers(pattern, viewed if is_viewed else place)
        )
        return self._sets.setdefault(found, found)

    def narrowest(self, paths: frozenset[int]) -> set[int]:
        depth = max((len(self._paths[number][0]) for number in paths), default=0)
        return {number for number in paths if len(self._paths[number][0]) == depth}

    def ignores(self, place: Place) -> bool:
        """Under either model's name. An ignored path may begin at any depth."""
        names = self._names(place) if self._ignored else []
        matches = [text for text, p in self._ignored.items() if any(covers(p, n) for n in names)]
        for text in matches:
            self.unused_ignores.pop(text, None)
        return bool(matches)

    def is_within(self, target: WrittenPath, place: Place) -> bool:
        """The IETF's /system does not hold OpenConfig's, though places bear no modules."""
        module = module_of(target)
        for name in self._names(place):
            node = schema_node(names_of(name))
            is_alien = (
                node and module and in_openconfig(node) != module.startswith(("openc", "oc-"))
            )
            if not is_alien and covers(_pattern(target), name):
                return True
        return False

    def _names(self, place: Place) -> list[Place]:
        return list(filter(None, (place, self.scope.as_openconfig(place))))


@lru_cache(maxsize=1024)
def _pattern(path: WrittenPath) -> Steps:
    return canonical_keys(without_modules(path.steps))

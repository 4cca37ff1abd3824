"""Picks the leaves at some paths out of any stream, under IETF names where they have them."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache, lru_cache
from typing import NamedTuple

from ypbridge.client.decode.leaves import canonical, in_openconfig, schema_node
from ypbridge.client.decode.paths import (
    Place,
    WrittenPath,
    covers,
    entry_of,
    names_of,
    outermost_entry,
    steps_of,
    without_modules,
)
from ypbridge.client.state.translate import canonical_keys, expand, ietf_paths, is_openconfig
from ypbridge.model.schema.nodes import Node
from ypbridge.openconfig import mapping as openconfig

MAX_CACHED_PLACES = 1 << 20
_Names = tuple[str, ...]


class Plan(NamedTuple):
    place: Place
    #: The OpenConfig leaf that the value comes from, or is to be compared with.
    view: Node | None = None
    from_openconfig: bool = False
    #: It is OpenConfig's, and stands for no IETF leaf; and whether that is for want of one.
    is_untranslated: bool = False
    has_no_twin: bool = False

    def value(self, written: str | None) -> str | None:
        if self.view is None or written is None:
            return written
        return _ietf_value(self.view, written, self.from_openconfig)


class Scope:
    def __init__(self, paths: Sequence[WrittenPath]) -> None:
        viewed = [path for path in paths if is_openconfig(path)]
        self._native = [canonical_keys(without_modules(p.steps)) for p in paths if p not in viewed]
        self._openconfig = [without_modules(path.steps) for path in viewed]
        self._behind = [without_modules(steps) for path in viewed for steps in ietf_paths(path)]
        self._views = _best_views(viewed)
        self._plans: dict[Place, Plan | None] = {}
        #: Leaves at the paths that only the IETF's model has, each from its entry down.
        self.only_ietf: set[str] = set()

    def as_openconfig(self, place: Place) -> Place | None:
        """Where OpenConfig shows this IETF leaf, if it is picked from there."""
        if (view := self._views.get(names_of(place))) is None:
            return None
        # An interface's addresses are those of its one subinterface.
        keyed = (*place, ("subinterface", (("index", "0"),)))
        return _renamed(keyed, tuple(node.name for node in view.lineage))

    def pick(self, place: Place, value: str | None) -> tuple[Place, str | None] | None:
        """The leaf, in IETF terms if it has them. None if it is outside the paths."""
        try:
            plan = self._plans[place]
        except KeyError:
            if len(self._plans) > MAX_CACHED_PLACES:
                self._plans.clear()
            plan = self._plans[place] = self.plan(place)
        return None if plan is None else (plan.place, plan.value(value))

    def plan(self, place: Place) -> Plan | None:
        spelt = _spelt(place) if self._native else place
        if any(covers(pattern, spelt) for pattern in self._native):
            return Plan(spelt)
        names = names_of(place)
        is_ietf = (node := schema_node(names)) is not None and not in_openconfig(node)
        if is_ietf and not any(covers(pattern, place) for pattern in self._behind):
            return None
        if is_ietf and names in self._views:
            return Plan(place, self._views[names])
        if not is_ietf and not any(covers(pattern, place) for pattern in self._openconfig):
            return None
        if is_ietf:
            self.only_ietf.add(below_entry(place))
            return None
        view = openconfig.find(steps_of(place))
        origin = openconfig.ORIGINS.get(view) if view else None
        has_twin = origin and len(origin.paths) == 1 and openconfig.ietf_paths(steps_of(place))
        if view and has_twin and self._views.get(_source(view)) is view:
            return Plan(_renamed(place, _source(view)), view, True)
        return Plan(place, is_untranslated=True, has_no_twin=not has_twin)


def below_entry(place: Place) -> str:
    return "/".join(names_of(place)[len(outermost_entry(place)) :])


def _spelt(place: Place) -> Place:
    """A gNMI target may echo a key as the request had it."""
    return (*_spelt_entry(entry := entry_of(place)), *place[len(entry) :])


@lru_cache(maxsize=4096)
def _spelt_entry(entry: Place) -> Place:
    steps = canonical_keys(steps_of(entry))
    return tuple((step.name, tuple((k, str(v)) for k, v in step.keys)) for step in steps)


@lru_cache(maxsize=4096)
def _ietf_value(view: Node, value: str, from_openconfig: bool) -> str | None:
    form = openconfig.ORIGINS[view].form
    with suppress(ValueError, OverflowError, OSError):
        if from_openconfig:
            ietf = form.back(value == "true" if form.base == "boolean" else value)
            node = schema_node(_source(view))
            return None if ietf is None else canonical(node.type if node else None, ietf)
        if view.name == "port-speed" and not openconfig.names_speed(value):
            return None
    return value


@cache
def _source(view: Node) -> _Names:
    members = (*openconfig.IETF_INTERFACE[1:].split("/"), *openconfig.ORIGINS[view].paths[0])
    return tuple(member.rpartition(":")[2] for member in members)


def _renamed(place: Place, names: _Names) -> Place:
    keys = dict(place)
    return tuple((name, keys.get(name, ())) for name in names)


def _best_views(paths: Sequence[WrittenPath]) -> dict[_Names, Node]:
    """OpenConfig shows some IETF leaves several times. One of those stands for all."""
    tops = (openconfig.find(steps) for p in paths for steps in expand(openconfig.ROOT, p.steps))
    views = [
        node
        for top in tops
        if top is not None
        for node in top.walk()
        if node in openconfig.ORIGINS and len(openconfig.ORIGINS[node].paths) == 1
    ]

    def merit(view: Node) -> tuple[bool, bool, int]:
        same_family = set(_source(view)[:-1]) <= {node.name for node in view.lineage}
        return not view.config, same_family, -len(view.lineage)

    return {_source(view): view for view in sorted(views, key=merit)}

"""Reads from the agent on this machine, which needs no port and no login."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ypbridge.client.browse.values import children, leaves
from ypbridge.client.decode.envelope import local_name
from ypbridge.client.decode.leaves import in_openconfig
from ypbridge.client.decode.paths import WrittenPath
from ypbridge.client.plan.wanted import globs_as_regexes
from ypbridge.client.state.translate import Steps, expand, module_of
from ypbridge.model.filters.coverage import is_silent, source_for
from ypbridge.model.schema.library import full_schema
from ypbridge.model.schema.nodes import Kind, Node, suggestion
from ypbridge.model.syntax.ypath import Step, format_ypath


@dataclass(frozen=True)
class Outline:
    """The shape of a running agent's schema, without types."""

    root: Node
    sources: frozenset[str]
    #: By module.
    prefixes: dict[str, str]

    @classmethod
    def of(cls, answer: dict[str, Any]) -> "Outline":
        way = [Node(Kind.ROOT, "", "", None, None)]
        for depth, kind, module, name, keys, sampled in answer["nodes"]:
            node = Node(Kind(kind), module, name, way[depth - 1], None)
            node.keys, node.sampled = tuple(keys), sampled
            way[depth - 1].children[node.member] = node
            way[depth:] = [node]
        return cls(way[0], frozenset(answer["sources"]), answer["prefixes"])

    def lacking_source(self, node: Node) -> str | None:
        source = source_for(node)
        is_loaded = bool(node.lineage) and node.lineage[0].member in self.root.children
        return None if source in self.sources or (source == "auto" and is_loaded) else source


def read(
    outline: Outline,
    path: WrittenPath,
    fetch: Callable[[str], Any],
    take: Callable[[Steps, Any], None],
) -> str | None:
    """Hands over each leaf. If there is none, returns the likely cause."""
    matches, is_empty = _matches(outline.root, globs_as_regexes(path), outline.prefixes), True
    for steps in matches:
        members = [step.name for step in steps]
        for place, value in leaves((), fetch("/" + format_ypath(steps)), [outline.root]):
            # The keys of the lists on the way are in the path already.
            if place and [step.name for step in place[: len(steps)]] == members:
                is_empty = False
                take(place, value)
    return f"{path}: {_why_none(outline, path, matches)}" if is_empty else None


def _matches(root: Node, path: WrittenPath, prefixes: dict[str, str]) -> list[Steps]:
    """As in gNMI, a path that names no module means OpenConfig first."""
    if not path.steps:
        return [()]
    module = module_of(path)
    found = [steps for steps in expand(root, [*map(_with_default_instance, path.steps)]) if steps]
    if module:
        meant = {module, *(name for name, prefix in prefixes.items() if prefix == module)}
        return [steps for steps in found if root.children[steps[0].name].module in meant]
    openconfig = [steps for steps in found if in_openconfig(root.children[steps[0].name])]
    is_vague = path.steps[0].name in ("*", "...")
    return openconfig if path.origin == "openconfig" or (openconfig and not is_vague) else found


def _with_default_instance(step: Step) -> Step:
    is_default = (local_name(step.name), step.keys) == ("network-instance", (("name", "DEFAULT"),))
    return Step(step.name, (("name", "default"),)) if is_default else step


def _why_none(outline: Outline, path: WrittenPath, matches: list[Steps]) -> str:
    root = outline.root if matches else full_schema().root
    if known := matches or _matches(root, path, outline.prefixes):
        node = root
        for step in known[0]:
            node = node.children[step.name]
        if is_silent(node):
            return "there is no data: no source of ypbridge's reports it"
        source = outline.lacking_source(node)
        return "there is no data" + (f": the agent needs --source {source}" if source else "")
    nodes, name, hint = [outline.root, root], "", ""
    for step in path.steps:
        name = local_name(step.name)
        if name in ("*", "...") or not (below := children(nodes, name)):
            hint = suggestion(name, (child.name for n in nodes for child in n.children.values()))
            break
        nodes = below
    return f"there is no such path{hint or '.'} `ypbridge paths WORD` finds paths"

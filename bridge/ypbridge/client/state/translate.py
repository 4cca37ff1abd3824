"""Finds what a gNMI path stands for in the IETF models, or else in OpenConfig."""

from collections.abc import Iterator, Sequence
from itertools import takewhile

from ypbridge.client.decode.envelope import local_name
from ypbridge.client.decode.leaves import in_openconfig, schema_node
from ypbridge.client.decode.paths import WrittenPath, without_modules
from ypbridge.model.data.scalars import comparable
from ypbridge.model.errors import FilterError
from ypbridge.model.schema.library import bundled_schema, full_schema
from ypbridge.model.schema.nodes import Node
from ypbridge.model.syntax.ypath import Step
from ypbridge.openconfig import mapping as openconfig

Steps = tuple[Step, ...]
_WILDCARDS = ("*", "...")
_NOT_MODULES = ("", "openconfig", "rfc7951")


def module_of(path: WrittenPath) -> str:
    """The module that the first step or the origin names, if either does."""
    named = path.steps[0].name.rpartition(":")[0] if path.steps else ""
    return named or ("" if path.origin in _NOT_MODULES else path.origin)


def is_openconfig(path: WrittenPath) -> bool:
    """Whether it is a path of OpenConfig's interfaces. Without an origin, those come first."""
    module = module_of(path)
    if path.steps and local_name(path.steps[0].name) not in ("interfaces", *_WILDCARDS):
        return False
    if module or path.origin:
        return (module or path.origin).startswith(("openconfig", "oc-"))
    return bool(expand(openconfig.ROOT, path.steps[:3]))


def expand(root: Node, steps: Sequence[Step]) -> list[Steps]:
    """The paths in a schema that these steps match, spelt as the schema spells them."""
    return list(dict.fromkeys(_matches(root, without_modules(steps), set(), ())))


def _matches(node: Node, steps: Steps, tried: set[tuple[Node, int]], way: Steps) -> Iterator[Steps]:
    if (node, len(steps)) in tried:
        return
    tried.add((node, len(steps)))
    if not steps:
        yield way
        return
    first, rest = steps[0], steps[1:]
    if first.name == "...":
        yield from _matches(node, rest, tried, way)
    for child in node.children.values():
        if first.name == "..." and rest:
            yield from _matches(child, steps, tried, (*way, Step(child.member)))
        elif first.name in ("*", child.name):
            yield from _matches(child, rest, tried, (*way, Step(child.member, first.keys)))


def ietf_paths(path: WrittenPath) -> list[Steps]:
    """The subtrees of the bundled IETF modules that hold the data at this path."""
    if is_openconfig(path):
        views = expand(openconfig.ROOT, path.steps)
        return list(dict.fromkeys(found for view in views for found in openconfig.ietf_paths(view)))
    schema, module = bundled_schema(), module_of(path)
    if path.origin == "openconfig" and not module:
        return []
    return [
        steps
        for steps in expand(schema.root, path.steps)
        if not steps or module in ("", *_names_of_module(steps[0]))
    ]


def openconfig_paths(path: WrittenPath) -> list[Steps]:
    """The subtrees of the bundled OpenConfig modules at this path, with canonical keys."""
    module, root = module_of(path), full_schema().root
    if not path.steps or (module and not module.startswith(("openconfig", "oc-"))):
        return []
    found = (steps for steps in expand(root, path.steps) if steps)
    return [canonical_keys(steps) for steps in found if in_openconfig(root.children[steps[0].name])]


def canonical_keys(steps: Steps) -> Steps:
    """gNMI's clients write identities without their modules, and `default` in capitals."""
    spelt: list[Step] = []
    for step in steps:
        node = node_at((*spelt, step))
        keys = dict(step.keys)
        for name, value in step.keys:
            if node and in_openconfig(node) and name in node.keys and isinstance(value, str):
                is_default = (node.name, value) == ("network-instance", "DEFAULT")
                value = "default" if is_default else value
                keys[name] = comparable(full_schema(), node.children[name], value)
        spelt.append(Step(step.name, tuple(keys.items())))
    return tuple(spelt)


def _names_of_module(top: Step) -> tuple[str, str]:
    module = top.name.partition(":")[0]
    return module, bundled_schema().modules[module].prefix


def enclosing(paths: Sequence[Steps]) -> Steps:
    """The deepest path that holds all of these."""
    same = takewhile(lambda steps: len(set(steps)) == 1, zip(*paths, strict=False))
    return tuple(steps[0] for steps in same)


def node_at(steps: Steps) -> Node | None:
    return schema_node(tuple(local_name(step.name) for step in steps))


def lite_path(path: WrittenPath) -> Steps:
    """The one YPath to subscribe to for all that is at a gNMI path, and maybe more."""
    if found := ietf_paths(path) or openconfig_paths(path):
        return enclosing(found)
    module = module_of(path)
    if not module or is_openconfig(path):
        raise FilterError(
            f"{str(path)!r} has no IETF equivalent, nor is it among ypbridge's OpenConfig; "
            "for another module's data, name the module, as in /example-system:system"
        )
    steps = tuple(takewhile(lambda step: step.name not in _WILDCARDS, path.steps))
    if not steps:
        raise FilterError(f"{str(path)!r} must start with the name of a node")
    return (Step(f"{module}:{local_name(steps[0].name)}", steps[0].keys), *steps[1:])

"""Pins on modules, and the modules in use (draft-ietf-netconf-yang-notifications-versioning)."""

import re

from ypbridge.model.data.tree import Tree
from ypbridge.model.filters.selection import Selection
from ypbridge.model.schema.nodes import Module, Schema
from ypbridge.push.terms import Refusal

#: The modules that give the draft's nodes to each kind of subscription.
CLASSIC_MODULE = "ietf-yang-push-revision"
LITE_MODULE = "ypbridge-lite-extensions"

_SEMVER = re.compile(
    r"([0-9]+)\.([0-9]+)\.([0-9]+)(_(?:non_)?compatible)?"
    r"(-[A-Za-z0-9.-]+[.-][0-9]+)?(?:\+[A-Za-z0-9.-]+)?"
)


class BrokenPin(Refusal):
    """Its identity is valid as an error of Lite, and as a reason to end any subscription."""


def pins(parameters: Tree) -> list[Tree]:
    return [
        pin
        for module in (CLASSIC_MODULE, LITE_MODULE)
        for pin in parameters.get(f"{module}:module-version-config", ())
    ]


def check_pins(schema: Schema, parameters: Tree, place: str) -> None:
    """Raises BrokenPin for the first one that the schema does not satisfy."""
    for pin in pins(parameters):
        module = schema.modules.get(pin["name"])
        wanted = {leaf: pin[leaf] for leaf in ("revision", "version") if leaf in pin}
        if module is None or not module.implemented:
            reason = f"the module {pin['name']} is not implemented"
        elif _satisfies(module, pin):
            continue
        else:
            version = f"version {module.version}" if module.version else "no version"
            asked = " and ".join(f"{leaf} {value}" for leaf, value in wanted.items())
            reason = f"{module.name} has revision {module.revision} and {version}, not {asked}"
        identity = f"{next(iter(wanted), 'revision')}-unsupported"
        if len(wanted) > 1:
            identity = "incompatible-revision-and-version"
        raise BrokenPin(f"{LITE_MODULE}:{identity}", reason, place)


def is_compatible(version: str, wanted: str) -> bool:
    """Whether YANG Semver promises that `version` is backwards compatible with `wanted`."""
    ours, theirs = _SEMVER.fullmatch(version), _SEMVER.fullmatch(wanted)
    if ours is None or theirs is None:
        return False
    if ours.groups() == theirs.groups():
        return True
    our_numbers, their_numbers = ([int(n) for n in v.groups()[:3]] for v in (ours, theirs))
    if our_numbers[0] == 0 or ours[5] or theirs[5] or ours[4] == "_non_compatible":
        return False
    # A modifier marks a branch, whose changes a later minor version need not have.
    shared = 2 if theirs[4] else 1
    return our_numbers[:shared] == their_numbers[:shared] and our_numbers > their_numbers


def module_versions(schema: Schema, selection: Selection, parameters: Tree, owner: str) -> Tree:
    """What a notification says of the selected and the pinned modules, as nodes of `owner`."""
    names = {node.module for table in selection.tables for node in (*table.lineage, *table.walk())}
    names |= {pin["name"] for pin in pins(parameters)}
    entries = [
        {"name": module.name, "revision": module.revision}
        | ({"version": module.version} if _SEMVER.fullmatch(module.version or "") else {})
        for name, module in sorted(schema.modules.items())
        if name in names and module.revision
    ]
    versions = {f"{owner}:module-version": entries} if entries else {}
    return {**versions, f"{owner}:yang-library-content-id": schema.content_id}


def _satisfies(module: Module, pin: Tree) -> bool:
    if pin.get("revision", module.revision) != module.revision:
        return False
    return "version" not in pin or is_compatible(module.version or "", pin["version"])

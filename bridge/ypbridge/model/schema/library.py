"""Finds YANG modules and compiles them, with yangson, into a Schema."""

import importlib.metadata
import logging
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from ypbridge.model.errors import YpbridgeError
from ypbridge.model.schema.compiler import Model, compiling
from ypbridge.model.schema.modules import (
    MIRROR_MODULES,
    PRIVATE_MODULES,
    SHARED_MODULES,
    SOURCE_MODULES,
)
from ypbridge.model.schema.nodes import Schema
from ypbridge.model.schema.tree import described_modules, node_tree

log = logging.getLogger(__name__)

_IMPORT = re.compile(r'^\s*import\s+"?([\w.-]+)"?\s*\{', re.MULTILINE)
_REVISION = re.compile(r'^\s*revision\s+"?(\d{4}-\d\d-\d\d)', re.MULTILINE)
_HAS_NODES = re.compile(r"^  (container|augment) ", re.MULTILINE)
_HAS_IDENTITIES = re.compile(r"^  identity ", re.MULTILINE)


def proto_folder() -> Path:
    """The project's `proto` folder: inside the package when installed, else in the checkout."""
    package = Path(__file__).resolve().parents[2]
    return package / "proto" if (package / "proto").is_dir() else package.parents[1] / "proto"


@cache
def bundled_folders() -> tuple[Path, ...]:
    """Where our own modules are, then the standard ones that pyang installs."""
    standard = {
        Path(str(file.locate())).resolve().parent
        for file in importlib.metadata.files("pyang") or ()
        if file.suffix == ".yang"
    }
    return (proto_folder() / "yang", *sorted(standard))


def bundled_file(name: str) -> Path:
    for folder in bundled_folders():
        if (file := folder / f"{name}.yang").is_file():
            return file
    raise YpbridgeError(f"the YANG module {name} is missing: install ypbridge again")


@cache
def bundled_revision(name: str) -> str | None:
    """None for a module that is not bundled."""
    try:
        text = bundled_file(name).read_text(encoding="utf-8")
    except YpbridgeError:
        return None
    return str(max(_REVISION.findall(text), default=""))


def bundled_schema(sourced: Iterable[str] = ()) -> Schema:
    """The schema of the embedded datastore, with the modules that its sources ask for."""
    return _bundled_schema(MIRROR_MODULES.union(sourced))


def full_schema() -> Schema:
    """The same with every source of this package, for those who cannot know which are on."""
    return bundled_schema(all_source_modules())


@cache
def all_source_modules() -> frozenset[str]:
    ours = (file.stem for file in bundled_folders()[0].glob("openconfig-*.yang"))
    with_nodes = (name for name in ours if _holds(name, _HAS_NODES))
    return frozenset({*SOURCE_MODULES, "ypbridge-sonic", *with_nodes})


@cache
def _bundled_schema(sourced: frozenset[str]) -> Schema:
    wanted = _for_sources(sourced) | SHARED_MODULES | PRIVATE_MODULES
    return _compile(_with_bundled([], wanted), (), frozenset(), False, sourced, sourced, {})


def load_schema(
    modules: Sequence[Mapping[str, Any]],
    folders: Iterable[Path],
    *,
    validated: bool = False,
    sourced: Collection[str] = (),
) -> Schema:
    """The schema of another datastore, with the agent's private modules added.

    `modules` is that datastore's `/ietf-yang-library:modules-state/module` list. If it has
    `validated` its data, the conditions of modules that the agent does not implement are not read.
    Of the modules that are `sourced`, ours stand in for those that the datastore lacks.
    """
    folders, sourced = tuple(folders), MIRROR_MODULES.union(sourced)
    with suppress(YpbridgeError):
        return _load(modules, folders, validated, sourced)
    schema, fitting = _load(modules, folders, validated, ()), list[str]()
    for name in sorted(sourced):
        try:
            schema = _load(modules, folders, validated, [*fitting, name])
            fitting.append(name)
        except YpbridgeError as error:
            log.error("%s does not fit the datastore's modules, and is not served: %s", name, error)
    return schema


def _load(
    modules: Sequence[Mapping[str, Any]],
    folders: tuple[Path, ...],
    validated: bool,
    sourced: Collection[str],
) -> Schema:
    shared = {entry["name"] for entry in modules if entry["conformance-type"] == "implement"}
    listed = _with_bundled(modules, _for_sources(sourced, shared) | PRIVATE_MODULES)
    private = frozenset({entry["name"] for entry in listed} - shared).union(PRIVATE_MODULES)
    # Of a module that netopeer2 implements too, we advertise our features and not its.
    exact = [
        entry | {"feature": PRIVATE_MODULES[entry["name"]]}
        if entry["name"] in PRIVATE_MODULES
        else entry
        for entry in listed
    ]
    asked = frozenset(sourced)
    # The folders may hold a namesake that is not installed, and has other imports than ours.
    added = {entry["name"] for entry in listed} - {entry["name"] for entry in modules}
    files = {name: bundled_file(name) for name in added}
    try:
        return _compile(exact, folders, private, validated, asked, asked - shared, files)
    except YpbridgeError:
        # Some other module needs one of netopeer2's features.
        return _compile(listed, folders, private, validated, asked, asked - shared, files)


def _for_sources(names: Iterable[str], present: Collection[str] = ()) -> dict[str, tuple[str, ...]]:
    """What to implement for their sake: the nodes and identities that they import, too."""
    wanted: dict[str, tuple[str, ...]] = {}
    waiting, seen = sorted(names), set(present)
    asked = set(waiting)
    while waiting:
        if (name := waiting.pop()) in seen:
            continue
        seen.add(name)
        if name in asked or _holds(name, _HAS_NODES) or _holds(name, _HAS_IDENTITIES):
            wanted[name] = SOURCE_MODULES.get(name, ())
        waiting += (n for n in _imports(name) if n.startswith("openconfig-") or n in SOURCE_MODULES)
    return wanted


def _holds(name: str, statement: re.Pattern[str]) -> bool:
    return statement.search(bundled_file(name).read_text(encoding="utf-8")) is not None


def _imports(name: str) -> list[str]:
    return _IMPORT.findall(_REVISION.split(bundled_file(name).read_text(encoding="utf-8"))[0])


def _with_bundled(
    present: Sequence[Mapping[str, Any]], wanted: Mapping[str, tuple[str, ...]]
) -> list[dict[str, Any]]:
    listed = sorted((dict(entry) for entry in present), key=_implemented_last)
    by_name = {entry["name"]: entry for entry in listed}
    missing = list(wanted)
    while missing:
        name = missing.pop()
        if name not in by_name:
            revision = bundled_revision(name)
            by_name[name] = {"name": name, "revision": revision, "conformance-type": "import"}
            listed.append(by_name[name])
            missing += _imports(name)
    for name, features in wanted.items():
        by_name[name]["conformance-type"] = "implement"
        by_name[name]["feature"] = sorted({*by_name[name].get("feature", ()), *features})
    return sorted(listed, key=_implemented_last)


def _implemented_last(entry: Mapping[str, Any]) -> tuple[bool, str, str]:
    """Sorts so that, of several revisions, the one that counts replaces the others in a dict."""
    return entry["conformance-type"] == "implement", entry["name"], entry["revision"]


def _compile(
    listed: list[dict[str, Any]],
    folders: Iterable[Path],
    private: frozenset[str],
    validated: bool,
    sourced: frozenset[str],
    stand_ins: frozenset[str],
    files: Mapping[str, Path],
) -> Schema:
    enforced = SHARED_MODULES | PRIVATE_MODULES if validated else None
    with compiling():
        model = Model(listed, (*folders, *bundled_folders()), enforced, PRIVATE_MODULES, files)
        model.sourced, model.stand_ins = sourced, stand_ins
        return Schema(node_tree(model), described_modules(model, private), model)

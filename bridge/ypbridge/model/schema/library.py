"""Finds YANG modules and compiles them, with yangson, into a Schema."""

import importlib.metadata
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from ypbridge.model.errors import YpbridgeError
from ypbridge.model.schema.compiler import Model, compiling
from ypbridge.model.schema.modules import PRIVATE_MODULES, SHARED_MODULES
from ypbridge.model.schema.nodes import Schema
from ypbridge.model.schema.tree import described_modules, node_tree

_IMPORT = re.compile(r'^\s*import\s+"?([\w.-]+)"?\s*\{', re.MULTILINE)
_REVISION = re.compile(r'^\s*revision\s+"?(\d{4}-\d\d-\d\d)', re.MULTILINE)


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


@cache
def bundled_schema() -> Schema:
    """The schema of the embedded datastore."""
    return _compile(_with_bundled([], SHARED_MODULES | PRIVATE_MODULES), (), frozenset(), False)


def load_schema(
    modules: Sequence[Mapping[str, Any]], folders: Iterable[Path], *, validated: bool = False
) -> Schema:
    """The schema of another datastore, with the agent's private modules added.

    `modules` is that datastore's `/ietf-yang-library:modules-state/module` list. If it has
    `validated` its data, the conditions of modules that the agent does not implement are not read.
    """
    listed, folders = _with_bundled(modules, PRIVATE_MODULES), tuple(folders)
    shared = {entry["name"] for entry in modules if entry["conformance-type"] == "implement"}
    private = frozenset({entry["name"] for entry in listed} - shared) | PRIVATE_MODULES.keys()
    # Of a module that netopeer2 implements too, we advertise our features and not its.
    exact = [
        entry | {"feature": PRIVATE_MODULES[entry["name"]]}
        if entry["name"] in PRIVATE_MODULES
        else entry
        for entry in listed
    ]
    try:
        return _compile(exact, folders, frozenset(private), validated)
    except YpbridgeError:
        # Some other module needs one of netopeer2's features.
        return _compile(listed, folders, frozenset(private), validated)


def _with_bundled(
    present: Sequence[Mapping[str, Any]], wanted: Mapping[str, tuple[str, ...]]
) -> list[dict[str, Any]]:
    listed = sorted((dict(entry) for entry in present), key=_implemented_last)
    by_name = {entry["name"]: entry for entry in listed}
    missing = list(wanted)
    while missing:
        name = missing.pop()
        if name not in by_name:
            text = bundled_file(name).read_text(encoding="utf-8")
            revision = bundled_revision(name)
            by_name[name] = {"name": name, "revision": revision, "conformance-type": "import"}
            listed.append(by_name[name])
            missing += _IMPORT.findall(_REVISION.split(text)[0])
    for name, features in wanted.items():
        by_name[name]["conformance-type"] = "implement"
        by_name[name]["feature"] = sorted({*by_name[name].get("feature", ()), *features})
    return sorted(listed, key=_implemented_last)


def _implemented_last(entry: Mapping[str, Any]) -> tuple[bool, str, str]:
    """Sorts so that, of several revisions, the one that counts replaces the others in a dict."""
    return entry["conformance-type"] == "implement", entry["name"], entry["revision"]


def _compile(
    listed: list[dict[str, Any]], folders: Iterable[Path], private: frozenset[str], validated: bool
) -> Schema:
    enforced = SHARED_MODULES | PRIVATE_MODULES if validated else None
    with compiling():
        model = Model(listed, (*folders, *bundled_folders()), enforced, PRIVATE_MODULES)
        return Schema(node_tree(model), described_modules(model, private), model)

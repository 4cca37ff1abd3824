"""Finds YANG modules and compiles them, with yangson, into a Schema."""

import importlib.metadata
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from yangson import DataModel, schemanode
from yangson.exceptions import YangsonException

from ypbridge.model.errors import YpbridgeError
from ypbridge.model.schema.marks import mark
from ypbridge.model.schema.modules import PRIVATE_MODULES, SHARED_MODULES
from ypbridge.model.schema.nodes import Kind, LeafType, Module, Node, Schema

_KINDS = (
    (schemanode.ContainerNode, Kind.CONTAINER),
    (schemanode.ListNode, Kind.LIST),
    (schemanode.LeafNode, Kind.LEAF),
    (schemanode.LeafListNode, Kind.LEAF_LIST),
    (schemanode.AnyContentNode, Kind.ANYDATA),
    (schemanode.RpcActionNode, Kind.OPERATION),
    (schemanode.InputNode, Kind.INPUT),
    (schemanode.OutputNode, Kind.OUTPUT),
    (schemanode.NotificationNode, Kind.NOTIFICATION),
)
_COUNTER_TYPES = frozenset({"counter32", "counter64"})
# These move with every notification, so a subscription to them would feed on itself.
_SAMPLED_LEAVES = frozenset(
    f"ietf-yp-lite-config:last-{event}-time"
    for event in ("notification", "periodic-collection", "on-change-notification")
)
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
    return _compile(_with_bundled([], SHARED_MODULES | PRIVATE_MODULES), (), frozenset())


def load_schema(modules: Sequence[Mapping[str, Any]], folders: Iterable[Path]) -> Schema:
    """The schema of another datastore, with the agent's private modules added.

    `modules` is that datastore's `/ietf-yang-library:modules-state/module` list.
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
        return _compile(exact, folders, frozenset(private))
    except YpbridgeError:
        # Some other module needs one of netopeer2's features.
        return _compile(listed, folders, frozenset(private))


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
    listed: list[dict[str, Any]], folders: Iterable[Path], private: frozenset[str]
) -> Schema:
    library = {"ietf-yang-library:modules-state": {"module-set-id": "", "module": listed}}
    try:
        model = DataModel(json.dumps(library), [str(f) for f in (*folders, *bundled_folders())])
    except YangsonException as error:
        raise YpbridgeError(
            f"cannot load the YANG modules: {type(error).__name__}: {error}"
        ) from error
    sources = model.schema_data.modules
    modules = {
        entry["name"]: _module(entry, sources[entry["name"], entry["revision"]], private)
        for entry in listed
    }
    root = Node(Kind.ROOT, "", "", None, model.schema)
    root.config = True
    _add_children(root, model.schema, derived_typedefs(model, _COUNTER_TYPES))
    mark(root, model)
    return Schema(root, modules, model)


def _module(entry: Mapping[str, Any], source: Any, private: frozenset[str]) -> Module:
    def argument(keyword: str) -> str:
        statement = source.statement.find1(keyword)
        return " ".join(statement.argument.split()) if statement else ""

    revision = source.statement.find1("revision", entry["revision"])
    labels = [*(revision.substatements if revision else ()), *source.statement.substatements]
    versions = ("version", "revision-label", "label", "openconfig-version")
    implemented = entry["conformance-type"] == "implement"
    deviated_prefixes = (
        deviation.argument.rpartition("/")[2].partition(":")[0]
        for deviation in (source.statement.find_all("deviation") if implemented else ())
    )
    return Module(
        name=entry["name"],
        revision=entry["revision"],
        namespace=argument("namespace"),
        prefix=argument("prefix"),
        organization=argument("organization"),
        version=next((s.argument for s in labels if s.prefix and s.keyword in versions), None),
        features=frozenset(entry.get("feature", ())),
        implemented=implemented,
        private=entry["name"] in private,
        file=Path(source.path),
        submodules=tuple(sorted(source.submodules)),
        deviates=frozenset(
            source.prefix_map[prefix][0]
            for prefix in deviated_prefixes
            if prefix in source.prefix_map
        ),
    )


def derived_typedefs(model: Any, roots: Iterable[str]) -> frozenset[str]:
    """The names of these typedefs and of all that derive from them. yangson keeps no such chain."""
    bases = [
        (typedef.argument, typedef.find1("type").argument.rpartition(":")[2])
        for source in model.schema_data.modules.values()
        for typedef in source.statement.find_all("typedef")
    ]
    names = frozenset(roots)
    while derived := {name for name, base in bases if base in names} - names:
        names |= derived
    return names


def _add_children(parent: Node, yang: Any, counters: frozenset[str]) -> None:
    for child in getattr(yang, "children", ()):
        kind = next((kind for cls, kind in _KINDS if isinstance(child, cls)), None)
        if kind is None:
            _add_children(parent, child, counters)
            continue
        node = Node(kind, child.ns, child.name, parent, child)
        node.config = parent.config and child.config
        node.presence = getattr(child, "presence", False)
        node.keys = tuple(name for name, _ in getattr(child, "keys", ()))
        if kind in (Kind.LEAF, Kind.LEAF_LIST):
            node.type = _leaf_type(child.type)
            node.sampled = (
                not node.config
                and node.name not in parent.keys
                and (node.type.typedef in counters or node.qualified in _SAMPLED_LEAVES)
            )
        is_data = kind not in (Kind.OPERATION, Kind.NOTIFICATION)
        (parent.children if is_data else parent.operations)[node.member] = node
        _add_children(node, child, counters)


def _leaf_type(yang: Any) -> LeafType:
    while yang.yang_type() == "leafref":
        yang = yang.ref_type
    alternatives = [_leaf_type(member) for member in getattr(yang, "types", ())]
    return LeafType(
        base=yang.yang_type(),
        typedef=yang.name,
        numbers=getattr(yang, "enum", None) or getattr(yang, "bit", {}),
        fraction_digits=getattr(yang, "fraction_digits", 0),
        members=tuple(flat for member in alternatives for flat in member.members or (member,)),
        yang=yang,
    )

"""A schema described as data: the YANG library (RFC 8525)."""

from dataclasses import replace

from ypbridge.model.data.tree import Tree
from ypbridge.model.schema.nodes import Module, Schema

# libyang's name for its one module set, so that ours merges with sysrepo's.
_SET = "complete"
#: sysrepo has these for another NETCONF server. Each promises a protocol feature that ours lacks.
_OF_OTHER_SERVERS = frozenset(
    {
        "ietf-factory-default",
        "ietf-netconf-notifications",
        "ietf-netconf-partial-lock",
        "ietf-netconf-with-defaults",
        "ietf-nmda-compare",
        "nc-notifications",
        "notifications",
    }
)


def yang_library(schema: Schema) -> Tree:
    modules = [_as_served(module) for _, module in sorted(schema.modules.items())]
    implemented = [_described(schema, module) for module in modules if module.implemented]
    imported = [
        {"revision": ""} | _described(schema, module)
        for module in modules
        if not module.implemented
    ]
    datastores = ("running", "startup", "operational")
    return {
        "ietf-yang-library:yang-library": {
            "module-set": [{"name": _SET, "module": implemented, "import-only-module": imported}],
            "schema": [{"name": _SET, "module-set": [_SET]}],
            "datastore": [{"name": f"ietf-datastores:{ds}", "schema": _SET} for ds in datastores],
            "content-id": schema.content_id,
        },
        "ietf-yang-library:modules-state": {
            "module-set-id": schema.content_id,
            "module": [_as_in_rfc7895(schema, module) for module in modules],
        },
    }


def _as_served(module: Module) -> Module:
    return replace(module, implemented=False) if module.name in _OF_OTHER_SERVERS else module


def _described(schema: Schema, module: Module) -> Tree:
    entry: Tree = {"name": module.name, "namespace": module.namespace}
    if module.revision:
        entry["revision"] = module.revision
    if module.submodules:
        entry["submodule"] = [
            {"name": name} | ({"revision": revision} if revision else {})
            for name, revision in module.submodules
        ]
    if module.implemented and module.features:
        entry["feature"] = sorted(module.features)
    deviations = [m.name for m in schema.modules.values() if module.name in m.deviates]
    if module.implemented and deviations:
        entry["deviation"] = deviations
    return entry


def _as_in_rfc7895(schema: Schema, module: Module) -> Tree:
    entry: Tree = {"revision": "", **_described(schema, module)}
    if "submodule" in entry:
        entry["submodule"] = [{"revision": ""} | each for each in entry["submodule"]]
    if "deviation" in entry:
        entry["deviation"] = [
            {"name": name, "revision": schema.modules[name].revision} for name in entry["deviation"]
        ]
    return entry | {"conformance-type": "implement" if module.implemented else "import"}

"""A schema described as data: the YANG library (RFC 8525)."""

from ypbridge.model.data.tree import Tree
from ypbridge.model.schema.nodes import Module, Schema

# libyang's name for its one module set, so that ours merges with sysrepo's.
_SET = "complete"


def yang_library(schema: Schema) -> Tree:
    modules = sorted(schema.modules.values(), key=lambda module: module.name)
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

"""Finds where a router's schema is just what the agent ships, which is what sources write for."""

from ypbridge.model.schema.library import bundled_revision
from ypbridge.model.schema.modules import SHARED_MODULES
from ypbridge.model.schema.nodes import Module, Schema


def tops_as_shipped(schema: Schema) -> frozenset[str]:
    """The top-level nodes under which no other revision, deviation or feature set takes away."""
    for name, features in SHARED_MODULES.items():
        # These lend each other identities and augments, so one can narrow all the others.
        module = schema.modules.get(name)
        if module is None or not _is_shipped(module) or not module.features.issuperset(features):
            return frozenset()
    shipped = {name for name, module in schema.modules.items() if _is_shipped(module)}
    deviated = {
        source.prefix_map[prefix][0]
        for source in schema.model.schema_data.modules.values()
        if (name := source.main_module[0]) not in shipped and schema.modules[name].implemented
        for deviation in source.statement.find_all("deviation")
        if (prefix := deviation.argument.strip("/ ").partition(":")[0]) in source.prefix_map
    }
    plain = shipped - deviated
    return frozenset(
        name
        for name, top in schema.root.children.items()
        if top.module in plain
        # A router may have other revisions of the modules that augment these.
        and (not top.is_sourced or all(_may_be_ours(node.module, plain) for node in top.walk()))
    )


def _may_be_ours(module: str, plain: set[str]) -> bool:
    return module in plain or bundled_revision(module) is None


def is_supported(schema: Schema, path: str) -> bool:
    """Whether the router has this data node. `schema` keeps a few that it lacks."""
    node = schema.root
    for name in path.split("/")[1:]:
        if (child := node.find(name)) is None or child.yang in schema.model.unsupported:
            return False
        node = child
    return True


def _is_shipped(module: Module) -> bool:
    return module.implemented and module.revision == bundled_revision(module.name)

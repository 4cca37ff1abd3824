"""Schema mount (RFC 8528): mounted modules' nodes become children of their mount point.

So paths, filters, rules and encoders reach mounted data as they reach an augment's.
"""

import copy
import dataclasses
import logging
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from ypbridge.model.errors import YpbridgeError
from ypbridge.model.schema.compiler import Model, compiling
from ypbridge.model.schema.listing import Wanted, completed
from ypbridge.model.schema.marks import mount_labels
from ypbridge.model.schema.modules import PRIVATE_MODULES
from ypbridge.model.schema.nodes import Module, Node, Schema
from ypbridge.model.schema.tree import described_modules, graft, node_tree

log = logging.getLogger(__name__)


class Mount(NamedTuple):
    modules: tuple[Wanted, ...]
    #: False makes all mounted nodes state.
    config: bool = True


def mount_points(schema: Schema) -> dict[Node, str]:
    """Each with its label."""
    labels = mount_labels(schema.model)
    return {node: labels[node.yang] for node in schema.root.walk() if node.yang in labels}


def outside_mounts(node: Node) -> Node:
    """The node itself or, if it is mounted, its mount point."""
    top = node.lineage[0].yang.schema_root()
    return next(each for each in reversed(node.lineage) if each.yang.schema_root() is top)


def with_mounts(schema: Schema, mounts: Mapping[str, Mount]) -> Schema:
    """A schema that has none yet, with these mounts at these paths. A bad one is logged."""
    if not mounts:
        return schema
    root, models = node_tree(schema.model), dict[tuple[Wanted, ...], Model]()
    folders = schema.model.schema_data.module_search_path
    for point in [node for node in root.walk() if node.path in mounts]:
        modules, config = mounts[point.path]
        try:
            with compiling():
                if modules not in models:
                    models[modules] = Model(completed(modules, folders), folders, ())
                graft(point, models[modules], config)
        except YpbridgeError as error:
            log.error("what is mounted at %s cannot be subscribed to: %s", point.path, error)
    described = dict(schema.modules)
    for model in models.values():
        described |= _changed_modules(described, model)
    return Schema(root, described, _joined(schema.model, list(models.values())))


def _changed_modules(known: Mapping[str, Module], model: Model) -> Iterator[tuple[str, Module]]:
    """At the top level, a mounted module is known but not implemented."""
    for name, module in described_modules(model, frozenset()).items():
        if name not in known:
            yield name, dataclasses.replace(module, implemented=False)
        elif module.implemented and name not in PRIVATE_MODULES:
            yield name, dataclasses.replace(known[name], private=False)


def _joined(top: Model, mounted: Sequence[Model]) -> Model:
    """`top`, knowing all the sources and identities. Each type still judges by its own model's."""
    joined = copy.copy(top)
    data = joined.schema_data = copy.copy(top.schema_data)
    for model in mounted:
        data.modules = model.schema_data.modules | data.modules
        data.identity_adjs = model.schema_data.identity_adjs | data.identity_adjs
    return joined

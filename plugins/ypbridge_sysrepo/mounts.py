"""Reads what is mounted where (RFC 8528), from the operational data by which sysrepo knows it."""

from collections.abc import Iterator, Mapping
from typing import Any

from ypbridge.model.data.tree import Tree
from ypbridge.model.schema.listing import Wanted
from ypbridge.model.schema.mounts import Mount
from ypbridge.model.schema.nodes import Node
from ypbridge_sysrepo.connection import Connection

MODULE = "ietf-yang-schema-mount"
_MOUNTS = f"{MODULE}:schema-mounts"
_LIBRARY = "ietf-yang-library:yang-library"


def read_mounts(connection: Connection, points: Mapping[Node, str]) -> dict[str, Mount]:
    """By the path of each mount point that is in use. Blocks.

    Where the instances of an inline mount point differ, it gets the modules of them all.
    """
    if not points:
        return {}
    mounts = {}
    with connection.session("operational") as session:
        listed = session.get(f"/{_MOUNTS}", providers=False).get(_MOUNTS, {}).get("mount-point", ())
        used = {(entry["module"], entry["label"]): entry for entry in listed}
        for point, label in points.items():
            if (entry := used.get((point.module, label))) is None:
                continue
            document = session.get(f"{point.path}/{_LIBRARY}", providers=False)
            steps = [*(node.member for node in point.lineage), _LIBRARY, "module-set", "module"]
            if modules := _merged(_below(document, steps)):
                mounts[point.path] = Mount(modules, entry.get("config", True))
    return mounts


def _below(content: Any, steps: list[str]) -> Iterator[Tree]:
    for value in content if isinstance(content, list) else (content,):
        if not steps:
            yield value
        elif steps[0] in value:
            yield from _below(value[steps[0]], steps[1:])


def _merged(entries: Iterator[Tree]) -> tuple[Wanted, ...]:
    modules: dict[str, Wanted] = {}
    for entry in entries:
        before = modules.get(entry["name"], Wanted(entry["name"]))
        modules[before.name] = before._replace(
            revision=max(before.revision, entry.get("revision", "")),
            features=tuple(sorted({*before.features, *entry.get("feature", ())})),
        )
    return tuple(sorted(modules.values()))

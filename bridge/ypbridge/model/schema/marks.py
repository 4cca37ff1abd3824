"""What modules mark: NACM's `default-deny-*` extensions, password hashes and mount points.

They are read from the modules' statements. yangson drops an extension on a choice or a case, puts
one on a `uses` or an `augment` on the parent node, and keeps no chain of typedefs.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from yangson import schemanode
from yangson.datatype import DataType
from yangson.schemadata import SchemaContext

from ypbridge.model.schema.nodes import Node

_DENY_ALL = "ietf-netconf-acm:default-deny-all"
_DENY_WRITE = "ietf-netconf-acm:default-deny-write"
_MOUNT_POINT = "ietf-yang-schema-mount:mount-point"
_NAMED_NODES = frozenset(
    {"container", "list", "leaf", "leaf-list", "anydata", "anyxml"}
    | {"choice", "case", "rpc", "action", "notification", "input", "output"}
)


def mark(root: Node, model: Any) -> None:
    """Sets `deny_all`, `deny_write` and `password_hash` throughout a tree."""
    _read(model).apply(root)


def mount_labels(model: Any) -> dict[Any, str]:
    """The label of each of yangson's nodes that is a mount point (RFC 8528 §3.1)."""
    return _read(model).labels if "ietf-yang-schema-mount" in model.schema_data.implement else {}


def _read(model: Any) -> "_Marks":
    found = _Marks()
    data = model.schema_data
    for identifier, source in data.modules.items():
        name, revision = source.main_module
        if data.implement.get(name) == revision:
            context = SchemaContext(data, name, identifier)
            found.read(source.statement, model.schema, context, frozenset())
    return found


class _Marks:
    def __init__(self) -> None:
        #: By yangson's schema node, choices and cases included.
        self._extensions: defaultdict[Any, set[str]] = defaultdict(set)
        #: yangson's types of the leaves that hold hashes, by identity: leafrefs share them.
        self._hashes: set[int] = set()
        self.labels: dict[Any, str] = {}

    def read(self, statement: Any, yang: Any, context: Any, outer: frozenset[str]) -> None:
        """`statement` adds children to `yang`, and the extensions `outer` cover them."""
        for inner in statement.substatements:
            if inner.prefix or not context.schema_data.if_features(inner, context.text_mid):
                continue
            own = _extensions(inner, context)
            if inner.keyword == "uses":
                grouping, home = context.schema_data.get_definition(inner, context)
                self.read(grouping, yang, home, outer | own | _extensions(grouping, home))
                self.read(inner, yang, context, frozenset())
            elif inner.keyword in _NAMED_NODES and (child := _child(yang, inner, context)):
                self._note(child, inner, context, outer | own)
                self.read(inner, child, context, frozenset())
            elif inner.keyword in ("augment", "refine", "deviation"):
                route = context.schema_data.sni2route(inner.argument, context)
                if target := yang.get_schema_descendant(route):
                    self._amend(target, inner, context, own)

    def _amend(self, target: Any, statement: Any, context: Any, own: frozenset[str]) -> None:
        if statement.keyword == "augment":
            self.read(statement, target, context, own)
            return
        self._note(target, statement, context, own)
        for deviate in statement.find_all("deviate"):
            if deviate.argument in ("add", "replace"):
                self._note(target, deviate, context, _extensions(deviate, context))

    def _note(self, yang: Any, statement: Any, context: Any, extensions: frozenset[str]) -> None:
        self._extensions[yang] |= extensions
        if _MOUNT_POINT in extensions:
            labels = (s.argument for s in statement.substatements if s.keyword == "mount-point")
            self.labels[yang] = next(labels, "")
        if any(_is_hash(written, context) for written in statement.find_all("type")):
            self._hashes.add(id(yang.type))

    def apply(self, parent: Node) -> None:
        for node in (*parent.children.values(), *parent.operations.values()):
            extensions: set[str] = set()
            yang = node.yang
            while yang is not parent.yang:
                extensions.update(self._extensions.get(yang, ()))
                yang = yang.parent
            node.deny_all = _DENY_ALL in extensions
            node.deny_write = _DENY_WRITE in extensions
            if node.type is not None:
                node.password_hash = not self._hashes.isdisjoint(_reached(node.yang.type))
            self.apply(node)


def _extensions(statement: Any, context: Any) -> frozenset[str]:
    prefixes = context.schema_data.modules[context.text_mid].prefix_map
    return frozenset(
        f"{prefixes[inner.prefix][0]}:{inner.keyword}"
        for inner in statement.substatements
        if inner.prefix in prefixes
    )


def _child(parent: Any, statement: Any, context: Any) -> Any:
    name = statement.argument or statement.keyword
    child = parent.get_child(name, context.default_ns)
    # RFC 7950 §7.9.2: a node written directly in a choice gets a case of the same name.
    if isinstance(child, schemanode.CaseNode) and statement.keyword != "case":
        return child.get_child(name, context.default_ns)
    return child


def _is_hash(written: Any, context: Any) -> bool:
    """Whether a `type` is RFC 7317's crypt-hash, derives from it or is a union with it."""
    if written.argument.rpartition(":")[2] == "crypt-hash":
        return True
    if written.argument not in DataType.dtypes:
        written, context = context.schema_data.get_definition(written, context)
    return any(_is_hash(inner, context) for inner in written.find_all("type"))


def _reached(start: Any) -> Iterator[int]:
    """The identities of a type, of its members and of what its leafrefs lead to."""
    seen, waiting = set(), [start]
    while waiting:
        datatype = waiting.pop()
        if datatype is not None and id(datatype) not in seen:
            seen.add(id(datatype))
            yield id(datatype)
            waiting += [*getattr(datatype, "types", ()), getattr(datatype, "ref_type", None)]

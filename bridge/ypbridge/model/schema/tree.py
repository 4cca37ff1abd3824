"""Turns yangson's model into our own nodes and descriptions of modules."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from yangson import schemanode

from ypbridge.model.schema.counterparts import tie
from ypbridge.model.schema.marks import mark
from ypbridge.model.schema.nodes import Kind, LeafType, Module, Node
from ypbridge.model.schema.sampled import COUNTER_TYPES, is_gauge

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


#: A Redis hash is read and changes as a whole, and a row for each field would cost 20 times more.
INLINE_LISTS = frozenset({"/ypbridge-sonic:sonic/table/row/field"})


def node_tree(model: Any) -> Node:
    root = Node(Kind.ROOT, "", "", None, model.schema)
    root.config = True
    _add_children(root, model.schema, model, derived_typedefs(model, COUNTER_TYPES))
    mark(root, model)
    tie(root)
    for top in root.children.values():
        top.is_sourced = top.module in model.sourced
        top.by_name_only = top.module in model.stand_ins and (
            bool(top.counterparts) or top.module == "ypbridge-sonic"
        )
    return root


def graft(point: Node, model: Any, config: bool) -> None:
    """Makes a model's top-level nodes children of a node."""
    top = Node(Kind.ROOT, "", "", None, model.schema)
    own = {*point.children.values(), *point.operations.values()}
    _add_children(point, model.schema, model, derived_typedefs(model, COUNTER_TYPES))
    top.children = {name: node for name, node in point.children.items() if node not in own}
    top.operations = {name: node for name, node in point.operations.items() if node not in own}
    mark(top, model)
    for node in () if config else top.walk():
        node.config = False


def described_modules(model: Any, private: frozenset[str]) -> dict[str, Module]:
    """Of several revisions, the one that is listed last."""
    sources = model.schema_data.modules
    return {
        entry["name"]: _module(entry, sources[entry["name"], entry["revision"]], private)
        for entry in model.yang_library["ietf-yang-library:modules-state"]["module"]
    }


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
        namespace=argument("namespace") or entry.get("namespace", ""),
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


def _add_children(parent: Node, yang: Any, model: Any, counters: frozenset[str]) -> None:
    for child in getattr(yang, "children", ()):
        kind = next((kind for cls, kind in _KINDS if isinstance(child, cls)), None)
        if kind is None:
            _add_children(parent, child, model, counters)
            continue
        node = Node(kind, child.ns, child.name, parent, child)
        node.config = parent.config and child.config
        node.presence = getattr(child, "presence", False)
        node.keys = tuple(name for name, _ in getattr(child, "keys", ()))
        node.is_inline = node.path in INLINE_LISTS
        if kind in (Kind.LEAF, Kind.LEAF_LIST):
            node.type = _leaf_type(child.type)
            # A counter stays one when a deviation makes it a plain number.
            typedefs = {node.type.typedef, model.replaced_types.get(child, child.type).name}
            node.sampled = (
                not node.config
                and node.name not in parent.keys
                and (bool(typedefs & counters) or is_gauge(node))
            )
        is_data = kind not in (Kind.OPERATION, Kind.NOTIFICATION)
        (parent.children if is_data else parent.operations)[node.member] = node
        _add_children(node, child, model, counters)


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

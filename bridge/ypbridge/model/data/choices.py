"""What YANG's choices imply: which nodes exclude each other, and which defaults are in use."""

from collections.abc import Collection, Iterator
from typing import Any

from yangson.schemanode import CaseNode, ChoiceNode, DataNode, SchemaTreeNode

from ypbridge.model.data.tree import Tree
from ypbridge.model.errors import DataError
from ypbridge.model.schema.nodes import Kind, Node


def rivals(node: Node) -> set[str]:
    """The member names of the siblings that are in another case of one of the node's choices."""
    found: set[str] = set()
    case, above = None, node.yang.parent
    while above is not None and not isinstance(above, DataNode):
        if isinstance(above, CaseNode):
            case = above
        elif isinstance(above, ChoiceNode):
            found |= set(members(above)) - set(members(case))
        above = above.parent
    return found


def check_one_case(parent: Node, present: Collection[str], place: str) -> None:
    """RFC 7950 §8.3.1."""
    for member in present:
        if clash := rivals(parent.children[member]).intersection(present):
            reason = f"{member!r} and {min(clash)!r} are alternatives: give only one"
            raise DataError(reason, place, "bad-element")


def members(branch: Any) -> list[str]:
    """The member names of the data nodes in one of yangson's choices or cases."""
    return [child.iname() for child in branch.data_children()]


def in_force(branch: Any, value: Tree) -> Iterator[Any]:
    """yangson's data nodes and choices under `branch`, leaving out cases that were not chosen.

    Those with a `when` are left out too, unless present: one value is too little to judge it by.
    """
    for child in branch.children:
        if isinstance(child, SchemaTreeNode):
            continue
        names = [child.iname()] if isinstance(child, DataNode) else members(child)
        present = any(name in value for name in names)
        if child.when and not present:
            continue
        if isinstance(child, CaseNode) and not present and not _is_default_case(child, value):
            continue
        if isinstance(child, DataNode | ChoiceNode):
            yield child
        if not isinstance(child, DataNode):
            yield from in_force(child, value)


def with_defaults(node: Node, value: Any) -> Any:
    """A value of `node`, or all entries of a list, with the defaults in use filled in."""
    if not node.children:
        return value
    if isinstance(value, list):
        return [with_defaults(node, entry) for entry in value]
    filled = dict(value)
    for yang in in_force(node.yang, value):
        child = None if isinstance(yang, ChoiceNode) else node.children.get(yang.iname())
        if child is None:
            continue
        if child.member in value:
            filled[child.member] = with_defaults(child, value[child.member])
        elif child.config == node.config and (default := _default(child)) is not None:
            filled[child.member] = default
    return filled


def _default(node: Node) -> Any:
    if node.kind is Kind.CONTAINER and not node.presence:
        return with_defaults(node, {}) or None
    if node.type is None or node.yang.default is None:
        return None
    if node.kind is Kind.LEAF_LIST:
        return [node.yang.type.to_raw(each) for each in node.yang.default]
    return node.yang.type.to_raw(node.yang.default)


def _is_default_case(case: Any, value: Tree) -> bool:
    choice = case.parent
    while not isinstance(choice, ChoiceNode):
        choice = choice.parent
    return choice.default_case == case.qual_name and not any(m in value for m in members(choice))

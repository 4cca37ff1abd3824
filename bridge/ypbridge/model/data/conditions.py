"""Finds the nodes whose `when` an edit has made false (RFC 7950 §8.2)."""

from collections.abc import Iterator
from typing import Any

from yangson.exceptions import YangsonException
from yangson.schemanode import DataNode

from ypbridge.model.data.tree import Tree, key_of
from ypbridge.model.schema.nodes import Node, Schema
from ypbridge.model.syntax.ypath import Step

Path = tuple[Step, ...]
#: A node, its content, and the members and positions that lead to its parent.
_Found = tuple[Node, Any, tuple[str | int, ...]]


def lapsed(schema: Schema, old: Tree, new: Tree) -> list[Path]:
    """The nodes that are the same in both trees, and whose conditions hold only in `old`.

    A node that the edit itself wrote is not among them: that is an error, for validation to find.
    """
    before = dict(_conditional(schema.root, old, (), ()))
    if not before:
        return []
    after = dict(_conditional(schema.root, new, (), ()))
    try:
        old_root, new_root = schema.model.from_raw(old), schema.model.from_raw(new)
        return [
            path
            for path, found in after.items()
            if path in before
            and before[path][1] == found[1]
            and not _holds(new_root, found)
            and _holds(old_root, before[path])
        ]
    except YangsonException:
        return []  # Validation says what is wrong.


def _conditional(
    parent: Node, value: Tree, path: Path, route: tuple[str | int, ...]
) -> Iterator[tuple[Path, _Found]]:
    for member, content in value.items():
        if (node := parent.children.get(member)) is None:
            continue
        if node.yang.when or _enclosing_conditions(node):
            yield (*path, Step(member)), (node, content, route)
        if node.keys:
            for index, entry in enumerate(content):
                step = Step(member, tuple(zip(node.keys, key_of(node, entry), strict=True)))
                yield from _conditional(node, entry, (*path, step), (*route, member, index))
        elif node.children:
            yield from _conditional(node, content, (*path, Step(member)), (*route, member))


def _enclosing_conditions(node: Node) -> list[Any]:
    """Those of the choices, cases, uses and augments between a node and its parent."""
    conditions = []
    above = node.yang.parent
    while above is not None and not isinstance(above, DataNode):
        conditions += [above.when] if above.when else []
        above = above.parent
    return conditions


def _holds(instance: Any, found: _Found) -> bool:
    node, _, route = found
    for step in route:
        instance = instance[step]
    # RFC 7950 §7.21.5: a node's own condition is evaluated on a dummy in its place.
    own = node.yang.when
    if own and not own.evaluate(instance.put_member(node.member, (None,))):
        return False
    return all(condition.evaluate(instance) for condition in _enclosing_conditions(node))

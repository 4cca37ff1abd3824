"""Sets the agent's account of an entry beside another daemon's."""

from collections.abc import Iterator

from ypbridge.model.data.tree import Tree, key_of
from ypbridge.model.schema.nodes import Kind, Node


def gaps(node: Node, ours: Tree, theirs: Tree) -> Tree:
    """What `ours` has and `theirs` lacks, with the keys that lead there."""
    missing = {}
    for member, content in ours.items():
        child, other = node.children.get(member), theirs.get(member)
        if other is None or member in node.keys:
            missing[member] = content
        elif child is not None and child.keys:
            known = {key_of(child, entry): entry for entry in other}
            missing[member] = [gaps(child, e, known.get(key_of(child, e), {})) for e in content]
        elif child is not None and child.kind is Kind.CONTAINER:
            missing[member] = gaps(child, content, other)
    return missing


def differences(node: Node, ours: Tree, theirs: Tree) -> Iterator[Node]:
    """The leaves that both have, with different values."""
    for member, other in theirs.items():
        child, content = node.children.get(member), ours.get(member)
        if child is None or content is None or content == other:
            continue
        if child.keys:
            known = {key_of(child, entry): entry for entry in content}
            for entry in other:
                yield from differences(child, known.get(key_of(child, entry), {}), entry)
        elif child.kind is Kind.CONTAINER:
            yield from differences(child, content, other)
        else:
            yield child

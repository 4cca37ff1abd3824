"""Instance data as XPath's tree of nodes, made only as far as an expression walks it."""

from collections.abc import Hashable, Iterator
from typing import Any

from ypbridge.model.data.expressions import is_named
from ypbridge.model.filters.picks import entries_of, entry_name
from ypbridge.model.filters.xpath.syntax import Step
from ypbridge.model.schema.nodes import Kind, Node


class Instance:
    """The root, an element, or (`is_text`) the text in a leaf's element."""

    __slots__ = ("entry", "is_text", "node", "order", "parent", "value")

    def __init__(
        self,
        node: Node,
        value: Any,
        parent: "Instance | None" = None,
        order: tuple[int, ...] = (),
        entry: Hashable = None,
        is_text: bool = False,
    ) -> None:
        self.node = node
        self.value = value
        self.parent = parent
        #: Identifies the instance, and sorts in document order.
        self.order = order
        #: Its name in its list or leaf-list, as `entry_name` gives it.
        self.entry = entry
        self.is_text = is_text

    def children(self, step: Step | None = None) -> Iterator["Instance"]:
        """All children, or at least those that pass the step's node test."""
        node = self.node
        if node.type is not None:
            if not self.is_text and self.value not in ("", [None]):
                yield Instance(node, self.value, self, (*self.order, 0, 0), is_text=True)
            return
        if not node.children:
            return
        name = step.test if step and step.test != "*" and step.test != "node()" else None
        for rank, (member, content) in enumerate(self.value.items()):
            child = node.children.get(member)
            if child is None or (name is not None and child.name != name):
                continue
            if child.kind is Kind.LIST or child.kind is Kind.LEAF_LIST:
                for index, (entry, value) in enumerate(entries_of(child, content)):
                    yield Instance(child, value, self, (*self.order, rank, index), entry)
            else:
                yield Instance(child, content, self, (*self.order, rank, 0))

    def descendants(self) -> Iterator["Instance"]:
        for child in self.children():
            yield child
            yield from child.descendants()

    def ancestors(self) -> Iterator["Instance"]:
        above = self.parent
        while above is not None:
            yield above
            above = above.parent

    def along(self, step: Step) -> Iterator["Instance"]:
        """What lies on the step's axis: nearest first on a reverse one, else in document order."""
        axis = step.axis
        if axis.endswith("self"):
            yield self
        if axis == "child":
            yield from self.children(step)
        elif axis.startswith("descendant"):
            yield from self.descendants()
        elif axis.startswith("ancestor"):
            yield from self.ancestors()
        elif axis == "parent" and self.parent is not None:
            yield self.parent
        elif axis.endswith("sibling"):
            yield from self._siblings(axis == "following-sibling")
        elif axis in ("following", "preceding"):
            for level in (self, *self.ancestors()):
                for sibling in level._siblings(axis == "following"):
                    subtree = [sibling, *sibling.descendants()]
                    yield from subtree if axis == "following" else reversed(subtree)

    def _siblings(self, following: bool) -> Iterator["Instance"]:
        """Made as they are asked for, so that the work is in step with what is yielded."""
        if self.parent is None or self.is_text:
            return
        members = list(self.parent.value.items())
        own_rank, own_index = self.order[-2:]
        for rank in range(own_rank, len(members)) if following else range(own_rank, -1, -1):
            member, content = members[rank]
            node = self.parent.node.children.get(member)
            if node is None:
                continue
            repeats = node.kind in (Kind.LIST, Kind.LEAF_LIST)
            indexes = range(len(content) if repeats else 1)
            if rank == own_rank:
                indexes = indexes[own_index + 1 :] if following else indexes[:own_index]
            for index in indexes if following else reversed(indexes):
                value = content[index] if repeats else content
                entry = entry_name(node, value, index) if repeats else None
                yield Instance(node, value, self.parent, (*self.parent.order, rank, index), entry)


def passes(step: Step, node: Node, is_text: bool) -> bool:
    """Whether an instance of the node passes the step's node test."""
    if step.test == "node()":
        return True
    return step.test == "text()" if is_text else is_named(node, step.module, step.test)

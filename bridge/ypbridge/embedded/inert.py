"""Configuration that the schema has, and on which nothing acts where there is no sysrepo."""

from collections.abc import Collection, Iterator
from typing import Any

from ypbridge.engine.datastore import EMBEDDED_AGENT_MODULES
from ypbridge.model.data.normalize import predicate
from ypbridge.model.data.tree import Tree, text
from ypbridge.model.errors import DataError
from ypbridge.model.schema.nodes import Kind, Node, Schema

_INTERFACES = "/ietf-interfaces:interfaces"
# The description is reported, and the module demands a type beside it.
_IN_USE = {
    _INTERFACES,
    *(f"{_INTERFACES}/interface{below}" for below in ("", "/name", "/type", "/description")),
}
_REASON = "the agent does not configure the router; of an interface it takes only the description"


def refuse_inert(schema: Schema, before: Tree, after: Tree, acted_on: Collection[str]) -> None:
    """Raises DataError if an edit sets such a node. What a file brought may stay, or be deleted."""
    old = set(_inert(schema.root, before, "", acted_on))
    for place, value in _inert(schema.root, after, "", acted_on):
        if (place, value) not in old:
            raise DataError(_REASON, place, "operation-not-supported")


def inert_warning(schema: Schema, running: Tree) -> str | None:
    places = [place for place, _ in _inert(schema.root, running, "", EMBEDDED_AGENT_MODULES)]
    if not places:
        return None
    more = f" and {len(places) - 1} more have" if places[1:] else " has"
    return f"{places[0]}{more} no effect: {_REASON}"


def _inert(
    parent: Node, value: Tree, above: str, acted_on: Collection[str]
) -> Iterator[tuple[str, str]]:
    """The place and the value of each leaf, and of each container that means something itself."""
    for member, content in value.items():
        node = parent.children.get(member)
        if node is None or node.lineage[0].module in acted_on:
            continue
        entries: list[Any] = content if node.kind in (Kind.LIST, Kind.LEAF_LIST) else [content]
        for entry in entries:
            place = f"{above}/{member}{predicate(node, entry)}"
            if node.children:
                yield from _inert(node, entry, place, acted_on)
            if node.path not in _IN_USE and (node.presence or not node.children):
                yield place, "" if node.presence else text(entry)

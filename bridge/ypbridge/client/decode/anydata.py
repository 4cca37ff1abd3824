"""Where in the schema the anydata of a notification is rooted."""

from typing import Any

from ypbridge.client.decode.envelope import local_name
from ypbridge.client.decode.leaves import schema_node
from ypbridge.client.decode.paths import parse_path
from ypbridge.model.errors import FilterError
from ypbridge.model.schema.nodes import Node

_AT_THE_ROOT = ("contents", "notification-contents", "notification", "datastore-contents")


class Roots:
    """Follows one message in document order, as the paths come before the data."""

    def __init__(self) -> None:
        self._paths: dict[str, tuple[str, ...]] = {}

    def note(self, name: str, value: Any) -> None:
        if name in ("path-prefix", "target") and isinstance(value, str):
            try:
                self._paths[name] = tuple(step.name for step in parse_path(value).steps)
            except FilterError:
                self._paths[name] = ("",)

    def parent_of_content(self, name: str) -> Node | None:
        if name == "data":
            return _node_at(self._paths.get("path-prefix", ()))
        if name == "value" and "target" in self._paths:
            return _node_at(self._paths["target"][:-1])
        return schema_node(()) if name in _AT_THE_ROOT else None


def _node_at(members: tuple[str, ...]) -> Node | None:
    """By the modules' names if they fit: two modules may have nodes of one name."""
    node = schema_node(())
    for member in members:
        node = node and node.find(member)
    return node or schema_node(tuple(map(local_name, members)))


def child_of(parent: Node | None, qualified: str) -> Node | None:
    if parent is None:
        return None
    return parent.find(qualified) or parent.operations.get(qualified)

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
                self._paths[name] = tuple(local_name(s.name) for s in parse_path(value).steps)
            except FilterError:
                self._paths[name] = ("",)

    def parent_of_content(self, name: str) -> Node | None:
        if name == "data":
            return schema_node(self._paths.get("path-prefix", ()))
        if name == "value" and "target" in self._paths:
            return schema_node(self._paths["target"][:-1])
        return schema_node(()) if name in _AT_THE_ROOT else None


def child_of(parent: Node | None, qualified: str) -> Node | None:
    if parent is None:
        return None
    return parent.find(qualified) or parent.operations.get(qualified)

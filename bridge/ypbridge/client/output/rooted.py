"""A notification's data as it was spelt, with the modules that a `Place` leaves out."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from ypbridge.client.decode.envelope import Notification, local_name, members
from ypbridge.client.decode.paths import parse_path
from ypbridge.model.syntax.ypath import Step


class Piece(NamedTuple):
    #: What it replaces or deletes.
    target: tuple[Step, ...]
    #: The node whose members `data` holds.
    base: tuple[Step, ...]
    data: dict[str, Any]


def pieces(notification: Notification) -> Iterator[Piece]:
    """Raises FilterError for a malformed path."""
    content = notification.content
    if notification.name == "update":
        prefix = _steps(content.get("path-prefix"))
        for record in map(members, listed(content.get("updates"))):
            below, data = _steps(record.get("target-path")), _object(record.get("data"))
            # The draft's examples repeat the last node of the prefix at the top of the data.
            repeats = not below and _begins_with_last(prefix, data)
            yield Piece((*prefix, *below), prefix[:-1] if repeats else prefix, data)
    elif notification.name == "push-update":
        yield Piece((), (), _object(content.get("datastore-contents")))
    elif notification.name == "push-change-update":
        patch = members(members(content.get("datastore-changes")).get("yang-patch"))
        for edit in map(members, listed(patch.get("edit"))):
            target, data = _steps(edit.get("target")), _object(edit.get("value"))
            yield Piece(target, target[:-1] if _begins_with_last(target, data) else target, data)


def listed(value: Any) -> list[dict[str, Any]]:
    """A list's entries, or a container as the only one."""
    return [each for each in (value if isinstance(value, list) else [value]) if type(each) is dict]


def _steps(path: Any) -> tuple[Step, ...]:
    return parse_path(path).steps if isinstance(path, str) else ()


def _object(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _begins_with_last(steps: tuple[Step, ...], data: dict[str, Any]) -> bool:
    return bool(steps) and list(map(local_name, data)) == [local_name(steps[-1].name)]

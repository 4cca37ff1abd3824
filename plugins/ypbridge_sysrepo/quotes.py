"""Refuses the commits on which sysrepo would abort this process.

It names each changed node in `netconf-config-change`, and no path can hold a key with both kinds of
quote. It builds that notification only if somebody listens or it is kept for replay.
"""

from collections.abc import Iterator
from typing import Any

from ypbridge.model.data.tree import Key, Tree, key_of, text
from ypbridge.model.errors import DataError
from ypbridge.model.schema.nodes import Kind, Node
from ypbridge_sysrepo.connection import Connection

_MODULE = "ietf-netconf-notifications"


def check_announceable(connection: Connection, root: Node, before: Tree, after: Tree) -> None:
    """Blocks."""
    if (node := next(_unnameable(root, before, after), None)) and is_announced(connection):
        reason = "sysrepo cannot announce the change of an entry that has both ' and \" in its key"
        raise DataError(reason, node.path, "operation-not-supported")


def _unnameable(node: Node, before: Tree, after: Tree) -> Iterator[Node]:
    for member in before | after:
        child, old, new = node.children.get(member), before.get(member), after.get(member)
        if child is None or old == new:
            continue
        if child.kind is Kind.CONTAINER:
            yield from _unnameable(child, old or {}, new or {})
        elif child.keys or child.kind is Kind.LEAF_LIST:
            was, now = _by_key(child, old), _by_key(child, new)
            moved = child.yang.user_ordered and list(was) != list(now)[: len(was)]
            for key in was | now:
                changed = moved or was.get(key) != now.get(key)
                if changed and any("'" in part and '"' in part for part in key):
                    yield child
                elif child.keys:
                    yield from _unnameable(child, was.get(key, {}), now.get(key, {}))


def _by_key(node: Node, entries: list[Any] | None) -> dict[Key, Any]:
    return {key_of(node, each) if node.keys else (text(each),): each for each in entries or ()}


def is_announced(connection: Connection) -> bool:
    sr, replay = connection.sr, connection.sr.ffi.new("int *")
    sr.sr_get_module_replay_support(connection.pointer, _MODULE.encode(), sr.ffi.NULL, replay)
    module = f"/sysrepo-monitoring:sysrepo-state/module[name='{_MODULE}']"
    with connection.session("operational") as session:
        return bool(
            replay[0] or session.get(f"{module}/subscriptions/notification-sub", providers=False)
        )

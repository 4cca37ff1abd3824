"""A user's edit of running, whose answer tells nothing that the user may not read."""

import asyncio
import re
from collections.abc import Collection, Sequence
from typing import Any

from ypbridge.auth.audit import differences
from ypbridge.auth.filters import check_filter_references
from ypbridge.auth.policy import AccessPolicy
from ypbridge.engine.datastore import Datastore
from ypbridge.engine.store import Author
from ypbridge.model.access.rights import AccessRules
from ypbridge.model.data.apply import Edit, apply_edits, edited_modules
from ypbridge.model.data.tree import Tree
from ypbridge.model.data.validate import validate_config
from ypbridge.model.errors import DataError
from ypbridge.model.schema.nodes import Node, Schema

_NOT_ABOUT_DATA = frozenset({"in-use", "lock-denied"})
_PATH_START = re.compile(r"/([\w.-]+:[\w.-]+)")


async def edit_as(
    author: Author,
    policy: AccessPolicy,
    datastore: Datastore,
    schema: Schema,
    edits: Sequence[Edit],
) -> str:
    """Applies all of the edits or none. Returns what has changed, for the log."""
    user = author.user
    assert user is not None
    versions: list[Tree] = []
    changed = ""

    def change(before: Tree) -> Tree:
        nonlocal changed
        rules = policy.rules
        rules.check_edits(user, before, edits)
        after = apply_edits(schema, before, edits)
        rules.check_write(user, before, after)
        check_filter_references(rules, user, before, after)
        _check_storable(schema, schema.root, after)
        versions[:], changed = (before, after), differences(schema.root, before, after)
        return after

    modules = {name for name in edited_modules(schema, edits) if not schema.modules[name].private}
    if not modules:
        await asyncio.to_thread(change, {})
        return changed
    try:
        await datastore.edit(modules, change, author)
    except DataError as error:
        if not versions or error.tag in _NOT_ABOUT_DATA:
            raise
        # The datastore and the router's daemons have checked all data, hidden or not.
        rules = policy.rules
        visible = await asyncio.to_thread(lambda: [rules.prune(user, each) for each in versions])
        if visible == versions and not _names_hidden_module(rules, user, error, modules):
            raise
        shown = await _fault_in(visible[1], rules, datastore)
        if shown is not None and _is_same(shown, error):
            raise shown from None
        reason = "the edit failed, for a reason that could quote data that you may not read"
        raise DataError(reason, tag=error.tag) from None
    return changed


def _check_storable(schema: Schema, node: Node, value: Any) -> None:
    if node.parent is not None and schema.modules[node.module].private:
        reason = f"{node.module} is served on this port only, so sysrepo cannot store its nodes"
        raise DataError(reason, node.path, "operation-not-supported")
    for entry in (value if isinstance(value, list) else [value]) if node.children else ():
        for member, content in entry.items():
            if member in node.children:
                _check_storable(schema, node.children[member], content)


def _names_hidden_module(
    rules: AccessRules, user: str, error: DataError, edited: Collection[str]
) -> bool:
    """sysrepo also checks the modules that refer to the edited ones."""
    tops = (rules.schema.root.children.get(name) for name in _PATH_START.findall(str(error)))
    return any(top and top.module not in edited and not rules.reads_all(user, top) for top in tops)


async def _fault_in(document: Tree, rules: AccessRules, datastore: Datastore) -> DataError | None:
    try:
        valid = await asyncio.to_thread(validate_config, rules.schema, document)
        datastore.application.check(valid)
    except DataError as error:
        return error
    return None


def _is_same(shown: DataError, real: DataError) -> bool:
    """The readable part can have faults of its own, such as a mandatory leaf that is hidden."""
    if real.path:
        return (shown.path, shown.tag) == (real.path, real.tag)
    return f'"{shown.path}"' in real.reason

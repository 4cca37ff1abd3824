"""A user's edit of running, whose answer tells nothing that the user may not read."""

import asyncio
import re
from collections.abc import Callable, Collection, Sequence

from ypbridge.auth.filters import check_filter_references
from ypbridge.auth.policy import AccessPolicy
from ypbridge.engine.datastore import Datastore
from ypbridge.engine.store import Author
from ypbridge.model.access.rights import AccessRules
from ypbridge.model.data.edits import Edit
from ypbridge.model.data.tree import Tree
from ypbridge.model.data.validate import validate_config
from ypbridge.model.errors import DataError

_NOT_ABOUT_DATA = frozenset({"in-use", "lock-denied"})
_PATH_START = re.compile(r"/([\w.-]+:[\w.-]+)")


async def edit_as(
    author: Author,
    policy: AccessPolicy,
    datastore: Datastore,
    modules: Collection[str],
    edits: Sequence[Edit],
    change: Callable[[Tree], Tree],
) -> None:
    """`Datastore.edit`, for a `change` that applies the `edits` and judges what they make."""
    user = author.user
    assert user is not None
    versions: list[Tree] = []

    def noted(before: Tree) -> Tree:
        policy.rules.check_edits(user, before, edits)
        after = change(before)
        check_filter_references(policy.rules, user, before, after)
        versions[:] = before, after
        return after

    try:
        await datastore.edit(modules, noted, author)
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
        reason = f"the edit failed, for a reason that could quote what {user!r} may not read"
        raise DataError(reason, tag=error.tag) from error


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

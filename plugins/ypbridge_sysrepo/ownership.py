"""Keeps an agent that is not root from damaging the files of modules that others own.

sysrepo stores a module's data in a new file, which it then renames over the old one.
"""

import contextlib
import os
import stat
from collections.abc import Iterator

from ypbridge.model.errors import DataError
from ypbridge_sysrepo.connection import Connection
from ypbridge_sysrepo.files import running_file


def check_editable(connection: Connection, module: str) -> None:
    """In a sticky folder only the owner can rename, whatever the group may do.

    sysrepo would find that out halfway through the commit, and leave our file for the next editor.
    """
    file = running_file(connection, module)
    with contextlib.suppress(OSError):
        folder = file.parent.stat()
        owners = 0, file.stat().st_uid, folder.st_uid
        if folder.st_mode & stat.S_ISVTX and os.geteuid() not in owners:
            reason = f"the agent's user does not own {module} in sysrepo; see sysrepoctl --owner"
            raise DataError(reason, tag="access-denied")


@contextlib.contextmanager
def keeping_group(connection: Connection, module: str | None, datastore: str) -> Iterator[None]:
    """The new file of another's module gets our own group, which would shut its group out."""
    if module is None:
        yield
        return
    sr, null = connection.sr, connection.sr.ffi.NULL
    place = connection.pointer, module.encode(), connection.datastore(datastore)

    def access() -> tuple[str, int]:
        group, mode = sr.ffi.new("char **"), sr.ffi.new("mode_t *")
        sr.sr_get_module_ds_access(*place, null, group, mode)
        name = sr.text(group[0])
        connection.ly.free(group[0])
        return name, mode[0]

    group, mode = access()
    yield
    if group and access()[0] != group:
        with connection.explained(f"cannot give {module} back to the group {group}") as check:
            check(sr.sr_set_module_ds_access(*place, null, group.encode(), mode))

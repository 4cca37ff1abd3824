"""Puts the agent's modules into sysrepo, and takes them out again."""

import contextlib
import grp
import os
import pwd
import stat
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from ypbridge.model.data.tree import Tree
from ypbridge.model.errors import YpbridgeError
from ypbridge.model.schema.library import bundled_file, bundled_folders, bundled_schema
from ypbridge.model.schema.modules import SHARED_MODULES
from ypbridge_sysrepo.connection import Connection
from ypbridge_sysrepo.modules import implemented, installed_modules, is_ours

# Besides our own, the modules whose older revisions lack nodes that the agent reports.
_KEPT_CURRENT = ("ietf-interfaces", "ietf-ip")

_READ, _WRITE = stat.S_IRGRP, stat.S_IRGRP | stat.S_IWGRP
_FULL_ACCESS = dict.fromkeys(("startup", "running", "candidate", "operational"), _WRITE)
# What the agent needs of modules that others installed. Providing data takes write access.
_NEEDED_ACCESS = {
    "ietf-interfaces": {"running": _READ, "operational": _WRITE},
    "ietf-netconf-acm": {"running": _READ},
    "ietf-system-capabilities": {"operational": _WRITE},
    "sysrepo-monitoring": {"operational": _READ},
}


def install(user: str | None = None) -> Iterator[str]:
    """Installs, updates and enables what is missing. Yields a line for each thing done.

    `user` is the one that the agent will run as, if not this one.
    """
    try:
        pwd.getpwnam(user or "root")
    except KeyError:
        raise YpbridgeError(f"there is no user {user!r}") from None
    with contextlib.closing(Connection()) as connection:
        before = implemented(installed_modules(connection))
        # First, since this works even while the modules are held.
        for name in before:
            access = _FULL_ACCESS if is_ours(name) else _NEEDED_ACCESS.get(name, {})
            yield from _grant(connection, name, access)
            yield from _hand_over(connection, name, user)
        yield from _install_modules(connection, before)
    # After a removal and a boot, sysrepo can give the new set of modules the content id that the
    # connection knows already, so that only a new connection sees them.
    with contextlib.closing(Connection()) as connection:
        present = implemented(installed_modules(connection))
        for name in (name for name in present if name not in before):
            list(_grant(connection, name, _FULL_ACCESS))  # Part of installing it: no news.
            yield from _hand_over(connection, name, user)
        for name, wanted in SHARED_MODULES.items():
            for feature in sorted({*wanted} - {*present[name].get("feature", ())}):
                with _changing(connection, f"cannot enable {feature} in {name}") as check:
                    enable = connection.sr.sr_enable_module_feature
                    check(enable(connection.pointer, name.encode(), feature.encode()))
                yield f"enabled feature {feature} of {name}"


def remove() -> Iterator[str]:
    """Removes our modules with their data. The standard ones stay: others may use them by now."""
    with contextlib.closing(Connection()) as connection:
        present = implemented(installed_modules(connection))
        ours = [name for name in SHARED_MODULES if name in present and is_ours(name)]
        # For the next boot sysrepo stores the content id from before the last removal. Were it
        # that of the whole set, running daemons would not notice the set's return.
        for group in filter(None, (ours[1:], ours[:1])):
            what = "cannot remove the modules (is the agent running?)"
            with _changing(connection, what) as check:
                names = _strings(connection, group)
                check(connection.sr.sr_remove_modules(connection.pointer, names, 0))
            yield from (f"removed {name}" for name in group)


def _install_modules(connection: Connection, present: dict[str, Tree]) -> Iterator[str]:
    sr, pointer = connection.sr, connection.pointer
    # sysrepo's own copy of an imported module comes first: other daemons use that one.
    folders = [sr.text(sr.sr_yang_module_dir()), *map(str, bundled_folders())]
    search_path = os.fsencode(":".join(folders))
    bundled = bundled_schema().modules

    def update(names: Iterable[str]) -> Iterator[str]:
        installed = (name for name in names if name in present)
        if old := [n for n in installed if present[n]["revision"] < bundled[n].revision]:
            with _changing(connection, f"cannot update {', '.join(old)}") as check:
                check(sr.sr_update_modules(pointer, _files(connection, old), search_path))
            yield from (f"updated {name} to {bundled[name].revision}" for name in old)

    yield from update(_KEPT_CURRENT)
    if missing := [name for name in SHARED_MODULES if name not in present]:
        features = [_strings(connection, SHARED_MODULES[name]) for name in missing]
        arrays = [sr.ffi.new("char *[]", each) for each in features]
        with _changing(connection, f"cannot install {', '.join(missing)}") as check:
            files = _files(connection, missing)
            check(sr.sr_install_modules(pointer, files, search_path, arrays))
        yield from (f"installed {name}" for name in missing)
    # Last, because an update cannot bring in a module that the new revision augments.
    yield from update(filter(is_ours, SHARED_MODULES))


@contextlib.contextmanager
def _changing(connection: Connection, what: str) -> Iterator[Callable[[int], None]]:
    """For a change of modules, which waits until no other program holds them."""
    with connection.explained(what) as check:

        def check_change(code: int) -> None:
            if code == connection.sr.SR_ERR_TIME_OUT:
                raise YpbridgeError(
                    f"{what}: another program holds sysrepo's modules, as netopeer2 does for each "
                    "open session. Close the NETCONF sessions, or stop netopeer2, and try again"
                )
            check(code)

        yield check_change


def _grant(connection: Connection, module: str, access: dict[str, int]) -> Iterator[str]:
    """Opens a module to the repository's group, of which the agent's user is a member."""
    sr, name = connection.sr, module.encode()
    group = grp.getgrgid(connection.repository.stat().st_gid).gr_name
    for datastore, bits in access.items():
        place = connection.pointer, name, connection.datastore(datastore)
        owning_group, mode = sr.ffi.new("char **"), sr.ffi.new("mode_t *")
        with connection.explained(f"cannot open {module} to the group {group}") as check:
            check(sr.sr_get_module_ds_access(*place, sr.ffi.NULL, owning_group, mode))
            current = sr.text(owning_group[0])
            connection.ly.free(owning_group[0])
            granted = mode[0] << 3 | (mode[0] if current == group else 0)
            if granted & bits == bits:
                continue
            if current != group and mode[0] & ~(mode[0] << 3) & stat.S_IRWXG:
                yield f"left {module} in {datastore} to the group {current}: add the agent's user"
                continue
            check(sr.sr_set_module_ds_access(*place, sr.ffi.NULL, group.encode(), mode[0] | bits))
        yield f"opened {module} in {datastore} to the group {group}"


def _hand_over(connection: Connection, module: str, user: str | None) -> Iterator[str]:
    """Running is a file in a sticky folder, so only its owner and root can replace it."""
    if user is None or not is_ours(module):
        return
    sr, changed = connection.sr, False
    owner, mode = sr.ffi.new("char **"), sr.ffi.new("mode_t *")
    for datastore in _FULL_ACCESS:
        place = connection.pointer, module.encode(), connection.datastore(datastore)
        with connection.explained(f"cannot give {module} to {user}") as check:
            check(sr.sr_get_module_ds_access(*place, owner, sr.ffi.NULL, mode))
            if sr.text(owner[0]) != user:
                check(sr.sr_set_module_ds_access(*place, user.encode(), sr.ffi.NULL, mode[0]))
                changed = True
            connection.ly.free(owner[0])
    if changed:
        yield f"gave {module} to the user {user}"


def _files(connection: Connection, modules: Iterable[str]) -> list[Any]:
    return _strings(connection, (str(bundled_file(name)) for name in modules))


def _strings(connection: Connection, texts: Iterable[str]) -> list[Any]:
    ffi = connection.sr.ffi
    return [*(ffi.new("char[]", os.fsencode(text)) for text in texts), ffi.NULL]

"""Loads the C bindings of sysrepo and libyang, or says why they cannot be used.

Only the bindings' C level is used. Their Python level turns every node into an object, which
costs six times as much as having libyang print JSON.
"""

import ctypes
import importlib
import importlib.metadata
import re
from functools import cache
from pathlib import Path
from typing import Any

from ypbridge.model.errors import YpbridgeError

#: The major version of each shared library, and of the Python package that binds it.
LIBRARIES = {"sysrepo": 8, "yang": 5}
BINDINGS = {"sysrepo": 2, "libyang": 5}

# What libsysrepo has and its binding does not declare.
_UNDECLARED = {
    "sr_check_module_ds_access": "int(*)(sr_conn_ctx_t *, char *, int, int *, int *)",
    "sr_err_get_netconf_error": "int(*)(void *, char **, char **, char **, char **, char **, "
    "char ***, char ***, uint32_t *)",
    "sr_get_cid": "uint32_t(*)(sr_conn_ctx_t *)",
    "sr_get_content_id": "uint32_t(*)(sr_conn_ctx_t *)",
    "sr_get_module_replay_support": "int(*)(sr_conn_ctx_t *, char *, void *, int *)",
    "sr_get_repo_path": "char *(*)(void)",
    "sr_get_shm_path": "char *(*)(void)",
    "sr_get_shm_prefix": "char *(*)(void)",
    "sr_session_set_netconf_error2": "int(*)(sr_session_ctx_t *, char *, char *, char *, char *, "
    "char *, uint32_t, char **, char **)",
    "sr_set_module_ds_access": "int(*)(sr_conn_ctx_t *, char *, int, char *, char *, mode_t)",
    "sr_subscription_get_last_sub_id": "uint32_t(*)(sr_subscription_ctx_t *)",
    "sr_subscription_suspend": "int(*)(sr_subscription_ctx_t *, uint32_t)",
    "sr_yang_module_dir": "char *(*)(void)",
}


class Library:
    """The functions and constants of one C library, and the `ffi` that their types belong to."""

    def __init__(self, binding: str) -> None:
        module = importlib.import_module(binding)
        self.ffi = module.ffi
        self._declared = module.lib

    def __getattr__(self, name: str) -> Any:
        return getattr(self._declared, name)

    def text(self, pointer: Any) -> str:
        return str(self.ffi.string(pointer).decode(errors="replace")) if pointer else ""


@cache
def load() -> tuple[Library, Library]:
    """libsysrepo and libyang. Raises YpbridgeError if they are missing or do not fit."""
    try:
        sr, ly = Library("_sysrepo"), Library("_libyang")
    except ImportError as error:
        raise _unusable(str(error)) from None
    loaded = {name: _loaded_versions(name) for name in LIBRARIES}
    if any([_major(v) for v in loaded[name]] != [major] for name, major in LIBRARIES.items()):
        raise _unusable("the bindings were built for other libraries")
    if any(_major(_installed(name)) != major for name, major in BINDINGS.items()):
        raise _unusable("the bindings are of another version")
    shared_object = ctypes.CDLL(f"libsysrepo.so.{LIBRARIES['sysrepo']}")
    for name, signature in _UNDECLARED.items():
        if not hasattr(shared_object, name):
            raise _unusable(f"libsysrepo has no {name}")
        address = ctypes.cast(getattr(shared_object, name), ctypes.c_void_p).value
        setattr(sr, name, sr.ffi.cast(signature, address))
    ly.ly_log_options(ly.LY_LOSTORE)  # Errors are fetched, not printed.
    return sr, ly


def _unusable(reason: str) -> YpbridgeError:
    needed = [f"lib{name}.so.{major}" for name, major in LIBRARIES.items()]
    needed += [f"Python package {name} {major}.x" for name, major in BINDINGS.items()]
    found = [f"lib{name}.so.{v}" for name in LIBRARIES for v in _loaded_versions(name)]
    found += [f"Python package {name} {v}" for name in BINDINGS if (v := _installed(name))]
    return YpbridgeError(
        f"cannot use sysrepo ({reason}): needs {', '.join(needed)}; "
        f"found {', '.join(found) or 'none of them'}. "
        "Install sysrepo 5 and then ypbridge[sysrepo], or run with --config"
    )


def _loaded_versions(library: str) -> list[str]:
    maps = Path("/proc/self/maps").read_text(errors="replace")
    return sorted(set(re.findall(rf"/lib{library}\.so\.([\d.]+)", maps)))


def _installed(package: str) -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return ""


def _major(version: str) -> int:
    return int(version.partition(".")[0] or 0)

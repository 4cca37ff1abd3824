"""Keeps the agent's resident memory down."""

import contextlib
import ctypes
import importlib
import importlib.util
import sys
import warnings

from ypbridge.host.collector import Freezer

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def shrink() -> None:
    """For a process that is only the agent, before anything imports yangson or starts a thread."""
    _load_only_regex_of_elementpath()
    with contextlib.suppress(AttributeError):  # Only glibc has mallopt.
        mallopt = ctypes.CDLL(None).mallopt
        # Left to adapt, these rise until one password hash's 8 MiB stay resident for good.
        mallopt(_M_MMAP_THRESHOLD, 1 << 20)
        mallopt(_M_TRIM_THRESHOLD, 2 << 20)
        # Each thread would keep an arena of its own, though most are idle.
        mallopt(_M_ARENA_MAX, 1)


def load_ssh() -> None:
    """Imports asyncssh without pyOpenSSL, which it wants only for X.509 logins."""
    sys.modules.setdefault("OpenSSL", None)  # type: ignore[arg-type]
    try:
        with warnings.catch_warnings(action="ignore"):  # About old algorithms that it still names.
            importlib.import_module("asyncssh")
    finally:
        if sys.modules["OpenSSL"] is None:
            del sys.modules["OpenSSL"]


def settle() -> None:
    """Call it once the agent has started."""
    Freezer().install()
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


def _load_only_regex_of_elementpath() -> None:
    """yangson needs two names from `elementpath.regex`. The whole package takes 10 MB."""
    spec = importlib.util.find_spec("elementpath")
    if spec is None or "elementpath" in sys.modules:
        return
    package = sys.modules["elementpath"] = importlib.util.module_from_spec(spec)
    try:
        regex = importlib.import_module("elementpath.regex")
        vars(package).update(RegexError=regex.RegexError, translate_pattern=regex.translate_pattern)
    except (ImportError, AttributeError):
        # Another version is laid out differently, and is then imported the usual way.
        for name in [name for name in sys.modules if name.partition(".")[0] == "elementpath"]:
            del sys.modules[name]

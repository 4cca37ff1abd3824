"""Keeps the agent's resident memory down."""

import contextlib
import ctypes

from ypbridge.host.collector import Freezer

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def shrink() -> None:
    """For a process that is only the agent, before anything starts a thread."""
    with contextlib.suppress(AttributeError):  # Only glibc has mallopt.
        mallopt = ctypes.CDLL(None).mallopt
        # Left to adapt, these rise until one password hash's 8 MiB stay resident for good.
        mallopt(_M_MMAP_THRESHOLD, 1 << 20)
        mallopt(_M_TRIM_THRESHOLD, 2 << 20)
        # Each thread would keep an arena of its own, though most are idle.
        mallopt(_M_ARENA_MAX, 1)


def settle() -> None:
    """Call it once the agent has started."""
    Freezer().install()
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)

"""The kernel's interfaces, addresses, neighbours, routes and MAC tables, read from rtnetlink."""

import importlib
from typing import Any

from ypbridge_netlink.source import NetlinkSource

__all__ = ["NetlinkSource"]

# Imported when named, since every agent loads this package and few have these sources.
_OPTIONAL = {"FdbSource": "fdb", "RoutesSource": "routes"}


def __getattr__(name: str) -> Any:
    if name not in _OPTIONAL:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.forwarding.{_OPTIONAL[name]}"), name)

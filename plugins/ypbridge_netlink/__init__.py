"""The kernel's interfaces, addresses and neighbours, read from rtnetlink."""

from ypbridge_netlink.source import NetlinkSource

__all__ = ["NetlinkSource"]

"""BGP's sessions and prefixes, read from FRR."""

from ypbridge_bgp.source import BgpSource

__all__ = ["BgpSource"]

"""A SONiC switch's ports and port channels, read from its Redis databases."""

from ypbridge_sonic.source import SonicSource

__all__ = ["SonicSource"]

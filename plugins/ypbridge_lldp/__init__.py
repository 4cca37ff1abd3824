"""LLDP neighbours, read from lldpd."""

from ypbridge_lldp.source import LldpSource

__all__ = ["LldpSource"]

"""The host's name, clock, CPUs, memory, mount points and processes."""

from ypbridge_system.source import SystemSource

__all__ = ["SystemSource"]

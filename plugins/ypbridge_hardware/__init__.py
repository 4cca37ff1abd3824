"""The chassis and its sensors."""

from ypbridge_hardware.source import HardwareSource

__all__ = ["HardwareSource"]

"""One reading of the machine, of which both models are made."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ypbridge.host.machine import Memory
from ypbridge.model.data.tree import Tree
from ypbridge.model.interfaces import clean_text
from ypbridge_hardware.hwmon import Reading, Sensor, read_text

CHASSIS, CPU, OPERATING_SYSTEM = "Chassis", "CPU", "OS"


class Nameplate(NamedTuple):
    """What does not change while the machine runs. None where it is not known."""

    maker: str | None
    model: str | None
    version: str | None
    #: DMI shows it to root alone.
    serial: str | None
    firmware: str | None
    processor: str | None


@dataclass(frozen=True)
class Inventory:
    nameplate: Nameplate
    software: str
    kernel: str
    boot_time_ns: int
    time_ns: int
    memory: Memory
    #: OpenConfig's statistics, of all processors together.
    utilization: Tree
    readings: list[Reading]

    @property
    def supplies(self) -> dict[str, list[Reading]]:
        """By name, each power supply's readings."""
        found: dict[str, list[Reading]] = {}
        for reading in self.readings:
            if reading.sensor.in_supply:
                found.setdefault(reading.sensor.chip, []).append(reading)
        return found


def parent_of(sensor: Sensor) -> str:
    return sensor.chip if sensor.in_supply else CHASSIS


def known(leaves: Tree) -> Tree:
    """Those that have a value."""
    return {name: value for name, value in leaves.items() if value not in (None, {}, [])}


def read_nameplate(sysfs: Path) -> Nameplate:
    dmi, tree = sysfs / "class/dmi/id", sysfs / "firmware/devicetree/base"
    with open("/proc/cpuinfo", "rb") as file:
        processor = re.search(rb"^model name\s*: (.+)$", file.read(4096), re.MULTILINE)
    return Nameplate(
        read_text(dmi / "sys_vendor"),
        read_text(dmi / "product_name") or read_text(tree / "model"),
        read_text(dmi / "product_version"),
        read_text(dmi / "product_serial") or read_text(tree / "serial-number"),
        read_text(dmi / "bios_version"),
        clean_text(processor[1]) if processor else None,
    )

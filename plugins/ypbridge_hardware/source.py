"""The source: one reading of the machine, given in both models."""

import asyncio
import time
from collections.abc import Mapping
from pathlib import Path

from ypbridge.engine.polled import PolledSource, Read
from ypbridge.host import machine
from ypbridge.host.processors import ALL, Usage
from ypbridge.model.data.tree import Tree
from ypbridge_hardware import ietf, openconfig
from ypbridge_hardware.hwmon import Hwmon
from ypbridge_hardware.inventory import Inventory, Nameplate, read_nameplate

_OPENCONFIG, _IETF = "openconfig-platform:components", "ietf-hardware:hardware"


class HardwareSource(PolledSource):
    modules = (
        "openconfig-platform",
        "openconfig-platform-cpu",
        "openconfig-platform-fan",
        "openconfig-platform-psu",
        "ietf-hardware",
        "iana-hardware",
    )

    def __init__(self, options: Mapping[str, str] | None = None) -> None:
        super().__init__(options)
        self._sysfs = Path(self.options.get("sysfs", "/sys"))
        self._hwmon = Hwmon(self._sysfs / "class/hwmon")
        self._usage = Usage()
        self._nameplate: Nameplate | None = None

    def parts(self) -> Mapping[tuple[str, ...], Read]:
        return {(f"/{_OPENCONFIG}/component", f"/{_IETF}/component"): self._read}

    def troubles(self) -> list[str]:
        return super().troubles() + self._hwmon.troubles

    async def _read(self) -> Tree:
        self._nameplate = self._nameplate or read_nameplate(self._sysfs)
        readings, _ = await asyncio.gather(self._hwmon.read(), self._usage.measure())
        inventory = Inventory(
            self._nameplate,
            machine.software_version(),
            machine.kernel_version(),
            machine.boot_time_ns(),
            time.time_ns(),
            machine.memory(),
            self._usage.statistics(ALL).get("total", {}),
            readings,
        )
        return {
            _OPENCONFIG: {"component": openconfig.components(inventory)},
            _IETF: {"component": ietf.components(inventory)},
        }

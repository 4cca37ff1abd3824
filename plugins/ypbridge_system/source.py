"""The source: five parts, each read only when it is selected."""

import os
import re
import time
from collections.abc import Mapping

from ypbridge.engine.polled import PolledSource, Read
from ypbridge.host import machine
from ypbridge.host.processors import ALL, Usage
from ypbridge.model.data.tree import Tree, format_time
from ypbridge_system.mounts import Mounts
from ypbridge_system.processes import Processes

_SYSTEM = "openconfig-system:system"
#: One label of a `domain-name`, which is the type of the host name in both models.
_LABEL = re.compile(r"(\w[\w-]{0,61})?[A-Za-z0-9]", re.ASCII)


class SystemSource(PolledSource):
    modules = ("openconfig-system", "ietf-system")

    def __init__(self, options: Mapping[str, str] | None = None) -> None:
        super().__init__(options)
        self._usage = Usage()
        self._mounts = Mounts()
        self._processes = Processes()

    def parts(self) -> Mapping[tuple[str, ...], Read]:
        ietf = "/ietf-system:system/hostname", "/ietf-system:system-state"
        return {
            (f"/{_SYSTEM}/config", f"/{_SYSTEM}/state", *ietf): _read_identity,
            (f"/{_SYSTEM}/memory",): _read_memory,
            (f"/{_SYSTEM}/cpus",): self._read_cpus,
            (f"/{_SYSTEM}/mount-points",): self._read_mounts,
            (f"/{_SYSTEM}/processes",): self._read_processes,
        }

    def troubles(self) -> list[str]:
        found = [f"the file system at {name} does not answer" for name in self._mounts.hung]
        if not _hostname():
            found.append(f"the host name {os.uname().nodename!a} is no domain name, so is left out")
        return super().troubles() + found

    async def _read_cpus(self) -> Tree:
        await self._usage.measure()
        entries = [
            {"index": index, "state": {"index": index, **self._usage.statistics(cpu)}}
            for cpu in self._usage.processors
            for index in [cpu if cpu == ALL else int(cpu)]
        ]
        return {_SYSTEM: {"cpus": {"cpu": entries}}}

    async def _read_mounts(self) -> Tree:
        return {_SYSTEM: {"mount-points": {"mount-point": await self._mounts.entries()}}}

    async def _read_processes(self) -> Tree:
        return {_SYSTEM: {"processes": {"process": await self._processes.entries()}}}


def _hostname() -> str | None:
    """The kernel takes any bytes for a name."""
    name = os.uname().nodename
    return name if all(map(_LABEL.fullmatch, name.removesuffix(".").split("."))) else None


async def _read_identity() -> Tree:
    names, boot_ns, now = os.uname(), machine.boot_time_ns(), format_time(time.time_ns())
    state = {
        "current-datetime": now,
        "up-time": str(machine.up_time_ns()),
        "boot-time": str(boot_ns),
        "software-version": machine.software_version(),
    }
    platform = {
        "os-name": names.sysname,
        "os-release": names.release,
        "os-version": names.version,
        "machine": names.machine,
    }
    document: Tree = {
        _SYSTEM: {"state": state},
        "ietf-system:system-state": {
            "platform": {leaf: machine.as_text(name) for leaf, name in platform.items()},
            "clock": {"current-datetime": now, "boot-datetime": format_time(boot_ns)},
        },
    }
    if hostname := _hostname():
        named = {"hostname": hostname}
        document[_SYSTEM] = {"config": named, "state": named | state}
        # Lower case is canonical for the IETF's type (RFC 6991 §4).
        document["ietf-system:system"] = {"hostname": hostname.lower()}
    return document


async def _read_memory() -> Tree:
    memory = machine.memory()
    sizes = {
        "physical": memory.total,
        "reserved": memory.kernel,
        "used": memory.used,
        "free": memory.free,
        "available": memory.available,
    }
    return {_SYSTEM: {"memory": {"state": {leaf: str(size) for leaf, size in sizes.items()}}}}

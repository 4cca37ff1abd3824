"""What Linux says of the machine as a whole, for the `system` and `hardware` sources."""

import contextlib
import os
import platform
import re
import time
from pathlib import Path
from typing import NamedTuple

from ypbridge.model.errors import DataError
from ypbridge.model.interfaces import clean_text

SONIC_VERSION_FILE = Path("/etc/sonic/sonic_version.yml")
#: A container on SONiC may have only this of the two.
SONIC_DATABASES = Path("/var/run/redis/sonic-db")


class Memory(NamedTuple):
    """In bytes."""

    total: int
    free: int
    available: int
    #: What the kernel holds for itself and cannot give back.
    kernel: int

    @property
    def used(self) -> int:
        return max(self.total - self.available, 0)


def memory() -> Memory:
    return parse_meminfo(Path("/proc/meminfo").read_bytes())


def parse_meminfo(content: bytes) -> Memory:
    lines = re.findall(rb"^(\w+): +(\d{1,15}) kB$", content, re.MULTILINE)
    sizes = {name: int(size) * 1024 for name, size in lines}
    if not sizes.get(b"MemTotal") or b"MemFree" not in sizes:
        raise DataError("/proc/meminfo lacks MemTotal or MemFree")
    free = sizes[b"MemFree"]
    kernel = sum(sizes.get(name, 0) for name in (b"SUnreclaim", b"KernelStack", b"PageTables"))
    return Memory(sizes[b"MemTotal"], free, sizes.get(b"MemAvailable", free), kernel)


def up_time_ns() -> int:
    return time.clock_gettime_ns(time.CLOCK_BOOTTIME)


def boot_time_ns() -> int:
    """In whole seconds. The kernel's figure, unlike a difference of two clocks, holds still."""
    found = re.search(rb"^btime (\d+)$", Path("/proc/stat").read_bytes(), re.MULTILINE)
    if found is None:
        raise DataError("/proc/stat lacks btime")
    return int(found[1]) * 10**9


def is_sonic() -> bool:
    return os.path.exists(SONIC_VERSION_FILE) or os.path.exists(SONIC_DATABASES)


def software_version() -> str:
    """SONiC's build, or else the distribution's name and version, or else the kernel's."""
    with contextlib.suppress(OSError):
        line = rb"^build_version: *['\"]?([^'\"\n]+)"
        if found := re.search(line, SONIC_VERSION_FILE.read_bytes(), re.MULTILINE):
            return clean_text(found[1])
    with contextlib.suppress(OSError, UnicodeError):
        return as_text(platform.freedesktop_os_release()["PRETTY_NAME"])
    return kernel_version()


def kernel_version() -> str:
    names = os.uname()
    return as_text(f"{names.sysname} {names.release}")


def as_text(name: str) -> str:
    """A name from the operating system as a YANG string."""
    return clean_text(os.fsencode(name))

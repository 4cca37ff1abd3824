"""What a process costs, as the kernel counts it."""

import array
import mmap
import os
import re
import time
from pathlib import Path


def cpu_seconds(pid):
    """User and system time of all threads: the clock that clock_getcpuclockid(3) names."""
    return time.clock_gettime((~pid << 3) | 2)


def resident_megabytes(pid):
    return _field(Path(f"/proc/{pid}/status"), "VmRSS") * 1024 / 1e6


def megabytes_beyond(pid, child):
    """The child's resident memory, less the pages of libraries that it has in common with `pid`."""
    return len(_frames(child) - _frames(pid)) * mmap.PAGESIZE / 1e6


def _frames(pid):
    """The physical pages that a process has mapped. Only root is told their numbers."""
    found = set()
    with open(f"/proc/{pid}/pagemap", "rb", buffering=0) as pages:
        for line in Path(f"/proc/{pid}/maps").read_text().splitlines():
            start, end = (int(x, 16) // mmap.PAGESIZE for x in line.split()[0].split("-"))
            entries = array.array("Q", os.pread(pages.fileno(), (end - start) * 8, start * 8))
            found |= {entry & (1 << 55) - 1 for entry in entries if entry >> 63}
    assert found != {0}, "this needs the machine's root"
    return found


def children(pid):
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    return [int(child) for each in lists for child in each.read_text().split()]


def wakeups(pid):
    """Of all its threads and its children's."""
    threads = [t for each in (pid, *children(pid)) for t in Path(f"/proc/{each}/task").iterdir()]
    return sum(_field(thread / "status", "voluntary_ctxt_switches") for thread in threads)


def _field(file, name):
    return int(re.search(rf"^{name}:\s+(\d+)", file.read_text(), re.MULTILINE)[1])

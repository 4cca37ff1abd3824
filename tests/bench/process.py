"""What a process costs, as the kernel counts it."""

import re
import time
from pathlib import Path


def cpu_seconds(pid):
    """User and system time of all threads: the clock that clock_getcpuclockid(3) names."""
    return time.clock_gettime((~pid << 3) | 2)


def resident_megabytes(pid):
    return _field(Path(f"/proc/{pid}/status"), "VmRSS") * 1024 / 1e6


def wakeups(pid):
    threads = Path(f"/proc/{pid}/task").iterdir()
    return sum(_field(thread / "status", "voluntary_ctxt_switches") for thread in threads)


def _field(file, name):
    return int(re.search(rf"^{name}:\s+(\d+)", file.read_text(), re.MULTILINE)[1])

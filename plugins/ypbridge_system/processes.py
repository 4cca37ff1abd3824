"""The processes, from each one's `stat` alone. Arguments can hold secrets, and are never read."""

import os
import re
from typing import NamedTuple

from ypbridge.engine.blocking import BlockingReads
from ypbridge.host import machine
from ypbridge.host.processors import STEP_SECONDS
from ypbridge.model.data.tree import Tree
from ypbridge.model.errors import DataError
from ypbridge.model.interfaces import clean_text

#: For all of them. Reading one can wait for a program that is being loaded from a dead server.
PATIENCE_SECONDS = 10.0

_TICK_NS = 10**9 // os.sysconf("SC_CLK_TCK")
_PAGE_BYTES = os.sysconf("SC_PAGE_SIZE")
_PF_WQ_WORKER = 0x20


class Process(NamedTuple):
    name: str
    #: Since the boot.
    started_ns: int
    user_ns: int
    system_ns: int
    resident_bytes: int


class _Mark(NamedTuple):
    """A process's use of the processors up to a time since the boot."""

    time_ns: int
    used_ns: int
    percent: int


class Processes:
    def __init__(self) -> None:
        self._reads = BlockingReads[list[Tree]](PATIENCE_SECONDS)
        # By number and start, since numbers are used again.
        self._marks: dict[tuple[str, int], _Mark] = {}

    async def entries(self) -> list[Tree]:
        return await self._reads.one("the processes", self._read)

    def _read(self) -> list[Tree]:
        boot_ns, total_bytes = machine.boot_time_ns(), machine.memory().total
        entries, marks = [], {}
        for pid in filter(str.isdigit, os.listdir("/proc")):
            if (process := _process(pid)) is None:
                continue
            identity = pid, process.started_ns
            mark = marks[identity] = _advance(self._marks.get(identity), process)
            state = {
                "pid": pid,
                "name": process.name,
                "start-time": str(boot_ns + process.started_ns),
                "cpu-usage-user": str(process.user_ns),
                "cpu-usage-system": str(process.system_ns),
                "cpu-utilization": mark.percent,
                "memory-usage": str(process.resident_bytes),
                "memory-utilization": _percent(process.resident_bytes, total_bytes),
            }
            entries.append({"pid": pid, "state": state})
        self._marks = marks
        return entries


def parse_stat(content: bytes) -> Process:
    """See proc_pid_stat(5). The name may hold anything, brackets too."""
    head, _, tail = content.rpartition(b") ")
    name, fields = head.partition(b" (")[2], tail.split()
    numbers = [fields[number - 3] for number in (9, 14, 15, 22, 24)] if len(fields) > 21 else []
    if not numbers or not all(number.isdigit() and len(number) <= 20 for number in numbers):
        raise DataError("a process's stat in /proc is not as Linux writes it")
    flags, user, system, started, pages = map(int, numbers)
    if flags & _PF_WQ_WORKER:
        # The kernel appends the job of the moment, which would be a change at every reading.
        name = re.sub(rb"(?<=[\dH])[-+].*", b"", name)
    return Process(
        clean_text(name),
        started * _TICK_NS,
        user * _TICK_NS,
        system * _TICK_NS,
        pages * _PAGE_BYTES,
    )


def _process(pid: str) -> Process | None:
    """None if it has ended, or is hidden from this user."""
    try:
        with open(f"/proc/{pid}/stat", "rb", buffering=0) as file:
            content = file.read(4096)
    except (FileNotFoundError, ProcessLookupError, PermissionError):
        return None
    return parse_stat(content) if content else None


def _advance(last: _Mark | None, process: Process) -> _Mark:
    now_ns, used_ns = machine.up_time_ns(), process.user_ns + process.system_ns
    if last is not None and now_ns - last.time_ns < STEP_SECONDS * 10**9:
        return last
    last = last or _Mark(process.started_ns, 0, 0)
    return _Mark(now_ns, used_ns, _percent(used_ns - last.used_ns, now_ns - last.time_ns))


def _percent(part: int, whole: int) -> int:
    return min(max(round(100 * part / max(whole, 1)), 0), 100)

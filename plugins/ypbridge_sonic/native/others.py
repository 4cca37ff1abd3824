"""The target OTHERS: what sonic-gnmi reports of the host, under its names for it.

A row's fields are the members of its reply. Those of an inner object are named `object/member`.
"""

import asyncio
import re
import time
from collections import deque
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import orjson

from ypbridge.model.data.tree import Tree

VERSION_FILE = Path("/etc/sonic/sonic_version.yml")

#: Whole numbers become counters.
Fields = dict[str, int | str]

_TIMES = "user nice system idle iowait irq softirq steal guest guest_nice".split()  # noqa: SIM905
_TOTALS = ("intr", "ctxt", "btime", "processes", "procs_running", "procs_blocked")
_DISK = (
    *(
        f"{way}_{what}"
        for way in ("read", "write")
        for what in ("ios", "merges", "sectors", "ticks")
    ),
    *("in_flight", "io_ticks", "time_in_queue"),
)
_LOAD = ("last1min", "last5min", "last15min", "process_running", "process_total", "last_pid")
#: Where its name is not the kernel's in lower case, with an underscore between words.
_MEMORY = {
    "Writeback": "write_back",
    "SReclaimable": "s_reclaimable",
    "SUnreclaim": "s_unclaim",
    "DirectMap4k": "direct_map_4k",
    "DirectMap2M": "direct_map_2M",
    "DirectMap1G": "direct_map_1G",
}
_DECIMALS = frozenset({"last1min", "last5min", "last15min", "total", "idle"})
_WINDOWS = {"100ms": 0.1, "1s": 1, "5s": 5, "1min": 60, "5min": 300}
_NUMBER = r"(\d{1,19})\b"
_DECIMAL = r"(\d{1,19}\.\d{1,9})"


def _stat(content: str) -> Fields:
    fields: Fields = {}
    for name, columns in re.findall(r"^(\w+)((?: +\d{1,19}\b){1,10})", content, re.M | re.A):
        numbers = list(map(int, columns.split()))
        if name.startswith("cpu"):
            fields[f"{name}/id"] = name
            fields |= {f"{name}/{what}": n for what, n in zip(_TIMES, numbers, strict=False)}
        elif name == "btime":
            booted = datetime.fromtimestamp(min(numbers[0], 2**32), UTC)
            fields[name] = booted.strftime("%Y-%m-%dT%H:%M:%SZ")
        elif name in _TOTALS:
            fields[name] = numbers[0]
    return fields


def _diskstats(content: str) -> Fields:
    fields: Fields = {}
    line = rf"^ *{_NUMBER} +{_NUMBER} ([!-~]+)((?: +\d{{1,19}}\b)+)"
    for major, minor, name, columns in re.findall(line, content, re.M | re.A):
        disk = {"major": int(major), "minor": int(minor), "name": name}
        disk |= zip(_DISK, map(int, columns.split()), strict=False)
        fields |= {f"{name}/{what}": value for what, value in disk.items()}
    return fields


def _meminfo(content: str) -> Fields:
    def spelt(name: str) -> str:
        return re.sub(r"(?<=[a-z])(?=[A-Z])|\(", "_", name).rstrip(")").lower()

    lines = re.findall(rf"^([\w()]+): +{_NUMBER}", content, re.M | re.A)
    return {_MEMORY.get(name) or spelt(name): int(number) for name, number in lines}


def _vmstat(content: str) -> Fields:
    return {name: int(n) for name, n in re.findall(rf"^(\w+) {_NUMBER}", content, re.M | re.A)}


def _loadavg(content: str) -> Fields:
    found = re.match(f"{_DECIMAL} " * 3 + f"{_NUMBER}/{_NUMBER} {_NUMBER}", content, re.A)
    pairs = zip(_LOAD, found.groups() if found else (), strict=False)
    return {name: word if name in _DECIMALS else int(word) for name, word in pairs}


def _uptime(content: str) -> Fields:
    found = re.match(f"{_DECIMAL} {_DECIMAL}", content, re.A)
    return {"total": found[1], "idle": found[2]} if found else {}


#: By their names in /proc.
PARSERS: dict[str, Callable[[str], Fields]] = {
    "diskstats": _diskstats,
    "loadavg": _loadavg,
    "meminfo": _meminfo,
    "stat": _stat,
    "uptime": _uptime,
    "vmstat": _vmstat,
}


def read_proc(name: str) -> Fields:
    return PARSERS[name](Path("/proc", name).read_text(errors="replace"))


def read_version(file: Path = VERSION_FILE) -> Fields:
    try:
        content = file.read_text(errors="replace")
    except OSError as error:
        return {"build_version": "sonic.NA", "error": f"{file}: {error.strerror}"}
    if found := re.search(r"""^build_version: *(['"]?)([ -~]{1,256}?)\1 *$""", content, re.M):
        return {"build_version": f"SONiC.{found[2]}", "error": ""}
    return {"build_version": "sonic.NA", "error": f"{file} has no build_version"}


class Processors:
    """How busy they have been. A window reaches no further back than the first reading."""

    def __init__(self) -> None:
        # When, and by processor its idle and all of its clock ticks.
        self._readings: deque[tuple[float, dict[str, tuple[int, int]]]] = deque()

    async def keep_history(self) -> None:
        try:
            while True:
                self._read()
                await asyncio.sleep(1)
        finally:
            self._readings.clear()

    async def usage(self) -> Fields:
        first = self._read()
        await asyncio.sleep(_WINDOWS["100ms"])
        now, ticks = self._read()
        fields: Fields = {f"{cpu}/id": cpu for cpu in ticks}
        earlier = [each for each in self._readings if each[0] < first[0]] + [first]
        for window, seconds in _WINDOWS.items():
            _, then = min(earlier, key=lambda each: abs(now - each[0] - seconds))
            for cpu, (idle, total) in ticks.items():
                idle_then, total_then = then.get(cpu, (idle, total))
                spent = total - total_then
                busy = min(max(spent - (idle - idle_then), 0), spent)
                fields[f"{cpu}/{window}"] = 100 * busy // spent if spent > 0 else 0
        return fields

    def _read(self) -> tuple[float, dict[str, tuple[int, int]]]:
        fields, now, readings = read_proc("stat"), time.monotonic(), self._readings
        ticks = {}
        for cpu in (name[:-3] for name in fields if name.endswith("/id")):
            # Guests' time is part of the user's.
            times = [int(fields.get(f"{cpu}/{what}", 0)) for what in _TIMES[:8]]
            ticks[cpu] = times[_TIMES.index("idle")], sum(times)
        if not readings or now - readings[-1][0] > 0.5:
            readings.append((now, ticks))
        while now - readings[0][0] > _WINDOWS["5min"] + 1:
            readings.popleft()
        return now, ticks


def as_json(key: str, fields: Iterable[Tree]) -> bytes:
    """The reply for a row, from its fields with the counters filled in."""
    objects: dict[str, dict[str, Any]] = {}
    for field in fields:
        owner, _, name = field["name"].rpartition("/")
        if "counter" in field:
            objects.setdefault(owner, {})[name] = int(field["counter"])
        elif (value := field.get("value")) is not None:
            objects.setdefault(owner, {})[name] = float(value) if name in _DECIMALS else value
    if key == "diskstats":
        return orjson.dumps(list(objects.values()))
    reply = objects.pop("", {})
    if key in ("cpu", "stat"):
        reply = {"cpu_all": objects.pop("cpu", {}), "cpus": list(objects.values())} | reply
    return orjson.dumps(reply)

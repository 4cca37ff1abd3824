"""The mounted file systems, and how full they are."""

import os
import re
from functools import partial
from pathlib import Path

from ypbridge.engine.blocking import BlockingReads
from ypbridge.model.data.tree import Tree
from ypbridge.model.errors import DataError
from ypbridge.model.interfaces import clean_name, clean_text

#: A mount that takes longer to tell its size is reported without one.
PATIENCE_SECONDS = 1.0
LIST_PATIENCE_SECONDS = 10.0

_LINE = re.compile(rb"(\d+) (\d+) \S+ (\S+) (/\S*) .*? - (\S+)(?: .*)?", re.DOTALL)
_IDENTITIES = {
    kind.encode(): f"openconfig-fs-types:{kind.upper().replace('CGROUP2', 'CGROUP')}_FS"
    for kind in (
        *("cgroup", "cgroup2", "debugfs", "devpts", "devtmpfs", "ext4"),
        *("overlay", "proc", "ramfs", "sysfs", "tmpfs", "vfat"),
    )
}
_MEGABYTE = 1 << 20


class Mounts:
    def __init__(self) -> None:
        #: The names of those that did not answer last time.
        self.hung: list[str] = []
        self._lists = BlockingReads[dict[bytes, bytes]](LIST_PATIENCE_SECONDS)
        self._reads = BlockingReads[Tree](PATIENCE_SECONDS)

    async def entries(self) -> list[Tree]:
        kinds = await self._lists.one("the list of mounts", _listed)
        paths = {clean_name(path): path for path in kinds}
        sizes = await self._reads.run({name: partial(_sizes, path) for name, path in paths.items()})
        self.hung = [name for name in paths if name not in sizes]
        return [
            {
                "name": name,
                "state": {"name": name, "type": _type(kinds[path]), **sizes.get(name, {})},
            }
            for name, path in paths.items()
        ]


def _listed() -> dict[bytes, bytes]:
    return parse_mountinfo(Path("/proc/self/mountinfo").read_bytes())


def parse_mountinfo(content: bytes) -> dict[bytes, bytes]:
    """By path, the type of each mount that no other covers. See proc_pid_mountinfo(5)."""
    mounts = {}
    for number, line in enumerate(content.split(b"\n"), 1):
        # The kernel escapes spaces, tabs and newlines, but no other white space.
        if found := _LINE.fullmatch(re.sub(rb"[\r\v\f]", _escape, line)):
            mounts[found[1]] = found[2], _unescape(found[4]), found[3], _unescape(found[5])
        elif line:
            raise DataError(f"line {number} of /proc/self/mountinfo is not a mount")
    mounted_on = {
        (parent if parent in mounts and parent != own else None, path): own
        for own, (parent, path, _, _) in mounts.items()
    }
    visible = {}
    for own, (_, path, root, kind) in mounts.items():
        reached = None
        for end in (1, *(slash.start() for slash in re.finditer(rb"(?<=.)/", path)), len(path)):
            while (reached, path[:end]) in mounted_on:
                reached = mounted_on[reached, path[:end]]
        # To ask an automount point for its size would mount it. The others are systemd's blinds.
        if reached == own and kind != b"autofs" and b"/systemd/inaccessible/" not in root:
            visible[path] = kind
    return visible


def _escape(found: re.Match[bytes]) -> bytes:
    return b"\\%03o" % found[0][0]


def _unescape(field: bytes) -> bytes:
    return re.sub(rb"\\([0-3][0-7]{2})", lambda found: bytes([int(found[1], 8)]), field)


def _type(kind: bytes) -> str:
    return _IDENTITIES.get(kind) or clean_text(kind)


def _sizes(path: bytes) -> Tree:
    """As `df -m` gives them, rounded up."""
    try:
        found = os.statvfs(path)
    except OSError:
        return {}  # Not ours to look into, or gone.
    blocks = {
        "size": found.f_blocks,
        "available": found.f_bavail,
        "utilized": found.f_blocks - found.f_bfree,
    }
    sizes = {name: -(-count * found.f_frsize // _MEGABYTE) for name, count in blocks.items()}
    return {name: str(size) for name, size in sizes.items() if 0 <= size < 2**64}

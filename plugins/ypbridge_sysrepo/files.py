"""Learns of edits, of pushed data and of changes of modules from sysrepo's shared memory files.

Subscriptions would tell, but others would pay for them. Each commit waits for a stalled subscriber,
`sysrepoctl` cannot remove a module that has one, and sysrepo aborts on some keys while anybody
listens to `netconf-config-change`. Nothing at all says when a provider comes or goes. An event here
is only a reason to read.

The `module-change` notification is not safe to listen to. `sysrepoctl` sends it with the modules
locked, and first waits for listeners to take the previous one, for which they need that lock. Both
sides then wait for 10 s, and the notification may be lost.
"""

import asyncio
import contextlib
import ctypes
import os
import re
import struct
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import orjson

from ypbridge.model.data.tree import Tree
from ypbridge.model.errors import YpbridgeError
from ypbridge_sysrepo.connection import Connection

_MODIFY, _ATTRIB, _MOVED_TO, _CREATE, _DELETE, _OVERFLOW = 0x2, 0x4, 0x80, 0x100, 0x200, 0x4000
_EVENT = struct.Struct("iIII")
#: A subscriber's file is made just before sysrepo lists the subscriber.
SETTLE_SECONDS = 0.05

#: Searching a file for more names than this takes as long as parsing it.
_MOST_SEARCHED = 16
#: What JSON can write in only one way.
_PLAIN_NAME = re.compile(r"[A-Za-z0-9_.-]+")


class Listeners(NamedTuple):
    """Each is called on the loop with a module's name, or with None if events were lost."""

    edited: Callable[[str | None], None]
    pushed: Callable[[str | None], None]
    #: A provider or a subscriber to running has come or gone.
    joined: Callable[[str | None], None]
    #: The modules or their features may have changed.
    modules_changed: Callable[[], None]


class FileEvents:
    def __init__(self, connection: Connection, listeners: Listeners) -> None:
        folder, prefix = connection.shared_memory[0], re.escape(connection.shared_memory[1])
        # These two are replaced with the module locked, so a read waits for the outcome.
        self._running = re.compile(rf"{prefix}_(.+)\.running")
        self._module_table = re.compile(rf"{prefix}_mod")
        self._pushed = _pushed_by_others(connection)
        # A subscriber to running puts that configuration into operational.
        self._subscriber = re.compile(rf"{prefix}sub_(?!data_)(.+)\.(?:oper\.\w+|running)")
        self._listeners = listeners
        self._loop = asyncio.get_running_loop()
        libc = ctypes.CDLL(None, use_errno=True)
        self._descriptor = libc.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC)
        mask = _MODIFY | _ATTRIB | _MOVED_TO | _CREATE | _DELETE
        if (
            self._descriptor < 0
            or libc.inotify_add_watch(self._descriptor, os.fsencode(folder), mask) < 0
        ):
            raise YpbridgeError(f"cannot watch {folder}: {os.strerror(ctypes.get_errno())}")
        self._loop.add_reader(self._descriptor, self.read)

    def close(self) -> None:
        self._loop.remove_reader(self._descriptor)
        os.close(self._descriptor)

    def read(self) -> None:
        """Passes on the events that are waiting."""
        try:
            events, offset = os.read(self._descriptor, 65536), 0
        except BlockingIOError:
            return
        edited, pushed, joined, modules_changed = self._listeners
        while offset < len(events):
            _, mask, _, length = _EVENT.unpack_from(events, offset)
            offset += _EVENT.size + length
            name = os.fsdecode(events[offset - length : offset].rstrip(b"\0"))
            if mask & _OVERFLOW:
                edited(None)
                joined(None)
                modules_changed()
            elif self._module_table.fullmatch(name):
                modules_changed()
            elif match := self._running.fullmatch(name):
                edited(match[1])
            elif match := self._pushed.fullmatch(name):
                pushed(match[1])
            elif mask & (_CREATE | _DELETE) and (match := self._subscriber.fullmatch(name)):
                joined(match[1])
                self._loop.call_later(SETTLE_SECONDS, joined, match[1])


def running_file(connection: Connection, module: str) -> Path:
    """Absent where another datastore plugin keeps running, or running is the same as startup."""
    folder, prefix = connection.shared_memory
    return folder / f"{prefix}_{module}.running"


def pushed_by_others(connection: Connection, module: str, names: set[str]) -> Iterator[Tree]:
    """What each other session has pushed. sysrepo's interface gives it only merged with ours.

    A file that is sure to mention none of the `names` is not parsed.
    """
    are_plain = len(names) <= _MOST_SEARCHED and all(map(_PLAIN_NAME.fullmatch, names))
    quoted = [f'"{name}"'.encode() for name in names] if are_plain else [b""]
    (folder, prefix), pattern = connection.shared_memory, _pushed_by_others(connection)
    for file in sorted(folder.glob(f"{prefix}_{module}.operational.*")):
        match = pattern.fullmatch(file.name)
        # A dead daemon's file stays if we may not remove it, but a read removes its lock.
        if match and (connection.repository / "conn" / f"conn_{match[2]}.lock").exists():
            with contextlib.suppress(OSError, orjson.JSONDecodeError):
                content = file.read_bytes()
                if any(name in content for name in quoted):
                    yield orjson.loads(content)


def _pushed_by_others(connection: Connection) -> re.Pattern[str]:
    """Pushed data has a file for each connection and session."""
    prefix = re.escape(connection.shared_memory[1])
    return re.compile(rf"{prefix}_(.+)\.operational\.(?!{connection.id}-)(\d+)-\d+")

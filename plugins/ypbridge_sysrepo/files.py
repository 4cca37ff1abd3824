"""Learns of changes of modules and of other daemons' data from sysrepo's shared memory files.

A change subscription would say when data is pushed, but `sysrepoctl` cannot remove a module that
has one, and nothing at all says when a provider comes or goes. An event here is only a reason to
read: what is reported always comes from sysrepo's own interface.

The `module-change` notification is not safe to listen to. `sysrepoctl` sends it with the modules
locked, and first waits for listeners to take the previous one, for which they need that lock. Both
sides then wait for 10 s, and the notification may be lost.
"""

import asyncio
import ctypes
import os
import re
import struct
from collections.abc import Callable

from ypbridge.model.errors import YpbridgeError
from ypbridge_sysrepo.connection import Connection

_MODIFY, _MOVED_TO, _CREATE, _DELETE, _OVERFLOW = 0x2, 0x80, 0x100, 0x200, 0x4000
_EVENT = struct.Struct("iIII")
#: A subscriber's file is made just before sysrepo lists the subscriber.
SETTLE_SECONDS = 0.05


class FileEvents:
    """Calls `changed` on the loop with a module's name, or with None if events were lost.

    Calls `modules_changed` when the modules or their features may have changed.
    """

    def __init__(
        self,
        connection: Connection,
        changed: Callable[[str | None], None],
        modules_changed: Callable[[], None],
    ) -> None:
        sr = connection.sr
        folder, prefix = sr.text(sr.sr_get_shm_path()), re.escape(sr.text(sr.sr_get_shm_prefix()))
        # Pushed data has a file for each connection and session; ours are no news.
        self._pushed = re.compile(rf"{prefix}_(.+)\.operational\.(?!{connection.id}-)\d+-\d+")
        # A subscriber to running puts that configuration into operational.
        self._subscriber = re.compile(rf"{prefix}sub_(?!data_)(.+)\.(?:oper\.\w+|running)")
        # sysrepo writes this anew with the modules locked, so a read waits for the outcome.
        self._module_table = re.compile(rf"{prefix}_mod")
        self._changed = changed
        self._modules_changed = modules_changed
        self._loop = asyncio.get_running_loop()
        libc = ctypes.CDLL(None, use_errno=True)
        self._descriptor = libc.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC)
        mask = _MODIFY | _MOVED_TO | _CREATE | _DELETE
        if (
            self._descriptor < 0
            or libc.inotify_add_watch(self._descriptor, os.fsencode(folder), mask) < 0
        ):
            raise YpbridgeError(f"cannot watch {folder}: {os.strerror(ctypes.get_errno())}")
        self._loop.add_reader(self._descriptor, self._read)

    def close(self) -> None:
        self._loop.remove_reader(self._descriptor)
        os.close(self._descriptor)

    def _read(self) -> None:
        events, offset = os.read(self._descriptor, 16384), 0
        while offset < len(events):
            _, mask, _, length = _EVENT.unpack_from(events, offset)
            offset += _EVENT.size + length
            name = os.fsdecode(events[offset - length : offset].rstrip(b"\0"))
            if mask & _OVERFLOW:
                self._changed(None)
                self._modules_changed()
            elif self._module_table.fullmatch(name):
                self._modules_changed()
            elif match := self._pushed.fullmatch(name):
                self._changed(match[1])
            elif not mask & _MODIFY and (match := self._subscriber.fullmatch(name)):
                self._changed(match[1])
                self._loop.call_later(SETTLE_SECONDS, self._changed, match[1])

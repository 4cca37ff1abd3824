"""A session on bgpd's vty socket, the one that vtysh uses."""

import asyncio
import enum
import os
import re
import socket
from collections.abc import Callable

from ypbridge.model.data.answers import Nonsense

#: About 20,000 neighbours.
MAX_ANSWER_BYTES = 96 << 20
#: An answer ends with this and a status byte.
_END = b"\0\0\0"
_RECORDS_AT_ONCE = 256
# These names go into a command, so each must be one plain word.
_CHANGE = re.compile(rb"%ADJCHANGE: neighbor ([\w.:-]+)\(\S*\) in vrf ([\w.:-]+) ")

#: Called with the VRF and the neighbour that a record names, if it does.
Cue = Callable[[tuple[str, str] | None], None]


class Command(enum.Enum):
    """All that is ever sent. The first two concern this session alone."""

    ENABLE = b"enable"
    MONITOR = b"terminal monitor"
    NEIGHBORS = b"show bgp vrf all neighbors json"
    NEIGHBOR = b"show bgp vrf %b neighbors %b json"
    # For its heading, with each instance's AS and router id. The summary skips instances without
    # neighbours, and this table is the one least likely to hold any routes.
    INSTANCES = b"show bgp vrf all ipv6 multicast json"


class Vty:
    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection
        self._loop = asyncio.get_running_loop()
        self._log: socket.socket | None = None
        self.is_monitoring = False

    def close(self) -> None:
        self._close_log()
        self._connection.close()

    async def ask(self, command: Command, *names: str) -> bytes | None:
        """The answer, or None if bgpd refuses the command."""
        line = command.value % tuple(name.encode() for name in names)
        await self._loop.sock_sendall(self._connection, line + b"\0")
        answer = bytearray()
        while answer[-4:-1] != _END:
            answer += await self._receive(takes_log=command is Command.MONITOR)
            if len(answer) > MAX_ANSWER_BYTES:
                raise Nonsense(f"it is longer than {MAX_ANSWER_BYTES >> 20} MiB")
        return None if answer[-1] else bytes(answer[:-4])

    async def monitor(self, cue: Cue) -> None:
        """Has `cue` called when bgpd logs a session's change. An old FRR refuses."""
        self.is_monitoring = True
        await self.ask(Command.ENABLE)
        await self.ask(Command.MONITOR)
        if self._log is not None:
            self._loop.add_reader(self._log, self._read_log, self._log, cue)

    async def _receive(self, takes_log: bool) -> bytes:
        """`sock_recv`, but with the descriptor by which bgpd hands over its log."""
        readable = asyncio.Event()
        self._loop.add_reader(self._connection, readable.set)
        try:
            await readable.wait()
        finally:
            self._loop.remove_reader(self._connection)
        data, passed, _, _ = socket.recv_fds(self._connection, 1 << 18, int(takes_log))
        for descriptor in passed:
            self._close_log()
            try:
                self._log = socket.socket(fileno=descriptor)
            except OSError:
                os.close(descriptor)
                raise
            self._log.setblocking(False)
        if not data:
            raise ConnectionResetError
        return data

    def _read_log(self, log: socket.socket, cue: Cue) -> None:
        for _ in range(_RECORDS_AT_ONCE):
            try:
                record = log.recv(4096)
            except BlockingIOError:
                return
            except OSError:
                record = b""
            if not record:
                self._close_log()
                return
            if named := _CHANGE.search(record):
                cue((named[2].decode(), named[1].decode()))
            elif b"%ADJCHANGE" in record:
                cue(None)

    def _close_log(self) -> None:
        if self._log is not None:
            self._loop.remove_reader(self._log)
            self._log.close()
            self._log = None

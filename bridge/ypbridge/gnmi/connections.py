"""Keeps room on the gNMI port for a newcomer, whoever holds the other connections.

gRPC tells of no connection before its first RPC, and at its own limit refuses whoever comes next.
So that limit is set higher, and here the port is searched and the least deserving are closed.
"""

import asyncio
import contextlib
import socket
import struct
from collections import Counter
from dataclasses import dataclass

from ypbridge.auth import audit
from ypbridge.auth.caller import Caller
from ypbridge.auth.shares import admits
from ypbridge.gnmi.errors import exhausted
from ypbridge.gnmi.sockets import Connection, borrowed, connection_of, descriptors, own_address

#: What one address keeps, on a full port, of its connections that have not logged in.
MAX_PENDING_LOGINS = 16
#: The time between searches: as a rule, and while connections are coming or being closed.
CALM_SECONDS = 1.0
BUSY_SECONDS = 0.05
#: `tcpi_last_data_recv` of Linux's `struct tcp_info`, in milliseconds.
_SILENCE = struct.Struct("52xI")
_ANY_HOST = ("0.0.0.0", "::")


@dataclass(frozen=True)
class _Open:
    descriptor: int
    silent_ms: int


class Connections:
    def __init__(self, port: int, limit: int) -> None:
        self._port = port
        self._limit = limit
        #: Who first logged in on each connection. It may have closed since the last search.
        self._callers: dict[Connection, Caller] = {}
        self._listeners: dict[int, str] = {}
        self._timer: asyncio.TimerHandle | None = None

    def start(self, others: set[int]) -> None:
        """`others` are the listeners that the port had before gRPC's, on other addresses."""
        self._listeners = {fd: host for fd, host in self.listeners().items() if fd not in others}
        self._patrol()

    def stop(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
        for descriptor in self._listeners:
            asyncio.get_running_loop().remove_reader(descriptor)

    def listeners(self) -> dict[int, str]:
        """The address of each socket that listens on the port."""
        found = {}
        for descriptor in descriptors():
            with contextlib.suppress(OSError), borrowed(descriptor) as candidate:
                host, port = own_address(candidate) or ("", None)
                listens = candidate.getsockopt(socket.SOL_SOCKET, socket.SO_ACCEPTCONN)
                if port == self._port and listens:
                    found[descriptor] = host
        return found

    def admit(self, connection: Connection, caller: Caller) -> None:
        """Call it after each login. Refuses one connection too many, which then has no standing."""
        if connection in self._callers:
            return
        if len(self._callers) + 1 >= self._limit:
            self._search()
        if not admits(self._limit, "gNMI connections", list(self._callers.values()), caller):
            raise exhausted(f"the agent serves at most {self._limit} connections")
        self._callers[connection] = caller

    def _patrol(self) -> None:
        was_crowded = False
        with contextlib.suppress(OSError):  # A want of descriptors passes.
            was_crowded = len(descriptors()) >= self._limit and self._make_room()
        loop = asyncio.get_running_loop()
        self._timer = loop.call_later(BUSY_SECONDS if was_crowded else CALM_SECONDS, self._patrol)
        # gRPC may accept a single connection before we see it wait, but hardly all of a burst.
        for descriptor in self._listeners:
            loop.add_reader(descriptor, self._hurry)

    def _hurry(self) -> None:
        self.stop()
        self._timer = asyncio.get_running_loop().call_later(BUSY_SECONDS, self._patrol)

    def _make_room(self) -> bool:
        """On a full port, closes some that have not logged in. Returns whether it did."""
        found = self._search()
        if len(found) < self._limit:
            return False
        pending = {each: Caller(each.peer) for each in found if each not in self._callers}
        # Each one's rank among those of its address, the last to have spoken first.
        counts: Counter[str] = Counter()
        ranks = {}
        for each in sorted(pending, key=lambda each: found[each].silent_ms):
            counts[pending[each].origin] += 1
            ranks[each] = counts[pending[each].origin]
        staying = sorted(ranks, key=ranks.__getitem__)[: self._limit]
        leaving = ranks.keys() - {each for each in staying if ranks[each] <= MAX_PENDING_LOGINS}
        for each in leaving:
            _hang_up(found[each].descriptor, each)
        for origin, count in Counter(pending[each].origin for each in leaving).items():
            text = f"gNMI connections from {origin} refused: {count} had not logged in"
            audit.note(Caller(origin), f"{text}, and there were too many connections")
        return bool(leaving)

    def _search(self) -> dict[Connection, _Open]:
        found = {}
        for descriptor in descriptors():
            with contextlib.suppress(OSError), borrowed(descriptor) as candidate:
                if self._is_ours(candidate) and (connection := connection_of(candidate)):
                    info = candidate.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _SILENCE.size)
                    found[connection] = _Open(descriptor, *_SILENCE.unpack(info))
        self._callers = {each: who for each, who in self._callers.items() if each in found}
        return found

    def _is_ours(self, candidate: socket.socket) -> bool:
        host, port = own_address(candidate) or ("", None)
        hosts = self._listeners.values()
        return port == self._port and any(each in (host, *_ANY_HOST) for each in hosts)


def _hang_up(descriptor: int, connection: Connection) -> None:
    """gRPC sees the end and closes the descriptor, unless it has done so and reused the number."""
    with contextlib.suppress(OSError), borrowed(descriptor) as candidate:
        if connection_of(candidate) == connection:
            candidate.shutdown(socket.SHUT_RDWR)

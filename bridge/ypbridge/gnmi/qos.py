"""The DSCP of a subscription (gNMI §3.5.1.2). gRPC hides its sockets, so we look for the one."""

import asyncio
import contextlib
import ipaddress
import os
import socket
from typing import Any, NamedTuple

from ypbridge.gnmi.errors import invalid

_DESCRIPTORS = "/proc/self/fd"


class Connection(NamedTuple):
    peer_host: str
    peer_port: int
    own_port: int


async def mark_connection(connection: Connection, dscp: int) -> None:
    """Marks all that the connection sends from now on. 0 is no wish: pygnmi always sends it."""
    if dscp > 63:
        raise invalid(f"qos: a DSCP is at most 63, not {dscp}")
    if dscp:
        await asyncio.to_thread(_mark, connection, dscp)


def _mark(connection: Connection, dscp: int) -> None:
    wanted = _address(connection.peer_host), connection.peer_port, connection.own_port
    for name in os.listdir(_DESCRIPTORS):
        with contextlib.suppress(OSError):
            # Borrowed and not duplicated: closing a duplicate would drop the locks on a file.
            candidate = socket.socket(fileno=int(name))
            try:
                if candidate.type is socket.SOCK_STREAM and _ends(candidate) == wanted:
                    if candidate.family is socket.AF_INET6:
                        candidate.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, dscp << 2)
                    candidate.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, dscp << 2)
            finally:
                candidate.detach()


def _ends(candidate: socket.socket) -> tuple[Any, int, int] | None:
    if candidate.family not in (socket.AF_INET, socket.AF_INET6):
        return None
    host, port, *_ = candidate.getpeername()
    return _address(host), port, candidate.getsockname()[1]


def _address(host: str) -> Any:
    address = ipaddress.ip_address(host.partition("%")[0])
    return getattr(address, "ipv4_mapped", None) or address

"""The DSCP of a subscription (gNMI §3.5.1.2)."""

import asyncio
import contextlib
import socket

from ypbridge.gnmi.errors import invalid
from ypbridge.gnmi.sockets import Connection, borrowed, connection_of, descriptors


async def mark_connection(connection: Connection, dscp: int) -> None:
    """Marks all that the connection sends from now on. 0 is no wish: pygnmi always sends it."""
    if dscp > 63:
        raise invalid(f"qos: a DSCP is at most 63, not {dscp}")
    if dscp:
        await asyncio.to_thread(_mark, connection, dscp)


def _mark(connection: Connection, dscp: int) -> None:
    for descriptor in descriptors():
        with contextlib.suppress(OSError), borrowed(descriptor) as candidate:
            if connection_of(candidate) == connection:
                if candidate.family is socket.AF_INET6:
                    candidate.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, dscp << 2)
                candidate.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, dscp << 2)

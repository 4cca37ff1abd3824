"""The sockets of the gNMI port. gRPC hides them, so we look among the process's descriptors."""

import contextlib
import ipaddress
import os
import socket
from collections.abc import Iterator
from typing import NamedTuple

_DESCRIPTORS = "/proc/self/fd"


class Connection(NamedTuple):
    peer_host: str
    peer_port: int
    own_port: int

    @classmethod
    def of(cls, peer_host: str, peer_port: int, own_port: int) -> "Connection":
        """gRPC and the kernel spell one address differently."""
        address = ipaddress.ip_address(peer_host.partition("%")[0])
        return cls(str(getattr(address, "ipv4_mapped", None) or address), peer_port, own_port)

    @property
    def peer(self) -> str:
        host = f"[{self.peer_host}]" if ":" in self.peer_host else self.peer_host
        return f"{host}:{self.peer_port}"


def descriptors() -> list[int]:
    return [int(name) for name in os.listdir(_DESCRIPTORS)]


@contextlib.contextmanager
def borrowed(descriptor: int) -> Iterator[socket.socket]:
    """Not duplicated: closing a duplicate would drop the locks on a file. Raises OSError."""
    candidate = socket.socket(fileno=descriptor)
    try:
        yield candidate
    finally:
        candidate.detach()


def own_address(candidate: socket.socket) -> tuple[str, int] | None:
    """None unless it is a TCP socket."""
    is_ip = candidate.family in (socket.AF_INET, socket.AF_INET6)
    return candidate.getsockname()[:2] if is_ip and candidate.type is socket.SOCK_STREAM else None


def connection_of(candidate: socket.socket) -> Connection | None:
    """Raises OSError for a TCP socket that is not connected."""
    if (own := own_address(candidate)) is None:
        return None
    host, port, *_ = candidate.getpeername()
    return Connection.of(host, port, own[1])

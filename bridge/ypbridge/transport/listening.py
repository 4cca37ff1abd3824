"""Listening on `[::]`, which here means IPv4 too."""

import socket


def dual_stack_listener(host: str, port: int) -> socket.socket | None:
    """A TCP socket for `::`, where asyncio would shut IPv4 out. None for any other host."""
    if host != "::" or not socket.has_dualstack_ipv6():
        return None
    return socket.create_server((host, port), family=socket.AF_INET6, dualstack_ipv6=True)


def unmapped(host: str) -> str:
    """A peer's address, without the prefix that an IPv6 socket puts before an IPv4 one."""
    return host.removeprefix("::ffff:") if "." in host else host

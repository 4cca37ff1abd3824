"""Addresses, and sockets that leave the way a receiver's settings say."""

import asyncio
import contextlib
import ipaddress
import os
import re
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple, TypeVar

from ypbridge.model.errors import YpbridgeError
from ypbridge.transport.settings import LinkSettings

#: How many of a host name's addresses are tried.
MAX_ADDRESSES = 8

_NUMBERS = re.compile(r"(?:(?:0x[0-9a-f]*+|[0-9]++)(?:\.|\Z))++", re.IGNORECASE)

_T = TypeVar("_T")


class LinkError(YpbridgeError):
    """Why a receiver cannot be reached at present."""


class Address(NamedTuple):
    family: socket.AddressFamily
    sockaddr: tuple[Any, ...]


def literal(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    """The address that `host` spells, without its zone. None for a host name."""
    try:
        return ipaddress.ip_address(host.partition("%")[0])
    except ValueError:
        return None


def misspelling(host: str) -> str | None:
    """Why a host is neither an address nor a name. The C library reads 127.0.0.010 as 127.0.0.8."""
    if literal(host) or not _NUMBERS.fullmatch(host):
        return None
    return f"{host!r} is not an IPv4 address: write four numbers up to 255, with no leading zeros"


def lookup(settings: LinkSettings) -> list[Address]:
    """The receiver's addresses, best first. This blocks unless its host is a literal."""
    if (cause := misspelling(settings.host)) is not None:
        raise LinkError(cause)
    source = literal(settings.source_address or "")
    family = {4: socket.AF_INET, 6: socket.AF_INET6}[source.version] if source else socket.AF_UNSPEC
    return _addresses(settings.host, settings.port, family)[:MAX_ADDRESSES]


async def resolve(settings: LinkSettings) -> list[Address]:
    return lookup(settings) if literal(settings.host) else await in_thread(lookup, settings)


async def in_thread(function: Callable[[LinkSettings], _T], settings: LinkSettings) -> _T:
    """Not in the loop's own pool, where a dead name server would hold up logins and the exit."""
    result: Future[_T] = Future()

    def work() -> None:
        if result.set_running_or_notify_cancel():
            try:
                result.set_result(function(settings))
            except Exception as error:
                result.set_exception(error)

    threading.Thread(target=work, name="link", daemon=True).start()
    return await asyncio.wrap_future(result)


def create_socket(
    settings: LinkSettings, address: Address, kind: int, port: int = 0
) -> socket.socket:
    """A non-blocking socket with the DSCP, device and source address set, not yet connected.

    It has this source port, unless that is taken.
    """
    created = socket.socket(address.family, kind | socket.SOCK_NONBLOCK)
    step = "set the DSCP"
    try:
        # An IPv6 socket needs both, for an IPv4-mapped address.
        created.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, settings.dscp << 2)
        if address.family == socket.AF_INET6:
            created.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, settings.dscp << 2)
        if device := settings.source_device or _ipv4_zone(settings.host):
            step = f"send through {device!r}"
            created.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, os.fsencode(device))
        if port:
            with contextlib.suppress(OSError):
                _bind(created, settings.source_address, port)
                return created
        if settings.source_address:
            step = f"send from {settings.source_address}"
            _bind(created, settings.source_address, 0)
    except (OSError, LinkError) as error:
        created.close()
        raise LinkError(f"cannot {step}: {reason(error)}") from None
    return created


def _bind(created: socket.socket, host: str | None, port: int) -> None:
    created.bind(_addresses(host, port, created.family)[0].sockaddr if host else ("", port))


def reason(error: BaseException) -> str:
    """An error's cause in a few words, the same at each attempt."""
    if type(error).__module__ == "builtins" and isinstance(error, OSError):
        if error.errno:
            return os.strerror(error.errno)
        if isinstance(error, TimeoutError):
            return "no answer in time"
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


def _addresses(host: str, port: int, family: int) -> list[Address]:
    name = host.partition("%")[0] if _ipv4_zone(host) else host
    flags = socket.AI_NUMERICHOST if literal(host) else 0
    try:
        found = socket.getaddrinfo(name, port, family, socket.SOCK_DGRAM, flags=flags)
    except (OSError, ValueError) as error:
        raise LinkError(f"cannot resolve {host!r}: {reason(error)}") from None
    return list(dict.fromkeys(Address(entry[0], entry[4]) for entry in found))


def _ipv4_zone(host: str) -> str:
    """YANG allows a zone on an IPv4 address too, where the C library does not."""
    return "" if ":" in host else host.partition("%")[2]

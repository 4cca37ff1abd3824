"""Slows password guessing down, for the guesser alone."""

import asyncio
import contextlib
import ipaddress
import time
from collections.abc import AsyncIterator, Hashable
from urllib.parse import unquote

FIRST_DELAY_SECONDS = 0.25
MAX_LANES = 4096
MAX_WAITING = 256
#: Failures are forgotten after this long without one.
MEMORY_SECONDS = 600.0


class LaneFull(Exception):
    """Too many attempts are waiting already."""


class Lane:
    """Attempts that go one at a time, with a pause after each that fails."""

    def __init__(self, longest_delay: float) -> None:
        self._longest_delay = longest_delay
        self._lock = asyncio.Lock()
        self._waiting = 0
        self._delay = 0.0
        self._failed_at = 0.0

    @contextlib.asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """The attempt counts as failed unless `succeeded` is called: hanging up saves no time."""
        if self._waiting >= MAX_WAITING:
            raise LaneFull
        self._waiting += 1
        try:
            async with self._lock:
                since = time.monotonic() - self._failed_at
                if since < self._delay:
                    await asyncio.sleep(self._delay - since)
                doubled = 2 * self._delay if since < MEMORY_SECONDS else 0
                self._delay = min(doubled or FIRST_DELAY_SECONDS, self._longest_delay)
                try:
                    yield
                finally:
                    self._failed_at = time.monotonic()
        finally:
            self._waiting -= 1

    def succeeded(self) -> None:
        self._delay = 0.0


class Lanes:
    """The lanes that were used last."""

    def __init__(self, longest_delay: float) -> None:
        self._longest_delay = longest_delay
        self._lanes: dict[Hashable, Lane] = {}

    def __getitem__(self, name: Hashable) -> Lane:
        lane = self._lanes.pop(name) if name in self._lanes else Lane(self._longest_delay)
        self._lanes[name] = lane
        if len(self._lanes) > MAX_LANES:
            del self._lanes[next(iter(self._lanes))]
        return lane


def origin(peer: str) -> str:
    """What a guesser cannot change at will: the IPv4 address or the IPv6 /64, without the port.

    `peer` is an address, with or without a port, or gRPC's `ipv4:…` or `ipv6:…`.
    """
    bare = unquote(peer.partition(":")[2]) if peer.startswith(("ipv4:", "ipv6:")) else peer
    for host in (bare, bare.rpartition(":")[0].strip("[]")):
        with contextlib.suppress(ValueError):
            address = ipaddress.ip_address(host.partition("%")[0])
            if isinstance(address, ipaddress.IPv4Address):
                return str(address)
            return str(address.ipv4_mapped or ipaddress.ip_network((address, 64), strict=False))
    return peer

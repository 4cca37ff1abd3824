"""Listens for UDP-notif, in the clear or inside DTLS."""

import asyncio
import contextlib
import socket
import struct
import time
from collections.abc import Callable
from functools import lru_cache
from typing import Protocol

from ypbridge.client.decode.message import Address, Sink
from ypbridge.client.receive.security import Security
from ypbridge.client.receive.udpnotif import Reassembler
from ypbridge.model.errors import YpbridgeError
from ypbridge.transport.listening import unmapped

RECEIVE_BUFFER_BYTES = 32 * 2**20
MAX_DATAGRAMS_AT_ONCE = 256
SWEEP_SECONDS = 1.0
#: On stopping, a message whose last segment came this recently is taken to be under way.
IN_FLIGHT_SECONDS = 0.5
_SO_RCVBUFFORCE, _SO_MEMINFO = 33, 55
#: The ninth number that SO_MEMINFO gives is that of dropped packets.
_DROPS = struct.Struct("32xI")


class _Reader(Protocol):
    def feed(self, datagram: bytes, source: Address, destination: Address, now: float) -> None: ...

    def expire(self, now: float) -> None: ...

    def finish(self, before: float) -> None: ...


async def receive_udp(
    address: Address,
    sink: Sink,
    dtls: Security | None = None,
    overflowed: Callable[[Address, int], None] | None = None,
) -> None:
    """Runs until cancelled. The socket is bound before the first `await`."""
    loop = asyncio.get_running_loop()
    with _bind(address) as listener:
        reader: _Reader = Reassembler(sink)
        if dtls is not None:
            from ypbridge.client.receive.dtls import DtlsServer

            reader = DtlsServer(listener, dtls, sink)
        sink.listening(f"{'DTLS' if dtls else 'UDP-notif'} on {address}")
        failure: asyncio.Future[None] = loop.create_future()
        dropped = 0

        def read() -> None:
            try:
                _read_some(listener, reader, address)
            except Exception as error:
                loop.remove_reader(listener)
                failure.set_exception(error)

        def count_drops() -> None:
            nonlocal dropped
            before, dropped = dropped, _dropped(listener)
            if overflowed and dropped != before:
                overflowed(address, (dropped - before) % 2**32)

        loop.add_reader(listener, read)
        try:
            while not failure.done():
                await asyncio.wait([failure], timeout=SWEEP_SECONDS)
                reader.expire(time.time())
                count_drops()
            failure.result()
        finally:
            loop.remove_reader(listener)
            count_drops()
            reader.finish(time.time() - IN_FLIGHT_SECONDS)


def _read_some(listener: socket.socket, reader: _Reader, address: Address) -> None:
    # All are read first, so that the time that one takes does not date the next.
    arrived = []
    with contextlib.suppress(OSError):
        for _ in range(MAX_DATAGRAMS_AT_ONCE):
            arrived.append((listener.recvfrom(65_535), time.time()))
    for (datagram, source), now in arrived:
        reader.feed(datagram, _sender(source), address, now)
    reader.expire(time.time())


@lru_cache(maxsize=65_536)
def _sender(source: tuple[str, int]) -> Address:
    return Address(unmapped(source[0]), source[1])


def _dropped(listener: socket.socket) -> int:
    """How many datagrams found the buffer full. Only Linux says."""
    try:
        return int(
            _DROPS.unpack(listener.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _DROPS.size))[0]
        )
    except (OSError, struct.error):
        return 0


def _bind(address: Address) -> socket.socket:
    listener = None
    try:
        family, _, _, _, local = socket.getaddrinfo(*address, type=socket.SOCK_DGRAM)[0]
        listener = socket.socket(family, socket.SOCK_DGRAM)
        _enlarge_buffer(listener)
        listener.bind(local)
    except (OSError, UnicodeError) as error:
        if listener is not None:
            listener.close()
        reason = getattr(error, "strerror", error)
        raise YpbridgeError(f"cannot listen on UDP {address}: {reason}") from None
    listener.setblocking(False)
    return listener


def _enlarge_buffer(listener: socket.socket) -> None:
    """A collection is a burst. Linux caps the size in silence, and macOS refuses a large one."""
    attempts = [(socket.SO_RCVBUF, RECEIVE_BUFFER_BYTES >> halvings) for halvings in range(8)]
    if hasattr(socket, "AF_NETLINK"):
        attempts.insert(0, (_SO_RCVBUFFORCE, RECEIVE_BUFFER_BYTES))
    for option, size in attempts:
        with contextlib.suppress(OSError):
            listener.setsockopt(socket.SOL_SOCKET, option, size)
            return

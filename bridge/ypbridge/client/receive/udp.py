"""Listens for UDP-notif, in the clear or inside DTLS."""

import asyncio
import contextlib
import socket
import time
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
_SO_RCVBUFFORCE = 33


class _Reader(Protocol):
    def feed(self, datagram: bytes, source: Address, destination: Address, now: float) -> None: ...

    def expire(self, now: float) -> None: ...

    def finish(self, before: float) -> None: ...


async def receive_udp(address: Address, sink: Sink, dtls: Security | None = None) -> None:
    """Runs until cancelled. The socket is bound before the first `await`."""
    loop = asyncio.get_running_loop()
    with _bind(address) as listener:
        reader: _Reader = Reassembler(sink)
        if dtls is not None:
            from ypbridge.client.receive.dtls import DtlsServer

            reader = DtlsServer(listener, dtls, sink)
        sink.listening(f"{'DTLS' if dtls else 'UDP-notif'} on {address}")
        readable = asyncio.Event()
        loop.add_reader(listener, readable.set)
        try:
            while True:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(SWEEP_SECONDS):
                        await readable.wait()
                readable.clear()
                for _ in range(MAX_DATAGRAMS_AT_ONCE):
                    try:
                        datagram, source = listener.recvfrom(65_535)
                    except OSError:
                        break
                    host = unmapped(source[0])
                    reader.feed(datagram, Address(host, source[1]), address, time.time())
                reader.expire(time.time())
        finally:
            loop.remove_reader(listener)
            reader.finish(time.time() - IN_FLIGHT_SECONDS)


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

"""UDP-notif in the clear. There is no session, so only ICMP tells that a receiver is away."""

import contextlib
from typing import NoReturn

from ypbridge.transport.datagram_socket import Buffer, DatagramSocket
from ypbridge.transport.datagrams import DatagramLink
from ypbridge.transport.link import LinkState
from ypbridge.transport.settings import LinkSettings
from ypbridge.transport.sockets import Address, LinkError, literal, lookup

#: How long an ICMP error may take to come back.
PROBE_WAIT_SECONDS = 0.3


class UdpLink(DatagramLink):
    def __init__(self, settings: LinkSettings) -> None:
        super().__init__(settings)
        self._source_port = 0
        if literal(settings.host):
            # If this fails, so does the first attempt, which reports it.
            with contextlib.suppress(OSError, LinkError):
                self._reopen(lookup(settings)[0])
                self._enter(LinkState.ACTIVE)

    async def _serve(self, address: Address) -> NoReturn:
        if self.state is not LinkState.ACTIVE:
            path = self._reopen(address)
            if self.error is not None:
                self._enter(LinkState.PROBING)
                await self._watch(PROBE_WAIT_SECONDS)
                while path.holds_datagrams():
                    await self._watch(PROBE_WAIT_SECONDS)
            self._enter(LinkState.ACTIVE)
        await self._until_failure()

    def _reopen(self, address: Address) -> DatagramSocket:
        """From the same port as before, by which collectors and load balancers know a sender."""
        self._end_session()
        path = self._open(address, self._source_port)
        self._source_port = path.socket.getsockname()[1]
        self._measure(path)
        return path

    def _room(self, path: DatagramSocket) -> int:
        return path.room()

    def _transmit(self, path: DatagramSocket, buffers: list[Buffer]) -> None:
        if len(buffers) == 2:
            path.socket.sendmsg(buffers)
        else:
            path.send_batch(buffers, self._segment_bytes)

    def _received(self, datagram: bytes) -> None:
        """A receiver has nothing to say."""

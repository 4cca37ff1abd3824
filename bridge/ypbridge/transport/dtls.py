"""UDP-notif inside DTLS. Each segment is one frame, in one record, in one datagram."""

import asyncio
import contextlib
from collections.abc import Iterator
from typing import NoReturn

from OpenSSL import SSL

from ypbridge.transport.datagram_socket import Buffer, DatagramSocket
from ypbridge.transport.datagrams import DatagramLink
from ypbridge.transport.dtls_context import dtls_context, failure
from ypbridge.transport.link import LinkState
from ypbridge.transport.settings import LinkSettings
from ypbridge.transport.sockets import Address, LinkError, in_thread, literal
from ypbridge.transport.tls import server_name

HANDSHAKE_SECONDS = 10.0
#: Handshake messages are cut to fit any path, since its MTU is not known yet.
HANDSHAKE_MTU = 1200
MAX_RECORD_BYTES = 1 << 14

_RECORD_HEADER = 13
# The header, and the nonce and tag of the costliest cipher that is offered.
_RECORD_OVERHEAD = _RECORD_HEADER + 8 + 16
_FRAME_OVERHEAD = len(f"{MAX_RECORD_BYTES} ")
_ALERT = b"\x15"
_READ_BYTES = 1 << 17


def split_records(records: bytes) -> Iterator[bytes]:
    while records:
        header = _RECORD_HEADER
        if records[0] >> 5 == 1:
            # DTLS 1.3's short header (RFC 9147 §4). Without a length, the record is the last.
            header = 5 if records[0] & 0x08 else 4
            if not records[0] & 0x04:
                header = len(records)
        size = header + int.from_bytes(records[header - 2 : header])
        yield records[:size]
        records = records[size:]


class DtlsLink(DatagramLink):
    def __init__(self, settings: LinkSettings) -> None:
        super().__init__(settings)
        self._context: SSL.Context | None = None
        self._connection: SSL.Connection | None = None
        self._established = False

    async def _serve(self, address: Address) -> NoReturn:
        # Kept only while nothing answers: the system's authorities take long to read.
        context = self._context or await in_thread(dtls_context, self._settings)
        self._context = context
        path = self._open(address)
        path.batches = False
        self._connection = connection = SSL.Connection(context)
        if not literal(name := server_name(self._settings)):
            connection.set_tlsext_host_name(name.encode())
        connection.set_ciphertext_mtu(min(path.room(), HANDSHAKE_MTU))
        connection.set_connect_state()
        await self._shake_hands(connection)
        self._measure(path)
        self._enter(LinkState.ACTIVE)
        await self._until_failure()

    async def _shake_hands(self, connection: SSL.Connection) -> None:
        self._advance(connection)
        try:
            async with asyncio.timeout(HANDSHAKE_SECONDS):
                # In DTLS 1.3 the timer runs on, until the server acknowledges the last flight.
                while (due := connection.DTLSv1_get_timeout()) is not None or not self._established:
                    await self._watch(due)
                    connection.DTLSv1_handle_timeout()
                    self._flush(connection)
        except TimeoutError:
            raise LinkError("no answer to the DTLS handshake") from None
        except SSL.Error as error:
            raise failure(error) from None

    def _received(self, datagram: bytes) -> None:
        if self._connection is None or not datagram:
            return
        self._context = None
        # Epoch 0 has no keys: so answers a server that has restarted. OpenSSL would ignore it.
        if self._established and datagram[:1] == _ALERT and datagram[3:5] == b"\0\0":
            raise LinkError("the receiver no longer knows the DTLS session")
        self._connection.bio_write(datagram)
        self._advance(self._connection)
        self._news.set()

    def _advance(self, connection: SSL.Connection) -> None:
        try:
            if not self._established:
                connection.do_handshake()
                self._established = True
            while connection.recv(MAX_RECORD_BYTES):
                pass
        except SSL.WantReadError:
            self._flush(connection)
        except SSL.ZeroReturnError:
            raise LinkError("the receiver closed the DTLS session") from None
        except SSL.Error as error:
            if refusal := connection.get_app_data():
                raise LinkError(f"its certificate is refused: {refusal}") from None
            raise failure(error) from None

    def _flush(self, connection: SSL.Connection) -> None:
        """Sends each waiting record as a datagram. OpenSSL's buffer keeps no boundaries."""
        assert self._path is not None
        try:
            records = connection.bio_read(_READ_BYTES)
        except SSL.WantReadError:
            return
        for record in split_records(records):
            self._path.socket.send(record)

    def _end_session(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            with contextlib.suppress(SSL.Error):
                if self._established:
                    connection.shutdown()
            # close_notify, or the alert that ended the handshake.
            with contextlib.suppress(OSError):
                self._flush(connection)
        self._established = False
        super()._end_session()

    def _room(self, path: DatagramSocket) -> int:
        return min(path.room() - _RECORD_OVERHEAD, MAX_RECORD_BYTES) - _FRAME_OVERHEAD

    def _transmit(self, path: DatagramSocket, buffers: list[Buffer]) -> None:
        assert self._connection is not None
        segment = b"".join(buffers)
        try:
            self._connection.send(b"%d %b" % (len(segment), segment))
            record = self._connection.bio_read(MAX_RECORD_BYTES + _RECORD_OVERHEAD)
        except SSL.Error as error:
            raise failure(error) from None
        path.socket.send(record)

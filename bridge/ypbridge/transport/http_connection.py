"""One HTTP/1.1 connection over TLS. It knows no proxy and follows no redirect."""

import asyncio
import socket
import ssl
from typing import NamedTuple

import h11

from ypbridge.transport.settings import LinkSettings
from ypbridge.transport.sockets import Address, LinkError, create_socket, literal
from ypbridge.transport.tls import server_name

CONNECT_SECONDS = 10.0
#: From the start of a request to the end of its response.
REQUEST_SECONDS = 30.0
MAX_RESPONSE_BYTES = 1 << 20
#: TCP keepalives find a receiver that vanished while there was nothing to send.
_KEEPALIVE = {socket.TCP_KEEPIDLE: 60, socket.TCP_KEEPINTVL: 10, socket.TCP_KEEPCNT: 3}


class Response(NamedTuple):
    status: int
    body: bytes


class HttpConnection(asyncio.Protocol):
    """`news` is set whenever something arrives, and when the connection ends."""

    def __init__(self, settings: LinkSettings, news: asyncio.Event) -> None:
        self._settings = settings
        self._news = news
        self._http = h11.Connection(h11.CLIENT)
        self._transport: asyncio.Transport | None = None
        self._error: Exception | None = None
        self._received_bytes = 0
        self._name = server_name(settings)
        host = f"[{self._name}]" if literal(self._name) and ":" in self._name else self._name
        self._authority = host if settings.port == 443 else f"{host}:{settings.port}"

    @property
    def usable(self) -> bool:
        return self._transport is not None and self._http.our_state is h11.IDLE

    async def open(self, address: Address, context: ssl.SSLContext) -> None:
        loop = asyncio.get_running_loop()
        stream = create_socket(self._settings, address, socket.SOCK_STREAM)
        try:
            stream.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            for option, value in {socket.TCP_NODELAY: 1, **_KEEPALIVE}.items():
                stream.setsockopt(socket.IPPROTO_TCP, option, value)
            async with asyncio.timeout(CONNECT_SECONDS):
                await loop.sock_connect(stream, address.sockaddr)
                await loop.create_connection(
                    lambda: self, sock=stream, ssl=context, server_hostname=self._name
                )
        except BaseException:
            stream.close()
            raise

    async def request(
        self, method: str, path: str, headers: dict[str, str], body: bytes | None = None
    ) -> Response:
        assert self._transport is not None
        fields = {"Host": self._authority, "User-Agent": "ypbridge", **headers}
        if body is not None:
            fields["Content-Length"] = str(len(body))
        http = self._http
        self._received_bytes = 0
        head = http.send(h11.Request(method=method, target=path, headers=list(fields.items())))
        content = http.send(h11.Data(body)) if body else b""
        self._transport.write(head + content + http.send(h11.EndOfMessage()))
        try:
            async with asyncio.timeout(REQUEST_SECONDS):
                response = await self._response()
        except h11.RemoteProtocolError:
            if self._transport is not None:
                raise LinkError("its answer is not HTTP/1.1") from None
            raise self._error or LinkError("it closed the connection without an answer") from None
        if http.our_state is http.their_state is h11.DONE and not http.trailing_data[0]:
            http.start_next_cycle()
        return response

    def close(self) -> None:
        transport, self._transport = self._transport, None
        if transport is not None:
            # The first sends close_notify. The second spares the wait for a stalled peer's.
            transport.close()
            transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self._transport = transport

    def data_received(self, data: bytes) -> None:
        self._received_bytes += len(data)
        if self._received_bytes > MAX_RESPONSE_BYTES:
            self._error = LinkError(f"its answer is longer than {MAX_RESPONSE_BYTES} bytes")
            self.close()
        elif self._http.our_state is h11.IDLE:
            # Unasked, as a 408 before it closes. That must not pass for the next answer.
            self.close()
        else:
            self._http.receive_data(data)
        self._news.set()

    def connection_lost(self, error: Exception | None) -> None:
        self._transport = None
        self._error = self._error or error
        self._http.receive_data(b"")
        self._news.set()

    async def _response(self) -> Response:
        status, body = 0, bytearray()
        while True:
            event = self._http.next_event()
            if isinstance(event, h11.Response):
                status = event.status_code
            elif isinstance(event, h11.Data):
                body += event.data
            elif isinstance(event, h11.EndOfMessage):
                return Response(status, bytes(body))
            elif event is h11.NEED_DATA:
                self._news.clear()
                await self._news.wait()
            elif not isinstance(event, h11.InformationalResponse):
                raise h11.RemoteProtocolError("no response")

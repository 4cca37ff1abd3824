"""HTTPS-notif: the receiver's capabilities are fetched, then each message is posted in turn."""

import asyncio
import re
import ssl
from typing import NoReturn
from urllib.parse import quote

from ypbridge.transport.http_connection import HttpConnection
from ypbridge.transport.link import LinkState
from ypbridge.transport.session import SessionLink
from ypbridge.transport.settings import LinkSettings
from ypbridge.transport.sockets import Address, LinkError, in_thread
from ypbridge.transport.tls import client_context

# CBOR's are from draft-ietf-netconf-https-notif-cbor.
MEDIA_TYPES = {
    "json": "application/json",
    "xml": "application/xml",
    "cbor": "application/yang-data+cbor; id=name",
    "cbor-sids": "application/yang-data+cbor; id=sid",
}
_ACCEPT = "application/json, application/xml, application/yang-data+json, application/yang-data+xml"
# The registry's prefix, or that of the draft's examples. A URI reads the same in JSON and XML.
_ENCODING_URI = re.compile(
    rb"urn:ietf:(?:params:yang-notif:https-capability|capability:https-notif-receiver)"
    rb":encoding:(json|xml|cbor)(?![\w:-])"
)


class HttpsLink(SessionLink):
    """A session outlasts its connections, which an HTTP server may close at any time."""

    def __init__(self, settings: LinkSettings) -> None:
        super().__init__(settings)
        steps = filter(None, (settings.https_path or "").split("/"))
        self._path = "".join("/" + quote(step, "%:@!$&'()*+,;=") for step in steps)
        self._connection: HttpConnection | None = None
        self._news = asyncio.Event()

    @property
    def ready(self) -> bool:
        return self.state is LinkState.ACTIVE and not self._queued_bytes

    async def _serve(self, address: Address) -> NoReturn:
        context = await in_thread(client_context, self._settings)
        try:
            await self._check_capabilities(await self._connected(address, context))
            self._enter(LinkState.ACTIVE)
            while True:
                while self._queue:
                    await self._post(await self._connected(address, context), self._queue[0])
                    self._delivered(self._queue.popleft())
                    self.give_turns()
                await self._idle(address, context)
        except ssl.SSLCertVerificationError as error:
            raise LinkError(f"its certificate is refused: {error.verify_message}") from None
        except ssl.SSLError as error:
            cause = str(error.reason or error).replace("_", " ").lower()
            raise LinkError(f"TLS failed: {cause}") from None

    async def _connected(self, address: Address, context: ssl.SSLContext) -> HttpConnection:
        if self._connection is None or not self._connection.usable:
            self._end_session()
            self._connection = HttpConnection(self._settings, self._news)
            await self._connection.open(address, context)
        return self._connection

    async def _check_capabilities(self, connection: HttpConnection) -> None:
        path = f"{self._path}/capabilities"
        response = await connection.request("GET", path, {"Accept": _ACCEPT})
        # A receiver that does not have this resource, or lists no encoding, is simply tried.
        if response.status not in (200, 204, 404, 405, 406, 501):
            raise LinkError(f"it answered GET {path} with {response.status}")
        offered = sorted({name.decode() for name in _ENCODING_URI.findall(response.body)})
        wanted = self._settings.encoding.removesuffix("-sids")
        if offered and wanted not in offered:
            raise LinkError(f"it takes {' and '.join(offered)}, but not {wanted}")

    async def _post(self, connection: HttpConnection, message: bytes) -> None:
        path = f"{self._path}/relay-notification"
        headers = {"Content-Type": MEDIA_TYPES[self._settings.encoding]}
        response = await connection.request("POST", path, headers, message)
        if response.status // 100 != 2:
            raise LinkError(f"it answered POST {path} with {response.status}")

    async def _idle(self, address: Address, context: ssl.SSLContext) -> None:
        """Waits for a message.

        If the receiver hangs up meanwhile it may be restarting, and will then need a resync. One
        new connection tells. More would be polling, where a server closes all that are idle.
        """
        watching = self._connection is not None and self._connection.usable
        while not self._queue:
            self._news.clear()
            await self._news.wait()
            if watching and self._connection is not None and not self._connection.usable:
                watching = False
                await self._check_capabilities(await self._connected(address, context))

    def _queued(self) -> None:
        self._news.set()

    def _end_session(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

"""The receiver of HTTPS-notif, under whatever path the router was given."""

import asyncio
import time

from aiohttp import web

from ypbridge.client.decode.errors import DecodeError
from ypbridge.client.decode.message import Address, Message, Problem, Sink
from ypbridge.client.receive.security import Security
from ypbridge.client.receive.udpnotif import MAX_MESSAGE_BYTES
from ypbridge.client.web import serving
from ypbridge.transport.listening import unmapped

MAX_UPLOADS = 16
UPLOAD_SECONDS = 30.0
_ENCODINGS = ("json", "xml", "cbor")
# The draft's registry has the first prefix, and its examples the second.
_CAPABILITIES = [
    prefix + suffix
    for prefix in (
        "urn:ietf:params:yang-notif:https-capability:",
        "urn:ietf:capability:https-notif-receiver:",
    )
    for suffix in (*(f"encoding:{encoding}" for encoding in _ENCODINGS), "sub-notif")
]


async def receive_https(address: Address, sink: Sink, security: Security) -> None:
    """Runs until cancelled."""
    relay = _Relay(address, sink)
    application = web.Application(client_max_size=MAX_MESSAGE_BYTES)
    application.router.add_get("/{path:(?:.*/)?}capabilities", _capabilities)
    application.router.add_post("/{path:(?:.*/)?}relay-notification", relay.handle)
    async with serving(application, address, security.server_context()):
        sink.listening(f"HTTPS-notif on {address}")
        await relay.failure


async def _capabilities(request: web.Request) -> web.Response:
    accepted = request.headers.get("Accept", "").split(",")
    if "xml" not in next((kind for kind in accepted if "xml" in kind or "json" in kind), ""):
        return web.json_response({"receiver-capabilities": {"receiver-capability": _CAPABILITIES}})
    items = "".join(f"<receiver-capability>{uri}</receiver-capability>" for uri in _CAPABILITIES)
    return web.Response(
        text=f"<receiver-capabilities>{items}</receiver-capabilities>",
        content_type="application/xml",
    )


class _Relay:
    def __init__(self, address: Address, sink: Sink) -> None:
        self._address = address
        self._sink = sink
        self._uploads = asyncio.Semaphore(MAX_UPLOADS)
        #: What went wrong with the output. It ends the receiver, not just one request.
        self.failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    async def handle(self, request: web.Request) -> web.Response:
        peer = request.get_extra_info("peername") or ("", 0)
        source = Address(unmapped(peer[0]), peer[1])
        encoding = next((e for e in _ENCODINGS if request.content_type.endswith(e)), None)
        if encoding is None:
            return self._refuse(415, source, f"the media type is {request.content_type!r}")
        try:
            async with self._uploads, asyncio.timeout(UPLOAD_SECONDS):
                payload = await request.read()
            message = Message(
                "https-notif", source, time.time(), encoding, payload, len(payload), self._address
            )
            _ = message.body
        except web.HTTPRequestEntityTooLarge:
            return self._refuse(413, source, f"larger than {MAX_MESSAGE_BYTES >> 20} MiB")
        except TimeoutError:
            return self._refuse(408, source, f"not sent within {UPLOAD_SECONDS:g} s")
        except DecodeError as error:
            return self._refuse(400, source, str(error))
        try:
            self._sink.deliver(message)
        except Exception as error:
            if not self.failure.done():
                self.failure.set_exception(error)
            return web.Response(status=503)
        return web.Response(status=204)

    def _refuse(self, status: int, source: Address, reason: str) -> web.Response:
        self._sink.problem(Problem.UNDECODABLE, f"from {source}: {reason}")
        return web.Response(status=status, text=reason)

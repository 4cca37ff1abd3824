"""Puts an aiohttp application on a port."""

import contextlib
import logging
import os
import ssl
from collections.abc import AsyncIterator

from aiohttp import web

from ypbridge.client.decode.message import Address
from ypbridge.model.errors import YpbridgeError
from ypbridge.transport.listening import dual_stack_listener


@contextlib.asynccontextmanager
async def serving(
    application: web.Application, address: Address, tls: ssl.SSLContext | None = None
) -> AsyncIterator[None]:
    # Malformed requests are answered with 400. aiohttp would add a traceback for each.
    logging.getLogger("aiohttp.server").setLevel(logging.CRITICAL)
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            if listener := dual_stack_listener(*address):
                await web.SockSite(runner, listener, ssl_context=tls).start()
            else:
                await web.TCPSite(runner, *address, ssl_context=tls).start()
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error
            raise YpbridgeError(f"cannot listen on TCP {address}: {reason}") from None
        yield
    finally:
        await runner.cleanup()

"""Receives dynamic subscriptions over NETCONF. They end with the session."""

import asyncio
import re
import time
import warnings
from pathlib import Path
from typing import Any

from lxml import etree

from ypbridge.client.decode.message import Address, Message, Sink
from ypbridge.client.receive.operations import establish_lite, establish_rfc8641
from ypbridge.client.receive.reasons import SessionError, cause_of
from ypbridge.client.receive.request import Request
from ypbridge.client.receive.security import Security
from ypbridge.client.wording import printable
from ypbridge.model.data.xmldata import MAX_XML_BYTES, NETCONF_NAMESPACE, parse_xml
from ypbridge.model.errors import DataError, YpbridgeError
from ypbridge.transport.netconf_framing import Deframer, FramingError, frame

with warnings.catch_warnings():
    # asyncssh names key types that cryptography has deprecated, which no user can act on.
    warnings.simplefilter("ignore")
    import asyncssh

REPLY_SECONDS = 30.0
KEEPALIVE_SECONDS = 30.0
_READ_BYTES = 1 << 18
_BASE = "urn:ietf:params:netconf:base:"
_HELLO = (
    f'<hello xmlns="{NETCONF_NAMESPACE}"><capabilities><capability>{_BASE}1.0</capability>'
    f"<capability>{_BASE}1.1</capability></capabilities></hello>"
).encode()
_REPLY = re.compile(rb"\s*+(?:<\?xml[^>]*+>\s*+)?<(?:[\w.-]+:)?rpc-reply[\s/>]")


async def receive_netconf(
    address: Address, sink: Sink, security: Security, request: Request, *, rfc8641: bool = False
) -> None:
    """Runs until cancelled."""
    try:
        operations = list((establish_rfc8641 if rfc8641 else establish_lite)(request))
    except ValueError:
        raise YpbridgeError("a path has a control character, which XML cannot carry") from None
    login = _Login()
    try:
        async with await _connect(address, security, login) as connection:
            async with asyncio.timeout(REPLY_SECONDS):
                streams = await connection.open_session(subsystem="netconf", encoding=None)
                session = _Session(address, sink, streams[1], streams[0])
                await session.exchange_hellos()
            for number, operation in enumerate(operations, 1):
                async with asyncio.timeout(REPLY_SECONDS):
                    await session.call(number, operation)
            sink.listening(f"{'RFC 8641' if rfc8641 else 'Lite'} from NETCONF at {address}")
            while True:
                await session.next_reply()
    except asyncssh.HostKeyNotVerifiable:
        reason = _untrusted(address, security, login)
    except asyncssh.PermissionDenied:
        reason = "the login was refused; check --username and the password or --ssh-key"
    except TimeoutError:
        reason = "the router did not answer in time"
    except BrokenPipeError:
        raise
    except OSError as error:
        reason = f"{error.filename}: {error.strerror}" if error.filename else cause_of(error)
    except (asyncssh.Error, FramingError, DataError, EOFError) as error:
        reason = printable(error)
    raise SessionError(f"NETCONF at {address}: {reason}")


class _Login(asyncssh.SSHClient):
    untrusted: asyncssh.SSHKey | None = None

    def validate_host_public_key(
        self, host: str, addr: str, port: int, key: asyncssh.SSHKey
    ) -> bool:
        """Called only for a key that the known hosts lack."""
        self.untrusted = key
        return False


def _known_hosts(security: Security) -> Path:
    return security.known_hosts or Path.home() / ".ssh" / "known_hosts"


def _untrusted(address: Address, security: Security, login: _Login) -> str:
    file = _known_hosts(security)
    if login.untrusted is None:
        return f"its host key is not the one in {file}"
    line = " ".join(login.untrusted.export_public_key().decode().split()[:2])
    return (
        f"its host key ({login.untrusted.get_fingerprint()}) is not in {file}. If that is the "
        f"router's key, add this line there:\n[{address.host}]:{address.port} {line}"
    )


async def _connect(
    address: Address, security: Security, login: _Login
) -> asyncssh.SSHClientConnection:
    options: dict[str, Any] = {"known_hosts": None}
    if security.username:
        options["username"] = security.username
    if security.password is not None and security.ssh_key is None:
        options["client_keys"] = None
    try:
        if security.verify:
            file = _known_hosts(security)
            options["known_hosts"] = asyncssh.import_known_hosts(
                file.read_text(errors="replace") if file.exists() else ""
            )
        if security.ssh_key:
            options["client_keys"] = [
                asyncssh.read_private_key(security.ssh_key, security.password)
            ]
    except ValueError as error:
        raise YpbridgeError(f"cannot read the SSH key or the known hosts: {error}") from None
    return await asyncssh.connect(
        *address,
        client_factory=lambda: login,
        config=None,
        password=security.password,
        connect_timeout=REPLY_SECONDS,
        keepalive_interval=KEEPALIVE_SECONDS,
        **options,
    )


class _Session:
    def __init__(
        self,
        address: Address,
        sink: Sink,
        reader: asyncssh.SSHReader[Any],
        writer: asyncssh.SSHWriter[Any],
    ) -> None:
        self._address = address
        self._sink = sink
        self._reader = reader
        self._writer = writer
        self._deframer = Deframer(MAX_XML_BYTES)
        self._read_bytes = 0
        self._read_time = 0.0

    async def exchange_hellos(self) -> None:
        self._writer.write(frame(_HELLO, False))
        hello = parse_xml((await self._receive()).payload.strip())
        offered = {(element.text or "").strip() for element in hello.iter("{*}capability")}
        self._deframer.chunked = f"{_BASE}1.1" in offered

    async def call(self, number: int, operation: etree._Element) -> None:
        rpc = f'<rpc xmlns="{NETCONF_NAMESPACE}" message-id="{number}">'.encode()
        self._writer.write(
            frame(rpc + etree.tostring(operation) + b"</rpc>", self._deframer.chunked)
        )
        error = parse_xml((await self.next_reply()).strip()).find("{*}rpc-error")
        if error is not None:
            parts = (error.findtext(f"{{*}}error-{part}") for part in ("tag", "app-tag", "message"))
            reason = ": ".join(part.strip() for part in parts if part)
            raise SessionError(
                f"NETCONF at {self._address}: establish-subscription was refused: {reason!r}"
            )

    async def next_reply(self) -> bytes:
        """Delivers the notifications that come before it."""
        while not _REPLY.match((message := await self._receive()).payload):
            self._sink.deliver(message)
        return message.payload

    async def _receive(self) -> Message:
        while (payload := self._deframer.next()) is None:
            if not (data := await self._reader.read(_READ_BYTES)):
                raise EOFError("the router closed the session")
            self._read_bytes += len(data)
            self._read_time = time.time()
            self._deframer.feed(data)
        size = self._read_bytes - self._deframer.pending
        self._read_bytes = self._deframer.pending
        return Message("netconf", self._address, self._read_time, "xml", payload, size)

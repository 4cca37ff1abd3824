"""A gNMI subscriber."""

import asyncio
import contextlib
import os
import ssl
import time
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from pathlib import Path
from typing import Any

os.environ.setdefault("GRPC_VERBOSITY", "NONE")

import grpc
from cryptography import x509
from pygnmi.spec.v080 import gnmi_pb2

from ypbridge.client.decode.message import Address, Message, Sink
from ypbridge.client.decode.paths import WrittenPath
from ypbridge.client.decode.sonic import is_target, request_of
from ypbridge.client.receive.reasons import UNRESOLVED, SessionError, cause_in, cause_of
from ypbridge.client.receive.request import Request
from ypbridge.client.receive.security import Security
from ypbridge.client.wording import printable
from ypbridge.model.errors import YpbridgeError

MAX_RESPONSE_BYTES = 64 * 2**20
CONNECT_SECONDS = 30.0
#: By default, a gRPC server hangs up on a client that pings more often than every 300 s.
KEEPALIVE_SECONDS = 330
MAX_NAMES_SHOWN = 400
_RETRY_SECONDS = 0.2
_GRPC_FRAME_BYTES = 5
_REFUSALS = ("INVALID_ARGUMENT", "UNIMPLEMENTED", "NOT_FOUND", "PERMISSION_DENIED")
_SYNC = gnmi_pb2.SubscribeResponse(sync_response=True).SerializeToString()
_PREFERRED_ENCODINGS = ("PROTO", "JSON_IETF", "JSON")


class GnmiError(SessionError):
    def __init__(self, address: Address, error: grpc.aio.AioRpcError) -> None:
        super().__init__(f"gNMI at {address}: {_explain(error)}")
        self.is_about_certificate = _is_about_certificate(error.details() or "")
        self.code = error.code().name
        #: The router will not serve this request, though it may serve another.
        self.refused = self.code in _REFUSALS


def _is_about_certificate(details: str) -> bool:
    return "CERTIFICATE_VERIFY_FAILED" in details or "verification" in details.lower()


def _explain(error: grpc.aio.AioRpcError) -> str:
    code, details = error.code().name, error.details() or ""
    if code == "UNAVAILABLE" and details.startswith("errors resolving"):
        return UNRESOLVED
    if details.startswith("failed to connect") and (cause := cause_in(details)):
        return cause
    if "WRONG_VERSION_NUMBER" in details:
        return "it seems not to speak TLS, so try --insecure"
    if _is_about_certificate(details):
        cause = details.removesuffix(": OK").rpartition(":")[2].strip(" .")
        return f"its certificate was not accepted ({printable(cause)})"
    if "Socket closed" in details or "reset by peer" in details:
        is_new = details.startswith("failed to connect")
        return "the connection was closed" + "; if it speaks TLS, leave out --insecure" * is_new
    hint = "; check --username and the password" if code == "UNAUTHENTICATED" else ""
    return f"{code}: {printable(details)}{hint}"


class GnmiClient:
    def __init__(self, channel: grpc.aio.Channel, address: Address, security: Security) -> None:
        self._channel = channel
        self._address = address
        login = (("username", security.username), ("password", security.password))
        self._metadata = tuple((name, value) for name, value in login if value)
        if not all(value.isascii() and value.isprintable() for _, value in self._metadata):
            raise YpbridgeError("gNMI can carry only printable ASCII in a user name or password")
        #: The best of the encodings that the router offers.
        self.encoding = "json"
        self.encodings: list[str] = []

    async def negotiate(self, patience: float) -> None:
        call: Any = self._channel.unary_unary("/gnmi.gNMI/Capabilities")
        deadline, reply = time.monotonic() + patience, None
        while reply is None:
            try:
                reply = await call(b"", metadata=self._metadata, timeout=CONNECT_SECONDS)
            except grpc.aio.AioRpcError as error:
                if error.code().name in ("UNIMPLEMENTED", "PERMISSION_DENIED"):
                    return
                if "refused" not in (error.details() or "") or time.monotonic() > deadline:
                    raise GnmiError(self._address, error) from None
                await asyncio.sleep(_RETRY_SECONDS)
        offered = gnmi_pb2.CapabilityResponse.FromString(reply).supported_encodings
        usable = (name for name in _PREFERRED_ENCODINGS if gnmi_pb2.Encoding.Value(name) in offered)
        self.encodings = [name.lower() for name in usable]
        self.encoding = next(iter(self.encodings), "json")

    async def exchange(self, method: str, request: Any) -> AsyncGenerator[bytes, None]:
        """Sends one request, and yields each response as it is on the wire."""
        call: Any = self._channel.stream_stream(f"/gnmi.gNMI/{method}")(metadata=self._metadata)
        try:
            # If the call has already failed, reading says why.
            with contextlib.suppress(asyncio.InvalidStateError):
                await call.write(request.SerializeToString())
                # Some routers take the end of the requests for the end of a subscription.
                if method != "Subscribe":
                    await call.done_writing()
            async for payload in call:
                yield payload
        except grpc.aio.AioRpcError as error:
            raise GnmiError(self._address, error) from None
        finally:
            call.cancel()

    async def subscribe(self, request: Request, deliver: Callable[[Message], None]) -> None:
        """Returns after the state for a request with no trigger, else runs until cancelled."""
        wanted = _subscribe_request(request, request.encoding or self.encoding)
        async with contextlib.aclosing(self.exchange("Subscribe", wanted)) as payloads:
            async for payload in payloads:
                size = len(payload) + _GRPC_FRAME_BYTES
                deliver(Message("gnmi", self._address, time.time(), "protobuf", payload, size))
                if wanted.subscribe.mode == gnmi_pb2.SubscriptionList.POLL and payload == _SYNC:
                    break
        if request.period or request.on_change:
            raise SessionError(f"gNMI at {self._address}: the router ended the subscription")


@contextlib.asynccontextmanager
async def connect_gnmi(
    address: Address, security: Security, patience: float = 0
) -> AsyncIterator[GnmiClient]:
    """For `patience` seconds, a closed port is taken for a router that is still starting."""
    options: list[tuple[str, Any]] = [
        ("grpc.max_receive_message_length", MAX_RESPONSE_BYTES),
        ("grpc.enable_http_proxy", 0),
        ("grpc.keepalive_time_ms", KEEPALIVE_SECONDS * 1000),
        ("grpc.http2.max_pings_without_data", 0),
        ("grpc.initial_reconnect_backoff_ms", round(_RETRY_SECONDS * 1000)),
    ]
    if security.insecure:
        channel = grpc.aio.insecure_channel(f"dns:///{address}", options)
    else:
        security.server_context()
        trusted, name = _read(security.ca), security.server_name
        if not security.verify:
            # gRPC cannot skip verification, so it is told to trust what the router shows.
            trusted, names = await asyncio.to_thread(_presented_certificate, address)
            name = names[0].replace("*", "any") if names else None
        key = _read(security.key or security.cert)
        credentials = grpc.ssl_channel_credentials(trusted, key, _read(security.cert))
        options += [("grpc.ssl_target_name_override", name)] if name else []
        channel = grpc.aio.secure_channel(f"dns:///{address}", credentials, options)
    async with channel:
        client = GnmiClient(channel, address, security)
        try:
            await client.negotiate(patience)
        except GnmiError as error:
            if not error.is_about_certificate:
                raise
            _, names = await asyncio.to_thread(_presented_certificate, address)
            raise SessionError(f"{error}; {_remedy(error, address, security, names)}") from None
        yield client


async def receive_gnmi(address: Address, sink: Sink, security: Security, request: Request) -> None:
    """Runs until cancelled."""
    async with connect_gnmi(address, security) as client:
        sink.listening(f"gNMI from {address}")
        await client.subscribe(request, sink.deliver)


def _read(path: Path | None) -> bytes | None:
    return path.read_bytes() if path else None


def _remedy(error: GnmiError, address: Address, security: Security, names: list[str]) -> str:
    wanted = security.server_name or address.host
    listed = printable(", ".join(names) or "nothing", MAX_NAMES_SHOWN)
    steps = []
    # The name is checked last, so a complaint about it means that the certificate is trusted.
    if "name" not in str(error).rpartition("accepted")[2].lower():
        trusted = f"{security.ca} does not vouch for it: " if security.ca else ""
        steps.append(f"{trusted}give --ca with its certificate or its authority's")
    if wanted not in names:
        steps.append(f"it names {listed}, but not {wanted}: give --server-name with one of those")
    return "; ".join(steps) or f"it names {listed}"


def _presented_certificate(address: Address) -> tuple[bytes, list[str]]:
    try:
        pem = ssl.get_server_certificate(address, timeout=CONNECT_SECONDS).encode()
    except OSError as error:
        raise SessionError(f"gNMI at {address}: no TLS connection: {cause_of(error)}") from None
    certificate = x509.load_pem_x509_certificate(pem)
    names: list[object] = []
    with contextlib.suppress(x509.ExtensionNotFound):
        others = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        names += others.get_values_for_type(x509.DNSName)
        names += others.get_values_for_type(x509.IPAddress)
    names += [n.value for n in certificate.subject.get_attributes_for_oid(x509.NameOID.COMMON_NAME)]
    return pem, list(dict.fromkeys(map(str, names)))


def _subscribe_request(request: Request, encoding: str) -> Any:
    modes: list[dict[str, Any]] = []
    if request.on_change:
        modes.append({"mode": "ON_CHANGE"})
    if request.period:
        modes.append({"mode": "SAMPLE", "sample_interval": round(request.period * 1e9)})
    subscriptions = [
        gnmi_pb2.Subscription(path=path_message(path), **mode)
        for path in request.paths
        for mode in modes or [{}]
    ]
    target = next((path.origin for path in request.paths if is_target(path.origin)), None)
    # SONiC's server does not answer ONCE for every target.
    once = "POLL" if any(map(request_of, request.paths)) else "ONCE"
    return gnmi_pb2.SubscribeRequest(
        subscribe=gnmi_pb2.SubscriptionList(
            prefix=gnmi_pb2.Path(target=target) if target else None,
            subscription=subscriptions,
            mode="STREAM" if modes else once,
            encoding=encoding.upper(),
        )
    )


def path_message(path: WrittenPath) -> Any:
    # gNMI has no regular expressions, so such a key asks for every entry.
    elements = [
        gnmi_pb2.PathElem(name=step.name, key={k: v for k, v in step.keys if isinstance(v, str)})
        for step in path.steps
    ]
    return gnmi_pb2.Path(origin="" if is_target(path.origin) else path.origin, elem=elements)

"""The RPCs, as gRPC's handlers: each logs in, reads its request, and turns errors into statuses."""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

import grpc
from google.protobuf.message import DecodeError
from grpc_reflection.v1alpha import reflection, reflection_pb2
from pygnmi.spec.v080 import gnmi_pb2

from ypbridge.auth.audit import Entry
from ypbridge.auth.shares import Places
from ypbridge.engine.core import Engine
from ypbridge.engine.datastore import Datastore
from ypbridge.gnmi.errors import Refusal, code_of, invalid
from ypbridge.gnmi.extensions import read_extensions
from ypbridge.gnmi.get import get
from ypbridge.gnmi.login import Client, caller_of
from ypbridge.gnmi.output import Output
from ypbridge.gnmi.paths import served_models
from ypbridge.gnmi.set import set_
from ypbridge.gnmi.subscribe import Stopping, Subscriptions
from ypbridge.gnmi.targets import claimed, get_from_target
from ypbridge.gnmi.values import Encoding
from ypbridge.model.errors import YpbridgeError

GNMI_VERSION = "0.10.0"
#: RPCs of every kind under way. As many again may be logging in.
MAX_RPCS = 256
MAX_GETS_AND_SETS = 16
#: How long a client may take to send its first request.
REQUEST_SECONDS = 30.0
#: A status travels as metadata, of which clients take 8 kB; escaping can make it 12 times longer.
_MAX_DETAILS = 600
_SERVICE = "gnmi.gNMI"
# The two versions have the same messages.
_REFLECTION = ("grpc.reflection.v1.ServerReflection", "grpc.reflection.v1alpha.ServerReflection")

log = logging.getLogger(__name__)

_Handler = Callable[[Client, Any, Any], Awaitable[bytes | None]]


class Service:
    def __init__(
        self,
        engine: Engine,
        datastore: Datastore,
        log_in: Callable[[Any, Entry], Awaitable[Client]],
        interop: bool,
    ) -> None:
        self.subscriptions = Subscriptions(engine, interop)
        self._interop = interop
        self._engine = engine
        self._datastore = datastore
        self._log_in = log_in
        self._reflection = reflection.ReflectionServicer((_SERVICE, _REFLECTION[1]))
        self._logins = Places("gNMI logins")
        self._rpcs = Places("RPCs")
        self._gets_and_sets = Places("Gets and Sets")

    def handlers(self) -> list[Any]:
        # Even single requests are read as streams, so that none is taken in before the login.
        single, streaming = (
            grpc.stream_unary_rpc_method_handler,
            grpc.stream_stream_rpc_method_handler,
        )
        gnmi: dict[str, Any] = {
            name: kind(self._serving(name, request_type, handler))
            for name, kind, request_type, handler in (
                ("Capabilities", single, gnmi_pb2.CapabilityRequest, self._capabilities),
                ("Get", single, gnmi_pb2.GetRequest, self._get),
                ("Set", single, gnmi_pb2.SetRequest, self._set),
                ("Subscribe", streaming, gnmi_pb2.SubscribeRequest, self._subscribe),
            )
        }
        asking = reflection_pb2.ServerReflectionRequest
        reflect: Any = streaming(self._serving("reflection", asking, self._reflect))
        services = {_SERVICE: gnmi} | {n: {"ServerReflectionInfo": reflect} for n in _REFLECTION}
        return [grpc.method_handlers_generic_handler(*service) for service in services.items()]

    def _serving(self, operation: str, request_type: Any, handler: _Handler) -> Any:
        async def serve(_: Any, context: Any) -> bytes | None:
            entry = Entry("gNMI", operation, caller_of(context))
            # Still counted while the status waits behind what a stalled client has not read.
            with contextlib.ExitStack() as held:
                try:
                    with self._logins.take(MAX_RPCS, entry.caller):
                        client = await self._log_in(context, entry)
                    held.enter_context(self._rpcs.take(MAX_RPCS, client.caller))
                    request = await _first_request(context, request_type)
                    await self._datastore.settle()
                    return await handler(client, request, context)
                except _ConnectionLost:
                    pass
                except Exception as error:
                    await _abort(context, *_report(entry, error))
            return None

        return serve

    async def _capabilities(self, client: Client, request: Any, context: Any) -> bytes:
        read_extensions(request.extension, takes_depth=False)
        models = sorted(served_models(self._engine.schema).items())
        response = gnmi_pb2.CapabilityResponse(
            supported_models=[
                gnmi_pb2.ModelData(name=name, organization=organization, version=version)
                for name, (organization, version) in models
            ],
            supported_encodings=[encoding.value for encoding in Encoding],
            gNMI_version=GNMI_VERSION,
        )
        return bytes(response.SerializeToString())

    async def _get(self, client: Client, request: Any, context: Any) -> bytes:
        with self._gets_and_sets.take(MAX_GETS_AND_SETS, client.caller):
            if asked := await claimed(self._engine, request):
                return await get_from_target(self._engine, client, request, asked)
            return await get(self._engine, self._datastore, client, request, self._interop)

    async def _set(self, client: Client, request: Any, context: Any) -> bytes:
        """A client that hangs up does not halve its edit, nor free its place, nor dodge the log."""

        async def run() -> bytes:
            try:
                with self._gets_and_sets.take(MAX_GETS_AND_SETS, client.caller):
                    await claimed(self._engine, request)  # Refuses what is a plugin's.
                    return await set_(self._engine, self._datastore, client, request)
            except Exception as error:
                raise Refusal(*_report(client.entry, error)) from None

        task = asyncio.create_task(run())
        task.add_done_callback(lambda done: done.cancelled() or done.exception())
        return await asyncio.shield(task)

    async def _subscribe(self, client: Client, request: Any, context: Any) -> None:
        # Left to the first write, they are sent twice if that is cancelled, and the status is lost.
        await _sending(context.send_initial_metadata(()))
        read = partial(_read, context, gnmi_pb2.SubscribeRequest)
        await self.subscriptions.serve(client, request, read, partial(_write, context))

    async def _reflect(self, client: Client, request: Any, context: Any) -> None:
        output = Output(partial(_write, context), client.check, 0)
        while request is not None:
            for response in self._reflection.ServerReflectionInfo(iter([request]), context):
                await output.send(response.SerializeToString())
            request = await _read(context, type(request))


class _ConnectionLost(Exception):
    pass


def _report(entry: Entry, error: Exception) -> tuple[grpc.StatusCode, str]:
    """Logs the error that ends an RPC, and gives its status."""
    if isinstance(error, YpbridgeError):
        code, details = code_of(error), str(error)
    else:
        log.error("a gNMI request failed", exc_info=error)
        error = YpbridgeError("an internal error: see the log")
        code, details = grpc.StatusCode.INTERNAL, str(error)
    # That a Get finds no data is its answer.
    found_nothing = entry.operation == "Get" and code is grpc.StatusCode.NOT_FOUND
    if not found_nothing and not isinstance(error, Stopping):
        entry.refused(code.name, error)
    return code, details


async def _first_request(context: Any, request_type: Any) -> Any:
    try:
        async with asyncio.timeout(REQUEST_SECONDS):
            request = await _read(context, request_type)
    except TimeoutError:
        reason = f"no request came within {REQUEST_SECONDS:g} s"
        raise Refusal(grpc.StatusCode.DEADLINE_EXCEEDED, reason) from None
    if request is None:
        raise invalid(f"expected a {request_type.DESCRIPTOR.name}")
    return request


async def _read(context: Any, request_type: Any) -> Any:
    serialized = await context.read()
    try:
        return None if serialized is grpc.aio.EOF else request_type.FromString(serialized)
    except DecodeError:
        raise invalid(f"the request is not a {request_type.DESCRIPTOR.name}") from None


async def _write(context: Any, response: bytes) -> None:
    await _sending(context.write(response))


async def _sending(operation: Awaitable[None]) -> None:
    try:
        await operation
    except grpc.aio.BaseError:
        raise _ConnectionLost from None


async def _abort(context: Any, code: grpc.StatusCode, details: str) -> None:
    if len(details) > _MAX_DETAILS:
        details = f"{details[: _MAX_DETAILS // 2]} ... {details[-_MAX_DETAILS // 2 :]}"
    await context.abort(code, details.encode(errors="replace").decode())

"""One NETCONF session: the hello, then one request after another."""

import asyncio
import logging
from collections import Counter
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from typing import Protocol

from ypbridge.auth import audit
from ypbridge.auth.caller import Caller
from ypbridge.engine.store import Author
from ypbridge.model.data.xmldata import split_tag
from ypbridge.model.errors import DataError, YpbridgeError
from ypbridge.netconf.backend import Backend
from ypbridge.netconf.errors import ProtocolError, as_data_error, rpc_error
from ypbridge.netconf.messages import attributes_of, capabilities, hello, rpc_reply, wants_chunks
from ypbridge.netconf.outbox import CLOSE_SECONDS, Channel, Outbox
from ypbridge.netconf.request import (
    Request,
    find_operation,
    parse_rpc,
    salvaged_attributes,
    unsupported,
)
from ypbridge.push.dynamic import Registry, Subscriber
from ypbridge.transport.netconf_framing import (
    MAX_MESSAGE_BYTES,
    Deframer,
    FramingError,
    MessageTooBig,
)

log = logging.getLogger(__name__)

HELLO_SECONDS = 30.0
MAX_HELLO_BYTES = 1 << 17
#: What may have been received and not yet be answered.
MAX_BACKLOG_BYTES = MAX_MESSAGE_BYTES + (1 << 20)
_WITH_CONFIGURATION = ("edit-config", "edit-data", "copy-config", "validate")


@dataclass(frozen=True)
class Handler:
    #: Returns what goes inside <rpc-reply>, which may be encoded only as it is sent.
    run: Callable[["Session", Request], Awaitable[Iterable[bytes]]]
    #: The reply follows the notifications that are queued, since none may come after it.
    in_turn: bool = False


class SessionOwner(Protocol):
    """The server, as a session sees it."""

    backend: Backend
    subscriptions: Registry
    #: By the path of the RPC or action.
    handlers: dict[str, Handler]

    async def release(self, session: "Session") -> None: ...

    def forget(self, session: "Session") -> None: ...


class Session:
    def __init__(
        self,
        server: SessionOwner,
        channel: Channel,
        id: int,
        login: tuple[str, str],
        set_dscp: Callable[[int], None],
    ) -> None:
        self.id = id
        self.user, self.host = login
        self.caller = Caller(self.host, self.user)
        #: The log's line for the request under way. A handler that changes something says so there.
        self.entry = audit.Entry("NETCONF", "hello", self.caller)
        self.login_ns = server.backend.engine.clock.wall_ns()
        self.author = Author(self.user)
        self.outbox = Outbox(channel)
        name = f"netconf-session-{id}"
        self.subscriber = Subscriber(name, self.user, self.author, self.outbox, set_dscp, self.host)
        #: RFC 6022's, by their names.
        self.counters: Counter[str] = Counter()
        self.has_greeted = False
        #: Set by <close-session> and <kill-session>.
        self.is_ending_properly = False
        self._server = server
        self._backend = server.backend
        self._channel = channel
        self._deframer = Deframer(MAX_HELLO_BYTES)
        self._received = asyncio.Event()
        self._input_ended = False
        self._cut_off = False
        self.task = asyncio.create_task(self._run())

    def data_received(self, data: bytes) -> None:
        if self._cut_off:
            return
        self._deframer.feed(data)
        self._received.set()
        if self._deframer.pending > MAX_BACKLOG_BYTES:
            self.cut_off("it sent too many requests without waiting for the replies")

    def eof_received(self) -> None:
        """The requests that have come are still answered."""
        self._input_ended = True
        self._received.set()

    def cut_off(self, why: str | None = None, *, killed: bool = False) -> None:
        """Ends the session now. An operation under way runs to its end, so that none is halved."""
        if self._cut_off:
            return
        if why is not None:
            why = audit.without_values(why)
            audit.note(self.caller, f"NETCONF session {self.id} of {self.caller} is closed: {why}")
        self._cut_off = True
        self._received.set()
        self._server.subscriptions.drop(self.subscriber)
        self.outbox.abandon()
        self._channel.close(clean=why is None and not killed)

    async def _run(self) -> None:
        why = None
        self._backend.work_for(self.user)
        try:
            await self._greet()
            while not self.is_ending_properly and (message := await self._next()) is not None:
                await self._answer(message)
        except YpbridgeError as error:
            why = str(error)
            if self.has_greeted and isinstance(error, MessageTooBig):
                await self._say_too_big(why)
        except Exception:
            log.exception("NETCONF session %d failed", self.id)
            why = "the agent failed"
        finally:
            await self._server.release(self)
            self.cut_off(why)
            self._server.forget(self)

    async def _greet(self) -> None:
        try:
            async with asyncio.timeout(HELLO_SECONDS):
                await self.outbox.reply([hello(capabilities(self._backend.engine.schema), self.id)])
                message = await self._next()
        except TimeoutError:
            raise YpbridgeError(f"no <hello> came within {HELLO_SECONDS:g} s") from None
        if message is None:
            return
        try:
            chunked = await self._backend.off_loop(lambda: wants_chunks(message))
        except DataError:
            self.counters["in-bad-hellos"] += 1
            raise
        self._deframer.chunked = self.outbox.chunked = chunked
        self._deframer.limit = MAX_MESSAGE_BYTES
        self.has_greeted = True

    async def _next(self) -> bytes | None:
        """None if no more will come. Raises FramingError."""
        while not self._cut_off:
            self._received.clear()
            try:
                message = self._deframer.next()
            except FramingError:
                self.counters["in-bad-rpcs" if self.has_greeted else "in-bad-hellos"] += 1
                raise
            if message is not None or self._input_ended:
                return message
            await self._received.wait()
        return None

    async def _answer(self, message: bytes) -> None:
        backend, schema = self._backend, self._backend.engine.schema
        attributes, request, handler = salvaged_attributes(message), None, None
        entry = self.entry = audit.Entry("NETCONF", "request", self.caller)
        entry.has_values = True  # For all that we know.
        try:
            rpc = await backend.off_loop(lambda: parse_rpc(message, self._deframer.chunked))
            attributes = await backend.off_loop(lambda: attributes_of(rpc))
            entry.operation = split_tag(rpc[0])[1][:64] if len(rpc) else entry.operation
            request = find_operation(schema, rpc)
            entry.operation = request.operation.name  # That of an action is not the element's.
            entry.has_values = entry.operation in _WITH_CONFIGURATION
            await backend.datastore.settle()
            backend.policy.rules.check_execute(self.user, request.operation, request.keys)
            if (handler := self._server.handlers.get(request.operation.path)) is None:
                raise unsupported(f"on this port, {request.operation.path}")
            await backend.off_loop(request.read_input)
            if self._cut_off:
                return
            body = await handler.run(self, request)
            self.counters["in-rpcs"] += 1
        except Exception as error:
            if not isinstance(error, YpbridgeError):
                log.exception("a request of NETCONF session %d failed", self.id)
            known = error if isinstance(error, YpbridgeError) else YpbridgeError("the agent failed")
            entry.refused(as_data_error(known).tag, known)
            is_bad = isinstance(error, ProtocolError) and error.layer == "rpc"
            self.counters.update(["in-bad-rpcs" if is_bad else "in-rpcs", "out-rpc-errors"])
            body = [rpc_error(schema, request.operation if request else None, known)]
        in_turn = handler is not None and handler.in_turn
        await self.outbox.reply(rpc_reply(attributes, body), in_turn=in_turn)

    async def _say_too_big(self, reason: str) -> None:
        error = rpc_error(
            self._backend.engine.schema, None, ProtocolError("rpc", "too-big", reason)
        )
        sending = asyncio.create_task(self.outbox.reply(rpc_reply({}, [error])))
        await asyncio.wait([sending], timeout=CLOSE_SECONDS)

"""The DTLS server of UDP-notif: one session for each router, all on one socket."""

import contextlib
import hmac
import os
import socket
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass, field

from OpenSSL import SSL

from ypbridge.client.decode.message import Address, Problem, Sink
from ypbridge.client.receive.security import Security
from ypbridge.client.receive.udpnotif import Reassembler

MAX_SESSIONS = 2048
MAX_HANDSHAKES = 256
HANDSHAKE_SECONDS = 30.0
_MTU = 1200
_MAX_FRAME = 65_535
_RECORD_HEADER = 13
_HANDSHAKE, _APPLICATION_DATA, _CLIENT_HELLO = 22, 23, 1
#: Fatal, unexpected_message, in epoch 0. It tells a router that this receiver has restarted.
_NO_SESSION_ALERT = b"\x15\xfe\xfd" + bytes(8) + b"\x00\x02\x02\x0a"


@dataclass
class _Session:
    connection: SSL.Connection
    began: float
    unframed: bytearray = field(default_factory=bytearray)


class DtlsServer:
    def __init__(self, listener: socket.socket, security: Security, sink: Sink) -> None:
        self._listener = listener
        self._sink = sink
        self._reassembler = Reassembler(sink, "dtls")
        self._context = _context(security)
        # Apart, so that a forged hello cannot end a working session (RFC 6347 §4.2.8).
        self._handshakes: OrderedDict[Address, _Session] = OrderedDict()
        self._sessions: OrderedDict[Address, _Session] = OrderedDict()

    def feed(self, datagram: bytes, source: Address, destination: Address, now: float) -> None:
        try:
            if source in self._handshakes or _is_hello(datagram):
                self._shake_hands(datagram, source, now)
            elif source in self._sessions:
                self._sessions[source].connection.bio_write(datagram or b"\0")
            else:
                self._sink.problem(Problem.STRAY, f"from {source}: not part of a DTLS session")
                if len(datagram) > len(_NO_SESSION_ALERT) and datagram[0] == _APPLICATION_DATA:
                    self._send(_NO_SESSION_ALERT, source)
            if session := self._sessions.get(source):
                self._sessions.move_to_end(source)
                for frame in self._frames(session, source):
                    self._reassembler.feed(frame, source, destination, now)
        except SSL.ZeroReturnError:
            self._close(source)
        except (SSL.Error, ValueError) as error:
            self._sink.problem(Problem.SESSION, f"DTLS with {source} failed: {_reason(error)}")
            if failed := self._handshakes.pop(source, None):
                self._flush(failed.connection, source)
            else:
                self._close(source)

    def expire(self, now: float) -> None:
        self._reassembler.expire(now)
        for source, session in list(self._handshakes.items()):
            if now - session.began > HANDSHAKE_SECONDS:
                del self._handshakes[source]

    def finish(self, before: float) -> None:
        for source in list(self._sessions):
            self._close(source)
        self._reassembler.finish(before)

    def _shake_hands(self, datagram: bytes, source: Address, now: float) -> None:
        session = self._handshakes.get(source)
        connection = session.connection if session else self._connection(source)
        connection.bio_write(datagram or b"\0")
        try:
            if session is None:
                # Keeps nothing until the router has returned a cookie.
                connection.DTLSv1_listen()
                connection.set_ciphertext_mtu(_MTU)
                self._handshakes[source] = _Session(connection, now)
                if len(self._handshakes) > MAX_HANDSHAKES:
                    self._handshakes.popitem(last=False)
            elif _is_hello(datagram):
                connection.DTLSv1_handle_timeout()
            connection.do_handshake()
            self._sessions[source] = self._handshakes.pop(source)
            if len(self._sessions) > MAX_SESSIONS:
                self._close(next(iter(self._sessions)))
        except SSL.WantReadError:
            pass
        self._flush(connection, source)

    def _connection(self, source: Address) -> SSL.Connection:
        connection = SSL.Connection(self._context)
        connection.set_app_data(str(source).encode())
        connection.set_ciphertext_mtu(_MTU)
        connection.set_accept_state()
        return connection

    def _frames(self, session: _Session, source: Address) -> Iterator[bytes]:
        """Each is a decimal length, a space and a message. They may share or span records."""
        buffer = session.unframed
        while True:
            try:
                buffer += session.connection.recv(_MAX_FRAME)
            except SSL.WantReadError:
                self._flush(session.connection, source)
                return
            while buffer:
                digits, space, _ = buffer[:6].partition(b" ")
                if not digits.isdigit() or int(digits) > _MAX_FRAME or len(digits) == 6:
                    # A record with the start of a frame was lost. The next may begin one.
                    self._sink.problem(Problem.INCOMPLETE, f"from {source}: a broken DTLS frame")
                    buffer.clear()
                    break
                end = len(digits) + 1 + int(digits)
                if not space or len(buffer) < end:
                    break
                yield bytes(buffer[len(digits) + 1 : end])
                del buffer[:end]

    def _close(self, source: Address) -> None:
        if session := self._sessions.pop(source, None):
            with contextlib.suppress(SSL.Error):
                session.connection.shutdown()
            self._flush(session.connection, source)

    def _flush(self, connection: SSL.Connection, source: Address) -> None:
        try:
            records = connection.bio_read(4 * _MAX_FRAME)
        except SSL.WantReadError:
            return
        self._send(records, source)

    def _send(self, records: bytes, source: Address) -> None:
        """One record to a datagram, as OpenSSL's memory buffer does not keep their boundaries."""
        is_mapped = self._listener.family == socket.AF_INET6 and ":" not in source.host
        peer = (f"::ffff:{source.host}" if is_mapped else source.host, source.port)
        while records:
            size = _RECORD_HEADER + int.from_bytes(records[11:_RECORD_HEADER])
            with contextlib.suppress(OSError):
                self._listener.sendto(records[:size], peer)
            records = records[size:]


def _is_hello(datagram: bytes) -> bool:
    return (
        len(datagram) > _RECORD_HEADER
        and (datagram[0], datagram[_RECORD_HEADER]) == (_HANDSHAKE, _CLIENT_HELLO)
        and datagram[3:5] == b"\0\0"
    )


def _reason(error: Exception) -> str:
    details = error.args[0] if error.args else ""
    return str(details[-1][-1] if isinstance(details, list) and details else details)


def _context(security: Security) -> SSL.Context:
    security.server_context()
    secret = os.urandom(32)

    def cookie(connection: SSL.Connection) -> bytes:
        return hmac.digest(secret, connection.get_app_data(), "sha256")

    context = SSL.Context(SSL.DTLS_SERVER_METHOD)
    context.set_min_proto_version(0xFEFD)  # DTLS 1.2
    context.set_options(SSL.OP_NO_QUERY_MTU | SSL.OP_NO_RENEGOTIATION | SSL.OP_NO_TICKET)
    context.use_certificate_chain_file(str(security.cert))
    context.use_privatekey_file(str(security.key or security.cert))
    context.set_cookie_generate_callback(cookie)
    context.set_cookie_verify_callback(lambda peer, given: hmac.compare_digest(given, cookie(peer)))
    if security.ca:
        context.load_verify_locations(str(security.ca))
        context.set_verify(SSL.VERIFY_PEER | SSL.VERIFY_FAIL_IF_NO_PEER_CERT)
    return context

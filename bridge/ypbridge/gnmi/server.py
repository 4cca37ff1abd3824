"""The gNMI port."""

import errno
import socket
from dataclasses import dataclass
from typing import Any

import grpc

from ypbridge.auth import audit
from ypbridge.auth.policy import AccessPolicy
from ypbridge.auth.users import Users
from ypbridge.engine.core import Engine
from ypbridge.engine.datastore import Datastore
from ypbridge.gnmi.connections import Connections
from ypbridge.gnmi.login import Client, log_in
from ypbridge.gnmi.service import Service
from ypbridge.model.errors import YpbridgeError

MAX_CONNECTIONS = 128
MAX_REQUEST_BYTES = 2**20
#: Above what one connection needs, so that the limit on subscriptions is met first, and explained.
MAX_STREAMS_PER_CONNECTION = 128
HANDSHAKE_SECONDS = 10
IDLE_CONNECTION_SECONDS = 300
KEEPALIVE_SECONDS = 120
#: How long RPCs get to finish when the agent stops.
STOP_SECONDS = 1.0


@dataclass(frozen=True)
class GnmiSecurity:
    users: Users
    cert_pem: bytes
    key_pem: bytes
    #: If given, every client must show a certificate that this has signed.
    client_ca_pem: bytes | None


class GnmiServer:
    def __init__(
        self,
        engine: Engine,
        datastore: Datastore,
        policy: AccessPolicy,
        address: tuple[str, int],
        security: GnmiSecurity | None,
        interop: bool = False,
    ) -> None:
        """With no `security` there is no TLS, no login and no Set. `interop` is --gnmi-interop."""
        self._policy = policy
        self._address = address
        self._security = security
        self._connections = Connections(address[1], MAX_CONNECTIONS)
        self._service = Service(engine, datastore, self._log_in, interop)
        self._server: grpc.aio.Server | None = None

    async def start(self) -> None:
        credentials = self._credentials()
        host, port = self._address
        place = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        server = grpc.aio.server(handlers=self._service.handlers(), options=_options())
        others = set(self._connections.listeners())
        try:
            _try_binding(host, port)
            if credentials is None:
                server.add_insecure_port(place)
            else:
                server.add_secure_port(place, credentials)
        except (OSError, UnicodeError, RuntimeError) as error:
            cause = getattr(error, "strerror", None) or "the address or the certificate was refused"
            raise YpbridgeError(f"cannot listen for gNMI on {place}: {cause}") from None
        await server.start()
        self._server = server
        self._connections.start(others)
        self._policy.listeners.append(self._service.subscriptions.apply_rules)

    async def stop(self) -> None:
        server, self._server = self._server, None
        if server is not None:
            self._policy.listeners.remove(self._service.subscriptions.apply_rules)
            self._service.subscriptions.stop()
            self._connections.stop()
            await server.stop(STOP_SECONDS)
            audit.flush()

    def status(self) -> list[dict[str, Any]]:
        """One entry for each Subscribe RPC."""
        return self._service.subscriptions.status()

    def _credentials(self) -> grpc.ServerCredentials | None:
        if (security := self._security) is None:
            return None
        from ypbridge.gnmi.tls import server_credentials  # Spares --insecure its libraries.

        return server_credentials(security.cert_pem, security.key_pem, security.client_ca_pem)

    async def _log_in(self, context: Any, entry: audit.Entry) -> Client:
        client = Client(self._policy, self._address[1], entry)
        await log_in(context, client, self._security.users if self._security else None)
        self._connections.admit(client.connection, client.caller)
        return client


def _options() -> list[tuple[str, int]]:
    return [
        # Or a second agent would share the port in silence.
        ("grpc.so_reuseport", 0),
        # Room for the reserve, for those logging in, and for a burst between two searches.
        ("grpc.max_allowed_incoming_connections", 4 * MAX_CONNECTIONS),
        ("grpc.max_concurrent_streams", MAX_STREAMS_PER_CONNECTION),
        ("grpc.max_receive_message_length", MAX_REQUEST_BYTES),
        # Keeps the window for requests small, and with it what gRPC holds that we have not read.
        ("grpc.http2.bdp_probe", 0),
        ("grpc.server_handshake_timeout_ms", HANDSHAKE_SECONDS * 1000),
        ("grpc.max_connection_idle_ms", IDLE_CONNECTION_SECONDS * 1000),
        # Finds collectors that vanished from a stream with nothing to send.
        ("grpc.keepalive_time_ms", KEEPALIVE_SECONDS * 1000),
        ("grpc.keepalive_timeout_ms", KEEPALIVE_SECONDS * 1000),
        ("grpc.http2.ping_timeout_ms", KEEPALIVE_SECONDS * 1000),
        ("grpc.http2.max_pings_without_data", 0),
        # By default gRPC hangs up on a client that pings more than every five minutes.
        ("grpc.keepalive_permit_without_calls", 1),
        ("grpc.http2.min_ping_interval_without_data_ms", 500),
    ]


def _try_binding(host: str, port: int) -> None:
    """gRPC does not say why it cannot listen, and is content with one of a name's addresses."""
    for family, kind, _, _, address in socket.getaddrinfo(host, port, type=socket.SOCK_STREAM):
        try:
            with socket.socket(family, kind) as probe:
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                probe.bind(address)
        except OSError as error:
            if error.errno == errno.EADDRINUSE or address[0] == host:
                raise

"""NETCONF over SSH (RFC 6242): logins, and the `netconf` subsystem as the only service.

asyncssh refuses whatever is not accepted here: shells, commands and every kind of forwarding.
"""

import asyncio
import contextlib
import socket
from collections.abc import Callable
from typing import Any, Protocol

import asyncssh

from ypbridge.auth import audit
from ypbridge.auth.caller import Caller
from ypbridge.auth.shares import admits, has_room
from ypbridge.auth.users import Users
from ypbridge.netconf.outbox import CLOSE_SECONDS, Channel
from ypbridge.netconf.session import Session
from ypbridge.transport.listening import unmapped

#: That have logged in. As many again may be logging in.
MAX_CONNECTIONS = 64
#: Of one address, so that no single host can take every place without logging in.
MAX_PENDING_LOGINS = 16
MAX_CHANNELS = 8
MAX_PASSWORD_ATTEMPTS = 3
MAX_KEY_ATTEMPTS = 32
#: For logging in, and for a connection that has no session.
LOGIN_SECONDS = 30.0
#: How often a connection that carries nothing checks that its login still holds.
IDLE_CHECK_SECONDS = 60.0


class ConnectionOwner(Protocol):
    """The server, as a connection sees it."""

    users: Users
    connections: set["Connection"]

    def open_session(
        self, channel: Channel, login: tuple[str, str], set_dscp: Callable[[int], None]
    ) -> Session | None: ...


def refuse(caller: Caller, what: str, why: str, code: str = "resource-denied") -> None:
    audit.Entry("NETCONF", what, caller).refused(code, why)


class Connection(asyncssh.SSHServer):
    def __init__(self, server: ConnectionOwner) -> None:
        self.server = server
        self.host = ""
        self.user: str | None = None
        self.caller = Caller("")
        self.channels: set[SessionChannel] = set()
        #: Whether the socket takes no more for now.
        self.is_congested = False
        self._passwords = self._keys = 0
        self._login_holds: Callable[[], bool] = lambda: False
        self._is_revoked = False
        self._idle_timer: asyncio.TimerHandle | None = None
        self._check_timer: asyncio.TimerHandle | None = None

    def connection_made(self, conn: asyncssh.SSHServerConnection) -> None:
        self.ssh = conn
        self.host = unmapped((conn.get_extra_info("peername") or ("",))[0])
        self.caller = caller = Caller(self.host)
        others = self.server.connections
        pending = [each.caller for each in others if each.user is None]
        is_greedy = sum(each.party == caller.party for each in pending) >= MAX_PENDING_LOGINS
        if is_greedy or not has_room(MAX_CONNECTIONS, ((each, 1) for each in pending), caller):
            refuse(caller, "connection", "too many connections have not logged in")
            conn.abort()
            return
        others.add(self)
        # asyncssh ignores these calls of the transport, and trusts the client's window instead.
        protocol: Any = conn
        protocol.pause_writing = lambda: self._set_congested(True)
        protocol.resume_writing = lambda: self._set_congested(False)

    def connection_lost(self, exc: Exception | None) -> None:
        self.server.connections.discard(self)
        # A client offers its keys in turn, so one that is not known is no refusal yet.
        if self.user is None and self._keys and not self._passwords:
            refuse(self.caller, "login", "no key was accepted", "access-denied")
        for timer in (self._idle_timer, self._check_timer):
            if timer is not None:
                timer.cancel()

    def password_auth_supported(self) -> bool:
        return True

    def public_key_auth_supported(self) -> bool:
        return True

    async def validate_password(self, username: str, password: str) -> bool:
        self._passwords += 1
        self.caller = caller = Caller(self.host, claimed=username)
        if self._passwords > MAX_PASSWORD_ATTEMPTS:
            refuse(caller, "login", "too many passwords", "access-denied")
            raise asyncssh.PermissionDenied("too many passwords")
        users = self.server.users
        # Taken first, so that a change during the slow hash is noticed afterwards.
        stamp = users.password_stamp(username)
        if not await users.check_password(username, password, self.host):
            refuse(caller, "login", "wrong user name or password", "access-denied")
            return False
        self._login_holds = lambda: users.password_stamp(username) == stamp
        return True

    def validate_public_key(self, username: str, key: asyncssh.SSHKey) -> bool:
        self._keys += 1
        self.caller = Caller(self.host, claimed=username)
        if self._keys > MAX_KEY_ATTEMPTS:
            raise asyncssh.PermissionDenied("too many keys")
        users = self.server.users
        line = next((each for each in users.ssh_keys(username) if _is_key(each, key)), None)
        if line is None:
            return False
        self._login_holds = lambda: line in users.ssh_keys(username)
        return True

    def auth_completed(self) -> None:
        holders = [each.caller for each in self.server.connections if each.user is not None]
        self.user = self.ssh.get_extra_info("username")
        self.caller = Caller(self.host, self.user)
        if not admits(MAX_CONNECTIONS, "NETCONF connections", holders, self.caller):
            refuse(self.caller, "connection", f"there are {MAX_CONNECTIONS} connections")
            self.ssh.abort()
            return
        self.close_when_idle(LOGIN_SECONDS)
        self._watch_login()

    def session_requested(self) -> "SessionChannel | bool":
        if len(self.channels) < MAX_CHANNELS:
            return SessionChannel(self)
        refuse(self.caller, "session", f"a connection has at most {MAX_CHANNELS} channels")
        return False

    def set_dscp(self, dscp: int) -> None:
        sock = self.ssh.get_extra_info("socket")
        with contextlib.suppress(OSError):  # It may have been closed.
            if sock is not None and sock.family == socket.AF_INET6:
                sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, dscp << 2)
            if sock is not None:
                sock.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, dscp << 2)

    def close_when_idle(self, seconds: float) -> None:
        """Ends the connection after this time, unless it has a session then."""

        def check() -> None:
            if not any(channel.is_live for channel in self.channels):
                self.ssh.abort()

        if self._idle_timer is not None:
            self._idle_timer.cancel()
        if self in self.server.connections:
            self._idle_timer = asyncio.get_running_loop().call_later(seconds, check)

    def check_login(self) -> bool:
        """Whether the password or key that it came in with still holds. If not, it is closed."""
        if not self._is_revoked and not self._login_holds():
            self._is_revoked = True
            refuse(self.caller, "connection", "its login was revoked", "access-denied")
            self.ssh.abort()
        return not self._is_revoked

    def _watch_login(self) -> None:
        if self in self.server.connections and self.check_login():
            loop = asyncio.get_running_loop()
            self._check_timer = loop.call_later(IDLE_CHECK_SECONDS, self._watch_login)

    def _set_congested(self, congested: bool) -> None:
        self.is_congested = congested
        for channel in self.channels:
            channel.update_writable()


def _is_key(line: str, key: asyncssh.SSHKey) -> bool:
    try:
        return asyncssh.import_public_key(line).public_data == key.public_data
    except asyncssh.KeyImportError:
        return False


class SessionChannel(asyncssh.SSHServerSession[bytes]):
    def __init__(self, connection: Connection) -> None:
        self.writable = asyncio.Event()
        self._connection = connection
        self._session: Session | None = None
        self._window_is_full = False
        self._closed = False
        connection.channels.add(self)
        self.update_writable()

    @property
    def is_live(self) -> bool:
        return self._session is not None and not self._closed

    def connection_made(self, chan: asyncssh.SSHServerChannel[bytes]) -> None:
        self._channel = chan

    def shell_requested(self) -> bool:
        return self._refuse("shell")

    def exec_requested(self, command: str) -> bool:
        return self._refuse("command")

    def _refuse(self, what: str) -> bool:
        why = "only the subsystem netconf is served"
        refuse(self._connection.caller, what, why, "operation-not-supported")
        return False

    def subsystem_requested(self, subsystem: str) -> bool:
        connection = self._connection
        if subsystem != "netconf" or self._session is not None or connection.user is None:
            return self._refuse("subsystem")
        login = connection.user, connection.host
        self._session = connection.server.open_session(self, login, connection.set_dscp)
        return self._session is not None

    def data_received(self, data: bytes, datatype: asyncssh.DataType) -> None:
        if self._session is not None and self._connection.check_login():
            self._session.data_received(data)

    def eof_received(self) -> bool:
        if self._session is not None:
            self._session.eof_received()
        return self._session is not None

    def connection_lost(self, exc: Exception | None) -> None:
        self._connection.channels.discard(self)
        if self._session is not None:
            self._session.cut_off()

    def pause_writing(self) -> None:
        self._window_is_full = True
        self.update_writable()

    def resume_writing(self) -> None:
        self._window_is_full = False
        self.update_writable()

    def update_writable(self) -> None:
        if self._window_is_full or self._connection.is_congested:
            self.writable.clear()
        else:
            self.writable.set()

    def write(self, data: bytes) -> None:
        if not self._channel.is_closing() and self._connection.check_login():
            self._channel.write(data)

    def close(self, *, clean: bool) -> None:
        """What was written still goes out, while the connection lasts."""
        if not self._closed:
            self._closed = True
            self._channel.exit(0 if clean else 1)
            self._connection.close_when_idle(LOGIN_SECONDS if clean else CLOSE_SECONDS)
        if self._session is not None:
            asyncio.get_running_loop().call_soon(self._session.cut_off)

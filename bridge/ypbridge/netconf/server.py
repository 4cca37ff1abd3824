"""The NETCONF port: it listens, and keeps the sessions and what they share."""

import asyncio
import itertools
import logging
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import asyncssh

from ypbridge.auth import audit
from ypbridge.auth.caller import Caller
from ypbridge.auth.policy import AccessPolicy
from ypbridge.auth.shares import admits
from ypbridge.auth.users import Users
from ypbridge.engine.core import Engine
from ypbridge.engine.datastore import Datastore
from ypbridge.model.data.tree import Tree
from ypbridge.model.errors import DataError, YpbridgeError
from ypbridge.netconf.backend import Backend
from ypbridge.netconf.editing import Editing
from ypbridge.netconf.messages import OK
from ypbridge.netconf.monitoring import Monitoring
from ypbridge.netconf.outbox import CLOSE_SECONDS, Channel
from ypbridge.netconf.reading import Reading
from ypbridge.netconf.request import Request
from ypbridge.netconf.session import Handler, Session
from ypbridge.netconf.ssh import LOGIN_SECONDS, Connection, refuse
from ypbridge.netconf.subscribing import subscription_handlers
from ypbridge.push.classic.state import ClassicState
from ypbridge.push.dynamic import Registry
from ypbridge.push.publisher import Publisher
from ypbridge.transport.listening import dual_stack_listener

MAX_SESSIONS = 32
#: A peer that has been silent is asked this often, and dropped after three times.
KEEPALIVE_SECONDS = 60
#: How long <kill-session> waits for an operation that the other session has under way.
KILL_SECONDS = 10.0


class NetconfServer:
    def __init__(
        self,
        engine: Engine,
        datastore: Datastore,
        policy: AccessPolicy,
        publisher: Publisher,
        address: tuple[str, int],
        users: Users,
        host_key_file: Path,
    ) -> None:
        self.backend = Backend(engine, datastore, policy)
        self.users = users
        self.connections: set[Connection] = set()
        self.sessions: dict[int, Session] = {}
        self.subscriptions = Registry(publisher, policy)
        self.monitoring = Monitoring(self.sessions)
        self.editing = Editing(self.backend, self.monitoring.show_lock)
        self.handlers = {
            **Reading(self.backend).handlers,
            **self.editing.handlers,
            **subscription_handlers(self.subscriptions),
            "/ietf-netconf:close-session": Handler(self._close_session, in_turn=True),
            "/ietf-netconf:kill-session": Handler(self._kill_session),
        }
        self._address = address
        self._host_key_file = host_key_file
        self._classic_state = ClassicState(self.subscriptions)
        self._ids = (number % 0xFFFFFFFF + 1 for number in itertools.count())

    async def start(self) -> None:
        logging.getLogger("asyncssh").setLevel(logging.WARNING)
        await self.backend.engine.add_source(self.monitoring)
        await self.backend.engine.add_source(self._classic_state)
        try:
            host_key = asyncssh.read_private_key(self._host_key_file)
        except (OSError, asyncssh.KeyImportError) as error:
            raise YpbridgeError(f"cannot use the host key {self._host_key_file}: {error}") from None
        host, port = self._address
        try:
            self._listener = await asyncssh.listen(
                **_place(host, port),
                server_factory=lambda: Connection(self),
                server_host_keys=[host_key],
                server_version="ypbridge",
                login_timeout=LOGIN_SECONDS,
                keepalive_interval=KEEPALIVE_SECONDS,
                compression_algs=["none"],
                encoding=None,
                gss_host=None,
                # Clients that run `ssh -tt` give up without one. Nothing is echoed or translated.
                allow_pty=True,
                line_editor=False,
                agent_forwarding=False,
                x11_forwarding=False,
            )
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else str(error)
            raise YpbridgeError(f"cannot serve NETCONF on {host} port {port}: {cause}") from None

    async def stop(self) -> None:
        """Gives the sessions a moment to send their last notifications."""
        self._listener.close()
        sessions = list(self.sessions.values())
        await asyncio.gather(*(session.outbox.close() for session in sessions))
        for session in sessions:
            session.cut_off()
        if sessions:
            await asyncio.wait([session.task for session in sessions], timeout=CLOSE_SECONDS)
        for connection in list(self.connections):
            connection.ssh.close()
        self.backend.close()
        audit.flush()

    def status(self) -> list[Tree]:
        return self._classic_state.rows()

    def open_session(
        self, channel: Channel, login: tuple[str, str], set_dscp: Callable[[int], None]
    ) -> Session | None:
        caller, holders = Caller(login[1], login[0]), [s.caller for s in self.sessions.values()]
        if not admits(MAX_SESSIONS, "NETCONF sessions", holders, caller):
            refuse(caller, "session", f"there are {MAX_SESSIONS} sessions")
            return None
        session = Session(self, channel, next(self._ids), login, set_dscp)
        self.sessions[session.id] = session
        audit.note(caller, f"NETCONF session {session.id}: {caller}", logging.INFO)
        self.monitoring.changed()
        return session

    async def release(self, session: Session) -> None:
        """Takes from a session all that ends with it."""
        self.subscriptions.drop(session.subscriber)
        await self.editing.release(session)

    def forget(self, session: Session) -> None:
        del self.sessions[session.id]
        self.monitoring.session_ended(session)

    async def _close_session(self, session: Session, request: Request) -> Iterable[bytes]:
        session.is_ending_properly = True
        await self.release(session)
        return OK

    async def _kill_session(self, session: Session, request: Request) -> Iterable[bytes]:
        id = request.arguments["session-id"]
        other = self.sessions.get(id)
        if other is None or other is session:
            raise DataError(f"there is no other session {id}")
        other.is_ending_properly = True
        other.cut_off(killed=True)
        session.entry.changed(f"session {id} of {other.caller}")
        await asyncio.wait([other.task], timeout=KILL_SECONDS)
        return OK


def _place(host: str, port: int) -> dict[str, Any]:
    if listener := dual_stack_listener(host, port):
        return {"sock": listener}
    return {"host": host, "port": port, "reuse_address": True}

"""`/netconf-state` (RFC 6022)."""

from collections import Counter
from collections.abc import Mapping

from ypbridge.engine.core import Engine
from ypbridge.engine.source import Source
from ypbridge.engine.store import OPERATIONAL, Rank
from ypbridge.model.data.tree import Tree, format_time
from ypbridge.model.schema.nodes import Node
from ypbridge.netconf.editing import Lock
from ypbridge.netconf.messages import capabilities
from ypbridge.netconf.reading import schema_files
from ypbridge.netconf.session import Session

_MODULE = "ietf-netconf-monitoring"
_STATE = f"{_MODULE}:netconf-state"
_PER_SESSION = ("in-rpcs", "in-bad-rpcs", "out-rpc-errors", "out-notifications")
_GLOBAL = ("in-bad-hellos", "in-sessions", "dropped-sessions", *_PER_SESSION)


class Monitoring(Source):
    def __init__(self, sessions: Mapping[int, Session]) -> None:
        super().__init__()
        self._sessions = sessions
        self._lock: Lock | None = None
        self._of_ended_sessions: Counter[str] = Counter()
        self._watched = False

    async def start(self, engine: Engine) -> None:
        self._engine = engine
        self._layer = engine.store.layer(OPERATIONAL, Rank.AGENT)
        self._start_ns = engine.clock.wall_ns()
        engine.schema_listeners.append(self.changed)

    def serves(self, datastore: str, table: Node) -> bool:
        return datastore == OPERATIONAL and table.lineage[0].member == _STATE

    def watch(self, datastore: str, tables: tuple[Node, ...]) -> None:
        self._watched = bool(tables)

    async def refresh(self, datastore: str, tables: tuple[Node, ...], counters: bool) -> None:
        self._publish()

    def changed(self) -> None:
        if self._watched:
            self._publish()

    def show_lock(self, lock: Lock | None) -> None:
        self._lock = lock
        self.changed()

    def session_ended(self, session: Session) -> None:
        self._of_ended_sessions += _counters(session)
        is_dropped = not session.is_ending_properly and not session.counters["in-bad-hellos"]
        self._of_ended_sessions["dropped-sessions"] += is_dropped
        self.changed()

    def _publish(self) -> None:
        schema, sessions = self._engine.schema, self._sessions.values()
        totals = sum(map(_counters, sessions), self._of_ended_sessions)
        schemas = [
            {
                "identifier": name,
                "version": revision,
                "format": f"{_MODULE}:yang",
                "namespace": namespace,
                "location": ["NETCONF"],
            }
            for (name, revision), (namespace, _) in schema_files(schema).items()
        ]
        state = {
            "capabilities": {"capability": capabilities(schema)},
            "datastores": {"datastore": [self._running(), {"name": "startup"}]},
            "schemas": {"schema": schemas},
            "sessions": {"session": [_session(session) for session in sessions]},
            "statistics": {"netconf-start-time": format_time(self._start_ns)}
            | {name: totals[name] % 2**32 for name in _GLOBAL},
        }
        self._layer.replace_tables(schema.root.children[_STATE].tables, {_STATE: state})

    def _running(self) -> Tree:
        if (lock := self._lock) is None:
            return {"name": "running"}
        held = {"locked-by-session": lock[0].id, "locked-time": format_time(lock[1])}
        return {"name": "running", "locks": {"global-lock": held}}


def _counters(session: Session) -> Counter[str]:
    sent = session.outbox.notifications_sent
    return session.counters + Counter({"out-notifications": sent, "in-sessions": 1})


def _session(session: Session) -> Tree:
    counters = _counters(session)
    return {
        "session-id": session.id,
        "transport": f"{_MODULE}:netconf-ssh",
        "username": session.user,
        "source-host": session.host,
        "login-time": format_time(session.login_ns),
    } | {name: counters[name] % 2**32 for name in _PER_SESSION}

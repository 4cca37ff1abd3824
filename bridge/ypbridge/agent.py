"""The one place that wires the parts together."""

import asyncio
import contextlib
import logging
import signal
import time
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING

from ypbridge.auth.denials import DenialCounters
from ypbridge.auth.policy import AccessPolicy
from ypbridge.auth.state import StateDir
from ypbridge.embedded import EmbeddedDatastore
from ypbridge.engine.clock import Clock
from ypbridge.engine.core import Engine
from ypbridge.engine.datastore import Datastore
from ypbridge.engine.store import MAX_ENTRIES
from ypbridge.host import footprint, systemd
from ypbridge.host.control import ControlServer
from ypbridge.host.machine import is_sonic
from ypbridge.host.plugins import load_datastore, load_source
from ypbridge.host.queries import Queries
from ypbridge.model.access.rights import check_rules
from ypbridge.model.data.tree import Key, Tree
from ypbridge.model.errors import DataError, YpbridgeError
from ypbridge.model.schema.nodes import Node
from ypbridge.openconfig.mirror import InterfaceMirror
from ypbridge.push.publisher import Publisher

if TYPE_CHECKING:
    from ypbridge.auth.users import Users
    from ypbridge.gnmi.server import GnmiSecurity, GnmiServer
    from ypbridge.netconf.server import NetconfServer

log = logging.getLogger(__name__)

Address = tuple[str, int]


@dataclass(frozen=True)
class Options:
    """The arguments of `ypbridge run`."""

    state_dir: Path
    config: Path | None = None
    sysrepo: bool = False
    sources: tuple[str, ...] = ()
    source_options: dict[str, str] = field(default_factory=dict)
    gnmi: Address | None = None
    netconf: Address | None = None
    insecure: bool = False
    tls_cert: Path | None = None
    tls_key: Path | None = None
    client_ca: Path | None = None
    sid_dir: Path | None = None
    prefer_daemons: bool = False
    max_entries: int = MAX_ENTRIES
    gnmi_interop: bool = False


class Agent:
    """Implements the datastore's `Application`."""

    def __init__(self, options: Options, clock: Clock | None = None) -> None:
        self._options = options
        self._clock = clock
        self._datastore: Datastore = (
            load_datastore("sysrepo", {"prefer-daemons": "true"} if options.prefer_daemons else {})
            if options.sysrepo
            else EmbeddedDatastore(options.config)
        )
        self._publisher = Publisher(options.sid_dir)
        self._policy = AccessPolicy()
        self._gnmi: GnmiServer | None = None
        self._netconf: NetconfServer | None = None
        self._running: Tree = {}
        self._serving = False
        self._signalled = asyncio.Event()
        self._stopping = False
        self._awaiting_reload: list[asyncio.Future[str | None]] = []
        self._reload_error: str | None = None

    async def run(self) -> None:
        """Serves until SIGTERM or SIGINT."""
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(number, self._on_signal, number)
        async with contextlib.AsyncExitStack() as parts:
            await self._start(parts)
            footprint.settle()
            parts.callback(asyncio.create_task(systemd.keep_watchdog_quiet()).cancel)
            log.info("ready: %s", self._summary())
            systemd.notify("READY=1")
            while await self._signalled.wait() and not self._stopping:
                self._signalled.clear()
                await self._reload()
            systemd.notify("STOPPING=1")
            self._serving = False
            await self._publisher.stop()

    def check(self, running: Tree) -> None:
        # In sysrepo the rules are everybody's, and may name modules that come and go.
        if not self._options.sysrepo:
            check_rules(self._engine.schema, running)
        self._publisher.check(running)

    def configure(self, running: Tree) -> None:
        self._running = running
        self._policy.update(self._engine.schema, running)
        if self._serving:
            self._publisher.configure(running)

    def invoke(self, operation: Node, keys: tuple[Key, ...], arguments: Tree) -> Tree:
        if operation.name == "reset":
            self._publisher.reset(operation, keys[-1][0])
        elif operation.qualified == "ietf-yp-lite:kill-subscription":
            self._publisher.kill(arguments["name"])
        else:
            port = self._options.netconf
            where = f"port {port[1]}" if port else "port, which `ypbridge run --netconf` opens"
            raise DataError(
                f"dynamic subscriptions are served only on ypbridge's own NETCONF {where}",
                tag="operation-not-supported",
            )
        return {}

    def _on_signal(self, number: int) -> None:
        """SIGHUPs that come during a reload make one more, so that SIGTERM never queues."""
        self._stopping |= number != signal.SIGHUP
        self._signalled.set()

    async def _start(self, parts: contextlib.AsyncExitStack) -> None:
        options = self._options
        # Netlink always runs: other sources add to the kernel's interfaces or replace some.
        names = dict.fromkeys(("netlink", *options.sources))
        sources = [load_source(name, options.source_options) for name in names]
        if "sonic" not in names and is_sonic():
            log.warning(
                "this is SONiC, but without --source sonic its ports have the kernel's counters, "
                "which see only the processor's traffic"
            )
        if not options.sysrepo:
            sources.append(DenialCounters(self._policy))
        # From the class, since a plugin may well have other `modules` of its own.
        self._datastore.sourced = frozenset(name for s in sources for name in type(s).modules)
        self._engine = Engine(await self._datastore.load_schema(), self._clock, options.max_entries)
        parts.push_async_callback(self._engine.stop)
        self._engine.schema_listeners.append(
            lambda: self._policy.update(self._engine.schema, self._running)
        )
        self._datastore.application = self
        await self._engine.add_source(self._publisher)
        await self._engine.add_source(InterfaceMirror())
        for source, name in zip_longest(sources, names):
            await self._engine.add_source(source, name)
        await self._engine.add_source(self._datastore, "sysrepo" if options.sysrepo else None)
        if options.sid_dir is not None:
            self._publisher.codec("cbor-sids")
        state = self._open_state()
        if state is not None and (options.gnmi or options.netconf):
            self._make_fronts(state)
        elif options.gnmi:
            self._make_gnmi(options.gnmi, None)
        control = self._make_control(state) if state else None
        for server in (self._gnmi, self._netconf, control):
            if server is not None:
                await server.start()
                parts.push_async_callback(server.stop)
        if options.gnmi is not None and options.insecure:
            log.warning("--insecure: gNMI has no TLS and no login, so anyone can read from it")
        # Last, so that an agent that cannot start sends nothing.
        self._serving = True
        self._publisher.configure(self._running)

    def _make_control(self, state: StateDir) -> ControlServer:
        asked = Queries(self._engine, self._publisher)
        commands = {"status": self._status, "reload": self._reload_on_request, "paths": asked.paths}
        return ControlServer(state.path, commands, {"get": asked.get, "reset": asked.reset})

    def _open_state(self) -> StateDir | None:
        state = StateDir(self._options.state_dir)
        try:
            state.open()
        except YpbridgeError as error:
            if self._needs_logins:
                raise
            log.warning("`ypbridge status` will not work: %s", error)
            return None
        return state

    @property
    def _needs_logins(self) -> bool:
        options = self._options
        return options.netconf is not None or (options.gnmi is not None and not options.insecure)

    def _make_fronts(self, state: StateDir) -> None:
        from ypbridge.auth.users import Users

        options, users = self._options, Users(state)
        if options.gnmi is not None:
            security = None if options.insecure else self._gnmi_security(state, users)
            self._make_gnmi(options.gnmi, security)
        if options.netconf is not None:
            from ypbridge.auth.keys import ssh_host_key
            from ypbridge.netconf.server import NetconfServer

            self._netconf = NetconfServer(
                self._engine,
                self._datastore,
                self._policy,
                self._publisher,
                options.netconf,
                users,
                ssh_host_key(state),
            )

    def _make_gnmi(self, address: Address, security: "GnmiSecurity | None") -> None:
        from ypbridge.gnmi.server import GnmiServer

        self._gnmi = GnmiServer(
            self._engine,
            self._datastore,
            self._policy,
            address,
            security,
            self._options.gnmi_interop,
        )

    def _gnmi_security(self, state: StateDir, users: "Users") -> "GnmiSecurity":
        from ypbridge.auth.keys import tls_identity
        from ypbridge.gnmi.server import GnmiSecurity

        options = self._options
        if options.tls_cert is not None and options.tls_key is not None:
            certificate, key = _read(options.tls_cert), _read(options.tls_key)
        else:
            certificate, key = tls_identity(state, options.gnmi[0] if options.gnmi else None)
        client_ca = None if options.client_ca is None else _read(options.client_ca)
        return GnmiSecurity(users, certificate, key, client_ca)

    async def _reload(self) -> None:
        systemd.notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
        # Whoever asks from here on may have changed the file after this reading.
        askers, self._awaiting_reload = self._awaiting_reload, []
        try:
            await self._datastore.reload()
            self._reload_error, status = None, ""
            log.info("configuration reloaded: %s", self._summary())
        except YpbridgeError as error:
            log.error("configuration not reloaded, the old one goes on: %s", error)
            # A file's name may hold bytes that JSON cannot carry.
            self._reload_error = str(error).encode(errors="replace").decode()
            status = f"The last reload failed: {error}"
        systemd.notify("READY=1", f"STATUS={status}")
        for asker in askers:
            asker.set_result(self._reload_error)

    async def _reload_on_request(self) -> Tree:
        outcome = asyncio.get_running_loop().create_future()
        self._awaiting_reload.append(outcome)
        self._signalled.set()
        return {"error": await asyncio.shield(outcome)}

    def _summary(self) -> str:
        count = len(self._publisher.config.subscriptions)
        facts = [f"{count} configured subscription{'' if count == 1 else 's'}"]
        for name, address in (("gNMI", self._options.gnmi), ("NETCONF", self._options.netconf)):
            if address is not None:
                facts.append(f"{name} on {address[0]} port {address[1]}")
        return ", ".join(facts)

    async def _status(self) -> Tree:
        return {
            "lite": self._publisher.status(),
            "yang-push": self._netconf.status() if self._netconf else [],
            "gnmi": self._gnmi.status() if self._gnmi else [],
            "sources": self._engine.health(),
        } | ({"reload-error": self._reload_error} if self._reload_error else {})


def _read(file: Path) -> bytes:
    try:
        return file.read_bytes()
    except OSError as error:
        raise YpbridgeError(f"cannot read {file}: {error.strerror}") from None

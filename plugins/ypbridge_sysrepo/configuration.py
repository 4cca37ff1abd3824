"""The agent's own configuration: vetted before sysrepo stores an edit, and acted on after."""

import threading

from ypbridge.engine.datastore import AGENT_MODULES, Application
from ypbridge.model.data.tree import Tree
from ypbridge.model.errors import DataError
from ypbridge_sysrepo.callbacks import Callbacks
from ypbridge_sysrepo.connection import Session
from ypbridge_sysrepo.modules import Modules
from ypbridge_sysrepo.threads import Threads

_XPATH = " | ".join(f"/{module}:*" for module in AGENT_MODULES)


class Configuration:
    def __init__(self, application: Application, threads: Threads, modules: Modules) -> None:
        self._modules = modules
        self._application = application
        self._threads = threads
        self._latest: Tree = {}
        self._applied: Tree | None = None
        self._active = False
        # The first calls come in the subscribing thread, and may meet a commit in the other.
        self._reading = threading.Lock()

    def subscribe(self, callbacks: Callbacks) -> None:
        """Blocks."""
        for module in AGENT_MODULES:
            callbacks.on_commit(module, self._check, self._done)

    async def start(self) -> None:
        self._active = True
        await self._apply()

    def stop(self) -> None:
        """From now on edits pass unchecked, as they do while no agent runs."""
        self._active = False

    def _check(self, session: Session) -> None:
        proposed = session.get(_XPATH)

        async def check() -> None:
            try:
                if self._active:
                    self._application.check(proposed)
            except DataError:
                # The edit may name a module that was installed an instant ago.
                await self._modules.catch_up()
                self._application.check(proposed)

        self._threads.ask(check)

    def _done(self, session: Session) -> None:
        with self._reading:
            self._latest = session.get(_XPATH)
        # The editor waits for this, so its edit is in effect when it returns.
        self._threads.ask(self._apply, withdraw=False)

    async def _apply(self) -> None:
        if self._active and self._latest != self._applied:
            self._applied = self._latest
            self._application.configure(self._applied)

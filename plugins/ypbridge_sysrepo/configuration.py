"""The agent's own configuration and the access rules, as running has them."""

import asyncio
import logging

from ypbridge.engine.datastore import AGENT_MODULES, Application
from ypbridge.model.data.tree import Tree
from ypbridge.model.errors import DataError, YpbridgeError
from ypbridge_sysrepo.connection import Connection
from ypbridge_sysrepo.modules import Modules, ModulesChanged

log = logging.getLogger(__name__)

SUBSCRIPTIONS, RULES = AGENT_MODULES
_NACM = f"{RULES}:nacm"
_XPATH = " | ".join(f"/{module}:*" for module in AGENT_MODULES)


class Configuration:
    def __init__(self, application: Application, connection: Connection, modules: Modules) -> None:
        self._application = application
        self._connection = connection
        self._modules = modules
        self._applied: Tree | None = None
        self._edited = True
        self._rules_withheld = False
        self._turn = asyncio.Lock()

    async def check(self, proposed: Tree) -> None:
        """Vets an edit before sysrepo stores it."""
        try:
            self._application.check(self._modules.known(proposed))
        except DataError:
            # The edit may name a module that was installed an instant ago.
            await self._modules.catch_up()
            self._application.check(self._modules.known(proposed))

    def touch(self) -> None:
        """Notes that something may have changed."""
        self._edited = True

    async def apply(self) -> None:
        self.touch()
        await self.catch_up()

    async def catch_up(self) -> None:
        """Returns when every edit that was noted is in effect."""
        async with self._turn:
            while self._edited:
                self._edited = False
                try:
                    await self._read_and_configure()
                    return
                except BaseException as error:
                    self._edited = True
                    if not isinstance(error, ModulesChanged):
                        raise

    async def _read_and_configure(self) -> None:
        withheld = False

        def read() -> Tree:
            nonlocal withheld
            with self._connection.session("running") as session:
                document = session.get(_XPATH)
            withheld = _NACM not in document and not self._connection.may("read", RULES, "running")
            return document

        latest = await self._modules.read(read)
        # sysrepo shows what we may not read as empty, and no rules would let everybody read all.
        if withheld:
            reason = f"sysrepo does not let this user read {RULES}: run 'ypbridge setup'"
            if self._applied is None:
                raise YpbridgeError(reason)
            if not self._rules_withheld:
                log.error("%s; keeping the access rules that were last read", reason)
            latest = latest | {top: rules for top, rules in self._applied.items() if top == _NACM}
        self._rules_withheld = withheld
        if latest != self._applied:
            self._applied = latest
            self._application.configure(latest)

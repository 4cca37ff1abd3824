"""The relay's process. It lives until its standard input ends, however the agent ends."""

import contextlib
import os
import signal
import sys
from functools import partial
from typing import TYPE_CHECKING

from ypbridge.model.errors import DataError, YpbridgeError
from ypbridge_sysrepo.connection import ORIGINATOR, Connection, Session
from ypbridge_sysrepo.relay.callbacks import Callbacks
from ypbridge_sysrepo.relay.messages import Plan, Provider
from ypbridge_sysrepo.relay.parent import NoAnswer, Parent

if TYPE_CHECKING:
    from ypbridge.model.data.tree import Tree


class Subscriptions:
    """Each group has a thread of its own, because one may be called while another waits.

    The subscribers to a module's edits, or to an operation, share a file in a sticky folder. The
    first makes it and the last removes it, which only its owner and root can do. If it stays, the
    next subscriber fails. So where the file is another user's, the relay is never first or last.
    """

    def __init__(self, parent: Parent, plan: Plan) -> None:
        self._parent = parent
        self._plan = plan
        self._connection = Connection()
        self._providing: list[Callbacks] = []
        self._sharing_files: list[Callbacks] = []
        parent.tell("connected", id=self._connection.id)

    def open(self) -> None:
        for shared in (False, True):
            self._providing.append(callbacks := Callbacks(self._connection, self._parent.warn))
            for provider in self._plan["providers"]:
                if provider["shared"] == shared:
                    self._offer(callbacks, provider)
        with contextlib.ExitStack() as stack:
            if self._files_are_anothers():
                # sysrepo counts a subscriber that failed for the file, until its connection ends.
                first = stack.enter_context(contextlib.closing(Connection()))
                decoy = stack.enter_context(contextlib.closing(Callbacks(first, self._parent.warn)))
                for path in self._plan["operations"]:
                    with contextlib.suppress(DataError):
                        decoy.on_operation(path, partial(self._invoke, path), priority=1)
                with contextlib.suppress(DataError):
                    decoy.on_commit(self._plan["configuration"], self._check, self._done)
            operations, commits = (Callbacks(self._connection, self._parent.warn) for _ in range(2))
            self._sharing_files += operations, commits
            for path in self._plan["operations"]:
                operations.on_operation(path, partial(self._invoke, path))
            commits.on_commit(self._plan["configuration"], self._check, self._done)

    def close(self) -> None:
        for callbacks in self._providing:
            callbacks.close()
        if self._files_are_anothers():
            # Left as dead, for the next subscriber to clear away.
            for callbacks in self._sharing_files:
                callbacks.suspend()
            return
        for callbacks in self._sharing_files:
            callbacks.close()
        self._connection.close()

    def _files_are_anothers(self) -> bool:
        folder, prefix = self._connection.shared_memory
        modules = {path[1:].partition(":")[0] for path in self._plan["operations"]}
        files = [file for name in modules for file in folder.glob(f"{prefix}sub_{name}.rpc.*")]
        for file in (*files, folder / f"{prefix}sub_{self._plan['configuration']}.running"):
            with contextlib.suppress(OSError):
                if os.geteuid() not in (0, file.stat().st_uid):
                    return True
        return False

    def _offer(self, callbacks: Callbacks, provider: Provider) -> None:
        module, path = provider["module"], provider["path"]
        subscribe = partial(callbacks.on_read, module, path, partial(self._provide, path))
        try:
            subscribe(merge=provider["shared"])
        except DataError as error:
            if not (provider["abandoned"] and "already exists" in error.reason):
                raise
            # Another user's agent died, and we may not remove its file.
            subscribe(merge=True)

    def _provide(self, path: str, session: Session, xpath: str) -> "Tree":
        try:
            document: Tree = self._parent.ask(
                "provide", path, xpath, session.originator == ORIGINATOR
            )
        except NoAnswer:
            return {}
        return document

    def _check(self, session: Session) -> None:
        with contextlib.suppress(NoAnswer):
            self._parent.ask("check", session.get(f"/{self._plan['configuration']}:*"))

    def _done(self, _: Session) -> None:
        # The editor waits for this, so its edit is in effect when it returns.
        with contextlib.suppress(NoAnswer, DataError):
            self._parent.ask("apply")

    def _invoke(self, path: str, request: "Tree") -> None:
        try:
            self._parent.ask("invoke", path, request)
        except NoAnswer:
            raise DataError("ypbridge does not answer", tag="resource-denied") from None


def main() -> None:
    # A signal to the whole service is for the agent, which then ends the relay.
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    parent, subscriptions = Parent(sys.stdin.buffer, sys.stdout.buffer), None
    with contextlib.suppress(EOFError):
        try:
            subscriptions = Subscriptions(parent, parent.receive())
            subscriptions.open()
            parent.tell("ready")
        except YpbridgeError as error:
            parent.tell("failed", reason=str(error))
    parent.pass_on_answers()
    if subscriptions is not None:
        subscriptions.close()
    os._exit(0)  # sysrepo's threads may still be running.


if __name__ == "__main__":
    main()

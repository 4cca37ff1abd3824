"""The operations that change or lock a datastore."""

import contextlib
from collections.abc import Callable, Iterable

from ypbridge.auth.editing import edit_as
from ypbridge.engine.store import RUNNING
from ypbridge.model.data.apply import Edit, edits_from_xml
from ypbridge.model.errors import DataError, YpbridgeError
from ypbridge.model.schema.nodes import Schema
from ypbridge.netconf.backend import Backend
from ypbridge.netconf.errors import ProtocolError
from ypbridge.netconf.messages import OK
from ypbridge.netconf.reading import STARTUP, datastore_name
from ypbridge.netconf.request import Request, unsupported
from ypbridge.netconf.session import Handler, Session

#: The session of this port that has locked running, and since when.
Lock = tuple[Session, int]


class Editing:
    def __init__(self, backend: Backend, show_lock: Callable[[Lock | None], None]) -> None:
        self._backend = backend
        self._show_lock = show_lock
        self._held: Lock | None = None
        self.handlers = {
            "/ietf-netconf:edit-config": Handler(self._edit_config),
            "/ietf-netconf-nmda:edit-data": Handler(self._edit_data),
            "/ietf-netconf:copy-config": Handler(self._copy_config),
            "/ietf-netconf:lock": Handler(self._lock),
            "/ietf-netconf:unlock": Handler(self._unlock),
        }

    async def release(self, session: Session) -> None:
        if self._held is not None and self._held[0] is session:
            self._hold(None)
            with contextlib.suppress(YpbridgeError):
                await self._backend.datastore.unlock(session.author)

    def _hold(self, lock: Lock | None) -> None:
        self._held = lock
        self._show_lock(lock)

    async def _edit_config(self, session: Session, request: Request) -> Iterable[bytes]:
        if request.arguments.get("error-option") == "continue-on-error":
            raise unsupported("an edit is all or nothing, so continue-on-error")
        return await self._edit(session, request, request.arguments.get("default-operation"))

    async def _edit_data(self, session: Session, request: Request) -> Iterable[bytes]:
        datastore_name(request.arguments["datastore"], RUNNING)
        return await self._edit_config(session, request)

    async def _copy_config(self, session: Session, request: Request) -> Iterable[bytes]:
        (source,), (target,) = request.arguments["source"], request.arguments["target"]
        datastore = self._backend.datastore
        if source == target:
            raise DataError("the source and the target are the same")
        if target == STARTUP and source != RUNNING:
            raise unsupported("startup is a copy of running, so another source for it")
        if target == STARTUP:
            await datastore.save(session.author)
            session.entry.changed("running to startup")
        elif source == STARTUP:
            await datastore.check_restore()
            # RFC 8341 §3.2.6: what the user may not read is left out of the copy.
            startup = self._backend.policy.rules.prune(session.user, await datastore.read_startup())
            await self._apply(session, request.schema, [Edit("replace", (), startup, stored=True)])
        else:
            await self._edit(session, request, "replace")
        return OK

    async def _edit(
        self, session: Session, request: Request, operation: str | None
    ) -> Iterable[bytes]:
        schema, config = request.schema, request.raw["config"]
        edits = await self._backend.off_loop(
            lambda: edits_from_xml(schema, config, operation or "merge")
        )
        await self._apply(session, schema, edits)
        return OK

    async def _apply(self, session: Session, schema: Schema, edits: list[Edit]) -> None:
        policy, datastore = self._backend.policy, self._backend.datastore
        session.entry.edited(await edit_as(session.author, policy, datastore, schema, edits))

    async def _lock(self, session: Session, request: Request) -> Iterable[bytes]:
        _check_target(request)
        try:
            await self._backend.datastore.lock(session.author)
        except DataError as error:
            if error.tag != "lock-denied":
                raise
            # §7.5: zero stands for a holder that is no session of this server.
            info = {"session-id": str(self._held[0].id if self._held else 0)}
            raise ProtocolError("protocol", error.tag, error.reason, info) from None
        self._hold((session, self._backend.engine.clock.wall_ns()))
        session.entry.granted(RUNNING)
        return OK

    async def _unlock(self, session: Session, request: Request) -> Iterable[bytes]:
        _check_target(request)
        await self._backend.datastore.unlock(session.author)
        if self._held is not None and self._held[0] is session:
            self._hold(None)
        session.entry.granted(RUNNING)
        return OK


def _check_target(request: Request) -> None:
    target = request.arguments["target"]
    datastore_name(target.get("ietf-netconf-nmda:datastore", next(iter(target))), RUNNING)

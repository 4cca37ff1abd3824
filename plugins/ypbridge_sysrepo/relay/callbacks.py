"""Subscriptions to sysrepo. Each `Callbacks` has one thread, in which its functions are called."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import orjson

from ypbridge.model.errors import DataError
from ypbridge_sysrepo.connection import Connection, Session

if TYPE_CHECKING:
    from ypbridge.model.data.tree import Tree


class Callbacks:
    """Subscribing and closing block. A function refuses a request by raising DataError."""

    def __init__(self, connection: Connection, warn: Callable[[str], None]) -> None:
        self._warn = warn
        self._connection = connection
        self._sr = connection.sr
        self._session = connection.session("running")
        self._subscription = self._sr.ffi.new("sr_subscription_ctx_t **")
        self._kept_alive: list[Any] = []
        self._ids: list[int] = []

    def on_commit(
        self, module: str, check: Callable[[Session], None], done: Callable[[Session], None]
    ) -> None:
        """Calls `check` before each edit of running is stored, and `done` after it."""
        sr = self._sr

        def callback(session: Any, _id: int, _module: Any, _xpath: Any, event: int, *_: Any) -> int:
            function = {sr.SR_EV_CHANGE: check, sr.SR_EV_DONE: done}.get(event)
            return self._call(session, function) if function else 0

        self._subscribe(
            sr.sr_module_change_subscribe, (module.encode(), sr.ffi.NULL), callback, (0, 0)
        )

    def on_read(
        self, module: str, path: str, provide: Callable[[Session, str], Tree], *, merge: bool
    ) -> None:
        """Provides operational data. `provide` gets the reader's XPath, if there is just one."""
        sr = self._sr

        def callback(
            session: Any, _id: int, _m: Any, _path: Any, xpath: Any, _n: int, parent: Any, _: Any
        ) -> int:
            try:
                self._attach(provide(Session(self._connection, session), sr.text(xpath)), parent)
            except Exception as error:
                # A provider's error would cost the reader every other daemon's data too.
                self._warn(f"cannot give {module} to sysrepo's readers: {error}")
            return 0

        self._subscribe(
            sr.sr_oper_get_subscribe,
            (module.encode(), path.encode()),
            callback,
            (sr.SR_SUBSCR_OPER_MERGE if merge else 0,),
        )

    def on_operation(self, path: str, invoke: Callable[[Tree], None], priority: int = 0) -> None:
        """Serves an RPC or action that has no output. `invoke` gets it from the top level down."""
        sr = self._sr

        def callback(session: Any, _id: int, _path: Any, node: Any, event: int, *_: Any) -> int:
            if event != sr.SR_EV_RPC:
                return 0
            return self._call(session, lambda _: invoke(self._document(node)))

        self._subscribe(sr.sr_rpc_subscribe_tree, (path.encode(),), callback, (priority, 0))

    def suspend(self) -> None:
        """Stays subscribed, but is sent nothing more."""
        for number in self._ids:
            self._sr.sr_subscription_suspend(self._subscription[0], number)

    def close(self) -> None:
        if self._subscription[0]:
            self._sr.sr_unsubscribe(self._subscription[0])
        self._session.close()

    def _subscribe(
        self, subscribe: Any, target: tuple[Any, ...], callback: Any, options: tuple[int, ...]
    ) -> None:
        session, ffi = self._session, self._sr.ffi
        callback = ffi.callback(ffi.typeof(subscribe).args[1 + len(target)], callback)
        self._kept_alive.append(callback)
        session.check(
            subscribe(session.pointer, *target, callback, ffi.NULL, *options, self._subscription)
        )
        self._ids.append(self._sr.sr_subscription_get_last_sub_id(self._subscription[0]))

    def _call(self, pointer: Any, function: Callable[[Session], None]) -> int:
        session = Session(self._connection, pointer)
        try:
            function(session)
        except DataError as error:
            return session.refuse(error)
        except Exception as error:
            self._warn(f"a request from sysrepo failed: {error!r}")
            return session.refuse(DataError("ypbridge failed; see its log", tag="operation-failed"))
        return 0

    def _document(self, node: Any) -> Tree:
        node = self._connection.ly.ffi.cast("struct lyd_node *", node)
        while node.parent:
            node = node.parent
        document: Tree = orjson.loads(self._connection.to_json(node))
        return document

    def _attach(self, document: Tree, parent: Any) -> None:
        if not document:
            return
        connection, ly = self._connection, self._connection.ly
        with connection.context() as context:
            # Not strict: the nodes of the agent's private modules are left out.
            tree = connection.parse(context, document, ly.LYD_PARSE_STORE_ONLY)
            if not parent[0]:
                parent[0] = connection.for_sysrepo(tree)
                return
            top = ly.ffi.new("struct lyd_node **", ly.ffi.cast("struct lyd_node *", parent[0]))
            if ly.lyd_merge_siblings(top, tree, ly.LYD_MERGE_DESTRUCT):
                raise DataError("libyang cannot merge the data", tag="operation-failed")

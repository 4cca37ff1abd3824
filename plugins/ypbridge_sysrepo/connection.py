"""Blocking calls into sysrepo that take and give JSON trees.

No libyang tree or context outlives a call: holding one would block `sysrepoctl`, and using one
after a change of modules would crash.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import orjson

from ypbridge.model.errors import DataError, YpbridgeError
from ypbridge_sysrepo import native

if TYPE_CHECKING:  # The relay uses this file, and must not load the schema's code.
    from ypbridge.model.data.tree import Tree

#: How our sessions sign their requests, so that our own callbacks can recognise them.
ORIGINATOR = "ypbridge"
#: How long another daemon's provider may take. sysrepoctl waits 10 s for our reads to end.
PROVIDER_TIMEOUT_MS = 4000

_TAGS = {
    "SR_ERR_LOCKED": "in-use",
    "SR_ERR_UNAUTHORIZED": "access-denied",
    "SR_ERR_VALIDATION_FAILED": "invalid-value",
    "SR_ERR_LY": "invalid-value",
    "SR_ERR_EXISTS": "data-exists",
    "SR_ERR_NOT_FOUND": "data-missing",
}


class Connection:
    """May be used from any thread."""

    def __init__(self) -> None:
        self.sr, self.ly = sr, _ = native.load()
        self.repository = Path(sr.text(sr.sr_get_repo_path()))
        pointer = sr.ffi.new("sr_conn_ctx_t **")
        with self.explained(f"cannot connect to sysrepo at {self.repository}") as check:
            check(sr.sr_connect(0, pointer))
        self.pointer = pointer[0]
        self.id: int = sr.sr_get_cid(self.pointer)
        #: That of the relay's connection, whose subscriptions are ours.
        self.relay_id: int | None = None
        #: The folder of sysrepo's shared memory files, and the prefix of their names.
        self.shared_memory = Path(sr.text(sr.sr_get_shm_path())), sr.text(sr.sr_get_shm_prefix())

    def close(self) -> None:
        self.sr.sr_disconnect(self.pointer)

    @property
    def content_id(self) -> int:
        """Differs after any change of modules or features."""
        return int(self.sr.sr_get_content_id(self.pointer))

    def session(self, datastore: str) -> Session:
        sr = self.sr
        pointer = sr.ffi.new("sr_session_ctx_t **")
        if code := sr.sr_session_start(self.pointer, self.datastore(datastore), pointer):
            raise DataError(f"sysrepo: {sr.text(sr.sr_strerror(code))}", tag="operation-failed")
        sr.sr_session_set_orig_name(pointer[0], ORIGINATOR.encode())
        return Session(self, pointer[0])

    def datastore(self, name: str) -> int:
        return int(getattr(self.sr, f"SR_DS_{name.upper()}"))

    def may(self, access: Literal["read", "write"], module: str, datastore: str) -> bool:
        read, write = self.sr.ffi.new("int *"), self.sr.ffi.new("int *")
        failed = self.sr.sr_check_module_ds_access(
            self.pointer, module.encode(), self.datastore(datastore), read, write
        )
        return bool(failed or (read if access == "read" else write)[0])

    @contextlib.contextmanager
    def explained(self, what: str) -> Iterator[Any]:
        """For calls without a session, whose only account of a failure is in sysrepo's log."""
        sr, messages = self.sr, list[str]()

        def note(level: int, message: Any) -> None:
            if level == sr.SR_LL_ERR:
                messages.append(sr.text(message))

        def check(code: int) -> None:
            if code:
                reason = " ".join(messages) or sr.text(sr.sr_strerror(code))
                raise YpbridgeError(f"{what}: {' '.join(reason.split())}")

        callback = sr.ffi.callback(sr.ffi.typeof(sr.sr_log_set_cb).args[0], note)
        sr.sr_log_set_cb(callback)
        try:
            yield check
        finally:
            sr.sr_log_set_cb(sr.ffi.NULL)

    @contextlib.contextmanager
    def context(self) -> Iterator[Any]:
        context = self.sr.sr_acquire_context(self.pointer)
        if not context:
            raise DataError("sysrepo is busy changing its modules", tag="operation-failed")
        try:
            yield self.ly.ffi.cast("struct ly_ctx *", context)
        finally:
            self.sr.sr_release_context(self.pointer)

    def parse(self, context: Any, document: Tree, options: int) -> Any:
        """A libyang tree that the caller must free, before it releases the context."""
        ly = self.ly
        tree = ly.ffi.new("struct lyd_node **")
        if ly.lyd_parse_data_mem(context, orjson.dumps(document), ly.LYD_JSON, options, 0, tree):
            error = ly.ly_err_last(context)
            reason, path = (ly.text(error.msg), ly.text(error.data_path)) if error else ("", "")
            ly.ly_err_clean(context, ly.ffi.NULL)
            raise DataError(reason or "libyang cannot parse the data", path)
        return tree[0]

    def to_json(self, tree: Any, *, defaults: bool = False) -> bytes:
        ly = self.ly
        if not tree:
            return b"{}"
        options = ly.LYD_PRINT_SIBLINGS | ly.LYD_PRINT_SHRINK
        options |= ly.LYD_PRINT_WD_ALL if defaults else ly.LYD_PRINT_WD_EXPLICIT
        printed = ly.ffi.new("char **")
        if ly.lyd_print_mem(printed, ly.ffi.cast("struct lyd_node *", tree), ly.LYD_JSON, options):
            raise DataError("libyang cannot print the data", tag="operation-failed")
        try:
            return bytes(ly.ffi.string(printed[0]))
        finally:
            ly.free(printed[0])

    def for_sysrepo(self, tree: Any) -> Any:
        """Each binding has its own C type for a tree."""
        return self.sr.ffi.cast("struct lyd_node *", tree)


class Session:
    """For one thread at a time. Failures are DataErrors with NETCONF's tags."""

    def __init__(self, connection: Connection, pointer: Any) -> None:
        self.connection = connection
        self.pointer = pointer
        self._sr = connection.sr

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Also releases the session's locks and withdraws what it pushed."""
        self._sr.sr_session_stop(self.pointer)

    @property
    def originator(self) -> str:
        return self._sr.text(self._sr.sr_session_get_orig_name(self.pointer))

    def sign(self, user: str | None) -> None:
        """Names the author of this session's edits, as a user without a NETCONF session id.

        sysrepo and its bindings take a user's name from one originator only, in that one's form.
        """
        if user is None:
            return
        sr = self._sr
        self.check(sr.sr_session_set_orig_name(self.pointer, b"netopeer2"))
        for part in (bytes(4), user.encode() + b"\0"):
            self.check(sr.sr_session_push_orig_data(self.pointer, len(part), part))

    def get(
        self, xpath: str, *, providers: bool = True, pushed: bool = True, defaults: bool = False
    ) -> Tree:
        sr = self._sr
        data = sr.ffi.new("sr_data_t **")
        options = (0 if providers else sr.SR_OPER_NO_SUBS) | (0 if pushed else sr.SR_OPER_NO_STORED)
        self.check(
            sr.sr_get_data(self.pointer, xpath.encode(), 0, PROVIDER_TIMEOUT_MS, options, data)
        )
        if not data[0]:
            return {}
        try:
            printed = self.connection.to_json(data[0].tree, defaults=defaults)
        finally:
            sr.sr_release_data(data[0])
        try:
            document: Tree = orjson.loads(printed)
        except orjson.JSONDecodeError as error:
            raise DataError(f"unreadable data: {error.msg}", tag="operation-failed") from None
        return document

    def replace(self, document: Tree, removals: Iterable[str] = ()) -> None:
        """In one commit, replaces the document's top-level nodes and removes those at the paths."""
        sr, ly = self._sr, self.connection.ly
        try:
            with self.connection.context() as context:
                options = ly.LYD_PARSE_ONLY | ly.LYD_PARSE_STRICT
                if tree := self.connection.parse(context, document, options):
                    edit = self.connection.for_sysrepo(tree)
                    code = sr.sr_edit_batch(self.pointer, edit, b"replace")
                    ly.lyd_free_all(tree)
                    self.check(code)
            for path in removals:
                self.check(sr.sr_delete_item(self.pointer, path.encode(), sr.SR_EDIT_ISOLATE))
            self.check(sr.sr_apply_changes(self.pointer, 0))
        except DataError:
            sr.sr_discard_changes(self.pointer)
            raise

    def copy_from(self, datastore: str, module: str | None) -> None:
        """Copies one module or all."""
        name = module.encode() if module else self._sr.ffi.NULL
        source = self.connection.datastore(datastore)
        self.check(self._sr.sr_copy_config(self.pointer, name, source, 0))

    def lock(self, module: str | None = None) -> None:
        """Locks one module or all, until the session is closed."""
        name = module.encode() if module else self._sr.ffi.NULL
        self.check(self._sr.sr_lock(self.pointer, name, 0))

    def refuse(self, error: DataError) -> int:
        """Gives a callback's error to the originator, and returns what the callback must."""
        sr, null = self._sr, self._sr.ffi.NULL
        app_tag = getattr(error, "app_tag", None)
        # sysrepocfg shows the message alone, so that has the path too. netopeer2 reads the path
        # as XPath, which has no escapes.
        path = error.path.encode() if error.path and "\\" not in error.path else null
        sr.sr_session_set_netconf_error2(
            self.pointer,
            b"application",
            error.tag.encode(),
            app_tag.encode() if app_tag else null,
            path,
            str(error).encode(errors="replace"),
            0,
            null,
            null,
        )
        return int(sr.SR_ERR_OPERATION_FAILED)

    def check(self, code: int) -> None:
        if code:
            raise self._error(code)

    def _error(self, code: int) -> DataError:
        sr = self._sr
        tag = next((t for name, t in _TAGS.items() if getattr(sr, name) == code), None)
        info = sr.ffi.new("sr_error_info_t **")
        if sr.sr_session_get_error(self.pointer, info) or not info[0] or not info[0].err_count:
            return DataError(sr.text(sr.sr_strerror(code)), tag=tag or "operation-failed")
        first = info[0].err
        if sr.text(first.error_format) != "NETCONF":
            return DataError(sr.text(first.message), tag=tag or "operation-failed")
        fields = [sr.ffi.new("char **") for _ in range(5)]
        names, values = sr.ffi.new("char ***"), sr.ffi.new("char ***")
        sr.sr_err_get_netconf_error(first, *fields, names, values, sr.ffi.new("uint32_t *"))
        for array in (names, values):
            self.connection.ly.free(array[0])
        _, tag, app_tag, path, message = (sr.text(field[0]) for field in fields)
        error = DataError(message.removeprefix(f"{path}: "), path, tag or "operation-failed")
        vars(error)["app_tag"] = app_tag or None
        return error

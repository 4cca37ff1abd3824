"""The Set RPC (gNMI §3.4): edits of running, all or nothing."""

import asyncio
from typing import Any

from google.protobuf.message import DecodeError
from grpc import StatusCode
from pygnmi.spec.v080 import gnmi_pb2

from ypbridge.auth.editing import edit_as
from ypbridge.engine.core import Engine
from ypbridge.engine.datastore import Datastore
from ypbridge.engine.store import Author
from ypbridge.gnmi.errors import Refusal, code_of, exhausted, invalid, unimplemented
from ypbridge.gnmi.extensions import read_extensions, unknown_fields
from ypbridge.gnmi.login import Client
from ypbridge.gnmi.paths import (
    ANY,
    DESCEND,
    MAX_PATHS,
    OPENCONFIG,
    RFC7951,
    Match,
    Pattern,
    UnknownPath,
    is_reported_only,
    read_patterns,
    resolve,
)
from ypbridge.gnmi.values import decode
from ypbridge.model.data.apply import Edit, Operation
from ypbridge.model.data.edits import MAX_EDITS
from ypbridge.model.errors import YpbridgeError
from ypbridge.model.schema.nodes import Node, Schema
from ypbridge.model.syntax.ypath import Step

# UpdateResult.Operation. The last, and its field in a SetRequest, are newer than pygnmi's classes.
_DELETE, _REPLACE, _UPDATE, _UNION_REPLACE = 1, 2, 3, 4
_UNION_REPLACE_FIELD = 6


async def set_(engine: Engine, datastore: Datastore, client: Client, request: Any) -> bytes:
    if client.user is None:
        raise Refusal(StatusCode.PERMISSION_DENIED, "with --insecure, gNMI is read-only")
    read_extensions(request.extension, takes_depth=False)
    schema, operations = engine.schema, _operations(request)
    client.entry.has_values = True

    def read_edits() -> list[Edit]:
        patterns = read_patterns(request.prefix, [path for _, path, _ in operations], MAX_EDITS)
        searches = {at for at in patterns if any(e.name in (ANY, DESCEND) for e in at.elements)}
        if len(searches) > MAX_PATHS:
            raise exhausted(f"a Set has at most {MAX_PATHS} paths with `*` or `...` for a node")
        edits: list[Edit] = []
        deleted: set[Pattern] = set()
        for (kind, _, value), at in zip(operations, patterns, strict=True):
            if kind != _DELETE or at not in deleted:
                edits += _edits(schema, kind, at, value)
            if kind == _DELETE:
                deleted.add(at)
            if len(edits) > MAX_EDITS:
                raise exhausted(f"one request has at most {MAX_EDITS} edits")
        return edits

    edits = await asyncio.to_thread(read_edits)
    client.entry.edited(await edit_as(Author(client.user), client.policy, datastore, schema, edits))
    response = gnmi_pb2.SetResponse(
        prefix=request.prefix if request.HasField("prefix") else None,
        response=[gnmi_pb2.UpdateResult(path=path, op=kind) for kind, path, _ in operations],
        timestamp=engine.clock.wall_ns(),
    )
    return bytes(response.SerializeToString())


def _operations(request: Any) -> list[tuple[int, Any, Any]]:
    """Each operation's kind, path and value, in the order in which they apply."""
    operations = [
        *((_DELETE, path, None) for path in request.delete),
        *((_REPLACE, update.path, update.val) for update in request.replace),
        *((_UPDATE, update.path, update.val) for update in request.update),
    ]
    fields = (data for number, data in unknown_fields(request) if number == _UNION_REPLACE_FIELD)
    try:
        unions = [gnmi_pb2.Update.FromString(data) for data in fields]
    except (DecodeError, TypeError):
        raise invalid("union_replace is malformed") from None
    if unions and operations:
        raise invalid("union_replace cannot be combined with delete, replace or update")
    # All configuration is in one schema, so there are no origins to unite.
    return operations or [(_UNION_REPLACE, update.path, update.val) for update in unions]


def _edits(schema: Schema, kind: int, pattern: Pattern, typed: Any) -> list[Edit]:
    operation: Operation = (
        "remove" if kind == _DELETE else "merge" if kind == _UPDATE else "replace"
    )
    if not pattern.elements:
        return _root_edits(schema, operation, pattern, typed)
    matches = _writable(schema, pattern)
    if operation == "remove":
        return [Edit(operation, _steps(match)) for match in matches]
    [match, *others] = matches
    elements = pattern.elements
    if others or any(e.name in (ANY, DESCEND) or ANY in dict(e.keys).values() for e in elements):
        raise invalid(f"{pattern} must name one node: only a delete takes wildcards")
    value = _value(match.node, pattern, typed)
    if value == {} and match.node.keys and operation == "replace":
        raise invalid(f"{pattern}: an entry cannot be replaced by {{}}; use a delete")
    return [Edit(operation, _steps(match), value)]


def _root_edits(schema: Schema, operation: Operation, pattern: Pattern, typed: Any) -> list[Edit]:
    """An edit of `/` stays within its origin (gNMI §2.7.3)."""
    value = None if operation == "remove" else _value(schema.root, pattern, typed)
    if pattern.origin == RFC7951 or (operation == "merge" and not pattern.origin):
        return [Edit(operation, (), value)]
    if pattern.origin in ("", OPENCONFIG):
        raise unimplemented(
            f"{pattern} is the OpenConfig view, which is read-only; "
            f"for the whole configuration use the origin {RFC7951}"
        )
    tops = [m.node for m in _writable(schema, pattern)]
    if not isinstance(value, dict | None):
        raise invalid(f"{pattern}: expected an object")
    edits = [Edit("remove", (Step(top.member),)) for top in tops if operation != "merge"]
    for name, content in (value or {}).items():
        top = next((top for top in tops if name in (top.name, top.member)), None)
        if top is None:
            raise invalid(f"{pattern}: {name[:100]!r} is not in this origin")
        edits.append(Edit("merge", (Step(top.member),), content))
    return edits


def _writable(schema: Schema, pattern: Pattern) -> list[Match]:
    try:
        matches = resolve(schema, pattern)
    except UnknownPath as error:
        raise Refusal(StatusCode.NOT_FOUND, str(error)) from None
    top = matches[0].node.lineage[0]
    if is_reported_only(top) and top.module in schema.model.stand_ins:
        raise unimplemented(f"{pattern} is in the OpenConfig view, which is read-only")
    writable = [match for match in matches if match.node.config]
    if len(matches) > 1:
        writable = [match for match in writable if not _is_key(match.node)]
    if not writable:
        raise invalid(f"{pattern} is state, which cannot be configured")
    for match in writable:
        if match.overshot:
            raise invalid(f"{pattern}: {match.node.name} can only be edited as a whole")
    return writable


def _is_key(node: Node) -> bool:
    return node.parent is not None and node.member in node.parent.keys


def _value(node: Node, pattern: Pattern, typed: Any) -> Any:
    try:
        value = decode(node, typed)
    except YpbridgeError as error:
        raise Refusal(code_of(error), f"{pattern}: {error}") from None
    if isinstance(value, dict) and len(value) == 1 and (node.children or node.type):
        # RESTCONF's habit, which many clients keep: the value inside the node's own name.
        [(name, content)] = value.items()
        if name in (node.name, node.qualified) and node.find(name) is None:
            return content
    return value


def _steps(match: Match) -> tuple[Step, ...]:
    values = iter(match.keys)
    steps = []
    for node in match.node.lineage:
        keys = [(name, next(values)) for name in node.keys]
        steps.append(Step(node.member, tuple((k, v) for k, v in keys if isinstance(v, str))))
    return tuple(steps)

"""Errors as <rpc-error> (RFC 6241 §4.3 and Appendix A, RFC 8640 §7)."""

import re

from ypbridge.encode.xml_codec import escape
from ypbridge.encode.xml_prefixes import prefixes, qualify
from ypbridge.model.data.validate import MissingChoice
from ypbridge.model.errors import DataError, FilterError, YpbridgeError
from ypbridge.model.schema.nodes import Node, Schema
from ypbridge.model.syntax.ypath import Step, parse_ypath
from ypbridge.netconf.messages import YANG_NAMESPACE, element
from ypbridge.push.classic.policy import SN, YP, as_xpath
from ypbridge.push.terms import MIN_PERIOD, Refusal

MAX_ERROR_CHARACTERS = 2000

_LITE = "ietf-yp-lite"
#: For each RPC: the structure that its <error-info> holds, and the base of that one's `reason`.
_STRUCTURES = {
    f"{_LITE}:establish-subscription": (
        f"{_LITE}:establish-subscription-stream-error-info",
        f"{_LITE}:establish-subscription-error",
    ),
    f"{SN}:establish-subscription": (
        f"{YP}:establish-subscription-datastore-error-info",
        f"{SN}:establish-subscription-error",
    ),
    f"{SN}:modify-subscription": (
        f"{YP}:modify-subscription-datastore-error-info",
        f"{SN}:modify-subscription-error",
    ),
    f"{YP}:resync-subscription": (
        f"{YP}:resync-subscription-error",
        f"{YP}:resync-subscription-error",
    ),
} | {
    f"{module}:{verb}-subscription": (
        f"{module}:delete-subscription-error-info",
        f"{module}:delete-subscription-error",
    )
    for module in (_LITE, SN)
    for verb in ("delete", "kill")
}
_ELEMENT = re.compile(r"'(?:[\w.-]+:)?([\w.-]+)'")
_ATTRIBUTE = re.compile(r"attribute '(?:\{[^}]*\})?([\w.-]+)'")
_NAMESPACE = re.compile(r"namespace '([^']*)'")


class ProtocolError(DataError):
    """An error of a layer below the data. `info` has the leaves of its <error-info>."""

    def __init__(
        self,
        layer: str,
        tag: str,
        reason: str,
        info: dict[str, str] | None = None,
        app_tag: str | None = None,
    ) -> None:
        super().__init__(reason, tag=tag)
        self.layer = layer
        self.info = info or {}
        self.app_tag = app_tag


def as_data_error(error: YpbridgeError) -> DataError:
    if isinstance(error, DataError):
        return error
    tag = "invalid-value" if isinstance(error, FilterError) else "operation-failed"
    return DataError(str(error), tag=tag)


def rpc_error(schema: Schema, operation: Node | None, error: YpbridgeError) -> bytes:
    error = as_data_error(error)
    app_tag = error.identity if isinstance(error, Refusal) else getattr(error, "app_tag", None)
    steps = _steps(error.path)
    message = escape(str(error)[:MAX_ERROR_CHARACTERS])
    info = b"".join(element(name, escape(value)) for name, value in _info(error, steps).items())
    if isinstance(error, Refusal) and operation is not None:
        info += _subscription_info(schema, operation, error)
    if isinstance(error, MissingChoice):
        info += element("missing-choice", escape(error.choice), YANG_NAMESPACE)
    parts = [
        element("error-type", escape(getattr(error, "layer", "application"))),
        element("error-tag", escape(error.tag)),
        element("error-severity", b"error"),
        element("error-app-tag", escape(app_tag)) if app_tag else b"",
        _error_path(schema, steps),
        b'<error-message xml:lang="en">%b</error-message>' % message,
        element("error-info", info) if info else b"",
    ]
    return element("rpc-error", b"".join(parts))


def _steps(path: str) -> tuple[Step, ...]:
    try:
        return parse_ypath(path) if path.startswith("/") else ()
    except FilterError:
        return ()


def _error_path(schema: Schema, steps: tuple[Step, ...]) -> bytes:
    if not steps:
        return b""
    if steps[0].name in schema.root.operations:
        steps = (Step("ietf-netconf:rpc"), *(step for step in steps if step.name != "input"))
    path = qualify(as_xpath(steps), schema)
    known = (name for name in prefixes(path) if name in schema.modules)
    return element("error-path", escape(path), **{n: schema.modules[n].namespace for n in known})


def _info(error: DataError, steps: tuple[Step, ...]) -> dict[str, str]:
    if isinstance(error, ProtocolError):
        return error.info
    if not error.tag.endswith(("-element", "-attribute", "-namespace")):
        return {}
    here = steps[-1].name.rpartition(":")[2] if steps else ""
    # The model's errors quote what they are about.
    if error.tag.endswith("-attribute"):
        named = _ATTRIBUTE.search(error.reason)
        usual = "insert" if re.search("insert|ordered", error.reason) else "operation"
        return {"bad-attribute": named[1] if named else usual, "bad-element": here}
    named, namespace = _ELEMENT.search(error.reason), _NAMESPACE.search(error.reason)
    info = {"bad-element": named[1] if named else here}
    return info | {"bad-namespace": namespace[1]} if namespace else info


def _subscription_info(schema: Schema, operation: Node, error: Refusal) -> bytes:
    if operation.qualified not in _STRUCTURES:
        return b""
    (owner, structure), base = (name.split(":") for name in _STRUCTURES[operation.qualified])
    module, name = error.identity.split(":")
    if not schema.model.schema_data.is_derived_from((name, module), (base[1], base[0])):
        return b""
    namespace = schema.modules[module].namespace
    content = element("reason", escape(error.identity), **{module: namespace})
    if name == "period-unsupported" and owner == YP:
        content += element("period-hint", b"%d" % MIN_PERIOD)
    if name == "filter-unsupported":
        content += element("filter-failure-hint", escape(error.reason[:MAX_ERROR_CHARACTERS]))
    return element(structure, content, schema.modules[owner].namespace)

"""The RPCs that establish dynamic subscriptions, in Lite and in RFC 8641."""

import secrets
from collections.abc import Iterable, Iterator

from lxml import etree
from lxml.builder import ElementMaker

from ypbridge.client.decode.envelope import local_name
from ypbridge.client.decode.sonic import sonic_path
from ypbridge.client.receive.request import Request
from ypbridge.client.state.translate import lite_path
from ypbridge.model.errors import FilterError
from ypbridge.model.schema.library import full_schema
from ypbridge.model.syntax.iregexp import Regex
from ypbridge.model.syntax.ypath import Step, format_ypath

_IETF = "urn:ietf:params:xml:ns:yang:"
_LITE = _IETF + "ietf-yp-lite"
_NOTIFICATIONS = _IETF + "ietf-subscribed-notifications"
_PUSH = _IETF + "ietf-yang-push"


def establish_lite(request: Request) -> Iterator[etree._Element]:
    lite = ElementMaker(namespace=_LITE, nsmap={None: _LITE, "ypl": _LITE})
    for steps in _selected(request):
        trigger = lite("update-trigger")
        if request.period:
            trigger.append(lite.periodic(lite.period(_centiseconds(request.period))))
        if request.on_change:
            trigger.append(lite("on-change", lite("sync-on-start", "true")))
        yield lite(
            "establish-subscription",
            lite.name(f"ypbridge-{secrets.token_hex(4)}"),
            lite.target(lite.path("/" + format_ypath(steps))),
            trigger,
            lite.encoding("ypl:xml"),
        )


def establish_rfc8641(request: Request) -> Iterator[etree._Element]:
    """RFC 8641 has one trigger for each subscription, so both triggers take two."""
    push = ElementMaker(namespace=_PUSH, nsmap={None: _PUSH, "ds": _IETF + "ietf-datastores"})
    base = ElementMaker(namespace=_NOTIFICATIONS, nsmap={None: _NOTIFICATIONS})
    for steps in _selected(request):
        triggers = [push("on-change", push("sync-on-start", "true"))] if request.on_change else []
        if request.period:
            triggers.append(push.periodic(push.period(_centiseconds(request.period))))
        for trigger in triggers:
            datastore = push.datastore("ds:operational")
            yield base("establish-subscription", datastore, _xpath_filter(steps), trigger)


def _selected(request: Request) -> Iterable[tuple[Step, ...]]:
    each = (s.selected if (s := sonic_path(path)) else [lite_path(path)] for path in request.paths)
    return dict.fromkeys(steps for several in each for steps in several)


def _centiseconds(seconds: float) -> str:
    return str(round(seconds * 100))


def _xpath_filter(steps: tuple[Step, ...]) -> etree._Element:
    """Modules' names serve as prefixes (RFC 8641 §5), declared too where they are known."""
    modules, expression, module = full_schema().modules, "", ""
    namespaces: dict[str | None, str] = {None: _PUSH}
    for step in steps:
        module = step.name.rpartition(":")[0] or module
        if module in modules:
            namespaces[module] = modules[module].namespace
        expression += f"/{module}:{local_name(step.name)}"
        for key, value in step.keys:
            if isinstance(value, Regex):
                expression += f"[re-match({module}:{local_name(key)},{_literal(value.pattern)})]"
            else:
                expression += f"[{module}:{local_name(key)}={_literal(value)}]"
    element = etree.Element(f"{{{_PUSH}}}datastore-xpath-filter", nsmap=namespaces)
    element.text = expression or "/*"
    return element


def _literal(text: str) -> str:
    if "'" in text and '"' in text:
        raise FilterError(f"XPath cannot quote the key {text!r}")
    return f'"{text}"' if "'" in text else f"'{text}'"

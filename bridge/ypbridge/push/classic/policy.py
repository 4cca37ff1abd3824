"""A subscription's terms, read from and written as RFC 8641's nodes."""

from collections.abc import Iterable

from ypbridge.engine.feed import Trigger
from ypbridge.model.data.tree import Tree, format_time
from ypbridge.model.syntax.iregexp import Regex
from ypbridge.model.syntax.ypath import Step, parse_ypath
from ypbridge.push.terms import CENTISECOND_NS, DATASTORES, Refusal, Terms, parse_period

SN = "ietf-subscribed-notifications"
YP = "ietf-yang-push"
UDP_NOTIF = "ietf-udp-notif-transport"
PERIODIC = f"{YP}:periodic"
ON_CHANGE = f"{YP}:on-change"
FILTER_REF = f"{YP}:selection-filter-ref"
FILTER_MEMBERS = (FILTER_REF, f"{YP}:datastore-subtree-filter", f"{YP}:datastore-xpath-filter")
ENVELOPE = "ietf-notification-envelope:enable-notification-envelope"


def selection_filter(holder: Tree, prefix: str = "") -> tuple[str, object]:
    """The kind and the content of a filter. Without one, everything is selected."""
    for kind in ("subtree", "xpath"):
        if (member := f"{prefix}datastore-{kind}-filter") in holder:
            return kind, holder[member]
    return "path", "/"


def parse_policy(parameters: Tree, filters: dict[str, Tree], place: str) -> Terms:
    """The terms in valid input of `establish-subscription`. Raises Refusal."""
    datastore = parameters[f"{YP}:datastore"]
    if datastore not in DATASTORES:
        reason = f"{datastore} cannot be subscribed to, only running and operational"
        raise Refusal(f"{YP}:datastore-not-subscribable", reason, f"{place}/{YP}:datastore")
    name = parameters.get(FILTER_REF)
    if name is None:
        kind, content = selection_filter(parameters, f"{YP}:")
    elif name in filters:
        kind, content = selection_filter(filters[name])
    else:
        reason = f"there is no selection-filter {name!r}"
        raise Refusal(f"{SN}:filter-unsupported", reason, f"{place}/{FILTER_REF}")
    trigger = _trigger(parameters, place)
    return Terms(parameters, place, DATASTORES[datastore], kind, content, name, trigger)


def policy_nodes(terms: Terms, encoding: str, transport: str | None) -> Tree:
    """The `subscription-policy` of a subscription that was established or configured."""
    parameters, trigger = terms.parameters, terms.trigger
    nodes: Tree = {f"{YP}:datastore": f"ietf-datastores:{terms.datastore}"}
    if terms.filter_kind != "path":
        nodes[f"{YP}:datastore-{terms.filter_kind}-filter"] = terms.filter
    elif steps := parse_ypath(terms.filter):
        nodes[f"{YP}:datastore-xpath-filter"] = as_xpath(steps)
    nodes |= {leaf: parameters[leaf] for leaf in ("stop-time", "dscp") if leaf in parameters}
    if transport is not None:
        nodes["transport"] = transport
    is_cbor = encoding.startswith("cbor")
    nodes["encoding"] = f"{UDP_NOTIF}:encode-cbor" if is_cbor else f"{SN}:encode-{encoding}"
    if "description" in parameters:
        nodes["purpose"] = parameters["description"]
    # Lite's configuration can ask for both triggers, but here they are a choice.
    if trigger.period_ns is not None:
        nodes[PERIODIC] = {"period": trigger.period_ns // CENTISECOND_NS}
        if trigger.anchor_ns is not None:
            nodes[PERIODIC]["anchor-time"] = format_time(trigger.anchor_ns)
    else:
        dampening = trigger.dampening_ns // CENTISECOND_NS
        nodes[ON_CHANGE] = {"dampening-period": dampening, "sync-on-start": trigger.sync}
        if excluded := excluded_changes(terms):
            nodes[ON_CHANGE]["excluded-change"] = excluded
    return nodes


def excluded_changes(terms: Terms) -> list[str]:
    return list(terms.parameters.get(ON_CHANGE, {}).get("excluded-change", ()))


def as_xpath(steps: Iterable[Step]) -> str:
    """The XPath expression that selects what a YPath does."""
    return "".join(
        f"/{step.name}" + "".join(_predicate(name, value) for name, value in step.keys)
        for step in steps
    )


def _predicate(name: str, value: str | Regex) -> str:
    if isinstance(value, Regex):
        return f"[re-match({name}, {_literal(value.pattern)})]"
    return f"[{name}={_literal(value)}]"


def _literal(value: str) -> str:
    """XPath 1.0 has no escapes."""
    for quote in "'\"":
        if quote not in value:
            return quote + value + quote
    return "concat('" + value.replace("'", "', \"'\", '") + "')"


def _trigger(parameters: Tree, place: str) -> Trigger:
    if PERIODIC in parameters:
        return Trigger(*parse_period(parameters[PERIODIC], place))
    if ON_CHANGE not in parameters:
        raise Refusal(f"{YP}:period-unsupported", "give `periodic` or `on-change`", place)
    on_change = parameters[ON_CHANGE]
    return Trigger(
        on_change=True,
        sync=on_change.get("sync-on-start", True),
        dampening_ns=on_change.get("dampening-period", 0) * CENTISECOND_NS,
    )

"""What a subscription asks for, whether it was configured or established by RPC."""

from dataclasses import dataclass
from typing import Any

from ypbridge.engine.feed import MIN_PERIOD_NS, Trigger
from ypbridge.engine.store import OPERATIONAL, RUNNING
from ypbridge.model.data.tree import Tree, format_time, parse_time
from ypbridge.model.errors import DataError, FilterError
from ypbridge.model.filters.selection import PathSelection, Selection
from ypbridge.model.filters.subtree import SubtreeSelection
from ypbridge.model.filters.xpath import XPathSelection
from ypbridge.model.schema.nodes import Schema

CENTISECOND_NS = 10_000_000
MIN_PERIOD = MIN_PERIOD_NS // CENTISECOND_NS
DATASTORES = {f"ietf-datastores:{name}": name for name in (OPERATIONAL, RUNNING)}
FILTER_KINDS = ("path", "subtree", "xpath")


class Refusal(DataError):
    """A subscription cannot be served. `identity` is the reason, for an RPC's error-info."""

    def __init__(self, identity: str, reason: str, path: str, tag: str = "invalid-value") -> None:
        super().__init__(reason, path, tag)
        self.identity = identity


@dataclass(frozen=True)
class Terms:
    """Two are equal unless something differs that Lite §9.1.3.1 restarts a subscription for."""

    #: The configured entry without its receivers, or the RPC's input, as it was given.
    parameters: Tree
    #: Where the parameters are, for error messages.
    place: str
    datastore: str
    #: One of FILTER_KINDS, the filter itself, and its name if it was given by reference.
    filter_kind: str
    filter: Any
    filter_name: str | None
    trigger: Trigger

    @property
    def name(self) -> str:
        name: str = self.parameters["name"]
        return name

    def select(self, schema: Schema) -> Selection:
        """Raises Refusal if the filter does not fit the schema."""
        leaf = self.filter_kind if self.filter_name is None else "filter-ref"
        return select(schema, self.filter_kind, self.filter, f"{self.place}/target/{leaf}")


def select(schema: Schema, kind: str, content: Any, place: str) -> Selection:
    try:
        if kind == "path":
            return PathSelection(schema, content)
        return (SubtreeSelection if kind == "subtree" else XPathSelection)(schema, content)
    except FilterError as error:
        raise Refusal("ietf-yp-lite:filter-unsupported", str(error), place) from None


def inline_filter(holder: Tree) -> tuple[str, Any]:
    """The kind and the content of the filter in a target, or in a named filter."""
    # libyang prints nothing for an empty anydata.
    return next(((kind, holder[kind]) for kind in FILTER_KINDS if kind in holder), ("subtree", {}))


def parse_terms(parameters: Tree, filters: dict[str, Tree], place: str) -> Terms:
    """The terms in valid data of Lite's `subscription-common` grouping. Raises Refusal."""
    target = parameters.get("target", {})
    identity = target.get("datastore", f"ietf-datastores:{OPERATIONAL}")
    if identity not in DATASTORES:
        raise Refusal(
            "ypbridge-lite:datastore-not-subscribable",
            f"{identity} cannot be subscribed to, only running and operational",
            f"{place}/target/datastore",
        )
    name = target.get("filter-ref", target.get("ietf-yp-lite-config:filter-ref"))
    if name is not None and name not in filters:
        raise Refusal(
            "ietf-yp-lite:filter-unsupported",
            f"there is no filter {name!r}",
            f"{place}/target/filter-ref",
        )
    kind, content = inline_filter(target if name is None else filters[name])
    trigger = _trigger(parameters.get("update-trigger", {}), f"{place}/update-trigger")
    return Terms(parameters, place, DATASTORES[identity], kind, content, name, trigger)


def _trigger(triggers: Tree, place: str) -> Trigger:
    periodic, on_change = triggers.get("periodic"), triggers.get("on-change")
    if periodic is None and on_change is None:
        raise Refusal(
            "ypbridge-lite:period-unsupported", "give `periodic`, `on-change` or both", place
        )
    period_ns, anchor_ns = (None, None) if periodic is None else parse_period(periodic, place)
    return Trigger(
        period_ns=period_ns,
        anchor_ns=anchor_ns,
        on_change=on_change is not None,
        sync=on_change is not None and on_change.get("sync-on-start", True),
    )


def parse_period(periodic: Tree, place: str) -> tuple[int, int | None]:
    """The period and the anchor of a `periodic` container below `place`, in nanoseconds."""
    identity = "ypbridge-lite:period-unsupported"
    if periodic["period"] < MIN_PERIOD:
        raise Refusal(
            identity,
            f"a period of {periodic['period']} is too short: the minimum is {MIN_PERIOD} "
            "centiseconds",
            f"{place}/periodic/period",
        )
    anchor = periodic.get("anchor-time")
    try:
        anchor_ns = None if anchor is None else parse_time(anchor)
        format_time(anchor_ns or 0)  # It is reported in UTC, where its year may be out of range.
        return periodic["period"] * CENTISECOND_NS, anchor_ns
    except ValueError as error:
        raise Refusal(
            identity, f"{anchor!r} is not a time: {error}", f"{place}/periodic/anchor-time"
        ) from None

"""A SubscriptionList, sorted into the fewest feeds that serve it (gNMI §3.5.1)."""

from dataclasses import dataclass, field, replace
from typing import Any

from pygnmi.spec.v080 import gnmi_pb2

from ypbridge.engine.feed import MIN_PERIOD_NS, Trigger
from ypbridge.gnmi.errors import invalid
from ypbridge.gnmi.paths import Match, Pattern, read_models, read_patterns
from ypbridge.gnmi.render import Renderer, Style
from ypbridge.gnmi.selection import Scope
from ypbridge.gnmi.slicing import Slicer
from ypbridge.gnmi.unserved import Unserved
from ypbridge.gnmi.values import Encoding, read_encoding
from ypbridge.model.schema.nodes import Kind, Node, Schema

#: How often TARGET_DEFINED samples counters.
COUNTER_PERIOD_NS = 10 * 10**9
#: How often ON_CHANGE looks at a path that holds only counters.
CHANGED_COUNTER_PERIOD_NS = 10**9
#: These only say since when the counters beside them count.
_COUNTERS_DATES = ("discontinuity-time", "last-clear")


@dataclass(frozen=True)
class Timing:
    on_change: bool = False
    #: The interval of samples; for an on-change feed, of counters alone.
    sample_ns: int | None = None
    heartbeat_ns: int | None = None
    suppress_redundant: bool = False

    @property
    def period_ns(self) -> int | None:
        return min(filter(None, (self.sample_ns, self.heartbeat_ns)), default=None)

    @property
    def trigger(self) -> Trigger:
        return Trigger(period_ns=self.period_ns, on_change=self.on_change, sync=True)

    @property
    def ticks_per_heartbeat(self) -> int | None:
        if not (self.on_change or self.suppress_redundant):
            return 1
        return self.heartbeat_ns and self.heartbeat_ns // (self.period_ns or 1)


@dataclass
class Plan:
    """Paths that are reported at the same times and in the same style."""

    timing: Timing
    style: Style
    scope: Scope
    unserved: Unserved
    patterns: list[Pattern] = field(default_factory=list)

    async def renderer(self, schema: Schema) -> Renderer:
        served = await self.unserved.sift(schema, self.patterns, self.scope.models, may_be_all=True)
        matches = [match for each in served.values() for match in each]
        return Renderer(schema, matches, self.scope, self.style)


async def make_plans(
    schema: Schema, wanted: Any, depth: int, interop: bool, unserved: Unserved
) -> list[Plan]:
    if not wanted.subscription:
        raise invalid("the SubscriptionList has no subscription")
    paths = [each.path for each in wanted.subscription]
    patterns = read_patterns(wanted.prefix, paths, interop=interop)
    scope = Scope(read_models(schema, wanted.use_models), depth)
    is_stream = wanted.mode == gnmi_pb2.SubscriptionList.STREAM
    served = await unserved.sift(schema, patterns, scope.models)
    styles = await _styles(read_encoding(wanted.encoding), served)
    plans: dict[tuple[Timing, Style], Plan] = {}
    slicer = Slicer()
    for subscription, pattern in zip(wanted.subscription, patterns, strict=True):
        if (style := styles.get(pattern)) is not None:
            timing = _timing(subscription, pattern, served[pattern]) if is_stream else Timing()
            plan = plans.setdefault((timing, style), Plan(timing, style, scope, unserved))
            plan.patterns.append(pattern)
        if slicer.tired():
            await slicer.rest()
    return list(plans.values())


async def _styles(encoding: Encoding, served: dict[Pattern, list[Match]]) -> dict[Pattern, Style]:
    """All have the same prefix, since pygnmi keeps only the last of those before a sync.

    Telegraf takes the module of a subscription's first element for its origin. It does the same
    with a reply's only in the prefix, and drops a reply that has another origin.
    """
    styles, slicer = {}, Slicer()
    for pattern, matches in served.items():
        styles[pattern] = Style.of(encoding, pattern, matches)
        if slicer.tired():
            await slicer.rest()
    qualified = [p for p in served if p.interop and p.elements and ":" in p.elements[0].name]
    if not qualified:
        return styles
    starts = {(pattern.origin, pattern.elements[:1]) for pattern in served}
    top, *others = {match.node.lineage[0] for matches in served.values() for match in matches}
    if len(starts) == 1 and not others and top.kind is Kind.CONTAINER and not top.presence:
        name = qualified[0].elements[0].name
        name = top.qualified if name.endswith("*") else name
        return {p: replace(s, lifted=name, origin_in_prefix=True) for p, s in styles.items()}
    # With no origin, a reply fits any subscription; its first element still names the module.
    return {
        pattern: replace(style, origin_in_prefix=False, has_origin=pattern not in qualified)
        for pattern, style in styles.items()
    }


def without_idle_samples(timing: Timing, renderer: Renderer) -> Timing:
    """TARGET_DEFINED needs no timer where there are no counters."""
    idle = timing.on_change and not renderer.selection.wants_counters
    return replace(timing, sample_ns=None) if idle else timing


def _timing(subscription: Any, pattern: Pattern, matches: list[Match]) -> Timing:
    mode, suppress = subscription.mode, subscription.suppress_redundant
    if mode == gnmi_pb2.SAMPLE:
        sample_ns = _interval(subscription, "sample_interval", pattern) or MIN_PERIOD_NS
        heartbeat_ns = _interval(subscription, "heartbeat_interval", pattern) if suppress else None
        return Timing(False, sample_ns, heartbeat_ns, suppress)
    heartbeat_ns = _interval(subscription, "heartbeat_interval", pattern)
    if mode == gnmi_pb2.ON_CHANGE:
        if all(_holds_only_counters(match.node) for match in matches):
            return Timing(True, CHANGED_COUNTER_PERIOD_NS, heartbeat_ns, suppress_redundant=True)
        return Timing(True, None, heartbeat_ns)
    if mode != gnmi_pb2.TARGET_DEFINED:
        raise invalid(f"{pattern}: unknown subscription mode {mode}")
    if subscription.sample_interval and not pattern.interop:
        raise invalid(
            f"{pattern}: TARGET_DEFINED takes no sample_interval; "
            "use the mode SAMPLE, or run the agent with --gnmi-interop"
        )
    sample_ns = _interval(subscription, "sample_interval", pattern) or COUNTER_PERIOD_NS
    return Timing(True, sample_ns, heartbeat_ns, suppress)


def _holds_only_counters(node: Node) -> bool:
    """Or gauges. Keys, and OpenConfig's copies of them, cannot change."""
    leaves = (each for each in node.walk() if not each.children and not each.sampled)
    return node.holds_sampled and all(
        leaf.name in _COUNTERS_DATES or any(leaf.name in above.keys for above in leaf.lineage[-3:])
        for leaf in leaves
    )


def _interval(subscription: Any, name: str, pattern: Pattern) -> int | None:
    nanoseconds: int = getattr(subscription, name)
    if 0 < nanoseconds < MIN_PERIOD_NS:
        raise invalid(
            f"{pattern}: {name} is {nanoseconds} ns, and the shortest is {MIN_PERIOD_NS} ns "
            f"({MIN_PERIOD_NS // 10**6} ms)"
        )
    return nanoseconds or None

"""A SubscriptionList, sorted into the fewest feeds that serve it (gNMI §3.5.1)."""

from dataclasses import dataclass, field, replace
from typing import Any

from pygnmi.spec.v080 import gnmi_pb2

from ypbridge.engine.feed import MIN_PERIOD_NS, Trigger
from ypbridge.gnmi.errors import invalid
from ypbridge.gnmi.paths import Match, Pattern, read_models, read_patterns, resolve
from ypbridge.gnmi.render import Renderer, Style
from ypbridge.gnmi.selection import Scope
from ypbridge.gnmi.slicing import Slicer
from ypbridge.gnmi.values import Encoding
from ypbridge.model.schema.nodes import Schema

#: How often TARGET_DEFINED samples counters.
COUNTER_PERIOD_NS = 10 * 10**9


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
    patterns: list[Pattern] = field(default_factory=list)

    async def renderer(self, schema: Schema) -> Renderer:
        matches: list[Match] = []
        slicer = Slicer()
        for pattern in dict.fromkeys(self.patterns):
            matches += resolve(schema, pattern, self.scope.models)
            if slicer.tired():
                await slicer.rest()
        return Renderer(schema, matches, self.scope, self.style)


async def make_plans(schema: Schema, wanted: Any, encoding: Encoding, depth: int) -> list[Plan]:
    if not wanted.subscription:
        raise invalid("the SubscriptionList has no subscription")
    patterns = read_patterns(wanted.prefix, [each.path for each in wanted.subscription])
    scope = Scope(read_models(schema, wanted.use_models), depth)
    is_stream = wanted.mode == gnmi_pb2.SubscriptionList.STREAM
    plans: dict[tuple[Timing, Style], Plan] = {}
    styles: dict[Pattern, Style] = {}
    slicer = Slicer()
    for subscription, pattern in zip(wanted.subscription, patterns, strict=True):
        if pattern not in styles:
            matches = resolve(schema, pattern, scope.models)
            styles[pattern] = Style.of(encoding, pattern, matches)
        timing = _timing(subscription, pattern) if is_stream else Timing()
        style = styles[pattern]
        plan = plans.setdefault((timing, style), Plan(timing, style, scope))
        plan.patterns.append(pattern)
        if slicer.tired():
            await slicer.rest()
    return list(plans.values())


def without_idle_samples(timing: Timing, renderer: Renderer) -> Timing:
    """TARGET_DEFINED needs no timer where there are no counters."""
    idle = timing.on_change and not renderer.selection.wants_counters
    return replace(timing, sample_ns=None) if idle else timing


def _timing(subscription: Any, pattern: Pattern) -> Timing:
    mode, suppress = subscription.mode, subscription.suppress_redundant
    if mode == gnmi_pb2.SAMPLE:
        sample_ns = _interval(subscription, "sample_interval", pattern) or MIN_PERIOD_NS
        heartbeat_ns = _interval(subscription, "heartbeat_interval", pattern) if suppress else None
        return Timing(False, sample_ns, heartbeat_ns, suppress)
    heartbeat_ns = _interval(subscription, "heartbeat_interval", pattern)
    if mode == gnmi_pb2.ON_CHANGE:
        return Timing(True, None, heartbeat_ns)
    if mode != gnmi_pb2.TARGET_DEFINED:
        raise invalid(f"{pattern}: unknown subscription mode {mode}")
    if subscription.sample_interval:
        raise invalid(f"{pattern}: TARGET_DEFINED takes no sample_interval; use the mode SAMPLE")
    return Timing(True, COUNTER_PERIOD_NS, heartbeat_ns, suppress)


def _interval(subscription: Any, name: str, pattern: Pattern) -> int | None:
    nanoseconds: int = getattr(subscription, name)
    if 0 < nanoseconds < MIN_PERIOD_NS:
        raise invalid(
            f"{pattern}: {name} is {nanoseconds} ns, and the shortest is {MIN_PERIOD_NS} ns "
            f"({MIN_PERIOD_NS // 10**6} ms)"
        )
    return nanoseconds or None

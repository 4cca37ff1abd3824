"""Builds Lite configuration from what was asked of gNMI, and notes each difference."""

from collections.abc import Iterator
from typing import Any

from ypbridge.client.decode.envelope import local_name
from ypbridge.client.decode.message import Address
from ypbridge.client.decode.paths import WrittenPath
from ypbridge.client.plan.wanted import Plan, Wanted, globs_as_regexes
from ypbridge.client.state.translate import (
    enclosing,
    expand,
    ietf_paths,
    is_openconfig,
    node_at,
    openconfig_paths,
)
from ypbridge.client.wording import printable
from ypbridge.model.errors import FilterError
from ypbridge.model.filters.selection import PathSelection
from ypbridge.model.schema.library import full_schema
from ypbridge.model.schema.modules import source_of
from ypbridge.model.schema.nodes import Node
from ypbridge.model.syntax.ypath import format_ypath
from ypbridge.openconfig import mapping as openconfig

DEFAULT_SECONDS = 10.0
MIN_CENTISECONDS, MAX_CENTISECONDS = 10, 2**32 - 1
MAX_NAME_LENGTH = 64
RECEIVER = "collector"


def build(plan: Plan, address: Address, encoding: str) -> dict[str, Any]:
    """Adds to `plan.notes`."""
    receivers: dict[int | None, dict[str, Any]] = {}
    subscriptions: dict[str, dict[str, Any]] = {}
    made: dict[str, str] = {}
    for wanted in plan.wanted:
        shown = wanted.path
        if wanted.prefix:
            shown = f"{wanted.prefix.rstrip('/')}/{shown.lstrip('/')}"
        place = f"subscription {wanted.name}, path {shown}"
        try:
            path, trigger, notes = _convert(wanted)
        except FilterError as error:
            plan.notes.append(f"{place}: not converted: {error}")
            continue
        plan.notes += [f"{place}: {note}" for note in notes]
        receiver = receivers.setdefault(wanted.dscp, _receiver(address, encoding, wanted.dscp))
        entry = {
            "target": {"path": path},
            "update-trigger": trigger,
            "receivers": [{"name": receiver["name"]}],
        }
        if repr(entry) in made:
            plan.notes.append(f"{place}: already sent by {made[repr(entry)]}")
            continue
        name = made[repr(entry)] = _free_name(wanted.name, subscriptions)
        subscriptions[name] = {"name": name} | entry
    content = {
        "receivers": {"receiver": list(receivers.values())},
        "subscriptions": {"subscription": list(subscriptions.values())},
    }
    return {"ietf-yp-lite-config:datastore-telemetry": content if subscriptions else {}}


def _receiver(address: Address, encoding: str, dscp: int | None) -> dict[str, Any]:
    marked = {} if dscp is None else {"name": f"{RECEIVER}-dscp-{dscp}", "dscp": dscp}
    transport = {"remote-address": address.host, "remote-port": address.port}
    plain = {"name": RECEIVER, "encoding": f"ietf-yp-lite:{encoding}"}
    return plain | marked | {"ypbridge-transport:udp-notif-receiver": transport}


def _free_name(wanted: str, taken: dict[str, Any]) -> str:
    base = printable(wanted) or "subscription"
    name, number = base[:MAX_NAME_LENGTH], 1
    while name in taken:
        number += 1
        name = f"{base[: MAX_NAME_LENGTH - len(str(number)) - 1]}-{number}"
    return name


def _convert(wanted: Wanted) -> tuple[str, dict[str, Any], list[str]]:
    if wanted.mode in ("once", "poll"):
        raise FilterError(f"Lite has no {wanted.mode.upper()} mode; use NETCONF <get> for that")
    written = globs_as_regexes(wanted.written)
    translated = ietf_paths(written)
    sources = translated or openconfig_paths(written)
    if not sources:
        raise FilterError(
            "no equivalent in the IETF models that ypbridge serves, nor in its OpenConfig"
        )
    target = enclosing(sources)
    selected = PathSelection(full_schema(), target).node
    leaves = [leaf for steps in sources for leaf in _leaves(node_at(steps))]
    notes = list(_extra_notes(selected, leaves))
    notes += _translation_notes(written) if translated else ()
    if source := source_of([local_name(step.name) for step in target]):
        notes.append(f"the agent needs --source {source}")
    return "/" + format_ypath(target), _trigger(wanted, leaves, notes), notes


def _leaves(node: Node | None) -> list[Node]:
    return [each for each in node.walk() if not each.children] if node else []


def _extra_notes(selected: Node, leaves: list[Node]) -> Iterator[str]:
    needed = {node for leaf in leaves for node in leaf.lineage}
    if extra := [child.name for child in selected.children.values() if child not in needed]:
        yield f"Lite will also send {', '.join(extra)}"


def _translation_notes(written: WrittenPath) -> Iterator[str]:
    if not is_openconfig(written):
        return
    tops = [openconfig.find(steps) for steps in expand(openconfig.ROOT, written.steps)]
    views = [view for top in tops for view in _leaves(top)]
    origins = openconfig.ORIGINS
    if sums := [v.name for v in views if v in origins and len(origins[v].paths) > 1]:
        yield f"add up the unicast, multicast and broadcast counters for {', '.join(sums)}"
    if lacking := dict.fromkeys(_short(view) for view in views if view not in origins):
        yield f"no equivalent for {', '.join(lacking)}"


def _short(view: Node) -> str:
    """With two names, a subinterface's `state/name` would pass for the interface's."""
    names = [node.name for node in view.lineage[2:]]
    return "/".join(names[-2:] if names[:1] == ["state"] else names[-3:])


def _trigger(wanted: Wanted, leaves: list[Node], notes: list[str]) -> dict[str, Any]:
    """Counters never trigger a change, so wherever they were sampled they need a period."""
    has_counters = any(leaf.sampled for leaf in leaves)
    has_state = any(not (leaf.sampled or leaf.name == "discontinuity-time") for leaf in leaves)
    sample, period = wanted.sample or DEFAULT_SECONDS, wanted.heartbeat
    on_change = has_state and wanted.mode != "sample"
    sampled = wanted.mode == "sample" or (
        has_counters and (wanted.mode == "target-defined" or not (has_state or period))
    )
    if wanted.mode == "sample" and wanted.suppress_redundant and not has_counters:
        on_change, sampled = True, False
        notes.append("suppress-redundant becomes on-change: changes are sent as they happen")
    elif wanted.suppress_redundant and sampled:
        notes.append("suppress-redundant has no equivalent for counters: every sample is sent")
    if sampled:
        period = min(sample, period or sample)
        if wanted.heartbeat:
            notes.append("the heartbeat needs no trigger of its own: each period sends everything")
        if wanted.sample is None and period == sample:
            notes.append(f"no sample interval is given, so the period is {sample:g} s")
    elif wanted.sample:
        notes.append("the sample interval is not used, because no counter is sampled")
    if wanted.mode == "on-change" and has_counters:
        fate = "so they are sent periodically" if period else "but are sent along with changes"
        notes.append(f"counters trigger no change in Lite, {fate}")
    trigger: dict[str, Any] = {}
    if period:
        centiseconds = min(max(round(period * 100), MIN_CENTISECONDS), MAX_CENTISECONDS)
        trigger["periodic"] = {"period": centiseconds}
        if abs(centiseconds - period * 100) > 1e-6:
            notes.append(f"{period:g} s becomes {centiseconds / 100:g} s, the nearest period")
    if on_change:
        trigger["on-change"] = {"sync-on-start": False} if wanted.updates_only else {}
    if wanted.updates_only and period:
        notes.append("updates-only has no equivalent for a period: the first collection is sent")
    return trigger

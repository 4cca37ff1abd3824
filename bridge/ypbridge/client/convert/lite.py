"""Builds Lite configuration from what was asked of gNMI, and notes each difference."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from ypbridge.client.convert.merge import Draft, merged
from ypbridge.client.convert.vendors import nearest_standard
from ypbridge.client.decode.envelope import local_name
from ypbridge.client.decode.message import Address
from ypbridge.client.decode.paths import WrittenPath, parse_path
from ypbridge.client.decode.sonic import SONIC_PERIOD, SonicPath, sonic_path
from ypbridge.client.plan.wanted import Plan, Wanted, globs_as_regexes
from ypbridge.client.state.translate import (
    Steps,
    enclosing,
    expand,
    ietf_paths,
    is_openconfig,
    module_of,
    openconfig_paths,
)
from ypbridge.client.wording import printable
from ypbridge.model.errors import FilterError
from ypbridge.model.filters.coverage import source_for, why_empty
from ypbridge.model.filters.selection import PathSelection
from ypbridge.model.schema.library import full_schema
from ypbridge.model.schema.nodes import Node
from ypbridge.model.syntax.ypath import Step, format_ypath
from ypbridge.openconfig import mapping as openconfig

DEFAULT_SECONDS = 10.0
MIN_CENTISECONDS, MAX_CENTISECONDS = 10, 2**32 - 1
MAX_NAME_LENGTH = 64
RECEIVER = "collector"


@dataclass(frozen=True)
class Choices:
    receiver: Address
    encoding: str
    #: How many subscriptions an agent serves.
    most: int
    keep_models: bool = False
    #: On the router. It turns DTLS on.
    ca_file: str | None = None


def build(plan: Plan, choices: Choices) -> dict[str, Any]:
    """Adds to `plan.notes`."""
    drafts = _drafts(plan, choices.keep_models)
    if not drafts:
        return {}
    if len(drafts) > choices.most:
        plan.notes.append(
            f"an agent serves {choices.most} subscriptions, so {len(drafts):,} paths are merged"
        )
        drafts = merged(drafts, choices.most)
    receivers = {draft.dscp: _receiver(choices, draft.dscp) for draft in drafts}
    subscriptions: dict[str, dict[str, Any]] = {}
    for draft in drafts:
        name, whole = _free_name(draft.name, subscriptions), printable(draft.name, 900)
        # `collect --prometheus` reads this, to label the series as gnmic does.
        part = {} if name == whole or not whole else {"description": f"Part of {whole}"}
        subscriptions[name] = {"name": name} | part
        subscriptions[name] |= {
            "target": {"path": draft.path},
            "update-trigger": draft.trigger,
            "receivers": [{"name": receivers[draft.dscp]["name"]}],
        }
        if draft.paths > 1:
            more = f", and selects more than they do: {draft.path}" if draft.is_wider else ""
            plan.notes.append(f"subscription {name}: it stands for {draft.paths} paths{more}")
    content = {
        "receivers": {"receiver": list(receivers.values())},
        "subscriptions": {"subscription": list(subscriptions.values())},
    }
    return {"ietf-yp-lite-config:datastore-telemetry": content}


def _drafts(plan: Plan, keep_models: bool) -> list[Draft]:
    drafts: dict[str, Draft] = {}
    names: dict[str, None] = {}
    senders: dict[str, str] = {}
    for wanted in plan.wanted:
        shown = wanted.path
        if wanted.prefix:
            shown = f"{wanted.prefix.rstrip('/')}/{shown.lstrip('/')}"
        place = f"subscription {wanted.name}, path {shown}"
        try:
            converted, notes = _convert(wanted, keep_models)
        except FilterError as error:
            plan.notes.append(f"{place}: not converted: {error}")
            continue
        plan.notes += [f"{place}: {note}" for note in notes]
        for draft in converted:
            if (identity := repr((draft.path, draft.trigger, draft.dscp))) in drafts:
                plan.notes.append(f"{place}: already sent by {senders[identity]}")
                continue
            drafts[identity], senders[identity] = draft, _free_name(wanted.name, names)
            names[senders[identity]] = None
    return list(drafts.values())


def _receiver(choices: Choices, dscp: int | None) -> dict[str, Any]:
    marked = {} if dscp is None else {"name": f"{RECEIVER}-dscp-{dscp}", "dscp": dscp}
    host, port = choices.receiver
    secured = {"dtls": {"ca-file": choices.ca_file}} if choices.ca_file else {}
    transport = {"remote-address": host, "remote-port": port} | secured
    plain = {"name": RECEIVER, "encoding": f"ietf-yp-lite:{choices.encoding}"}
    return plain | marked | {"ypbridge-transport:udp-notif-receiver": transport}


def _free_name(wanted: str, taken: dict[str, Any]) -> str:
    base = printable(wanted) or "subscription"
    name, number = base[:MAX_NAME_LENGTH], 1
    while name in taken:
        number += 1
        name = f"{base[: MAX_NAME_LENGTH - len(str(number)) - 1]}-{number}"
    return name


def _convert(wanted: Wanted, keep_models: bool) -> tuple[list[Draft], list[str]]:
    if wanted.mode in ("once", "poll"):
        raise FilterError(f"Lite has no {wanted.mode.upper()} mode; use `ypbridge get` for that")
    if sonic := sonic_path(wanted.written):
        return _convert_sonic(wanted, sonic)
    written, notes = globs_as_regexes(wanted.written), list[str]()
    if current := _without_deprecated(written):
        written = current
        notes.append("interfaces-state is deprecated, so the same data comes from interfaces")
    kept = openconfig_paths(written) if keep_models and is_openconfig(written) else []
    translated = [] if kept else ietf_paths(written)
    sources = kept or translated or openconfig_paths(written) or _sourced_paths(written)
    if not sources:
        raise FilterError(
            "no equivalent in the IETF models that ypbridge serves, nor in its OpenConfig"
            + _suggestion(written, keep_models)
        )
    schema = full_schema()
    selection = PathSelection(schema, enclosing(sources))
    nodes = [PathSelection(schema, steps).node for steps in sources]
    leaves = [leaf for node in nodes for leaf in _leaves(node)]
    if reason := why_empty(schema, selection):
        notes.append(f"it will give no data: {reason}")
    notes += _extra_notes(selection.node, leaves)
    notes += _translation_notes(written) if translated else ()
    if source := source_for(selection.node):
        notes.append(f"the agent needs --source {source}")
    trigger = _trigger(wanted, leaves, notes)
    return [Draft(wanted.name, enclosing(sources), trigger, wanted.dscp)], notes


def _convert_sonic(wanted: Wanted, path: SonicPath) -> tuple[list[Draft], list[str]]:
    leaf = "counter" if path.is_sampled else "value"
    notes = list(path.notes)
    # SONiC renews its counters about as often, so that stands in for their changes too.
    if wanted.sample is None and (wanted.mode == "sample" or path.is_sampled):
        wanted = replace(wanted, sample=SONIC_PERIOD)
    leaves = [full_schema().node(f"/ypbridge-sonic:sonic/table/row/field/{leaf}")]
    trigger = _trigger(wanted, leaves, notes)
    return [Draft(wanted.name, steps, trigger, wanted.dscp) for steps in path.selected], notes


def _without_deprecated(path: WrittenPath) -> WrittenPath | None:
    """RFC 8343 §1.1: every node of `interfaces-state` is in `interfaces` too."""
    is_ietf = module_of(path) in ("", "ietf-interfaces", "if")
    if is_ietf and path.steps and local_name(path.steps[0].name) == "interfaces-state":
        return WrittenPath("", (Step("ietf-interfaces:interfaces"), *path.steps[1:]))
    return None


def _sourced_paths(path: WrittenPath) -> list[Steps]:
    """In the modules that come with a source, such as `ietf-hardware`."""
    found = expand(full_schema().root, path.steps)
    return [steps for steps in found if steps and steps[0].name.startswith(f"{module_of(path)}:")]


def _suggestion(written: WrittenPath, keep_models: bool) -> str:
    if (nearest := nearest_standard(written)) is None:
        return ""
    ietf = [] if keep_models else ietf_paths(parse_path(nearest))
    becomes = f", which becomes /{format_ypath(enclosing(ietf))}" if ietf else ""
    return f"; the nearest standard path is {nearest}{becomes}"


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

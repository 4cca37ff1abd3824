"""Reads the subscriptions of a gnmic configuration."""

from dataclasses import replace
from typing import Any

from ypbridge.client.plan.wanted import Plan, Section, Wanted
from ypbridge.model.errors import YpbridgeError
from ypbridge.model.schema.nodes import suggestion

_NANOSECOND = 1e-9
_MAX_DSCP = 63


def read_gnmic(document: Any, target: str | None) -> Plan:
    plan, top = Plan(), Section("top level", document)
    defaults = _settings(top, Wanted("subscribe", "", "", "target-defined"), "subscribe-")
    defined = top.take("subscriptions") or {}
    if not isinstance(defined, dict):
        raise YpbridgeError("subscriptions must be a table, with a name for each subscription")
    tables = {str(name): table for name, table in defined.items()}
    chosen = _chosen(top, list(tables), target, plan)
    plan.leave_out("subscriptions", (n for n in tables if n not in chosen), "not selected")
    for name in chosen:
        section = Section(f"subscription {name}", tables[name])
        if section.text("stream-mode").lower() == "stream":
            section = Section(section.place, _without(tables[name], "stream-mode"))
            plan.notes.append(f"{section.place}: stream is no stream-mode, so the default is used")
        _read_subscription(section, _own_settings(section, replace(defaults, name=name)), plan)
    for path in top.texts("subscribe-path"):
        plan.add(replace(defaults, path=path))
    if not tables and not plan.wanted:
        hint = suggestion("subscriptions", top.unread).replace("did you mean", "it has")
        raise YpbridgeError(f"no subscriptions in it{hint.rstrip('?')}")
    plan.leave_out("top level", top.unread, "gnmic's own settings, not copied")
    return plan


def _read_subscription(section: Section, common: Wanted, plan: Plan) -> None:
    before = len(plan.wanted)
    for path in section.texts("paths"):
        plan.add(replace(common, path=path))
    for number, table in enumerate(section.tables("stream-subscriptions"), 1):
        inner = Section(f"{section.place}, stream subscription {number}", table)
        settings = _own_settings(inner, common)
        for path in inner.texts("paths"):
            plan.add(replace(settings, path=path))
        plan.leave_out(inner.place, () if settings.fault else inner.unread)
    if len(plan.wanted) == before:
        plan.notes.append(f"{section.place}: not converted: it has no paths")
    if section.take("encoding"):
        plan.notes.append(f"{section.place}: encoding belongs to the receiver in Lite (--encoding)")
    plan.leave_out(section.place, () if common.fault else section.unread)


def _without(table: dict[Any, Any], name: str) -> dict[Any, Any]:
    return {key: value for key, value in table.items() if str(key).lower() != name}


def _own_settings(section: Section, inherited: Wanted) -> Wanted:
    try:
        return _settings(section, inherited)
    except YpbridgeError as error:
        return replace(inherited, fault=str(error))


def _settings(section: Section, inherited: Wanted, prefix: str = "") -> Wanted:
    list_mode = section.mode(prefix + "mode", ("stream", "once", "poll"))
    mode = section.mode(prefix + "stream-mode")
    if list_mode in ("once", "poll"):
        mode = list_mode
    elif inherited.mode in ("once", "poll"):
        mode = (mode or "target-defined") if list_mode else inherited.mode
    qos = section.text(prefix + "qos")
    if qos and not (qos.isdecimal() and len(qos) < 3 and int(qos) <= _MAX_DSCP):
        raise section.error(prefix + "qos", f"must be a DSCP, from 0 to {_MAX_DSCP}")
    given: dict[str, Any] = {
        "mode": mode or None,
        "prefix": section.text(prefix + "prefix") or None,
        "target": section.sonic_target(prefix + "target") or None,
        "sample": section.duration(prefix + "sample-interval", _NANOSECOND),
        "heartbeat": section.duration(prefix + "heartbeat-interval", _NANOSECOND),
        "suppress_redundant": section.flag(prefix + "suppress-redundant"),
        "updates_only": section.flag(prefix + "updates-only"),
        "dscp": int(qos) if qos else None,
    }
    return replace(inherited, **{name: value for name, value in given.items() if value is not None})


def _chosen(top: Section, names: list[str], target: str | None, plan: Plan) -> list[str]:
    """Lite is configured on each router, so one file can stand for only one set of targets."""
    targets = top.take("targets") or {}
    tables = targets if isinstance(targets, dict) else {}
    bound = {
        str(name): Section("a target", table).texts("subscriptions")
        for name, table in tables.items()
    }
    if targets:
        plan.notes.append(
            "targets: addresses and logins are not copied; load the result on each router"
        )
    if target is not None and target not in bound:
        raise YpbridgeError(f"there is no target {target!r}{suggestion(target, bound)}")
    if target is None and any(listed and set(listed) != set(names) for listed in bound.values()):
        plan.notes.append(
            "targets: some have only part of the subscriptions; --target NAME converts just those"
        )
    selected = top.texts("subscribe-name")
    selected = (bound[target] if target is not None else []) or selected
    known = {name.lower() for name in names}
    plan.leave_out("subscriptions", (n for n in selected if n.lower() not in known), "not defined")
    lowered = {name.lower() for name in selected}
    return [name for name in names if not selected or name.lower() in lowered]

"""Reads the gNMI inputs of a Telegraf configuration."""

from dataclasses import replace
from typing import Any

from ypbridge.client.plan.wanted import Plan, Section, Wanted
from ypbridge.model.errors import YpbridgeError

_PLUGINS = ("gnmi", "cisco_telemetry_gnmi")


def read_telegraf(document: Any, target: str | None) -> Plan:
    plan, top = Plan(), Section("top level", document)
    inputs = Section("inputs", top.take("inputs"))
    sections = gnmi_inputs(inputs)
    chosen = [s for s in sections if target is None or target in s.texts("addresses")]
    if not chosen:
        raise YpbridgeError(f"no [[inputs.gnmi]] has the address {target!r}")
    if len(chosen) > 1 and target is None:
        plan.notes.append("inputs: all are merged; --target ADDRESS converts one router's")
    plan.leave_out("inputs", (s.place for s in sections if s not in chosen), "not selected")
    for section in chosen:
        read_input(section, plan)
    plan.leave_out("inputs", inputs.unread, "not gNMI")
    plan.leave_out("top level", top.unread, "Telegraf's own settings, not copied")
    return plan


def gnmi_inputs(inputs: Section) -> list[Section]:
    sections = [
        Section(f"inputs.{plugin} {number}", table)
        for plugin in _PLUGINS
        for number, table in enumerate(inputs.tables(plugin), 1)
    ]
    if not sections:
        raise YpbridgeError("no [[inputs.gnmi]] in it")
    return sections


def read_input(section: Section, plan: Plan) -> None:
    origin, prefix = section.text("origin"), section.text("prefix")
    target = section.sonic_target("target")
    updates_only = bool(section.flag("updates_only"))
    for kind in ("subscription", "tag_subscription"):
        for number, table in enumerate(section.tables(kind), 1):
            inner = Section(f"{section.place}, {kind} {number}", table)
            name = inner.text("name") or f"{kind}-{number}"
            inner.place = f"subscription {name}"
            wanted = Wanted(
                name,
                prefix,
                inner.text("path"),
                "target-defined",
                updates_only=updates_only,
                origin=inner.text("origin") or origin,
                target=target,
            )
            try:
                wanted = _with_settings(inner, wanted)
            except YpbridgeError as error:
                plan.add(replace(wanted, fault=str(error)))
                continue
            plan.add(wanted)
            if kind == "tag_subscription":
                plan.notes.append(f"{inner.place}: sent as plain data; tagging is the collector's")
            plan.leave_out(inner.place, inner.unread)
    plan.leave_out(section.place, section.unread, "Telegraf's own settings, not copied")


def _with_settings(section: Section, wanted: Wanted) -> Wanted:
    for name in ("path", "subscription_mode"):
        if not section.text(name):
            raise section.error(name, "is missing")
    return replace(
        wanted,
        mode=section.mode("subscription_mode"),
        sample=section.duration("sample_interval", 1),
        heartbeat=section.duration("heartbeat_interval", 1),
        suppress_redundant=bool(section.flag("suppress_redundant")),
    )

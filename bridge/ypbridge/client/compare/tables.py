"""The report's tables as plain cells, for the terminal and the HTML page alike."""

from typing import NamedTuple

from ypbridge.client.compare.report import AGREE, DIFFER, UNKNOWN, Cause, PathResult, Report
from ypbridge.client.wording import counted, printable

MAX_VALUE_SHOWN = 200
MAX_ROUTERS_NAMED = 5
_RESULTS = {AGREE: "agree", DIFFER: "differ", UNKNOWN: "not checked"}


class Cells(NamedTuple):
    headings: tuple[str, ...]
    #: The columns from this one on hold numbers.
    first_number: int
    rows: list[tuple[str, ...]]


def facts(report: Report) -> list[tuple[str, str]]:
    """Who was compared with what, when and by which program."""
    [first, *others] = report.routers
    router = first.address if first.name == first.address else f"{first.name} ({first.address})"
    lines = [("Routers", f"{len(report.routers):,}") if others else ("Router", router)]
    streams = [stream for each in report.routers for stream in each.streams]
    for protocol in dict.fromkeys(stream.protocol for stream in streams):
        own = [stream for stream in streams if stream.protocol == protocol]
        ways = dict.fromkeys(
            f"{s.encoding} over {s.transport}" + ("" if others else f" from {s.address}")
            for s in own
        )
        triggers = dict.fromkeys(stream.trigger or "joined while running" for stream in own)
        lines.append((protocol, f"{', '.join(ways)}: {'; '.join(triggers)}"))
    lines += [("Ignored", ", ".join(report.ignored))] * bool(report.ignored)
    return [*lines, ("Started", report.started), ("Tool", f"ypbridge {report.version}")]


def router_cells(report: Report) -> Cells:
    rows: list[tuple[str, ...]] = [
        (r.name, r.address, _RESULTS[r.verdict], f"{r.leaves_compared:,}", f"{r.differences:,}")
        for r in report.routers
    ]
    return Cells(("Router", "gNMI", "Result", "Leaves", "Differences"), 3, rows * (len(rows) > 1))


def path_cells(report: Report) -> Cells:
    """One row for a path, however many routers have it."""
    paths: dict[str, list[PathResult]] = {}
    for router in report.routers:
        for path in router.paths:
            paths.setdefault(path.path, []).append(path)
    rows: list[tuple[str, ...]] = []
    for name, results in paths.items():
        compared = sum(each.leaves_compared for each in results)
        differing = sum(each.differences for each in results)
        result = "agree" if compared else "ignored"
        if any(each.reason for each in results):
            result = "checked in part" if compared else "not checked"
        rows.append((name, "differ" if differing else result, f"{compared:,}", f"{differing:,}"))
    return Cells(("Path", "Result", "Leaves", "Differ"), 2, rows)


def unchecked(report: Report) -> list[tuple[str, str]]:
    """What could not be checked, and why."""
    routers: dict[tuple[str, str], list[str]] = {}
    for router in report.routers:
        whats = [("all paths", router.error)] if router.error else []
        for what, why in whats or [
            (path.path, path.reason) for path in router.paths if path.reason
        ]:
            routers.setdefault((what, why), []).append(router.name)
    lines = []
    for (what, why), names in routers.items():
        more = len(names) - MAX_ROUTERS_NAMED
        where = " on " + ", ".join(names[:MAX_ROUTERS_NAMED]) + f" and {more:,} more" * (more > 0)
        lines.append((printable(what + where * (len(report.routers) > 1)), printable(why)))
    return lines


def cause_title(cause: Cause) -> str:
    count = counted(cause.count, "leaf", "leaves") if cause.leaf else counted(cause.count, "time")
    return printable(f"{cause.leaf}{': ' * bool(cause.leaf)}{cause.cause} ({count})")


def cause_cells(report: Report, cause: Cause, most: int) -> Cells:
    columns = ("Entry", "gNMI", cause.protocol, "Time (UTC)") if cause.leaf else ("Cause",)
    rows: list[tuple[str, ...]] = []
    for found in cause.examples[:most]:
        values = (_value(found.gnmi_value), _value(found.value), (found.time or "")[11:23])
        cells = (found.entry or "-", *values) if cause.leaf else (found.detail,)
        rows.append((found.router, *cells) if len(report.routers) > 1 else cells)
    headings = ("Router", *columns) if len(report.routers) > 1 else columns
    return Cells(headings, len(headings), rows)


def _value(value: str | None) -> str:
    return "(absent)" if value is None else printable(value, MAX_VALUE_SHOWN) or "(empty)"


def traffic_cells(report: Report) -> Cells:
    rows: list[tuple[str, ...]] = [
        (
            row.protocol,
            row.transport,
            row.encoding,
            f"{row.messages:,}",
            f"{row.bytes:,}",
            f"{row.bytes / row.values:.1f}" if row.values else "-",
            f"{row.lost:,}",
        )
        for row in report.traffic
    ]
    headings = ("Protocol", "Transport", "Encoding", "Messages", "Bytes", "Bytes/value", "Lost")
    return Cells(headings, 3, rows)


def latency_cells(report: Report) -> Cells:
    rows: list[tuple[str, ...]] = [
        (
            f"{row.protocol} ({row.encoding})",
            kind,
            f"{latency.count:,}",
            *(f"{value:,.2f}" for value in (latency.p50, latency.p90, latency.p99, latency.max)),
        )
        for kind in ("changes", "collections")
        for row in report.traffic
        if (latency := row.change_latency_ms if kind == "changes" else row.collection_latency_ms)
    ]
    return Cells(("Latency (ms)", "Of", "Messages", "p50", "p90", "p99", "Max"), 2, rows)


def remarks(report: Report) -> list[str]:
    unmatched = [
        f"Only in the {model} model, so not compared: {', '.join(names)}."
        for model, names in report.no_equivalent.items()
    ]
    return [printable(remark) for remark in (*unmatched, *report.notes)]

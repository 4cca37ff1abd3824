"""The report's tables as plain cells, for the terminal and the HTML page alike."""

from typing import NamedTuple

from ypbridge.client.compare.report import Report
from ypbridge.client.wording import printable


class Cells(NamedTuple):
    headings: tuple[str, ...]
    #: The columns from this one on hold numbers.
    first_number: int
    rows: list[tuple[str, ...]]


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

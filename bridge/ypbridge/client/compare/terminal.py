"""The report on a terminal."""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Literal

from rich import box, progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ypbridge.client.compare import tables
from ypbridge.client.compare.report import AGREE, DIFFER, UNKNOWN, Report
from ypbridge.client.compare.run import Progress
from ypbridge.client.compare.tables import Cells
from ypbridge.client.wording import counted, printable

MAX_CAUSES_SHOWN = 20
MAX_EXAMPLES_SHOWN = 3
MAX_REMARK_SHOWN = 400
#: Between lines of progress, where there is no terminal for a bar.
LOG_SECONDS = 10.0
_STYLES = {AGREE: "bold green", DIFFER: "bold red", UNKNOWN: "bold yellow"}


@contextlib.contextmanager
def showing_progress() -> Iterator[Callable[[Progress], None]]:
    """A bar on standard error if that is a terminal, and otherwise a line now and then."""
    console = Console(stderr=True)
    columns = ("{task.description}", progress.BarColumn(16), "{task.fields[counts]}")
    bar = progress.Progress(*columns, console=console, transient=True, auto_refresh=False)
    task = bar.add_task("Starting", total=1, counts="")
    last_stage, last_logged = "", 0.0

    def show(now: Progress) -> None:
        nonlocal last_stage, last_logged
        counts = (
            f"{now.share:.0%}, {counted(now.messages, 'message')}, "
            f"{counted(now.leaves, 'leaf', 'leaves')}, {counted(now.differences, 'difference')}"
        )
        if console.is_terminal:
            bar.update(
                task, description=now.stage, completed=now.share, counts=counts, refresh=True
            )
        elif now.stage != last_stage or time.monotonic() - last_logged >= LOG_SECONDS:
            line = f"{now.stage}... {counts}" if now.stage == last_stage else f"{now.stage}..."
            console.print(Text(line), soft_wrap=True)
            last_stage, last_logged = now.stage, time.monotonic()

    with bar if console.is_terminal else contextlib.nullcontext():
        yield show


def print_report(report: Report, console: Console | None = None) -> None:
    """Ends with the verdict, where the eye lands."""
    console = console or Console()

    def line(*parts: str | tuple[str, str]) -> None:
        console.print(Text.assemble(*parts), soft_wrap=True)

    def table(cells: Cells) -> None:
        if cells.rows:
            console.print(_table(cells), "")

    for name, value in tables.facts(report):
        line((f"{name:9}", "dim"), printable(value))
    line()
    table(tables.traffic_cells(report))
    table(tables.latency_cells(report))
    for remark in tables.remarks(report):
        console.print(Text(printable(remark, MAX_REMARK_SHOWN), "dim"))
    line()
    table(tables.router_cells(report))
    table(tables.path_cells(report))
    shown = report.causes[:MAX_CAUSES_SHOWN]
    for cause in shown:
        line((cause.kind, _STYLES[DIFFER]), "  ", tables.cause_title(cause))
        table(tables.cause_cells(report, cause, MAX_EXAMPLES_SHOWN))
    if hidden := sum(report.finding_counts.values()) - sum(cause.count for cause in shown):
        line(f"... and {hidden:,} more; see --json or --html")
    for what, why in tables.unchecked(report):
        line(("not checked", _STYLES[UNKNOWN]), f"  {what}: {why}")
    line((report.headline, _STYLES[report.verdict]), f": {report.basis}.")


def _table(cells: Cells) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, heading in enumerate(cells.headings):
        side: Literal["left", "right"] = "right" if index >= cells.first_number else "left"
        table.add_column(heading, justify=side, overflow="fold")
    for row in cells.rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    return table

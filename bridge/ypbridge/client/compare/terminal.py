"""The report on a terminal."""

import contextlib
import time
from collections.abc import Iterator

from rich import box, progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ypbridge.client.compare.listen import Progress
from ypbridge.client.compare.report import Report
from ypbridge.client.compare.tables import Cells, latency_cells, remarks, traffic_cells
from ypbridge.client.wording import printable

MAX_FINDINGS_SHOWN = 20
MAX_REMARK_SHOWN = 400
REDRAW_SECONDS = 0.2


@contextlib.contextmanager
def showing_progress() -> Iterator[Progress]:
    """A bar on standard error if that is a terminal, and otherwise a line for each stage."""
    console = Console(stderr=True)
    columns = ("{task.description}", progress.BarColumn(24), "{task.fields[counts]}")
    bar = progress.Progress(
        *columns,
        console=console,
        transient=True,
        auto_refresh=False,
        disable=not console.is_terminal,
    )
    task = bar.add_task("Connecting", total=1, counts="")
    last_stage, last_drawn = "", 0.0

    def show(stage: str, share: float, messages: dict[str, int]) -> None:
        nonlocal last_stage, last_drawn
        if stage != last_stage and not console.is_terminal:
            console.print(Text(f"{stage}..."))
        if stage != last_stage or time.monotonic() - last_drawn >= REDRAW_SECONDS:
            last_stage, last_drawn = stage, time.monotonic()
            counts = ", ".join(f"{name} {count:,}" for name, count in messages.items())
            counts = f"messages: {counts}" if counts else ""
            bar.update(task, description=stage, completed=share, counts=counts, refresh=True)

    with bar if console.is_terminal else contextlib.nullcontext():
        yield show


def print_report(report: Report, console: Console | None = None) -> None:
    """Ends with the verdict, where the eye lands."""
    console = console or Console()
    for cells in (traffic_cells(report), latency_cells(report)):
        if cells.rows:
            console.print(_table(cells), "")
    for remark in remarks(report):
        console.print(Text(printable(remark, MAX_REMARK_SHOWN), "dim"))
    console.print()
    shown = report.findings[:MAX_FINDINGS_SHOWN]
    for finding in shown:
        where = f"{printable(finding.path)}: " if finding.path else ""
        line = Text.assemble((finding.kind, "bold red"), "  ", where, printable(finding.detail))
        console.print(line, soft_wrap=True)
    if hidden := sum(report.finding_counts.values()) - len(shown):
        console.print(Text(f"... and {hidden:,} more; see --json or --html"))
    style = "bold green" if report.agree else "bold red"
    console.print(Text.assemble((report.verdict, style), f": {report.basis}."), soft_wrap=True)


def _table(cells: Cells) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, heading in enumerate(cells.headings):
        table.add_column(heading, justify="right" if index >= cells.first_number else "left")
    for row in cells.rows:
        table.add_row(*map(Text, row))
    return table

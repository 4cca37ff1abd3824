"""`ypbridge status`."""

import json
from pathlib import Path
from typing import Any

import click
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ypbridge.cli.options import state_dir_option
from ypbridge.host.control import ask

Row = dict[str, Any]


@click.command("status")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with every leaf and counter.")
@state_dir_option
def command(as_json: bool, state_dir: Path) -> None:
    """Show the running agent's subscriptions, receivers and sources."""
    status = ask(state_dir, "status")
    if as_json:
        click.echo(json.dumps(status, indent=2))
        return
    if error := status.get("reload-error"):
        click.echo(f"The last reload failed, and the old configuration goes on: {_cell(error)}\n")
    sections = {
        "YANG Push Lite": [_subscription(entry) for entry in status["lite"]],
        "Receivers": [
            _receiver(entry["name"], receiver)
            for entry in status["lite"]
            for receiver in entry.get("receivers", ())
        ],
        "Problems": [
            {"subscription": entry["name"], "problem": entry["ypbridge-lite:error"]}
            for entry in status["lite"]
            if "ypbridge-lite:error" in entry
        ],
        "YANG-Push (RFC 8641)": status["yang-push"],
        "gNMI": status["gnmi"],
    }
    if not any(sections.values()):
        click.echo("The agent is running and has no subscriptions.\n")
    sections["Sources"] = [_source(entry) for entry in status.get("sources", ())]
    console = Console()
    if not console.is_terminal:
        console.width = 10_000  # In a pipe, one line for each row.
    tables = [_table(title, rows) for title, rows in sections.items() if rows]
    for index, table in enumerate(tables):
        lines = console.render_lines(table, pad=False)
        click.echo("\n" * bool(index), nl=False)
        for line in lines:
            click.echo("".join(segment.text for segment in line).rstrip())


def _subscription(entry: Row) -> Row:
    triggers, counts = entry.get("update-trigger", {}), entry["statistics"]
    when = [f"{triggers['periodic']['period'] / 100:g} s"] if "periodic" in triggers else []
    return {
        "name": entry["name"],
        "id": entry["id"],
        "status": entry.get("status", "dynamic"),
        "trigger": when + ["on change"] * ("on-change" in triggers),
        "updates": counts["update-notification-count"],
        "collections": counts["periodic-collection-count"],
        "starts": counts["started-notification-count"],
    }


def _source(entry: Row) -> Row:
    row = {column: entry[column] for column in ("name", "state", "entries")}
    return row | ({"problem": "; ".join(entry["troubles"])} if entry["troubles"] else {})


def _receiver(subscription: str, entry: Row) -> Row:
    return {
        "subscription": subscription,
        "receiver": entry["name"],
        "status": entry["status"],
        "disconnections": entry["statistics"]["receiver-disconnected-count"],
        "problem": entry.get("ypbridge-lite:error"),
    }


def _table(title: str, rows: list[Row]) -> Table:
    table = Table(title=title, title_justify="left", box=None, pad_edge=False)
    columns = list(dict.fromkeys(column for row in rows for column in row))
    for column in columns:
        table.add_column(column.upper(), overflow="fold")
    for row in rows:
        table.add_row(*(_cell(row.get(column)) for column in columns))
    return table


def _cell(value: Any) -> Text:
    """Names come from users, so neither markup nor control characters may act."""
    parts = value if isinstance(value, list) else [] if value is None else [value]
    text = ", ".join(map(str, parts))
    return Text("".join(c if c.isprintable() else ascii(c)[1:-1] for c in text))

"""`ypbridge paths`."""

import json
from pathlib import Path

import click

from ypbridge.cli.options import state_dir_option
from ypbridge.client.browse.listing import listing
from ypbridge.client.browse.local import Outline
from ypbridge.host.control import ask
from ypbridge.model.errors import YpbridgeError
from ypbridge.model.schema.library import full_schema
from ypbridge.model.schema.nodes import suggestion


@click.command("paths")
@click.argument("words", nargs=-1, metavar="[WORD]...")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@state_dir_option
def command(words: tuple[str, ...], as_json: bool, state_dir: Path) -> None:
    """List what can be subscribed to, and whether on change.

    It shows every path that has all the WORDs or, without any, the models and their lists.
    Counters and gauges trigger no change, so a path that holds some is marked "partly".
    """
    try:
        agent = Outline.of(ask(state_dir, "paths"))
    except YpbridgeError as error:
        agent = None
        click.echo(f"note: this is what ypbridge ships, since {error}", err=True)
    if not (rows := list(listing(agent, words))):
        names = {node.name for node in full_schema().root.walk()}
        hint = "" if words[1:] else suggestion(words[0].lower(), names - {words[0].lower()})
        raise YpbridgeError(f"no path with data has {' and '.join(map(repr, words))}{hint}")
    if as_json:
        click.echo(json.dumps(rows, indent=2))
        return
    click.echo("ON CHANGE  PATH")
    for row in rows:
        remarks = [f"keys: {', '.join(row['keys'])}"] if row["keys"] else []
        remarks += [f"needs --source {row['needs-source']}"] if row["needs-source"] else []
        remark = f"  ({'; '.join(remarks)})" if remarks else ""
        click.echo(f"{row['on-change']:11}{row['path']}{remark}")
    if not words:
        click.echo("`ypbridge paths WORD` shows leaves too.", err=True)

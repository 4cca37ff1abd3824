"""`ypbridge reset`."""

from pathlib import Path

import click

from ypbridge.cli.options import state_dir_option
from ypbridge.host.control import query


@click.command("reset")
@click.argument("name")
@click.option("--receiver", is_flag=True, help="NAME is a receiver: restart all that it is sent.")
@state_dir_option
def command(name: str, receiver: bool, state_dir: Path) -> None:
    """Restart a configured subscription of the running agent.

    Its receivers are told that it ended and started, and get its data anew.
    """
    kind = "receiver" if receiver else "subscription"
    query(state_dir, "reset", f"{kind} {name}")
    click.echo(f"Reset the {kind} {name!r}")

"""`ypbridge setup`."""

from importlib.metadata import entry_points

import click


@click.command("setup")
@click.option(
    "--remove",
    is_flag=True,
    help="Take ypbridge's modules out again, with their configuration.",
)
@click.option("--user", metavar="NAME", help="The user that the agent runs as, if not root.")
def command(remove: bool, user: str | None) -> None:
    """Install or update the YANG modules in sysrepo. Safe to repeat."""
    sysrepo = entry_points(group="ypbridge.datastores")["sysrepo"].load()
    changed = False
    for line in sysrepo.remove() if remove else sysrepo.install(user):
        click.echo(line)
        changed = True
    if not changed:
        click.echo("nothing to remove" if remove else "sysrepo is up to date")

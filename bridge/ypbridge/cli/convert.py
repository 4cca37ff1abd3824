"""`ypbridge convert`."""

import json
from pathlib import Path

import click

from ypbridge.cli.options import ADDRESS
from ypbridge.client.convert.run import convert
from ypbridge.client.decode.message import Address
from ypbridge.client.wording import counted, printable

DEFAULT_RECEIVER = Address("127.0.0.1", 10003)


@click.command("convert")
@click.argument("file", type=click.Path(path_type=Path, readable=False))
@click.option(
    "--receiver", type=ADDRESS, help=f"The UDP-notif collector.  [default: {DEFAULT_RECEIVER}]"
)
@click.option(
    "--encoding",
    type=click.Choice(["json", "cbor", "cbor-sids", "xml"]),
    default="json",
    show_default=True,
    help="What the collector is sent.",
)
@click.option("--target", metavar="NAME", help="Convert only this target's subscriptions.")
def command(
    file: Path, receiver: tuple[str, int] | None, encoding: str, target: str | None
) -> None:
    """Turn a gnmic or Telegraf file into Lite configuration.

    The configuration goes to standard output. Whatever has no equivalent, or a different one,
    is listed on standard error. A FILE of - is standard input.
    """
    source = Path("/dev/stdin") if str(file) == "-" else file
    address = Address(*receiver) if receiver else DEFAULT_RECEIVER
    config, notes = convert(source, address, encoding, target)
    click.echo(json.dumps(config, indent=2))
    for note in notes:
        click.echo(f"note: {printable(note)}", err=True)
    [telemetry] = config.values()
    count = len(telemetry.get("subscriptions", {}).get("subscription", ()))
    hint = "" if receiver else " (set that with --receiver)"
    click.echo(f"{counted(count, 'subscription')}, sent to {address}{hint}", err=True)

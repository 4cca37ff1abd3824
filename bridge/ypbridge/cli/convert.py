"""`ypbridge convert`."""

import json
from pathlib import Path

import click

from ypbridge.cli.options import ADDRESS
from ypbridge.client.convert.lite import Choices
from ypbridge.client.convert.run import convert
from ypbridge.client.convert.secure import CA_FILE, CERTIFICATE, provide_certificate
from ypbridge.client.decode.message import Address
from ypbridge.client.plan.documents import about
from ypbridge.client.wording import counted, printable
from ypbridge.model.errors import YpbridgeError
from ypbridge.model.schema.library import full_schema
from ypbridge.push.config import MAX_SUBSCRIPTIONS, parse_config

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
@click.option("--keep-models", is_flag=True, help="Leave OpenConfig's interface paths as they are.")
@click.option(
    "--dtls",
    is_flag=True,
    help=f"Encrypt, and trust only {CERTIFICATE}. It and its key are made here if need be.",
)
def command(
    file: Path,
    receiver: tuple[str, int] | None,
    encoding: str,
    target: str | None,
    keep_models: bool,
    dtls: bool,
) -> None:
    """Turn a gnmic or Telegraf file into Lite configuration.

    The configuration goes to standard output. Whatever has no equivalent, or a different one,
    is listed on standard error. Exits with 1 if no path converts. A FILE of - is standard input.
    """
    source = Path("/dev/stdin") if str(file) == "-" else file
    address = Address(*receiver) if receiver else DEFAULT_RECEIVER
    choices = Choices(address, encoding, MAX_SUBSCRIPTIONS, keep_models, CA_FILE if dtls else None)
    config, notes = convert(source, target, choices)
    for note in notes:
        click.echo(f"note: {printable(note)}", err=True)
    with about(source):
        if not config:
            raise YpbridgeError("no path converts, so there is no configuration")
        parse_config(full_schema(), config)
    if dtls:
        outcome = provide_certificate(address.host)
        click.echo(f"{outcome}; copy {CERTIFICATE} to each router as {CA_FILE}", err=True)
    click.echo(json.dumps(config, indent=2))
    [telemetry] = config.values()
    count = len(telemetry["subscriptions"]["subscription"])
    hint = "" if receiver else " (set that with --receiver)"
    click.echo(f"{counted(count, 'subscription')}, sent to {address}{hint}", err=True)

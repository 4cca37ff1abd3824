"""`ypbridge compare`."""

import os
import sys
from pathlib import Path

import click

from ypbridge.cli.connection import (
    GNMI_ENCODINGS,
    PathType,
    Seconds,
    security_options,
    sid_dir_option,
)
from ypbridge.cli.options import ADDRESS
from ypbridge.client.compare.html import render_html
from ypbridge.client.compare.listen import Settings
from ypbridge.client.compare.run import compare
from ypbridge.client.compare.terminal import print_report, showing_progress
from ypbridge.client.decode.message import Address
from ypbridge.client.decode.paths import WrittenPath
from ypbridge.client.receive.security import Security
from ypbridge.model.errors import YpbridgeError


@click.command("compare")
@click.option("--gnmi", type=ADDRESS, required=True, help="The router's gNMI port.")
@click.option("--udp", type=ADDRESS, help="Listen here for a configured Lite subscription.")
@click.option("--dtls", is_flag=True, help="Expect DTLS on --udp. Needs --cert.")
@click.option("--netconf", type=ADDRESS, help="Establish a dynamic Lite subscription there.")
@click.option("--rfc8641", is_flag=True, help="Compare RFC 8641 too.")
@click.option(
    "--path",
    "paths",
    type=PathType(),
    multiple=True,
    default=["/interfaces/interface"],
    show_default=True,
    help="The data to compare, in OpenConfig's or any module's names. Repeatable.",
)
@click.option("--duration", type=Seconds(0.1), default=10, show_default=True)
@click.option("--period", type=Seconds(0.01), help="Between samples.  [default: Lite's, else 1]")
@click.option(
    "--tolerance",
    type=Seconds(0),
    default=Settings.tolerance,
    show_default=True,
    help="How far apart the router's protocols may date one change or reading.",
)
@click.option("--gnmi-encoding", type=GNMI_ENCODINGS, help="[default: the first that is offered]")
@click.option("--json", "as_json", is_flag=True, help="Print the report as JSON.")
@click.option(
    "--html",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    help="Also write the report as one self-contained page.",
)
@sid_dir_option
@security_options
def command(
    gnmi: tuple[str, int],
    udp: tuple[str, int] | None,
    dtls: bool,
    netconf: tuple[str, int] | None,
    rfc8641: bool,
    paths: tuple[WrittenPath, ...],
    duration: float,
    period: float | None,
    tolerance: float,
    gnmi_encoding: str | None,
    as_json: bool,
    html: Path | None,
    security: Security,
) -> None:
    """Check that Lite gives what gNMI gives.

    Exits with 0 if they agree, 1 if they differ, and 2 if it cannot tell.
    """
    if not (udp or netconf):
        raise click.UsageError("give --udp or --netconf, for the Lite side")
    if dtls and not (udp and security.cert):
        raise click.UsageError("--dtls needs --udp, --cert and --key")
    if html and not os.access(html if html.exists() else html.parent, os.W_OK):
        raise YpbridgeError(f"cannot write {html}: its folder is missing or read-only")
    settings = Settings(
        gnmi=Address(*gnmi),
        paths=paths,
        duration=duration,
        udp=Address(*udp) if udp else None,
        netconf=Address(*netconf) if netconf else None,
        rfc8641=rfc8641,
        security=security,
        dtls=Security(cert=security.cert, key=security.key) if dtls else None,
        period=period,
        gnmi_encoding=gnmi_encoding,
        tolerance=tolerance,
    )
    try:
        with showing_progress() as progress:
            report = compare(settings, progress)
    except KeyboardInterrupt:
        raise YpbridgeError("interrupted before the comparison was complete") from None
    if as_json:
        click.echo(report.as_json())
    else:
        print_report(report)
    if html:
        try:
            html.write_text(render_html(report), encoding="utf-8")
        except OSError as error:
            raise YpbridgeError(f"cannot write {html}: {error.strerror}") from None
    sys.exit(0 if report.agree else 1)

"""`ypbridge compare`."""

import os
import sys
from dataclasses import replace
from pathlib import Path

import click

from ypbridge.cli.connection import GNMI_ENCODINGS, PathType, Seconds, security_options
from ypbridge.cli.options import ADDRESS, LISTENING_ADDRESS
from ypbridge.client.compare.fleet import router_of
from ypbridge.client.compare.html import render_html
from ypbridge.client.compare.report import AGREE, DIFFER, UNKNOWN
from ypbridge.client.compare.run import compare
from ypbridge.client.compare.settings import Asked, Router, Settings
from ypbridge.client.compare.tables import unchecked
from ypbridge.client.compare.terminal import print_report, showing_progress
from ypbridge.client.decode.message import Address
from ypbridge.client.decode.paths import WrittenPath, parse_path
from ypbridge.client.plan.targets import read_targets
from ypbridge.client.receive.security import Security
from ypbridge.model.errors import YpbridgeError
from ypbridge.model.schema.nodes import suggestion

DEFAULT_PATH = "/interfaces/interface"
DEFAULT_SECONDS = 10.0
_STATUSES = {AGREE: 0, DIFFER: 1, UNKNOWN: 2}


@click.command("compare")
@click.argument("file", required=False, type=click.Path(path_type=Path, readable=False))
@click.option("--target", "targets", multiple=True, metavar="NAME", help="Only these of FILE's.")
@click.option("--gnmi", type=ADDRESS, help="The router's gNMI port, in place of FILE's targets.")
@click.option(
    "--udp", type=LISTENING_ADDRESS, help="Listen here for a configured Lite subscription."
)
@click.option("--dtls", is_flag=True, help="Expect DTLS on --udp. Needs --cert.")
@click.option("--netconf", type=ADDRESS, help="Establish a dynamic Lite subscription there.")
@click.option("--rfc8641", is_flag=True, help="Compare RFC 8641 too.")
@click.option(
    "--path",
    "paths",
    type=PathType(),
    multiple=True,
    help="The data to compare, in OpenConfig's or any module's names. Repeatable.  "
    f"[default: FILE's, else {DEFAULT_PATH}]",
)
@click.option(
    "--ignore",
    "ignored",
    type=PathType(),
    multiple=True,
    help="Leave out a leaf or a subtree, by its path or the end of it. Repeatable.",
)
@click.option("--duration", type=Seconds(0.1), help="[default: 10, or three of FILE's samples]")
@click.option(
    "--period", type=Seconds(0.01), help="Between samples.  [default: FILE's, Lite's or 1]"
)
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
@click.option(
    "--sid-dir",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    metavar="DIR",
    help="More .sid files, for CBOR keyed by SIDs.",
)
@security_options
def command(
    file: Path | None,
    targets: tuple[str, ...],
    gnmi: tuple[str, int] | None,
    udp: tuple[str, int] | None,
    dtls: bool,
    netconf: tuple[str, int] | None,
    rfc8641: bool,
    paths: tuple[WrittenPath, ...],
    ignored: tuple[WrittenPath, ...],
    duration: float | None,
    period: float | None,
    tolerance: float,
    gnmi_encoding: str | None,
    as_json: bool,
    html: Path | None,
    sid_dir: Path | None,
    security: Security,
) -> None:
    """Check that Lite gives what gNMI gives.

    FILE is a gnmic or Telegraf file, whose targets, logins, paths and modes are used. Options
    take precedence. Ctrl-C gives the report so far.

    Exits with 0 if they agree, 1 if they differ, and 2 if a path could not be checked.
    """
    if not (udp or netconf):
        raise click.UsageError("give --udp or --netconf, for the Lite side")
    if dtls and not (udp and security.cert):
        raise click.UsageError("--dtls needs --udp, --cert and --key")
    if targets and not file:
        raise click.UsageError("--target needs a FILE")
    if html and not os.access(html if html.exists() else html.parent, os.W_OK):
        raise YpbridgeError(f"cannot write {html}: its folder is missing or read-only")
    address = Address(*gnmi) if gnmi else None
    if file:
        # With a file, --cert is the listener's: gNMI's client certificate is the file's.
        login = replace(security, cert=None, key=None) if dtls else security
        routers = _routers_in(file, targets, address, login)
    elif address:
        routers = [Router(str(address), address, (Asked(parse_path(DEFAULT_PATH)),), security)]
    else:
        raise click.UsageError("give a gnmic or Telegraf FILE, or --gnmi")
    for number, router in enumerate(routers):
        if paths:
            router = replace(router, asked=tuple(map(Asked, dict.fromkeys(paths))), unreadable=())
        host = netconf[0] if netconf and len(routers) == 1 else router.gnmi.host
        routers[number] = replace(
            router,
            asked=tuple(replace(each, period=period or each.period) for each in router.asked),
            gnmi_encoding=gnmi_encoding or router.gnmi_encoding,
            netconf=Address(host, netconf[1]) if netconf else None,
        )
    sampled = (a.period or 0 for r in routers for a in r.asked if a.mode not in ("", "on-change"))
    settings = Settings(
        routers=tuple(routers),
        duration=duration or max(DEFAULT_SECONDS, 3 * max(sampled, default=0)),
        udp=Address(*udp) if udp else None,
        rfc8641=rfc8641,
        dtls=Security(cert=security.cert, key=security.key) if dtls else None,
        tolerance=tolerance,
        ignored=ignored,
        sid_dir=sid_dir,
    )
    try:
        with showing_progress() as progress:
            report = compare(settings, progress)
    except KeyboardInterrupt:
        raise YpbridgeError("interrupted before the comparison began") from None
    doubts = [why if what == "all paths" else f"{what}: {why}" for what, why in unchecked(report)]
    if not (file or report.leaves_compared or report.findings):
        raise YpbridgeError("\n".join(doubts))
    if as_json:
        click.echo(report.as_json())
        for doubt in doubts:
            click.echo(f"not checked: {doubt}", err=True)
    else:
        print_report(report)
    if html:
        try:
            html.write_text(render_html(report), encoding="utf-8")
        except OSError as error:
            raise YpbridgeError(f"cannot write {html}: {error.strerror}") from None
    sys.exit(_STATUSES[report.verdict])


def _routers_in(
    file: Path, names: tuple[str, ...], address: Address | None, security: Security
) -> list[Router]:
    given = {k: v for k, v in vars(security).items() if v != getattr(Security(), k)}
    if security.ca or not security.verify:
        given = {"insecure": False, "verify": security.verify} | given
    found = read_targets(file, given, address)
    known = [name for each in found for name in (each.name, str(each.address))]
    for name in names:
        if name not in known:
            raise YpbridgeError(f"{file} has no target {name!r}{suggestion(name, known)}")
    found = [each for each in found if not names or {each.name, str(each.address)} & set(names)]
    if address:
        own = next((each for each in found if each.address == address), None)
        found = [own or replace(found[0], name=str(address), address=address)]
    return [router_of(replace(each, security=replace(each.security, **given))) for each in found]

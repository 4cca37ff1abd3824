"""`ypbridge get`."""

import asyncio
import functools
import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from ypbridge.cli.connection import GNMI_ENCODINGS, PathType, security_options
from ypbridge.cli.options import ADDRESS, default_state_dir, optional_state_dir_option
from ypbridge.client.browse import local
from ypbridge.client.decode.message import Address
from ypbridge.client.decode.paths import WrittenPath
from ypbridge.client.receive.request import Request
from ypbridge.client.receive.security import Security
from ypbridge.client.state.translate import Steps
from ypbridge.client.wording import printable
from ypbridge.host.control import ask, query
from ypbridge.model.errors import YpbridgeError
from ypbridge.model.syntax.ypath import format_ypath

TIMEOUT_SECONDS = 60.0


class _Path(PathType):
    def convert(
        self, value: object, param: click.Parameter | None, ctx: click.Context | None
    ) -> WrittenPath:
        if re.fullmatch(r"[^/=]*:[0-9]+", str(value)):
            self.fail(f"{value!r} is an address: write --gnmi {value}", param, ctx)
        return super().convert(value, param, ctx)


@click.command("get")
@click.argument("paths", nargs=-1, required=True, type=_Path(), metavar="PATH...")
@click.option("--json", "as_json", is_flag=True, help="Print one object, of values by path.")
@click.option("--gnmi", type=ADDRESS, help="Read from this gNMI target, not from the local agent.")
@click.option("--target", default="", metavar="NAME", help="gNMI's target, such as COUNTERS_DB.")
@click.option("--encoding", type=GNMI_ENCODINGS, help="gNMI's.  [default: one that it offers]")
@optional_state_dir_option
@security_options
def command(
    paths: tuple[WrittenPath, ...],
    as_json: bool,
    gnmi: tuple[str, int] | None,
    target: str,
    encoding: str | None,
    state_dir: Path | None,
    security: Security,
) -> None:
    """Print the current values at a path, one leaf to a line.

    On the router itself it needs no port and no login. Exits with 1 if a path has no data.

    \b
    ypbridge get '/interfaces/interface[name=eth0]/state/counters'
    ypbridge get --gnmi leaf1:57400 -u viewer --ca leaf1.pem /system/state
    """
    # The answer of the local agent must not pass for that of another router.
    if gnmi is None and (target or encoding or replace(security, password=None) != Security()):
        raise click.UsageError(
            "logins, certificates, --target and --encoding need --gnmi ADDR:PORT"
        )
    values: dict[str, Any] = {}

    def take(steps: Steps, value: Any) -> None:
        path = f"/{format_ypath(steps)}"
        if as_json:
            values[path] = value
        else:
            shown = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
            click.echo(printable(f"{path}: {shown}"))

    if gnmi is None:
        folder = state_dir or default_state_dir()
        fetch = functools.partial(query, folder, "get", timeout=TIMEOUT_SECONDS)
        outline = _outline(folder)
        failures = [why for path in paths if (why := local.read(outline, path, fetch, take))]
    else:
        from ypbridge.client.browse import remote

        request = Request(paths, encoding=encoding)
        failures = asyncio.run(remote.read(Address(*gnmi), security, request, target, take))
    if values:
        click.echo(json.dumps(values, indent=2))
    for failure in failures:
        click.echo(f"ypbridge: {printable(failure)}", err=True)
    if failures:
        raise click.exceptions.Exit(1)


def _outline(state_dir: Path) -> local.Outline:
    try:
        return local.Outline.of(ask(state_dir, "paths"))
    except YpbridgeError as error:
        raise YpbridgeError(f"{error}. For a gNMI target, give --gnmi ADDR:PORT") from None

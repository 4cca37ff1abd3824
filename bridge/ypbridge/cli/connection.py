"""The options with which `collect` and `compare` reach a router."""

import functools
import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from ypbridge.client.decode.paths import WrittenPath, parse_path
from ypbridge.client.files import read_text
from ypbridge.client.receive.security import Security
from ypbridge.model.errors import FilterError

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
GNMI_ENCODINGS = click.Choice(["proto", "json_ietf", "json"], case_sensitive=False)


def _load_sids(_context: click.Context, _option: click.Parameter, folder: Path | None) -> None:
    if folder is not None:
        from ypbridge.client.decode.cbor import use_sid_files

        use_sid_files(folder)


sid_dir_option = click.option(
    "--sid-dir",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    callback=_load_sids,
    expose_value=False,
    metavar="DIR",
    help="More .sid files, for CBOR keyed by SIDs.",
)


class PathType(click.ParamType[WrittenPath]):
    name = "PATH"

    def convert(
        self, value: object, param: click.Parameter | None, ctx: click.Context | None
    ) -> WrittenPath:
        try:
            return parse_path(str(value))
        except FilterError as error:
            self.fail(str(error), param, ctx)


class Seconds(click.ParamType[float]):
    name = "SECONDS"
    MOST = 10_000_000

    def __init__(self, least: float) -> None:
        self._least = least

    def convert(
        self, value: object, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        try:
            seconds = float(str(value).removesuffix("s"))
        except ValueError:
            seconds = math.nan
        if not self._least <= seconds <= self.MOST:
            wanted = f"a number of seconds from {self._least:g} to {self.MOST:,}"
            self.fail(f"{value!r} is not {wanted}", param, ctx)
        return seconds


_OPTIONS = (
    click.option("--username", "-u", metavar="NAME", help="The login for gNMI and NETCONF."),
    click.option(
        "--password",
        envvar="YPBRIDGE_PASSWORD",
        metavar="TEXT",
        help="Other users can see this: prefer $YPBRIDGE_PASSWORD, --password-file or the prompt.",
    ),
    click.option("--password-file", type=FILE, help="A file with the password on its first line."),
    click.option("--ssh-key", type=FILE, help="A private key for NETCONF."),
    click.option("--known-hosts", type=FILE, help="SSH host keys.  [default: ~/.ssh/known_hosts]"),
    click.option("--ca", type=FILE, help="The certificates to trust in a router (PEM)."),
    click.option("--cert", type=FILE, help="This machine's certificate (PEM)."),
    click.option("--key", type=FILE, help="The private key of --cert."),
    click.option("--server-name", metavar="NAME", help="The name in the gNMI certificate."),
    click.option("--no-verify", is_flag=True, help="Accept any certificate and SSH host key."),
    click.option("--insecure", is_flag=True, help="gNMI without TLS."),
)


def security_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options, and passes them on as one argument, `security`."""

    @functools.wraps(command)
    def gather(password_file: Path | None, no_verify: bool, **options: Any) -> None:
        names = ("username", "password", "ssh_key", "known_hosts", "ca", "cert", "key")
        given = {name: options.pop(name) for name in (*names, "server_name", "insecure")}
        if given["key"] and not given["cert"]:
            raise click.UsageError("--key needs --cert")
        if password_file:
            given["password"] = read_text(password_file).partition("\n")[0]
        needs_password = given["username"] and (options["gnmi"] or not given["ssh_key"])
        if needs_password and given["password"] is None and sys.stdin.isatty():
            prompt = f"Password for {given['username']}"
            given["password"] = click.prompt(prompt, "", True, show_default=False, err=True) or None
        command(security=Security(**given, verify=not no_verify), **options)

    wrapped: Callable[..., None] = gather
    for option in reversed(_OPTIONS):
        wrapped = option(wrapped)
    return wrapped

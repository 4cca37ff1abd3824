"""Option types that several commands share."""

import os
from pathlib import Path

import click

SYSTEM_STATE_DIR = Path("/var/lib/ypbridge")


class AddressType(click.ParamType[tuple[str, int]]):
    """`ADDR:PORT`, with an IPv6 address in brackets, as a `(host, port)` pair."""

    name = "ADDR:PORT"

    def convert(
        self, value: object, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[str, int]:
        host, _, port = str(value).rpartition(":")
        if host.startswith("[") and host.endswith("]"):
            host = host[1:-1]
        elif ":" in host:
            self.fail(f"{value!r}: put an IPv6 address in brackets, as in [::1]:57400", param, ctx)
        if not host or not (port.isascii() and port.isdigit() and 0 < int(port) < 65536):
            self.fail(f"{value!r} is not ADDR:PORT, such as 127.0.0.1:57400", param, ctx)
        return host, int(port)


ADDRESS = AddressType()


def default_state_dir() -> Path:
    """The system's folder for root and for the service's user, else the user's own."""
    if os.geteuid() == 0 or os.access(SYSTEM_STATE_DIR, os.W_OK):
        return SYSTEM_STATE_DIR
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "ypbridge"


state_dir_option = click.option(
    "--state-dir",
    type=click.Path(file_okay=False, path_type=Path),
    default=default_state_dir,
    envvar="YPBRIDGE_STATE_DIR",
    metavar="DIR",
    help=f"Users, keys and certificates.  [default: {SYSTEM_STATE_DIR} for root, "
    "else ~/.local/state/ypbridge]",
)

"""Option types that several commands share."""

import functools
import os
import socket
from pathlib import Path

import click

SYSTEM_STATE_DIR = Path("/var/lib/ypbridge")


class AddressType(click.ParamType[tuple[str, int]]):
    """`ADDR:PORT`, with an IPv6 address in brackets, as a `(host, port)` pair.

    `:PORT` means every address to a listener, and this machine to a client.
    """

    name = "ADDR:PORT"

    def __init__(self, listens: bool = False) -> None:
        self._listens = listens

    def convert(
        self, value: object, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[str, int]:
        host, colon, port = str(value).rpartition(":")
        if colon and not host:
            everywhere = "::" if socket.has_dualstack_ipv6() else "0.0.0.0"
            host = everywhere if self._listens else "127.0.0.1"
        elif host.startswith("[") and host.endswith("]"):
            host = host[1:-1]
        elif ":" in host:
            self.fail(f"{value!r}: put an IPv6 address in brackets, as in [::1]:57400", param, ctx)
        if not host or not (port.isascii() and port.isdigit() and 0 < int(port) < 65536):
            self.fail(f"{value!r} is not ADDR:PORT, such as 127.0.0.1:57400", param, ctx)
        return host, int(port)


ADDRESS = AddressType()
LISTENING_ADDRESS = AddressType(listens=True)


def default_state_dir() -> Path:
    """The system's folder for root and for the service's user, else the user's own."""
    if os.geteuid() == 0 or os.access(SYSTEM_STATE_DIR, os.W_OK):
        return SYSTEM_STATE_DIR
    own = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "ypbridge"
    if os.path.exists(SYSTEM_STATE_DIR):
        click.echo(
            f"ypbridge: warning: this uses your own state folder, {own}. The service's is "
            f"{SYSTEM_STATE_DIR}: for that, use sudo",
            err=True,
        )
    return own


_state_dir_option = functools.partial(
    click.option,
    "--state-dir",
    type=click.Path(file_okay=False, path_type=Path),
    envvar="YPBRIDGE_STATE_DIR",
    metavar="DIR",
    help=f"Users, keys and certificates.  [default: {SYSTEM_STATE_DIR} for root, "
    "else ~/.local/state/ypbridge]",
)
state_dir_option = _state_dir_option(default=default_state_dir)
#: For a command that may have no use for the folder.
optional_state_dir_option = _state_dir_option()

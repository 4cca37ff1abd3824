"""`ypbridge reload`."""

import os
from pathlib import Path

import click

from ypbridge.cli.options import state_dir_option
from ypbridge.host.control import ask
from ypbridge.model.errors import YpbridgeError

#: Less than the 90 s that systemd gives a reload.
TIMEOUT_SECONDS = 80.0


@click.command("reload")
@click.option("--pid", type=int, help="Take --state-dir from this agent's arguments, if it has it.")
@state_dir_option
def command(pid: int | None, state_dir: Path) -> None:
    """Make the running agent read its file again, and wait for the outcome.

    Exits with 1 and the reason if the old configuration goes on.
    """
    if pid is not None:
        state_dir = _state_dir_of(pid) or state_dir
    if error := ask(state_dir, "reload", TIMEOUT_SECONDS)["error"]:
        raise YpbridgeError(f"configuration not reloaded, the old one goes on: {error}")


def _state_dir_of(pid: int) -> Path | None:
    process = Path(f"/proc/{pid}")
    try:
        arguments = os.fsdecode((process / "cmdline").read_bytes())
    except OSError as error:
        raise YpbridgeError(f"cannot see process {pid}: {error.strerror}") from None
    _, given, rest = arguments.replace("\0--state-dir=", "\0--state-dir\0").rpartition(
        "\0--state-dir\0"
    )
    return process / "cwd" / rest.partition("\0")[0] if given else None

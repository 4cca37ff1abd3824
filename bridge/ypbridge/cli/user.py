"""`ypbridge user`."""

import sys
from pathlib import Path

import click

from ypbridge.auth.passwords import MAX_PASSWORD_LENGTH
from ypbridge.auth.state import StateDir
from ypbridge.auth.users import Users, check_name
from ypbridge.cli.options import state_dir_option
from ypbridge.model.errors import YpbridgeError


@click.group("user")
def command() -> None:
    """Manage the logins for gNMI and NETCONF.

    A running agent follows at once. What a user may read and write is set by the access rules
    (ietf-netconf-acm) in the configuration; they do not bind the user named root.
    """


@command.command()
@click.argument("name")
@click.option("--password-stdin", is_flag=True, help="Read the password from standard input.")
@click.option(
    "--ssh-key",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Public keys for NETCONF, as in a .pub or an authorized_keys file.",
)
@click.option(
    "--print-certificate",
    is_flag=True,
    help="Print the certificate that the agent made for gNMI, for the client's --ca.",
)
@state_dir_option
def add(
    name: str, password_stdin: bool, ssh_key: Path | None, print_certificate: bool, state_dir: Path
) -> None:
    """Add a user, or replace a user's password or keys.

    With neither option, it asks for a password.
    """
    check_name(name)
    keys = _read_keys(ssh_key) if ssh_key else ()
    state = StateDir(state_dir).open()
    certificate = _certificate(state) if print_certificate else None
    password = None
    if password_stdin:
        password = _read_password()
    elif not keys:
        if not sys.stdin.isatty():
            raise YpbridgeError("no terminal to ask for a password: use --password-stdin")
        password = click.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    done = "Added" if Users(state).add(name, password, keys) else "Updated"
    click.echo(f"{done} {name} in {state_dir}", err=print_certificate)
    if certificate:
        click.echo(certificate, nl=False)


@command.command("list")
@state_dir_option
def list_users(state_dir: Path) -> None:
    """List the users and how they log in."""
    accounts = Users(StateDir(state_dir).open()).load()
    if not accounts:
        click.echo(f"No users in {state_dir}. Add one with: ypbridge user add NAME", err=True)
    width = max(map(len, accounts), default=0)
    for name, account in accounts.items():
        means = ["password"] if account.password_hash else []
        if count := len(account.ssh_keys):
            means.append(f"{count} SSH key{'s' * (count > 1)}")
        click.echo(f"{name:{width}}  {', '.join(means)}")


@command.command()
@click.argument("name")
@state_dir_option
def remove(name: str, state_dir: Path) -> None:
    """Remove a user."""
    Users(StateDir(state_dir).open()).remove(name)
    click.echo(f"Removed {name} from {state_dir}")


def _certificate(state: StateDir) -> bytes:
    from ypbridge.auth.keys import TLS_CERTIFICATE

    if certificate := state.read(TLS_CERTIFICATE):
        return certificate
    raise YpbridgeError(f"no certificate in {state.path}: the agent makes it when it serves gNMI")


def _read_password() -> str:
    line = sys.stdin.buffer.readline(4 * MAX_PASSWORD_LENGTH + 8)
    try:
        password = line.decode("utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        password = "\0"
    if "\0" in password:
        raise YpbridgeError("the password on standard input is not UTF-8 text")
    return password


def _read_keys(file: Path) -> tuple[str, ...]:
    # asyncssh takes long to import.
    from ypbridge.auth.sshkeys import MAX_KEY_FILE_BYTES, parse_public_keys

    try:
        with file.open("rb") as stream:
            return parse_public_keys(stream.read(MAX_KEY_FILE_BYTES + 1), str(file))
    except OSError as error:
        raise YpbridgeError(f"cannot read {file}: {error.strerror}") from None

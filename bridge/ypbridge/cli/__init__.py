"""The `ypbridge` command. Each subcommand is the `command` of the module with its name."""

import importlib
import os
import sys
from collections import Counter
from contextlib import suppress

import click

from ypbridge.model.errors import YpbridgeError

COMMANDS = (
    "run",
    "demo",
    "setup",
    "check",
    "status",
    "reload",
    "reset",
    "paths",
    "get",
    "user",
    "collect",
    "compare",
    "convert",
)


class _LazyGroup(click.Group):
    """Imports a subcommand only when it is asked for, so the agent carries no client code."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"{__name__}.{cmd_name}").command
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(ctx, args)
        if command is not None and not ctx.resilient_parsing:
            _warn_of_repeats(command, rest)
        return name, command, rest

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except YpbridgeError as error:
            click.echo(f"ypbridge: {error}", err=True)
            # For compare, 1 means that the two sides differ.
            ctx.exit(2 if ctx.invoked_subcommand == "compare" else 1)
        except BrokenPipeError:
            # The reader left, as `head` does. Keep the flush at exit from failing again.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(0)


def _warn_of_repeats(command: click.Command, args: list[str]) -> None:
    """Scripts override an option by giving it again, so that is no error."""
    if isinstance(command, click.Group):
        if inner := command.commands.get(args[0] if args else ""):
            _warn_of_repeats(inner, args[1:])
        return
    # The command's own parsing reports mistakes.
    with suppress(click.UsageError):
        _, _, given = command.make_parser(click.Context(command)).parse_args(list(args))
        for option, times in Counter(given).items():
            has_value = isinstance(option, click.Option) and not (option.is_flag or option.count)
            if times > 1 and has_value and not option.multiple:
                name = max(option.opts, key=len)
                click.echo(
                    f"warning: {name} is given {times} times; only the last counts", err=True
                )


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="ypbridge")
def main() -> None:
    """YANG Push Lite, gNMI and YANG-Push telemetry for Linux and SONiC routers."""

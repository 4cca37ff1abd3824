"""Prints the parts of the packages that are derived from the installed program."""

import inspect
import sys
from collections.abc import Iterator
from datetime import date
from importlib import metadata

import click

from ypbridge.cli import main
from ypbridge.model.schema.modules import SHARED_MODULES

FILES = {
    "/etc/ypbridge/config.json": "The service's subscriptions, receivers and access rules.",
    "/etc/default/ypbridge": "The service's options for ypbridge run.",
    "/var/lib/ypbridge": "Users, keys and certificates.",
    "/usr/share/doc/ypbridge/docs": "The manual.",
}


def manual() -> Iterator[str]:
    yield f'.TH YPBRIDGE 1 {date.today()} "ypbridge {metadata.version("ypbridge")}"'
    yield f".SH NAME\nypbridge \\- {_roff(metadata.metadata('ypbridge')['Summary'])}"
    yield ".SH SYNOPSIS\n.B ypbridge\n.I COMMAND\n.RI [ OPTIONS ]"
    yield ".SH COMMANDS"
    yield from _commands(click.Context(main, info_name="ypbridge"))
    yield ".SH FILES"
    for name, purpose in FILES.items():
        yield f".TP\n.I {name}\n{_roff(purpose)}"


def libraries() -> Iterator[str]:
    for each in sorted(metadata.distributions(), key=lambda each: each.name.lower()):
        if each.name != "ypbridge":
            yield f"  {each.name} {each.version}"


def modules() -> Iterator[str]:
    from ypbridge_sysrepo.modules import is_ours

    yield " ".join(filter(is_ours, reversed(SHARED_MODULES)))


def _commands(context: click.Context) -> Iterator[str]:
    command = context.command
    if context.parent is not None:
        usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
        yield f".SS {_roff(usage)}"
        for paragraph in inspect.cleandoc(command.help or "").split("\n\n"):
            is_verbatim = paragraph.startswith("\b")
            text = _roff(paragraph.lstrip("\b\n"))
            yield f".PP\n.nf\n{text}\n.fi" if is_verbatim else f".PP\n{text}"
        for parameter in command.params:
            if record := parameter.get_help_record(context):
                yield f".TP\n\\fB{_roff(record[0])}\\fP\n{_roff(record[1])}"
    if isinstance(command, click.Group):
        for name in command.list_commands(context):
            yield from _commands(click.Context(command.get_command(context, name), context, name))


def _roff(text: str) -> str:
    escaped = text.replace("\\", "\\e").replace("-", "\\-").replace("'", "\\(aq")
    return "\n".join(f"\\&{line}" if line[:1] == "." else line for line in escaped.split("\n"))


if __name__ == "__main__":
    parts = {"manual": manual, "libraries": libraries, "modules": modules}
    print(*parts[sys.argv[1]](), sep="\n")

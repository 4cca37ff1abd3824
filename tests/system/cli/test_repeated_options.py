"""No command drops a repeated option in silence."""

import click
import pytest
from click.testing import CliRunner

from ypbridge.cli import COMMANDS, main


def options_of(words, command):
    if isinstance(command, click.Group):
        for name, inner in command.commands.items():
            yield from options_of([*words, name], inner)
    else:
        with_value = (p for p in command.params if isinstance(p, click.Option) and not p.is_flag)
        yield from ((words, option) for option in with_value if not option.count)


@pytest.mark.parametrize("name", COMMANDS)
def test_each_option_takes_all_its_values_or_says_that_it_does_not(name):
    for words, option in options_of([name], main.get_command(None, name)):
        flag = max(option.opts, key=len)
        # --help ends the command before any value is used.
        said = CliRunner().invoke(main, [*words, "--help", flag, "a", f"{flag}=b"]).stderr
        assert (f"{flag} is given 2 times" in said) != option.multiple, (words, flag)

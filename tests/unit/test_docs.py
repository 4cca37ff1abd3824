"""The manual's references lead somewhere, and its commands are tested or say that they are not."""

import re

import pytest

from support.manual import blocks, commands
from support.paths import ROOT
from ypbridge.cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TASKS = "start", "install", "secure", "migration", "sonic", "netopeer2"


def exists(file, test):
    return f"def {test}(" in (ROOT / "tests" / file).read_text()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def options_of(command):
    below = getattr(command, "commands", {}).values()
    return {word for each in (command, *below) for param in each.params for word in param.opts}


def test_every_test_that_the_conformance_page_cites_exists():
    cited = re.findall(r"`(\S+\.py)::(\w+)`", (ROOT / "docs/conformance.md").read_text())
    assert len(cited) > 100
    assert [each for each in cited if not exists(*each)] == []


def test_every_link_has_its_file_and_heading():
    links = [
        (page.name, page.parent / (file or page.name), anchor)
        for page in PAGES
        for file, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text())
    ]
    assert links
    assert [
        (name, file.name, anchor)
        for name, file, anchor in links
        if not file.exists() or (anchor and anchor not in anchors(file))
    ] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


@pytest.mark.parametrize("task", TASKS)
def test_a_tasks_commands_name_their_test_or_are_marked_as_not_run(task):
    page = (ROOT / f"docs/{task}.md").read_text()
    found = re.findall(r"(?:<!-- test: (\S+)::(\w+) -->\n)?```sh\n(.*?)```", page, re.DOTALL)
    assert found
    for file, test, block in found:
        if file:
            assert exists(file, test)
        else:
            assert [line for line in commands(block) if not line.endswith("# not run")] == []


def test_the_commands_shown_have_the_options_shown():
    shown = [
        match.groups()
        for page in PAGES
        for line in commands("".join(blocks(page, "sh")))
        for match in re.finditer(r"(?<![\w/.-])ypbridge ([a-z]+)([^|&#]*)", line)
    ]
    assert len(shown) > 20
    for name, rest in shown:
        command = main.get_command(None, name)
        assert command, name
        assert set(re.findall(r" (--?[a-z][\w-]*)", rest)) <= options_of(command), (name, rest)

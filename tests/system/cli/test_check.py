"""`ypbridge check`, and the documentation's examples."""

import re

import pytest

from support.agent import ypbridge
from support.paths import ROOT

EXAMPLES = ROOT / "examples"
LINKS = (EXAMPLES / "links.json").read_text()
PAGE = ROOT / "docs/configuration.md"


@pytest.mark.parametrize(
    ("name", "summary"),
    [
        ("links.json", "1 subscription, 1 receiver, 0 filters"),
        ("links.xml", "1 subscription, 1 receiver, 0 filters"),
        ("filters.json", "3 subscriptions, 1 receiver, 1 filter"),
        ("transports.json", "3 subscriptions, 3 receivers, 0 filters"),
        ("access.json", "0 subscriptions, 0 receivers, 0 filters"),
    ],
)
def test_the_examples_are_valid(name, summary):
    done = ypbridge("check", name, cwd=EXAMPLES)
    assert (done.returncode, done.stdout, done.stderr) == (0, f"{name} is valid: {summary}\n", "")


def test_the_pages_first_example_is_valid_on_standard_input():
    done = ypbridge("check", "-", input=re.search(r"```json\n(.*?)```", PAGE.read_text(), re.S)[1])
    assert "1 subscription" in done.stdout, done.stderr


def test_the_page_names_every_node_that_can_be_set(schema):
    page = PAGE.read_text()
    nodes = schema.node("ietf-yp-lite-config:datastore-telemetry").walk()
    leaves = {node.name for node in nodes if node.config and not node.children}
    assert {name for name in leaves if not re.search(rf"[`/:]{name}`", page)} == set()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LINKS.replace('"period"', '"perod"'), "unknown node 'perod'; did you mean 'period'?"),
        (LINKS.replace("s/interface", "s/interfce"), "did you mean 'interface'?"),
        (LINKS.replace("1000}", "1}"), "period: a period of 1 is too short"),
        (LINKS[:-3], "the JSON ends too soon"),
        (None, "No such file or directory"),
    ],
    ids=["node", "path", "capacity", "syntax", "missing"],
)
def test_check_and_run_refuse_a_file_with_the_same_line(tmp_path, content, message):
    file = tmp_path / "config.json"
    if content is not None:
        file.write_text(content)
    checked = ypbridge("check", file)
    assert (checked.returncode, checked.stdout) == (1, "")
    [line] = checked.stderr.splitlines()
    assert str(file) in line and message in line
    ran = ypbridge("run", "--config", file, "--state-dir", tmp_path / "state")
    assert (ran.returncode, ran.stderr) == (1, checked.stderr)

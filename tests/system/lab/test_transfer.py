"""`ypbridge setup --import` and `--export`: the configuration moves, and nobody gains access."""

import json

import pytest

from support import sensors
from support.agent import subscription, telemetry, udp_receiver, ypbridge
from support.paths import ROOT

NACM, TELEMETRY = "ietf-netconf-acm:nacm", "ietf-yp-lite-config:datastore-telemetry"
RULES = json.loads((ROOT / "examples/access.json").read_text())
CONFIG = telemetry([udp_receiver(9)], [subscription()])
SERVER = """module ietf-netconf-server { namespace "urn:example:server"; prefix s; }"""


def interfaces(name, **leaves):
    entry = {"name": name, "type": "iana-if-type:ethernetCsmacd"} | leaves
    return {"ietf-interfaces:interfaces": {"interface": [entry]}}


def stored(repository):
    return [repository.get("/*", datastore) for datastore in ("running", "startup")]


def names(document, kind="subscription"):
    return {entry["name"] for entry in document[TELEMETRY][f"{kind}s"][kind]}


def carry_in(repository, document):
    file = repository.folder / "config.json"
    file.write_text(json.dumps(document))
    return repository.setup("--import", file)


def test_an_import_adds_to_running_and_startup_and_saves_nothing_else(repository):
    repository.edit(telemetry([udp_receiver(9)], [subscription("unsaved")]))
    document = CONFIG | RULES | interfaces("eth0", description="uplink")
    done = carry_in(repository, document)
    assert done.returncode == 0, done.stderr
    running, startup = stored(repository)
    assert (names(running), names(startup)) == ({"links", "unsaved"}, {"links"})
    assert {top: startup[top] for top in document} == document
    assert running[NACM] == RULES[NACM]
    assert carry_in(repository, document).stdout == "sysrepo is up to date\n"


@pytest.mark.parametrize(
    ("theirs", "cause"),
    [
        ({NACM: {"write-default": "permit"}}, "other access rules"),
        (telemetry([udp_receiver(10)], []), "receiver[name='noc']"),
        (interfaces("eth1"), "the router is configured here"),
        (SERVER, "NETCONF server's users"),
    ],
)
def test_an_import_that_sysrepo_contradicts_changes_nothing(repository, theirs, cause):
    (repository.install if theirs is SERVER else repository.edit)(theirs)
    before = stored(repository)
    done = carry_in(repository, CONFIG | RULES | interfaces("eth0"))
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert cause in done.stderr
    assert stored(repository) == before


def test_an_import_does_not_bring_to_life_what_had_no_effect_in_the_file(repository):
    before = stored(repository)
    assert "enabled" in carry_in(repository, CONFIG | interfaces("eth0", enabled=False)).stderr
    assert stored(repository) == before


def test_a_contradiction_in_startup_alone_leaves_running_as_it_was(repository):
    repository.edit({NACM: {"enable-nacm": False}})
    repository.run("sysrepocfg", "--copy-from=running", "--datastore", "startup")
    repository.replace("ietf-netconf-acm", {})
    before = stored(repository)
    assert "in sysrepo's startup" in carry_in(repository, CONFIG | RULES).stderr
    assert stored(repository) == before


def test_an_export_leaves_out_what_needs_sysrepo_and_can_be_imported_again(repository, tmp_path):
    repository.install(sensors.module())
    own = {"name": "own", "path": "/ietf-interfaces:interfaces", "action": "deny"}
    foreign = {"name": "foreign", "path": "/sensors:sensors", "action": "deny"}
    repository.edit({NACM: {"rule-list": [{"name": "l", "group": ["*"], "rule": [foreign, own]}]}})
    receiver = udp_receiver(9, address="Collector.Invalid")
    subscriptions = subscription(), subscription("heat", sensors.READINGS)
    repository.edit(telemetry([receiver], subscriptions, [{"name": "f", "path": sensors.SENSORS}]))
    repository.run("sysrepocfg", "--copy-from=running", "--datastore", "startup")
    file, old = tmp_path / "config.json", json.dumps(RULES | interfaces("eth0"))
    file.write_text(old)

    done = repository.setup("--export", file)
    assert "left out the subscription 'heat'" in done.stdout, done.stderr
    assert ypbridge("check", file).returncode == 0
    written = json.loads(file.read_text())
    assert names(written) == {"links"}
    assert written[NACM] == {"rule-list": [{"name": "l", "group": ["*"], "rule": [own]}]}
    assert written.pop("ietf-interfaces:interfaces")
    assert (tmp_path / "config.json.old").read_text() == old
    assert "wrote" not in repository.setup("--export", file).stdout
    assert (tmp_path / "config.json.old").read_text() == old

    before = stored(repository)
    assert carry_in(repository, written).stdout == "sysrepo is up to date\n"
    assert stored(repository) == before


def test_yaml_is_imported_and_an_export_keeps_it_yaml(repository):
    file, text = repository.folder / "config.json", (ROOT / "examples/links.yaml").read_text()
    file.write_text(text.replace("name: links", "name: no"))
    done = repository.setup("--import", file)
    assert done.returncode == 0, done.stderr
    expected = json.loads((ROOT / "examples/links.json").read_text().replace('"links"', '"no"'))
    assert stored(repository)[1][TELEMETRY] == expected[TELEMETRY]
    repository.edit(telemetry([udp_receiver(10003)], [subscription("more")]))
    assert repository.setup("--export", file).returncode == 0
    assert "- name: 'no'" in file.read_text() and "- name: more" in file.read_text()
    assert file.with_suffix(".json.commented").read_text().startswith("# Every interface")

"""`ypbridge setup`, and what the agent says when sysrepo is not ready for it."""

import grp
import os
import shutil
import subprocess

import pytest
from ncclient import manager
from ncclient.operations import RPCError

from support import netns, sensors
from support.agent import Agent, subscription, telemetry, udp_receiver, ypbridge
from support.paths import ROOT, YPBRIDGE

STANDARD = "/usr/share/yang/modules/sysrepo"
NACM = "ietf-netconf-acm:nacm"
PASSWORD = "a password for tests"
ONLY_PASSWORD = {"hostkey_verify": False, "allow_agent": False, "look_for_keys": False}
PERIODIC = """<config xmlns="urn:ietf:params:xml:ns:netconf:base:1.0">
  <datastore-telemetry xmlns="urn:ietf:params:xml:ns:yang:ietf-yp-lite-config"><subscriptions>
  <subscription><name>links</name><update-trigger><periodic><period>100</period></periodic>
  </update-trigger></subscription></subscriptions></datastore-telemetry></config>"""


def modules(repository):
    """The implemented modules' revisions and features, as sysrepoctl lists them."""
    lines = repository.run("sysrepoctl", "--list").stdout.splitlines()
    table = [[cell.strip() for cell in line.split("|")] for line in lines if "|" in line]
    return {row[0]: (row[1], set(row[-1].split())) for row in table if row[2] == "I"}


def test_setup_twice_changes_nothing_and_keeps_the_configuration(repository):
    config = telemetry([udp_receiver(9)], [subscription()])
    repository.edit(config)
    before = modules(repository)
    assert repository.setup().stdout == "sysrepo is up to date\n"
    assert modules(repository) == before
    kept = repository.get("/ietf-yp-lite-config:*", "running")
    assert kept["ietf-yp-lite-config:datastore-telemetry"]["subscriptions"]["subscription"]


def test_setup_keeps_what_others_installed_and_adds_no_extension_draft(empty_repository):
    repository, file = empty_repository, f"{STANDARD}/ietf-interfaces@2018-02-20.yang"
    repository.run("sysrepoctl", "-i", file, "-e", "arbitrary-names")
    repository.run("sysrepoctl", "-i", f"{STANDARD}/iana-if-type@2014-05-08.yang")
    interface = {"name": "eth9", "type": "iana-if-type:ethernetCsmacd"}
    configured = {"ietf-interfaces:interfaces": {"interface": [interface]}}
    repository.edit(configured)

    assert "enabled feature if-mib of ietf-interfaces" in repository.setup().stdout
    installed = modules(repository)
    assert installed["ietf-interfaces"][1] == {"arbitrary-names", "if-mib"}
    assert installed["iana-if-type"][0] == "2014-05-08"
    assert repository.get("/ietf-interfaces:*", "running") == configured
    drafts = {"ietf-yang-push-revision", "ietf-yang-push-noti-filter", "ypbridge-lite-extensions"}
    assert not drafts & installed.keys()


def test_setup_updates_an_older_module_of_ours(empty_repository):
    empty_repository.install(
        """module ypbridge-lite { yang-version 1.1; namespace "urn:ypbridge:yang:ypbridge-lite";
           prefix ypbl; revision 2020-01-01; }"""
    )
    assert "updated ypbridge-lite" in empty_repository.setup().stdout
    assert modules(empty_repository)["ypbridge-lite"][0] > "2020-01-01"


def test_remove_leaves_the_standard_modules_and_can_be_undone(repository):
    before = modules(repository)
    repository.edit(telemetry([udp_receiver(9)], [subscription()]))
    assert repository.setup("--remove").returncode == 0
    left = modules(repository)
    assert left == {m: v for m, v in before.items() if not m.startswith(("ietf-yp-", "ypbridge-"))}
    assert repository.setup("--remove").stdout == "nothing to remove\n"
    assert repository.setup().returncode == 0
    assert modules(repository) == before


def test_remove_and_a_second_agent_are_refused_while_the_agent_runs(repository, agent, tmp_path):
    removal = repository.setup("--remove")
    assert (removal.returncode, removal.stderr.count("\n")) == (1, 1)
    assert "is the agent running?" in removal.stderr
    second = ypbridge("run", "--sysrepo", "--state-dir", tmp_path / "second", env=repository.env)
    assert second.returncode == 1
    assert second.stderr == "ypbridge: another ypbridge is running on this sysrepo\n"


def test_running_before_setup_says_what_to_do(empty_repository, tmp_path):
    done = ypbridge("run", "--sysrepo", "--state-dir", tmp_path, env=empty_repository.env)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "run 'ypbridge setup'" in done.stderr


@pytest.mark.parametrize(
    ("file", "content", "named"),
    [
        ("_sysrepo.py", "raise ImportError('libsysrepo.so.7: no such file')", "libsysrepo.so.7"),
        ("sysrepo-1.7.0.dist-info/METADATA", "Name: sysrepo\nVersion: 1.7.0\n", "sysrepo 1.7.0"),
    ],
)
def test_a_mismatched_binding_gives_one_line_with_the_versions(tmp_path, file, content, named):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text(content)
    done = ypbridge("setup", env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert named in done.stderr
    assert "needs libsysrepo.so.8" in done.stderr


def test_a_member_of_the_sysrepo_group_can_run_edit_lock_and_save(
    empty_repository, receiver, tmp_path
):
    """As the service does, on a router whose ietf-interfaces was installed for root alone."""
    repository = empty_repository
    repository.run("sysrepoctl", "-i", f"{STANDARD}/ietf-interfaces@2018-02-20.yang", "-p", "600")
    repository.install(sensors.module())
    assert repository.setup("--user", "nobody").returncode == 0
    assert repository.setup("--user", "nobody").stdout == "sysrepo is up to date\n"
    repository.edit(sensors.sensors(private="to root") | {NACM: {"write-default": "permit"}})
    repository.edit(telemetry([udp_receiver(receiver.port)], [subscription()]))
    for folder in (tmp_path, tmp_path.parent, *tmp_path.parents[1:-2]):
        folder.chmod(0o755)
    # The checkout may be in a home folder that this user cannot enter.
    for part in ("bridge", "plugins", "proto"):
        shutil.copytree(ROOT / part, tmp_path / "copy" / part)
    subprocess.run(["chmod", "-R", "a+rX", tmp_path / "copy"], check=True)
    (tmp_path / "state").mkdir()
    shutil.chown(tmp_path / "state", "nobody")
    group = grp.getgrnam("sysrepo").gr_gid
    command = ["setpriv", "--reuid=nobody", "--regid=nogroup", f"--groups={group}", *YPBRIDGE]
    env = repository.env | {"PYTHONPATH": f"{tmp_path}/copy/bridge:{tmp_path}/copy/plugins"}
    login = ["user", "add", "operator", "--password-stdin", "--state-dir", tmp_path / "state"]
    subprocess.run([*command, *login], input=PASSWORD, text=True, env=env, check=True)
    port = netns.free_port()
    flags = "--sysrepo", "--netconf", f"127.0.0.1:{port}"
    with Agent(tmp_path, *flags, command=command, env=env) as agent:
        assert "lo" in receiver.until("resync").entries
        assert repository.get("/ietf-interfaces:interfaces/interface/if-index")
        with manager.connect(
            host="127.0.0.1", port=port, username="operator", password=PASSWORD, **ONLY_PASSWORD
        ) as client:
            with client.locked("running"):
                client.edit_config(PERIODIC, target="running")
            client.copy_config(source="running", target="startup")
            entry = {"name": "lo", "type": "iana-if-type:softwareLoopback"}
            repository.edit({"ietf-interfaces:interfaces": {"interface": [entry]}})
            with pytest.raises(RPCError, match="saved all but ietf-interfaces"):
                client.copy_config(source="running", target="startup")
        receiver.until("periodic")
    assert "periodic" in str(repository.get("/ietf-yp-lite-config:*", "startup"))
    assert repository.get(f"/{NACM}/write-default", "startup")
    assert "cannot" not in agent.log

"""The Debian packages' life on a clean system. Needs real root and the package registries.

The tests are the stages of one story, so they run in this order and in one process.
YPBRIDGE_TEST_RELEASE=12 tells it on Debian 12, without the stages that need sysrepo.
"""

import contextlib
import json
import os
import re
import signal
import subprocess
from pathlib import Path

import pytest
from ncclient import manager
from pygnmi.client import gNMIclient

from support.agent import INTERFACES, subscription, telemetry, udp_receiver
from support.lite import UdpReceiver
from support.netns import add_veth, ip, outside
from support.paths import ROOT
from support.release import extract
from support.router import CACHE, DEBIAN_ROOT, Router
from ypbridge.cli import COMMANDS, main
from ypbridge.model.schema.library import bundled_file, bundled_schema
from ypbridge.model.schema.modules import SHARED_MODULES
from ypbridge_sysrepo.modules import is_ours

RELEASE = os.environ.get("YPBRIDGE_TEST_RELEASE", "13")
SUITE = {"12": "bookworm", "13": "trixie"}[RELEASE]
UDP_PORT, GNMI_PORT, NETCONF_PORT = 10003, 57400, 8830
CONFIG = telemetry([udp_receiver(UDP_PORT)], [subscription()])
TELEMETRY = "/ietf-yp-lite-config:datastore-telemetry"
FILE, NACM = "/etc/ypbridge/config.json", "ietf-netconf-acm:nacm"
READ_ALL = {"name": "read", "access-operations": "read", "action": "permit"}
RULES = {
    NACM: {
        "read-default": "deny",
        "groups": {"group": [{"name": "staff", "user-name": ["operator"]}]},
        "rule-list": [{"name": "staff", "group": ["staff"], "rule": [READ_ALL]}],
    }
}
UNSAVED = telemetry([], [], [{"name": "unsaved", "path": INTERFACES}])
RECONFIGURE = "DEBIAN_FRONTEND=noninteractive dpkg-reconfigure ypbridge-sysrepo 2>&1"

pytestmark = pytest.mark.timeout(900)
with_sysrepo = pytest.mark.skipif(RELEASE == "12", reason="Debian 12 has no sysrepo")


@pytest.fixture(scope="module")
def released_source(tmp_path_factory):
    source = tmp_path_factory.mktemp("source")
    extract(source)
    return source


@pytest.fixture(scope="module")
def packages(tmp_path_factory, released_source):
    """Today's packages, and in `released/` those of the first release."""
    folder = tmp_path_factory.mktemp("packages")
    subprocess.run(
        outside("make", "-C", ROOT, "deb", f"ARGS=--output {folder} {RELEASE}"), check=True
    )
    (folder / "released").mkdir()
    binds = "--bind", f"{released_source}:/opt/checkout", "--bind", f"{folder}/released:/opt/output"
    assemble = "/opt/checkout/packaging/debian/assemble", RELEASE
    subprocess.run(
        [DEBIAN_ROOT, "enter", *binds, CACHE / f"{SUITE}-builder", *assemble], check=True
    )
    return folder


@pytest.fixture(scope="module")
def lintian(packages):
    """It is slow, so it works while the other tests do."""
    enter = DEBIAN_ROOT, "enter", "--bind", f"{packages}:/packages", CACHE / f"{SUITE}-builder"
    files = [f"/packages/{file.name}" for file in packages.glob("*.deb")]
    command = *enter, "lintian", "--allow-root", "--fail-on", "error", *files
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        yield process
        process.terminate()


@pytest.fixture(scope="module")
def router(packages, lintian):
    """Has systemd's tools, and the first release's packages."""
    with contextlib.closing(Router(SUITE, packages)) as system:
        system.run("""
            read -r _ mirror suite _ </etc/apt/sources.list
            echo "deb $mirror $suite-backports main" >/etc/apt/sources.list.d/backports.list
            [ $suite = trixie ] || rm /etc/apt/sources.list.d/backports.list""")
        system.apt("update")
        system.apt("install systemd man-db debconf")
        backports = "-t trixie-backports" * (RELEASE == "13")
        system.apt(f"install {backports} /packages/released/*.deb")
        yield system


@contextlib.contextmanager
def streaming(router, folder):
    """Runs the service, which must report a link's flap."""
    add_veth("eth0")
    with UdpReceiver(UDP_PORT) as receiver, router.service(folder) as agent:
        receiver.collection()
        for status in ("down", "up"):
            ip(f"link set eth0 {status}")
            receiver.until(lambda m, s=status: m.entries.get("eth0", {}).get("oper-status") == s)
        yield agent


def names_over_gnmi(router):
    certificate = str(router.file("/var/lib/ypbridge/tls-cert.pem"))
    login = {"username": "operator", "password": "secret", "path_cert": certificate}
    with gNMIclient(("localhost", GNMI_PORT), gnmi_timeout=60, **login) as client:
        return json.dumps(client.get(path=[f"{INTERFACES}/name"], encoding="json_ietf"))


def netconf_as_root():
    login = {"username": "root", "password": "secret", "look_for_keys": False, "allow_agent": False}
    return manager.connect(host="127.0.0.1", port=NETCONF_PORT, hostkey_verify=False, **login)


def in_sysrepo(router, datastore="running"):
    """The subscriptions and the access rules."""
    xpath = f"{TELEMETRY} | /{NACM}"
    return json.loads(router.run(f"sysrepocfg -X -f json -d {datastore} -x '{xpath}'") or "{}")


def arguments_of(agent):
    return Path(f"/proc/{agent.process.pid}/cmdline").read_text().replace("\0", " ")


def test_an_upgrade_from_the_release_keeps_all_and_asks_nothing(router, tmp_path, links):
    router.file(FILE).write_text(json.dumps(CONFIG | RULES))
    options = f'YPBRIDGE_OPTIONS="--gnmi 127.0.0.1:{GNMI_PORT}"\n'
    router.run("cat >>/etc/default/ypbridge", stdin=options)
    router.run("ypbridge user add operator --password-stdin", stdin="secret")
    options = router.file("/etc/default/ypbridge").read_text()
    if RELEASE == "13":
        router.run("sysrepocfg --edit --format json", json.dumps(CONFIG))
        router.run("sysrepocfg --copy-from=running --datastore startup")
        router.run("sysrepocfg --edit --format json", json.dumps(UNSAVED))
        stored = in_sysrepo(router), in_sysrepo(router, "startup")

    output = router.apt("install /packages/*.deb")
    assert router.file("/etc/default/ypbridge").read_text() == options
    with streaming(router, tmp_path) as agent:
        assert "eth0" in names_over_gnmi(router)
        assert ("--sysrepo" in arguments_of(agent)) == (RELEASE == "13")
        assert not {"--gnmi-interop", "--source"} & set(arguments_of(agent).split())
    if RELEASE == "13":
        assert (in_sysrepo(router), in_sysrepo(router, "startup")) == stored
        assert f"the access rules in {FILE} are not in force" in output


@with_sysrepo
def test_after_the_upgrade_sysrepo_has_todays_modules(router, released_source):
    listed = router.run("sysrepoctl --list")
    for name in filter(is_ours, SHARED_MODULES):
        revision, file = bundled_schema().modules[name].revision, bundled_file(name)
        assert re.search(rf"^{name} +\| {revision} \| I", listed, re.MULTILINE)
        for released in released_source.glob(f"proto/yang/{file.name}"):
            text = released.read_text()
            assert text == file.read_text() or revision not in text, f"{name} needs a new revision"


def test_a_purge_leaves_room_for_a_fresh_install(router):
    router.apt("purge 'ypbridge*'")
    assert router.run("find /etc /usr /var/lib -iname '*ypbridge*'") == ""
    router.reboot()
    router.apt("install /packages/ypbridge_*.deb")


def test_a_fresh_install_listens_on_nothing_and_talks_to_systemd(router, tmp_path):
    with router.service(tmp_path) as agent:
        status = Path(f"/proc/{agent.process.pid}/status").read_text()
        assert f"Uid:\t{router.run('id -u ypbridge').strip()}\t" in status
        assert subprocess.check_output(["ss", "-Hltun"]) == b""
        assert "--source auto --gnmi-interop" in arguments_of(agent)
        assert {*agent.notified(), *agent.notified()} == {"READY=1", "WATCHDOG=1"}
        agent.process.send_signal(signal.SIGHUP)
        while "RELOADING=1" not in agent.notified():
            pass
        agent.wait_for_log("configuration reloaded")


def test_a_reload_fails_if_the_file_is_bad(router, tmp_path):
    with router.service(tmp_path) as agent:
        router.file(FILE).write_text("{")
        failed = agent.exec_reload()
        router.file(FILE).write_text("{}")
        assert failed.returncode == 1 and FILE in failed.stderr
        assert agent.exec_reload().returncode == 0


def test_the_manuals_recipes_for_options_add_up(router, tmp_path):
    options = router.file("/etc/default/ypbridge")
    before, manual = options.read_text(), (ROOT / "docs/install.md").read_text()
    recipes = re.findall(r"^echo '(YPBRIDGE_\w+=\"(.*)\")'", manual, re.MULTILINE)
    assert len(recipes) > 1
    options.write_text(before + "".join(f"{line}\n" for line, _ in recipes))
    with router.service(tmp_path) as agent:
        arguments = arguments_of(agent)
    options.write_text(before)
    assert all(words in arguments for _, words in recipes)


def test_systemd_accepts_the_unit_and_it_is_enabled(router):
    assert router.run("systemd-analyze verify ypbridge.service 2>&1") == ""
    assert router.run("systemctl is-enabled ypbridge") == "enabled\n"


def test_the_manual_page_has_every_command_and_option(router):
    page = router.run("LC_ALL=C.UTF-8 MANWIDTH=200 man --warnings ypbridge 2>&1")
    assert "warning:" not in page
    for name in COMMANDS:
        assert f"ypbridge {name} " in page
        options = (word for each in main.get_command(None, name).params for word in each.opts)
        assert all(option in page for option in options if option.startswith("--"))


def test_bash_completes_commands(router):
    script = """. /usr/share/bash-completion/completions/ypbridge
        COMP_WORDS=(ypbridge sta) COMP_CWORD=1
        _ypbridge_completion ypbridge; echo $COMPREPLY"""
    assert router.run("bash", stdin=script) == "status\n"


def test_the_systems_python_and_ours_do_not_see_each_other(router):
    router.run("mkdir /tmp/other; echo 'raise SystemExit(9)' >/tmp/other/click.py")
    router.run("PYTHONPATH=/tmp/other ypbridge --version")
    assert router.run("python3 -c 'import grpc' 2>&1 || true").endswith("named 'grpc'\n")


def test_the_service_streams_a_flap_and_knows_a_user_that_root_added(router, tmp_path, links):
    router.file("/etc/ypbridge/config.json").write_text(json.dumps(CONFIG))
    options = f"--gnmi 127.0.0.1:{GNMI_PORT} --netconf 127.0.0.1:{NETCONF_PORT}"
    router.run("cat >>/etc/default/ypbridge", stdin=f'YPBRIDGE_OPTIONS="{options}"\n')
    with streaming(router, tmp_path):
        router.run("ypbridge user add operator --password-stdin", stdin="secret")
        assert "eth0" in names_over_gnmi(router)
        assert "links" in router.run("ypbridge status")


def test_the_service_can_save_its_configuration(router, tmp_path):
    file = router.file("/etc/ypbridge/config.json")
    written = file.read_text()
    router.run("ypbridge user add root --password-stdin", stdin="secret")
    with router.service(tmp_path), netconf_as_root() as session:
        session.copy_config("running", "startup")
    assert file.read_text() != written and "links" in file.read_text()


def test_installing_again_keeps_subscriptions_options_and_users(router, tmp_path, links):
    certificate = router.file("/var/lib/ypbridge/tls-cert.pem").read_text()
    router.run("mkdir /etc/sonic; systemd-sysusers --inline 'g redis -'")
    assert "1 reinstalled" in router.apt("install --reinstall /packages/ypbridge_*.deb")
    assert router.run("id -Gn ypbridge") == "ypbridge redis\n"
    with streaming(router, tmp_path):
        assert "eth0" in names_over_gnmi(router)
    assert router.file("/var/lib/ypbridge/tls-cert.pem").read_text() == certificate


@with_sysrepo
def test_the_install_survives_an_open_netconf_session(router):
    router.file(FILE).write_text(json.dumps(CONFIG | RULES))
    with router.netconf_session():
        output = router.apt("install /packages/ypbridge-sysrepo_*.deb")
    assert "Close the NETCONF sessions" in output and "has NOT switched" in output


@with_sysrepo
def test_the_service_keeps_its_file_while_sysrepo_has_other_rules(router, tmp_path):
    theirs = {NACM: {"write-default": "permit"}}
    router.run("sysrepocfg --edit --format json", json.dumps(theirs))
    assert "other access rules" in router.run(RECONFIGURE)
    assert in_sysrepo(router) == theirs
    with router.service(tmp_path) as agent:
        assert f"--config {FILE}" in arguments_of(agent)


@with_sysrepo
def test_the_switch_carries_the_file_into_running_and_startup(router):
    router.run("sysrepocfg --import --format json --module ietf-netconf-acm", "{}")
    router.run(RECONFIGURE)
    assert in_sysrepo(router) == in_sysrepo(router, "startup") == CONFIG | RULES
    assert router.run("systemd-analyze verify ypbridge.service 2>&1") == ""
    router.file(FILE).write_text("{}")


@with_sysrepo
def test_with_sysrepo_the_service_streams_a_flap_and_provides_interfaces(router, tmp_path, links):
    with streaming(router, tmp_path):
        assert "eth0" in router.run(f"sysrepocfg -X -t 60 -d operational -x {INTERFACES}")
        assert "eth0" in names_over_gnmi(router)


@with_sysrepo
def test_the_service_starts_after_netopeer2s_setup_and_a_boot(router, tmp_path, links):
    for module in ("ietf-interfaces", "ietf-ip", "ietf-system-capabilities"):
        router.run(f"sysrepoctl --change {module} --permissions 600 --owner root --group root")
    router.reboot()
    with streaming(router, tmp_path):
        assert "eth0" in router.run(f"sysrepocfg -X -t 60 -d operational -x {INTERFACES}")


@with_sysrepo
def test_the_service_can_edit_and_save_its_configuration_in_sysrepo(router, tmp_path):
    edit = """<config xmlns="urn:ietf:params:xml:ns:netconf:base:1.0">
      <datastore-telemetry xmlns="urn:ietf:params:xml:ns:yang:ietf-yp-lite-config">
        <filters><filter>
          <name>added</name><path>/ietf-interfaces:interfaces</path>
        </filter></filters>
      </datastore-telemetry></config>"""
    with router.service(tmp_path), netconf_as_root() as session:
        session.edit_config(edit, target="running")
        session.copy_config("running", "startup")
    assert "added" in router.run(f"sysrepocfg -X -d startup -x {TELEMETRY}")


@with_sysrepo
def test_the_configuration_follows_the_service_back_to_the_file_and_forth(router):
    stored = in_sysrepo(router)
    router.reboot()
    router.apt("remove ypbridge-sysrepo")
    assert json.loads(router.file(FILE).read_text()) == stored
    assert router.file(f"{FILE}.old").read_text() == "{}"
    assert "WARNING" not in router.apt("install /packages/ypbridge-sysrepo_*.deb")
    assert in_sysrepo(router) == stored


@with_sysrepo
def test_it_is_not_removed_if_the_file_cannot_get_the_rules(router):
    router.run(f"echo {{}} >{FILE}; chmod a-w /etc/ypbridge")
    assert "not removed" in router.run("! dpkg --remove ypbridge-sysrepo 2>&1")
    router.run("chmod u+w /etc/ypbridge")


def test_a_purge_leaves_nothing(router):
    router.apt("purge 'ypbridge*'")
    assert router.run("find /etc /usr /var/lib -iname '*ypbridge*'") == ""


@with_sysrepo
def test_sysrepo_works_after_the_purge(router):
    assert "yp-lite" not in router.run("sysrepoctl --list")
    edit = {"ietf-netconf-acm:nacm": {"groups": {"group": [{"name": "staff"}]}}}
    router.run("sysrepocfg --import --format json --module ietf-netconf-acm", json.dumps(edit))
    assert "staff" in router.run("sysrepocfg -X -m ietf-netconf-acm")


def test_lintian_reports_no_errors(lintian):
    report, _ = lintian.communicate()
    assert lintian.returncode == 0, report

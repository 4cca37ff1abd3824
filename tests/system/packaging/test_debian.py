"""The Debian packages' life on a clean system. Needs real root and the package registries.

The tests are the stages of one story, so they run in this order and in one process.
YPBRIDGE_TEST_RELEASE=12 tells it on Debian 12, without the stages that need sysrepo.
"""

import contextlib
import json
import os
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
from support.router import CACHE, DEBIAN_ROOT, Router
from ypbridge.cli import COMMANDS, main

RELEASE = os.environ.get("YPBRIDGE_TEST_RELEASE", "13")
SUITE = {"12": "bookworm", "13": "trixie"}[RELEASE]
UDP_PORT, GNMI_PORT, NETCONF_PORT = 10003, 57400, 8830
CONFIG = telemetry([udp_receiver(UDP_PORT)], [subscription()])
TELEMETRY = "/ietf-yp-lite-config:datastore-telemetry"

pytestmark = pytest.mark.timeout(900)
with_sysrepo = pytest.mark.skipif(RELEASE == "12", reason="Debian 12 has no sysrepo")


@pytest.fixture(scope="module")
def packages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("packages")
    subprocess.run(
        outside("make", "-C", ROOT, "deb", f"ARGS=--output {folder} {RELEASE}"), check=True
    )
    return folder


@pytest.fixture(scope="module")
def lintian(packages):
    """It is slow, so it works while the other tests do."""
    enter = DEBIAN_ROOT, "enter", "--bind", f"{packages}:/packages", CACHE / f"{SUITE}-builder"
    files = [f"/packages/{file.name}" for file in packages.iterdir()]
    command = *enter, "lintian", "--allow-root", "--fail-on", "error", *files
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        yield process
        process.terminate()


@pytest.fixture(scope="module")
def router(packages, lintian):
    """Has systemd's tools, and the main package under an older version number."""
    with contextlib.closing(Router(SUITE, packages)) as system:
        system.run("""
            read -r _ mirror suite _ </etc/apt/sources.list
            echo "deb $mirror $suite-backports main" >/etc/apt/sources.list.d/backports.list
            [ $suite = trixie ] || rm /etc/apt/sources.list.d/backports.list
            dpkg-deb --raw-extract /packages/ypbridge_*.deb /tmp/older
            sed -i 's/^Version: .*/&~older/' /tmp/older/DEBIAN/control
            dpkg-deb -Znone --build /tmp/older /tmp/older.deb
            rm -r /tmp/older""")
        system.apt("update")
        system.apt("install systemd man-db /tmp/older.deb")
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


def test_a_fresh_install_listens_on_nothing_and_talks_to_systemd(router, tmp_path):
    with router.service(tmp_path) as agent:
        status = Path(f"/proc/{agent.process.pid}/status").read_text()
        assert f"Uid:\t{router.run('id -u ypbridge').strip()}\t" in status
        assert subprocess.check_output(["ss", "-Hltun"]) == b""
        assert {*agent.notified(), *agent.notified()} == {"READY=1", "WATCHDOG=1"}
        agent.process.send_signal(signal.SIGHUP)
        while "RELOADING=1" not in agent.notified():
            pass
        agent.wait_for_log("configuration reloaded")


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


def test_an_upgrade_keeps_subscriptions_options_and_users(router, tmp_path, links):
    certificate = router.file("/var/lib/ypbridge/tls-cert.pem").read_text()
    router.run("mkdir /etc/sonic; systemd-sysusers --inline 'g redis -'")
    assert "1 upgraded" in router.apt("install /packages/ypbridge_*.deb")
    assert router.run("id -Gn ypbridge") == "ypbridge redis\n"
    with streaming(router, tmp_path):
        assert "eth0" in names_over_gnmi(router)
    assert router.file("/var/lib/ypbridge/tls-cert.pem").read_text() == certificate


@with_sysrepo
def test_with_sysrepo_the_service_streams_a_flap_and_provides_interfaces(router, tmp_path, links):
    router.apt("install -t trixie-backports /packages/ypbridge-sysrepo_*.deb")
    assert router.run("systemd-analyze verify ypbridge.service 2>&1") == ""
    router.run("""
        sysrepocfg --edit=/etc/ypbridge/config.json
        sysrepocfg --copy-from=running --datastore startup
        echo '{}' >/etc/ypbridge/config.json""")
    with streaming(router, tmp_path):
        assert "eth0" in router.run(f"sysrepocfg -X -t 60 -d operational -x {INTERFACES}")
        assert "eth0" in names_over_gnmi(router)


@with_sysrepo
def test_the_service_can_be_the_first_to_use_sysrepo_after_a_boot(router, tmp_path, links):
    router.run("rm -r /dev/shm/*")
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
def test_subscriptions_in_sysrepo_outlast_removing_and_installing_again(router):
    router.apt("remove ypbridge-sysrepo")
    router.apt("install /packages/ypbridge-sysrepo_*.deb")
    assert "links" in router.run(f"sysrepocfg -X -x {TELEMETRY}")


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

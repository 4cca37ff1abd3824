"""What is valid, but will not do what its author meant, is said so."""

import json

import pytest
from click.testing import CliRunner

from support.agent import INTERFACES, subscription, telemetry, udp_receiver
from ypbridge.cli import main, options

SUBINTERFACE = "/openconfig-interfaces:interfaces/interface/subinterfaces/subinterface"


@pytest.fixture
def check(tmp_path):
    def check(target, udp=None, **trigger):
        entry = subscription(**trigger or {"period": 100}) | {"target": target}
        file = tmp_path / "config.json"
        file.write_text(json.dumps(telemetry([udp_receiver(1, udp=udp)], [entry])))
        done = CliRunner().invoke(main, ["check", str(file)], catch_exceptions=False)
        assert done.exit_code == 0 and "is valid" in done.stdout, done.stderr
        return done.stderr

    return check


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ({"path": "/ietf-interfaces:interfaces-state/interface"}, "deprecated"),
        ({"xpath": "/ietf-interfaces:interfaces-state/interface[name='a']"}, "deprecated"),
        ({"subtree": {"ietf-interfaces:interfaces-state": {}}}, "deprecated"),
        ({"subtree": {}}, "selects no node"),
        ({"path": f"{INTERFACES}/ietf-ip:ipv6/autoconf"}, "reports autoconf"),
        ({"path": f"{INTERFACES}[name='eth*']"}, "is no pattern"),
        ({"path": f"{INTERFACES}/ietf-ip:ipv4/address[ip='eth0']"}, "no address has that ip"),
        ({"path": f"{SUBINTERFACE}[index='1']"}, "the only subinterface is 0"),
        ({"path": f"{INTERFACES}/oper-status", "datastore": "running"}, "configuration only"),
        ({"path": SUBINTERFACE, "datastore": "running"}, "configuration only"),
    ],
)
def test_a_subscription_that_can_give_no_data(check, target, cause):
    warning = check(target)
    assert "subscription 'links' will give no data" in warning and cause in warning


@pytest.mark.parametrize(
    "target",
    [
        {"path": "/"},
        {"path": "/", "datastore": "running"},
        {"path": f"{INTERFACES}/description", "datastore": "running"},
        {"path": f"{SUBINTERFACE}[index='00']"},
        {"xpath": "//*[name='eth0']"},
    ],
)
def test_a_good_subscription_has_no_warning(check, target):
    assert check(target) == ""


def test_counters_need_a_period_and_other_models_their_source(check):
    assert "needs a period" in check({"path": f"{INTERFACES}/statistics/in-octets"}, on_change={})
    assert "needs --source hardware" in check({"path": "/ietf-hardware:hardware"})


def test_a_missing_certificate_file(check, tmp_path):
    file = tmp_path / "ca.pem"
    arguments = {"path": INTERFACES}, {"dtls": {"ca-file": str(file)}}
    assert f"warning: receiver 'noc': the ca-file '{file}' is not found" in check(*arguments)
    file.touch()
    assert check(*arguments) == ""


@pytest.mark.parametrize(
    "command", ["status", "reload", "reset a", "get /", "user add a --password-stdin"]
)
def test_without_sudo_the_services_state_folder_is_named(command, tmp_path, monkeypatch):
    service = tmp_path / "service"
    monkeypatch.setattr(options, "SYSTEM_STATE_DIR", service)
    monkeypatch.setattr(options.os, "geteuid", lambda: 1000)
    monkeypatch.setattr(options.os, "access", lambda path, mode: path != service)
    runner = CliRunner(env={"XDG_STATE_HOME": str(tmp_path), "YPBRIDGE_STATE_DIR": None})

    def says_so(*more):
        done = runner.invoke(main, [*command.split(), *more], input="a password\n")
        return f"The service's is {service}" in done.stderr

    assert not says_so()
    service.mkdir()
    assert says_so()
    assert not says_so("--state-dir", str(tmp_path / "chosen"))

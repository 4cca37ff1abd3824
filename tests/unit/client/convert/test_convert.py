"""gnmic and Telegraf files become Lite configuration, and nothing is dropped in silence."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from support.agent import INTERFACES
from ypbridge.cli import main

INSTANCE = "/openconfig-network-instance:network-instances/network-instance"
SAMPLES = Path(__file__).parent / "samples"
STATE = "/interfaces/interface/state"


@pytest.fixture
def run(tmp_path):
    def run(content, *arguments, name="collector"):
        file = tmp_path / name
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        result = CliRunner().invoke(
            main, ["convert", str(file), *arguments], catch_exceptions=False
        )
        assert "s3cr3t" not in result.output
        return result

    return run


@pytest.fixture
def convert(run, tmp_path):
    """The subscriptions by name, the receivers and the notes, once `check` has accepted them."""

    def convert(content, *arguments):
        result = run(content, *arguments)
        assert result.exit_code == 0, result.stderr
        (tmp_path / "lite.json").write_text(result.stdout)
        checked = CliRunner().invoke(main, ["check", str(tmp_path / "lite.json")])
        assert checked.exit_code == 0, checked.output
        [telemetry] = json.loads(result.stdout).values()
        subscriptions = {
            entry["name"]: (entry["target"]["path"], entry["update-trigger"])
            for entry in telemetry.get("subscriptions", {}).get("subscription", [])
        }
        return subscriptions, telemetry.get("receivers", {}).get("receiver"), result.stderr

    return convert


def gnmic(*paths, **settings):
    table = {"paths": paths} | {key.replace("_", "-"): value for key, value in settings.items()}
    return json.dumps({"subscriptions": {"s": table}})


@pytest.mark.parametrize("sample", ["gnmic.yaml", "telegraf.toml"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_both_collectors_files_give_the_same_configuration(convert, sample, encoding):
    content = (SAMPLES / sample).read_text().replace("\n", "\r\n").encode(encoding)
    subscriptions, [receiver], notes = convert(content, "--receiver", "[2001:db8::1]:9")
    assert subscriptions == {
        "counters": (f"{INTERFACES}/statistics", {"periodic": {"period": 9000}}),
        "links": (
            f"{INTERFACES}[name=r'eth.*']/oper-status",
            {"periodic": {"period": 6000}, "on-change": {}},
        ),
        "routing": (f"{INSTANCE}/protocols/protocol/bgp", {"on-change": {}}),
    }
    transport = receiver["ypbridge-transport:udp-notif-receiver"]
    assert transport == {"remote-address": "2001:db8::1", "remote-port": 9}
    for left_out in ("bgp: the agent needs --source bgp", "password", "outputs", "in-fcs-errors"):
        assert left_out in notes


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("/interfaces", ""),
        ("openconfig:/interfaces/interface[name=*]/state/ifindex", "/if-index"),
        ("/oc-if:interfaces/oc-if:interface[name=Gi0/0/1]/state", "[name='Gi0/0/1']"),
        ('interfaces/interface[name="it\'s"]/config/enabled', "[name='it\\'s']/enabled"),
        ("/interfaces/interface/ethernet/state/mac-address", "/phys-address"),
        (
            "/interfaces/*/subinterfaces/subinterface[index=0]/ipv6/addresses",
            "/ietf-ip:ipv6/address",
        ),
        ("/interfaces/.../in-octets", "/statistics/in-octets"),
        ("/ietf-interfaces:interfaces/interface/ipv4/mtu", "/ietf-ip:ipv4/mtu"),
        ("/interfaces/interface/statistics", "/statistics"),
    ],
)
def test_paths(convert, path, expected):
    subscriptions, _, _ = convert(gnmic(path))
    assert subscriptions["s"][0] == INTERFACES + expected


@pytest.mark.parametrize(
    ("leaf", "settings", "period", "on_change", "note"),
    [
        ("", {}, 1000, {}, "no sample interval"),
        ("/oper-status", {"mode": "STREAM", "stream_mode": "TARGET_DEFINED"}, None, {}, ""),
        ("/counters", {"sample_interval": 5_000_000_000}, 500, None, ""),
        ("/counters", {"stream_mode": "sample", "sample_interval": "15ms"}, 10, None, "0.1 s"),
        ("/counters", {"stream_mode": "on-change"}, 1000, None, "trigger no change"),
        ("/enabled", {"updates_only": True}, None, {"sync-on-start": False}, ""),
        (
            "/oper-status",
            {"stream_mode": "sample", "suppress_redundant": True, "heartbeat_interval": "1h"},
            360_000,
            {},
            "becomes on-change",
        ),
        (
            "/counters",
            {"stream_mode": "sample", "sample_interval": "2s", "suppress_redundant": True},
            200,
            None,
            "suppress-redundant has no equivalent",
        ),
    ],
)
def test_modes_and_intervals(convert, leaf, settings, period, on_change, note):
    subscriptions, _, notes = convert(gnmic(STATE + leaf, **settings))
    trigger = subscriptions["s"][1]
    assert (trigger.get("periodic", {}).get("period"), trigger.get("on-change")) == (
        period,
        on_change,
    )
    assert note in notes


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (gnmic(STATE, mode="once"), "no ONCE mode"),
        (gnmic("/qos/interfaces"), "/qos/interfaces: not converted"),
        (gnmic("Cisco-IOS-XR-infra-statsd-oper:/infra-statistics"), "statistics: not converted"),
        (gnmic("/interfaces/interface[name=${PORT}]"), "variables are not expanded"),
        (gnmic("/interfaces/interface[name=eth0"), "expected key=value"),
        (gnmic("/interfaces/interface[id=1]"), "'id' is not a key"),
        (gnmic(), "it has no paths"),
    ],
)
def test_what_cannot_be_converted_is_listed(run, content, note):
    result = run(content)
    assert (result.exit_code, result.stdout) == (1, "")
    assert note in result.stderr and "no path converts" in result.stderr


def test_prefix_nested_subscriptions_defaults_and_qos(convert):
    subscriptions, [receiver], notes = convert(f"""
        subscribe-sample-interval: 3s
        subscriptions:
          ports:
            prefix: {STATE}
            qos: 32
            depth: 2
            stream-subscriptions:
              - {{paths: [counters], stream-mode: sample}}
              - {{paths: [oper-status, oper-status], stream-mode: on_change}}
    """)
    assert subscriptions == {
        "ports": (f"{INTERFACES}/statistics", {"periodic": {"period": 300}}),
        "ports-2": (f"{INTERFACES}/oper-status", {"on-change": {}}),
    }
    assert receiver["dscp"] == 32
    assert "no equivalent in Lite: depth" in notes
    assert "already sent by ports-2" in notes


def test_one_targets_subscriptions_can_be_chosen(convert):
    content = (SAMPLES / "gnmic.yaml").read_text().replace("[counters, links]", "[links]")
    subscriptions, _, notes = convert(content, "--target", "leaf1:57400")
    assert list(subscriptions) == ["links"]
    assert "not selected: counters, routing" in notes


def test_telegrafs_bare_variables_do_not_stop_the_conversion(convert):
    content = (SAMPLES / "telegraf.toml").read_text().replace('["leaf1:57400"]', "${ROUTERS}")
    assert list(convert(content)[0]) == ["counters", "links", "routing"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "not a gnmic or Telegraf"),
        ("password: s3cr3t\n", "no subscriptions"),
        ("a: 1\npassword: *s3cr3t\n", "line 2"),
        ("a: 1\npassword: 's3cr3t\n", "not valid YAML"),
        ("subscriptions:\n\ta: 1\n", "no tab"),
        ("subscriptions:\n  a: {}\n  a: {}\n", "line 3: 'a' is given twice"),
        ("[" * 5000, "nested too deeply"),
        ("[[inputs.gnmi]]\npassword = s3cr3t\n", "line 2"),
        ("[[inputs.cpu]]\n", "no [[inputs.gnmi]]"),
        (gnmic(STATE, sample_interval="ten"), "subscription s: sample-interval must be a duration"),
        (gnmic(STATE, stream_mode="onchange"), "did you mean 'on-change'"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_gets_its_cause_and_never_shows_a_password(run, content, cause):
    result = run(content)
    assert (result.exit_code, result.stdout) == (1, "")
    assert cause in result.stderr


def test_a_note_names_paths_and_leaves_so_that_they_cannot_be_mistaken(run):
    notes = run(gnmic("interface", prefix="/interfaces")).stderr
    assert "path /interfaces/interface: no equivalent" in notes
    assert "subinterface/state/ifindex" in notes and " state/ifindex" not in notes


@pytest.mark.parametrize(
    ("path", "target"),
    [
        ("openconfig:/system/memory/state/", "/openconfig-system:system/memory/state"),
        (
            f"{STATE}/counters/carrier-transitions",
            "/openconfig-interfaces:interfaces/interface/state/counters/carrier-transitions",
        ),
        (
            "/network-instances/network-instance[name=DEFAULT]/protocols/protocol[identifier=BGP]",
            f"{INSTANCE}[name='default']/protocols/protocol[identifier='openconfig-policy-types:BGP']",
        ),
    ],
)
def test_openconfig_with_no_ietf_equivalent_stays(convert, path, target):
    assert convert(gnmic(path))[0]["s"][0] == target

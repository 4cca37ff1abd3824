"""`convert` keeps models, secures its receiver, merges paths and points to standard ones."""

import json
import ssl
from pathlib import Path

import pytest
from click.testing import CliRunner

from support.agent import INTERFACES
from ypbridge.cli import main
from ypbridge.client.decode.paths import covers, parse_path, without_modules

OPENCONFIG = "/openconfig-interfaces:interfaces/interface"
COUNTERS = "/interfaces/interface/state/counters"


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(subscriptions, *arguments):
    tables = subscriptions if isinstance(subscriptions, dict) else {"s": {"paths": subscriptions}}
    Path("gnmic.json").write_text(json.dumps({"subscriptions": tables}))
    return CliRunner().invoke(main, ["convert", "gnmic.json", *arguments], catch_exceptions=False)


def convert(subscriptions, *arguments):
    result = run(subscriptions, *arguments)
    assert result.exit_code == 0, result.stderr
    Path("lite.json").write_text(result.stdout)
    assert CliRunner().invoke(main, ["check", "lite.json"]).exit_code == 0
    [telemetry] = json.loads(result.stdout).values()
    return telemetry["subscriptions"]["subscription"], result.stderr


def paths(entries):
    return [entry["target"]["path"] for entry in entries]


def test_keep_models_keeps_every_path_in_its_model():
    wanted = {
        COUNTERS: f"{OPENCONFIG}/state/counters",
        "/interfaces/interface[name=eth*]/ethernet": (
            f"{OPENCONFIG}[name=r'eth.*']/openconfig-if-ethernet:ethernet"
        ),
        "/interfaces": "/openconfig-interfaces:interfaces",
        "/system/memory": "/openconfig-system:system/memory",
        "/interfaces/interface/statistics": f"{INTERFACES}/statistics",
        "/ietf-system:system-state/clock": "/ietf-system:system-state/clock",
    }
    entries, notes = convert(list(wanted), "--keep-models")
    assert paths(entries) == list(wanted.values())
    assert [entry.get("description") for entry in entries[:2]] == [None, "Part of s"]
    assert "no equivalent" not in notes and "also send" not in notes


@pytest.mark.parametrize(
    "top",
    ["/ietf-interfaces:interfaces-state", "ietf-interfaces:/interfaces-state", "interfaces-state"],
)
def test_interfaces_state_is_mapped(top):
    entries, notes = convert([f"{top}/interface[name=lo]/statistics", f"{top}/interface/ipv4"])
    assert paths(entries) == [f"{INTERFACES}[name='lo']/statistics", f"{INTERFACES}/ietf-ip:ipv4"]
    assert "deprecated" in notes


@pytest.mark.parametrize("below", ["hold-time", "subinterfaces/subinterface[index=7]/state"])
def test_a_path_that_can_give_no_data_has_a_note(below):
    assert "will give no data" in convert([f"/interfaces/interface/{below}"])[1]


@pytest.mark.parametrize(
    ("path", "nearest"),
    [
        ("/interface[name=ethernet-1/*]/statistics", "state/counters"),
        ("/interface[name=*]/oper-state", "state/oper-status"),
        ("/srl_nokia-interfaces:interface/statistics/in-error-packets", "state/counters/in-errors"),
        ("/state/port[port-id=*]/statistics/out-octets", "state/counters/out-octets"),
        (
            "Cisco-IOS-XR-infra-statsd-oper:infra-statistics/interfaces/interface/latest"
            "/generic-counters/bytes-received",
            "state/counters/in-octets",
        ),
        ("/Cisco-IOS-XE-interfaces-oper:interfaces/interface/admin-status", "state/admin-status"),
        ("/System/intf-items/phys-items/PhysIf-list/dbgIfIn-items", "state/counters"),
        ("/junos/system/linecard/interface/", "state/counters"),
        ("eos_native:/Sysdb/interface/status/eth/phy", "state"),
        ("COUNTERS/Ethernet0/SAI_PORT_STAT_IF_IN_UCAST_PKTS", "state/counters/in-unicast-pkts"),
        ("/state/system/cpu", None),
        ("/qos/interfaces", None),
    ],
)
def test_a_vendors_interface_path_gets_the_nearest_standard_one(path, nearest):
    notes = run([path], "--keep-models").stderr
    suggested = notes.partition("the nearest standard path is ")[2].partition("\n")[0]
    assert suggested == (f"/interfaces/interface/{nearest}" if nearest else "")
    if nearest:
        assert run([suggested], "--keep-models").exit_code == 0


def test_dtls_makes_one_certificate_for_the_receiver_and_keeps_it():
    arguments = [COUNTERS], "--dtls", "--receiver", "[2001:DB8::9]:10003"
    [telemetry] = json.loads(run(*arguments).stdout).values()
    [receiver] = telemetry["receivers"]["receiver"]
    transport = receiver["ypbridge-transport:udp-notif-receiver"]
    assert transport["dtls"] == {"ca-file": "/etc/ypbridge/collector.crt"}
    ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain("collector.crt", "collector.key")
    assert Path("collector.key").stat().st_mode & 0o077 == 0
    first = Path("collector.crt").read_bytes()
    assert run(*arguments).exit_code == 0
    other = run([COUNTERS], "--dtls", "--receiver", "192.0.2.1:1")
    assert (other.exit_code, other.stdout) == (1, "")
    assert "2001:db8::9, but not 192.0.2.1" in other.stderr
    assert Path("collector.crt").read_bytes() == first


def test_a_failed_conversion_makes_no_certificate():
    assert run(["/qos"], "--dtls").exit_code == 1
    assert not list(Path().glob("collector.*"))


def selects(entries, name, *below):
    place = ("interfaces", ()), ("interface", (("name", name),)), *((n, ()) for n in below)
    return [e for e in entries if covers(without_modules(parse_path(paths([e])[0]).steps), place)]


@pytest.mark.parametrize("count", [130, 600])
def test_paths_that_differ_in_a_key_are_merged_and_select_the_same(count):
    names = [f"Eth1/{n}.0" for n in range(count)]
    tables = {
        "fast": {"paths": [f"/interfaces/interface[name={n}]/state/counters" for n in names]},
        "slow": {
            "paths": ["/interfaces/interface[name=lo]/state/counters"],
            "sample-interval": "1m",
        },
    }
    entries, notes = convert(tables)
    assert len(entries) < 12 and "paths are merged" in notes and "selects more" not in notes
    for name, period in [*((name, 1000) for name in names[::7]), ("lo", 6000)]:
        [entry] = selects(entries, name, "statistics")
        assert entry["update-trigger"]["periodic"]["period"] == period
    assert not selects(entries, "Eth1/1x0", "statistics") + selects(entries, names[0], "speed")


def test_paths_that_no_pattern_can_join_are_widened_with_a_note():
    top = "/network-instances/network-instance/protocols/protocol/bgp/neighbors"
    wanted = [
        f"{top.replace('ance/', f'ance[name=v{n}]/')}/neighbor[neighbor-address=192.0.2.{n}]/state"
        for n in range(130)
    ]
    entries, notes = convert(wanted)
    assert paths(entries) == [f"/openconfig-network-instance:{top[1:]}/neighbor/state"]
    assert "stands for 130 paths, and selects more" in notes


def test_what_cannot_be_merged_is_refused():
    result = run(
        {f"s{n}": {"paths": [COUNTERS], "sample-interval": f"{n}s"} for n in range(1, 131)}
    )
    assert (result.exit_code, result.stdout) == (1, "")
    assert "at most 128" in result.stderr


def test_a_bad_setting_spoils_only_its_own_subscription():
    tables = {
        "bad": {"paths": [COUNTERS], "sample-interval": "often"},
        "odd": {"paths": [COUNTERS], "stream-mode": "stream", "sample-interval": "20s"},
    }
    [entry], notes = convert(tables)
    assert (entry["name"], entry["update-trigger"]) == ("odd", {"periodic": {"period": 2000}})
    assert "not converted: subscription bad: sample-interval must be" in notes
    assert "stream is no stream-mode" in notes

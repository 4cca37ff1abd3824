"""LLDP, BGP and the platform from Redis, as a gNMI client sees them."""

import json
import struct
import subprocess

import pytest

from support import gnmi
from support.agent import subscription, telemetry, udp_receiver
from support.frr import routers
from support.secure_receivers import poll
from support.sonic import APPL, STATE, ports, troubles
from support.sources import HurriedClock
from ypbridge.engine.source import SourceUnavailable
from ypbridge.model.schema.library import bundled_file, bundled_folders
from ypbridge_sonic import SonicSource, follower

COMPONENTS = "/openconfig-platform:components/component"
PEERS = "/network-instances/network-instance/protocols/protocol/bgp/neighbors"
NEIGHBOR = {
    "lldp_rem_chassis_id_subtype": "4",
    "lldp_rem_chassis_id": "02:00:00:00:00:AA",
    "lldp_rem_port_id_subtype": "5",
    "lldp_rem_port_id": "Ethernet1/1",
    "lldp_rem_port_desc": " ",
    "lldp_rem_sys_name": "spine<1>",
    "lldp_rem_sys_cap_supported": "28 00",
    "lldp_rem_sys_cap_enabled": "08 00",
    "lldp_rem_man_addr": "192.0.2.7,2001:DB8::7",
    "lldp_rem_time_mark": "5",
}
OF_THE_HOST = {
    APPL: {"LLDP_LOC_CHASSIS": {"lldp_loc_sys_name": "leaf", "lldp_loc_man_addr": "192.0.2.1"}},
    STATE: {
        "TEMPERATURE_INFO|ASIC": {"temperature": "91.26", "high_threshold": "85.0"},
        "TEMPERATURE_INFO|Inlet": {"temperature": "N/A", "warning_status": "False"},
        "FAN_INFO|fan1": {"presence": "True", "status": "True", "speed": "40", "model": "N/A"},
        "FAN_INFO|fan2": {"presence": "True", "status": "False", "speed": "7200"},
        "PSU_INFO|PSU 1": {"presence": "true", "status": "true", "power": "102.5", "temp": "None"},
        "PSU_INFO|PSU 2": {"presence": "false", "status": "false", "power": "99.0"},
    },
}
OF_AN_ASIC = {
    APPL: {"LLDP_ENTRY_TABLE:Ethernet0": NEIGHBOR},
    STATE: {
        "NEIGH_STATE_TABLE|10.0.0.1": {"state": "Established", "peerType": "e-BGP"},
        "NEIGH_STATE_TABLE|FC00::2": {"state": "Idle (Admin)"},
        "TRANSCEIVER_INFO|Ethernet0": {
            "type": "QSFP28 or later",
            "manufacturer": "Optics Inc.     ",
            "connector": "MPO 1x12",
            "vendor_date": "2021-03-04 A1",
        },
        "TRANSCEIVER_DOM_SENSOR|Ethernet0": {
            "temperature": "30.9258",
            "voltage": "3.2824",
            "tx1power": "N/A",
            "rx1power": "-0.4871",
            "tx1bias": "6.7500",
            "rx2power": "-inf",
        },
        "TRANSCEIVER_DOM_SENSOR|Ethernet4": {"temperature": "20"},
    },
}


@pytest.fixture(params=["one ASIC", "several"])
def switch(request):
    """The host's Redis and that of the ASIC with Ethernet0, both filled."""
    several = request.param == "several"
    host, *_, asic = (
        request.getfixturevalue("asics") if several else [request.getfixturevalue("redis")] * 2
    )
    host.load(OF_THE_HOST)
    asic.load(OF_AN_ASIC)
    asic.load(ports(0))
    return host, asic


def short(values):
    """By the keys on its path and the path's last two names, each value."""
    found = {}
    for written, value in values.items():
        steps = gnmi.path(written).elem
        keys = [key.rpartition("types:")[2] for step in steps for key in step.key.values()]
        found[" ".join([*keys, "/".join(step.name for step in steps[-2:])])] = value
    return found


def components(source):
    entries = source.get(COMPONENTS).get("openconfig-platform:components", {})
    return {entry["name"]: entry for entry in entries.get("component", [])}


def test_the_platform_is_read_and_followed(switch, serve):
    host, asic = switch
    _, client = serve(host.file)
    stream = client.subscribe("/components")
    found = short(stream.sync())
    assert found.items() >= {
        ("ASIC temperature/instant", 91.3),
        ("ASIC temperature/alarm-status", True),
        ("ASIC temperature/alarm-threshold", 85),
        ("Chassis ASIC state/name", "ASIC"),
        ("Inlet state/oper-status", "openconfig-platform-types:INACTIVE"),
        ("fan1 state/oper-status", "openconfig-platform-types:ACTIVE"),
        ("fan2 state/oper-status", "openconfig-platform-types:INACTIVE"),
        ("fan2 state/speed", 7200),
        ("PSU 1 state/output-power", struct.pack("!f", 102.5)),
        ("PSU 2 state/empty", True),
        ("Ethernet0 state/vendor", "Optics Inc."),
        ("Ethernet0 state/form-factor", "openconfig-transport-types:QSFP28"),
        ("Ethernet0 state/connector-type", "openconfig-transport-types:MPO_CONNECTOR"),
        ("Ethernet0 state/mfg-date", "2021-03-04"),
        ("Ethernet0 temperature/instant", 30.9),
        ("Ethernet0 supply-voltage/instant", 3.28),
        ("Ethernet0 1 input-power/instant", -0.49),
        ("Ethernet0 1 laser-bias-current/instant", 6.75),
        ("Ethernet0 2 input-power/instant", -40),
    }
    absent = ("fan1 state/speed", "fan1 state/part-no", "PSU 2 state/output-power")
    assert not found.keys() & {*absent, "Ethernet0 1 output-power/instant", "Ethernet4 state/name"}

    host.cli(STATE, "HSET", "PSU_INFO|PSU 1", "power", "110.0")
    host.cli(STATE, "HSET", "TEMPERATURE_INFO|ASIC", "temperature", "60")
    (cooled,) = stream.until(lambda now: not short(now)["ASIC temperature/alarm-status"])
    assert all("[name=ASIC]" in path for path in gnmi.values(cooled))
    asic.cli(STATE, "DEL", "TRANSCEIVER_INFO|Ethernet0")
    stream.until(lambda now: not any("Ethernet0" in path for path in now))


def test_lldp_and_bgp_are_read_and_followed(switch, serve, receiver):
    host, asic = switch
    path = "/openconfig-lldp:lldp/interfaces/interface"
    config = telemetry([udp_receiver(receiver.port)], [subscription(target=path)])
    _, client = serve(host.file, config=config)
    (neighbor,) = receiver.collection()[0].entries["Ethernet0"]["neighbors"]["neighbor"]
    assert neighbor["state"] == {
        "id": neighbor["id"],
        "system-name": "spine<1>",
        "chassis-id": "02:00:00:00:00:aa",
        "chassis-id-type": "MAC_ADDRESS",
        "port-id": "Ethernet1/1",
        "port-id-type": "INTERFACE_NAME",
        "management-address": "192.0.2.7",
        "management-address-type": "ipV4",
    }
    assert neighbor["mgmt-addresses"]["mgmt-address"][1]["address"] == "2001:db8::7"
    assert [tuple(each["state"].values()) for each in neighbor["capabilities"]["capability"]] == [
        ("openconfig-lldp-types:MAC_BRIDGE", False),
        ("openconfig-lldp-types:ROUTER", True),
    ]
    assert client.once("/lldp/state/system-name") == {"/lldp/state/system-name": "leaf"}
    asic.cli(APPL, "HSET", "LLDP_ENTRY_TABLE:Ethernet0", "lldp_rem_time_mark", "15")
    asic.cli(APPL, "DEL", "LLDP_ENTRY_TABLE:Ethernet0")
    assert receiver.next().kind == "on-change-delete"

    stream = client.subscribe(PEERS)
    found = {path.removeprefix("default BGP BGP "): v for path, v in short(stream.sync()).items()}
    assert found.items() >= {
        ("10.0.0.1 state/session-state", "ESTABLISHED"),
        ("10.0.0.1 state/peer-type", "EXTERNAL"),
        ("fc00::2 state/session-state", "IDLE"),
        ("fc00::2 state/enabled", False),
    }
    asic.cli(STATE, "HSET", "NEIGH_STATE_TABLE|10.0.0.1", "state", "Active")
    assert list(gnmi.values(stream.next()).values()) == ["ACTIVE"]


def test_all_of_it_is_valid(switch, follow, tmp_path):
    source, document = follow(switch[0].file), {}
    for top in ("platform:components", "lldp:lldp", "network-instance:network-instances"):
        document |= source.get(f"/openconfig-{top}")
    assert len(document) == 3
    (file := tmp_path / "data.json").write_text(json.dumps(document))
    types = ("alarm", "lldp", "network-instance", "platform", "policy", "transport")
    names = {*SonicSource.modules, *(f"openconfig-{each}-types" for each in types)}
    modules = [bundled_file(name) for name in names if name.startswith("openconfig-")]
    folders = bundled_folders()
    command = ["yanglint", "-t", "get", *(f"--path={each}" for each in folders), *modules, file]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_malformed_row_is_left_out_and_logged_once(redis, follow, caplog):
    redis.load(OF_THE_HOST)
    redis.load({STATE: {"TEMPERATURE_INFO|Odd": {"temperature": "warm"}}})
    redis.cli(STATE, "SET", "FAN_INFO|fan9", "no hash")
    source = follow(redis.file)
    for warmth in ("warmer", "hot"):
        assert not components(source).keys() & {"Odd", "fan9"}
        redis.cli(STATE, "HSET", "TEMPERATURE_INFO|Odd", "temperature", warmth)
    assert len(components(source)) == 7
    assert (caplog.text.count("TEMPERATURE_INFO|Odd"), caplog.text.count("fan9")) == (1, 1)
    redis.cli(STATE, "HSET", "TEMPERATURE_INFO|Odd", "temperature", "-0.01")
    assert components(source)["Odd"]["state"]["temperature"] == {"instant": "0.0"}


def test_a_table_is_read_only_while_it_is_selected(redis, follow, monkeypatch):
    monkeypatch.setattr(follower, "IDLE_SECONDS", 0.2)
    redis.load(OF_THE_HOST)
    with redis.client() as client, client.monitor() as monitor:

        def commands_until_now():
            client.echo("now")
            lines = iter(lambda: monitor.next_command()["command"], "ECHO now")
            return " ".join(lines)

        source = follow(redis.file)
        source.collect()
        assert "_INFO" not in commands_until_now()
        assert "fan1" in components(source)
        read = commands_until_now()
        assert "HGETALL FAN_INFO|fan1" in read
        assert "LLDP" not in read
        poll(lambda: len(client.client_list("pubsub")) == 1)
    redis.cli(STATE, "DEL", "FAN_INFO|fan1")
    assert "fan1" not in components(source)


def test_a_reloaded_redis_deletes_nothing_that_comes_back(redis, follow):
    redis.load(OF_THE_HOST)
    redis.load(ports(0))
    clock = HurriedClock()
    source = follow(redis.file, clock=clock)
    before = components(source)
    redis.cli(STATE, "FLUSHDB")
    returning = {key: row for key, row in OF_THE_HOST[STATE].items() if key != "FAN_INFO|fan2"}
    for table in ("PSU", "FAN", "TEMPERATURE"):
        with pytest.raises(SourceUnavailable, match="filling again"):
            components(source)
        clock.ahead += follower.QUIET_SECONDS
        with pytest.raises(SourceUnavailable, match="filling again"):
            components(source)
        assert "Ethernet0" in source.collect()
        redis.load({STATE: {key: row for key, row in returning.items() if key.startswith(table)}})
    with pytest.raises(SourceUnavailable, match="filling again"):
        components(source)
    clock.ahead += follower.QUIET_SECONDS
    assert before.keys() - components(source).keys() == {"fan2"}


def test_an_asic_that_is_away_takes_only_its_own_components(asics, serve):
    host, first, _ = asics
    host.load(OF_THE_HOST)
    first.load(OF_AN_ASIC)
    agent, client = serve(host.file, "--source", "hardware")
    sampled = gnmi.on("/components/component/state/name", "SAMPLE", sample_interval=0.1)
    stream = client.subscribe(sampled)
    assert set(stream.sync().values()) >= {"OS", "ASIC", "Ethernet0"}
    first.stop()
    poll(lambda: str(first.file) in troubles(agent))
    host.cli(STATE, "HSET", "FAN_INFO|fan3", "presence", "True")
    stream.until(lambda now: "fan3" in now.values())
    later = {name for _ in range(6) for name in gnmi.values(stream.next()).values()}
    assert later >= {"Chassis", "OS", "ASIC"}
    assert "Ethernet0" not in later
    assert "Ethernet0" in stream.state.values()


def test_bgpd_itself_outranks_sonics_copy(redis, serve, tmp_path):
    with routers(tmp_path) as (near, _):
        (address,) = near.show("bgp summary")["ipv4Unicast"]["peers"]
        stale = {f"NEIGH_STATE_TABLE|{peer}": {"state": "Active"} for peer in (address, "10.0.0.1")}
        redis.load({STATE: stale})
        _, client = serve(redis.file, "--source", "bgp", "--frr-dir", near.run)
        assert short(client.once(f"{PEERS}/neighbor/state/session-state")) == {
            f"default BGP BGP {address} state/session-state": "ESTABLISHED",
            "default BGP BGP 10.0.0.1 state/session-state": "ACTIVE",
        }

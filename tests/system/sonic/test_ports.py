"""What the SONiC source reports of a real Redis."""

import json

import pytest
from pygnmi.client import gNMIclient

from support.agent import subscription, telemetry, udp_receiver
from support.netns import add_veth, free_port, ip
from support.paths import shared
from support.sonic import APPL, CONFIG, COUNTERS, STATE, ports
from support.sources import assert_valid

IPV4, IPV6 = "ietf-ip:ipv4", "ietf-ip:ipv6"
LAG = {
    "LAG_TABLE:PortChannel1": {"admin_status": "up", "oper_status": "up", "mtu": "9100"},
    "LAG_MEMBER_TABLE:PortChannel1:Ethernet0": {"status": "enabled"},
    "LAG_MEMBER_TABLE:PortChannel1:Ethernet4": {"status": "enabled"},
}


def counters(entry):
    return {leaf: n for leaf, n in entry["statistics"].items() if leaf != "discontinuity-time"}


def test_sonics_own_test_data_is_read_and_valid(redis, follow, tmp_path):
    files = {APPL: "appl", CONFIG: "config", STATE: "state", COUNTERS: "counters"}
    data = {n: json.loads(shared(f"data/sonic/{f}_db.json").read_text()) for n, f in files.items()}
    redis.load(data)
    entries = follow(redis.file).collect()
    assert_valid(entries, tmp_path)
    tables = ("PORT|", "PORTCHANNEL|", "PORT_TABLE:", "LAG_TABLE:")
    keys = [*data[CONFIG], *data[APPL]]
    names = {key.removeprefix(t) for key in keys for t in tables if key.startswith(t)}
    assert set(entries) == {"lo", *names}
    assert len({entry["if-index"] for entry in entries.values()}) == len(entries)
    first = entries["Ethernet0"]
    assert (first["admin-status"], first["oper-status"]) == ("up", "down")
    assert (first["description"], first["speed"]) == ("ARISTA01T2:Ethernet1", "25000000000")
    assert first[IPV4]["address"] == [{"ip": "14.14.0.1", "prefix-length": 24, "origin": "static"}]
    assert counters(first).items() >= {"in-octets": "800", "in-discards": 100}.items()
    assert entries["Ethernet16"]["last-change"] == "2025-01-20T00:04:42.000000Z"
    assert entries["Ethernet112"]["speed"] == "40000000000"
    assert entries["Ethernet100"]["admin-status"] == "down"
    assert entries["Ethernet100"]["oper-status"] == "unknown"
    lag = entries["PortChannel0002"]
    assert (lag["type"], lag["lower-layer-if"]) == ("iana-if-type:ieee8023adLag", ["Ethernet116"])
    assert lag[IPV6]["address"][0]["ip"] == "fc00::75"
    assert lag["phys-address"] == "52:54:00:f2:e1:23"
    assert counters(lag)["in-octets"] == "608985"


def test_markers_and_odd_values_are_ordinary(redis, follow, tmp_path):
    redis.load(ports(0))
    odd = {"speed": "N/A", "mtu": "", "oper_status": "not present", "description": b"<\xff\x01>"}
    applied = {
        "PORT_TABLE:PortConfigDone": {"count": "2"},
        "PORT_TABLE:PortInitDone": {"lanes": "0"},
        "_PORT_TABLE:Ethernet8": {"mtu": "1500"},
        "PORT_TABLE:Ethernet4": odd,
        "PORT_TABLE:Ethernet0": {"last_up_time": "never", "mtu": "70000"},
        "INTF_TABLE:Ethernet0": {"NULL": "NULL"},
        "INTF_TABLE:Ethernet0:FC00:0::1/126": {"family": "IPv6"},
        "INTF_TABLE:Ethernet0:fe80::1%0/64": {"family": "IPv6"},
        "INTF_TABLE:Ethernet0:300.0.0.1/8": {"family": "IPv4"},
        "LAG_MEMBER_TABLE:PortChannel9:Ethernet0": {"status": "enabled"},
    }
    values = {"IN_ERRORS": 2**32 + 7, "IN_DISCARDS": "", "OUT_OCTETS": "N/A", "OUT_ERRORS": -1}
    sai = {"COUNTERS:oid:0": {f"SAI_PORT_STAT_IF_{name}": n for name, n in values.items()}}
    redis.load({APPL: applied, COUNTERS: sai, STATE: {"PORT_TABLE|Ethernet0": {"speed": "N/A"}}})
    redis.cli(APPL, "SET", "PORT_TABLE:Ethernet12", "not a hash")
    entries = follow(redis.file).collect()
    assert_valid(entries, tmp_path)
    assert set(entries) == {"lo", "Ethernet0", "Ethernet4"}
    assert counters(entries["Ethernet0"]) == {"in-octets": "1000", "in-errors": 7}
    assert entries["Ethernet0"]["speed"] == "100000000000"
    assert [row["ip"] for row in entries["Ethernet0"][IPV6]["address"]] == ["fc00::1"]
    assert entries["Ethernet4"]["oper-status"] == "not-present"
    assert entries["Ethernet4"]["description"] == r"<\xff\x01>"
    assert not entries["Ethernet4"].keys() & {"speed", IPV4, IPV6}


def test_the_kernel_fills_in_only_what_redis_lacks(redis, follow, tmp_path):
    add_veth("Ethernet0", "eth0")
    ip("link add Bridge type bridge")
    ip("link set Ethernet0 alias kernel master Bridge")
    ip("neigh add 192.0.2.9 lladdr 02:00:00:00:00:09 dev Ethernet0")
    redis.load({APPL: {"PORT_TABLE:Ethernet0": {"oper_status": "testing", "mtu": "9100"}}})
    switch = follow(redis.file)
    entries = switch.collect()
    assert_valid(entries, tmp_path)
    port = entries["Ethernet0"]
    assert (port["oper-status"], port[IPV4]["mtu"]) == ("testing", 9100)
    assert (port["description"], port["higher-layer-if"]) == ("kernel", ["Bridge"])
    assert [neighbor["ip"] for neighbor in port[IPV4]["neighbor"]] == ["192.0.2.9"]
    assert (counters(port), port.get("speed")) == ({}, None)
    assert (counters(entries["eth0"])["in-octets"], entries["eth0"]["speed"]) == ("0", str(10**10))
    ip("neigh del 192.0.2.9 dev Ethernet0")
    switch.until(lambda now: "neighbor" not in now["Ethernet0"][IPV4])


def test_a_port_channel_follows_its_members(redis, follow):
    redis.load(ports(0, 4))
    switch = follow(redis.file)
    redis.load({APPL: LAG})
    switch.until(lambda now: now["PortChannel1"]["speed"] == "200000000000")
    entries = switch.collect()
    assert counters(entries["PortChannel1"]) == {"in-octets": "2004"}
    assert entries["Ethernet4"]["higher-layer-if"] == ["PortChannel1"]
    redis.cli(APPL, "HSET", "PORT_TABLE:Ethernet0", "oper_status", "down")
    switch.until(lambda now: now["PortChannel1"]["speed"] == "100000000000")
    redis.cli(APPL, "DEL", "LAG_MEMBER_TABLE:PortChannel1:Ethernet4")
    switch.until(lambda now: "higher-layer-if" not in now["Ethernet4"])
    assert switch.collect()["PortChannel1"]["lower-layer-if"] == ["Ethernet0"]
    redis.cli(APPL, "DEL", "LAG_TABLE:PortChannel1")
    switch.until(
        lambda now: "PortChannel1" not in now and "higher-layer-if" not in now["Ethernet0"]
    )


def test_counters_are_fresh_trigger_nothing_and_mark_a_reset(redis, follow):
    redis.load(ports(0))
    switch = follow(redis.file)
    since = switch.entries["Ethernet0"]["statistics"]["discontinuity-time"]

    def count(octets):
        redis.cli(COUNTERS, "HSET", "COUNTERS:oid:0", "SAI_PORT_STAT_IF_IN_OCTETS", str(octets))

    count(2000)
    statistics = switch.collect()["Ethernet0"]["statistics"]
    assert statistics == {"discontinuity-time": since, "in-octets": "2000"}
    assert switch.changes == []
    count(3000)
    redis.cli(APPL, "HSET", "PORT_TABLE:Ethernet0", "oper_status", "down")
    switch.until(lambda now: now["Ethernet0"]["last-change"] > since)
    assert [counters(entry) for _, entry in switch.changes] == [{"in-octets": "3000"}]
    count(5)
    assert switch.collect()["Ethernet0"]["statistics"]["discontinuity-time"] > since


def test_it_only_reads_and_drains_a_storm(redis, follow):
    redis.load(ports(*range(64)))
    redis.load({APPL: {f"ROUTE_TABLE:10.0.{n}.0/24": {"nexthop": ""} for n in range(3000)}})
    with redis.client() as client:
        client.config_resetstat()
        switch = follow(redis.file)
        assert len(switch.collect()) == 65
        used = {name.removeprefix("cmdstat_") for name in client.info("commandstats")}
        assert {name.partition("|")[0] for name in used} <= {
            *("scan", "hgetall", "hmget", "exists", "psubscribe", "ping"),
            *("select", "client", "config"),
        }
        assert "config|set" not in used
        with client.pipeline(transaction=False) as storm:
            for n in range(10_000):
                storm.hset(f"PORT_TABLE:Ethernet{n % 64}", "description", n)
            storm.execute()
        switch.until(lambda now: now["Ethernet15"]["description"] == "9999")
        switch.collect()
        assert [int(each["omem"]) for each in client.client_list("pubsub")] == [0]


def test_several_asics_and_split_instances(make_redis, follow):
    host, first, late = (make_redis(name) for name in ("redis", "redis0", "redis1"))
    apart = make_redis("apart", numbers=(1, 9, 3, 5))
    first.layout["INSTANCES"]["apart"] = apart.layout["INSTANCES"]["redis"]
    first.layout["DATABASES"]["COUNTERS_DB"] |= {"instance": "apart", "id": 9}
    first.file.write_text(json.dumps(first.layout))
    includes = [{"include": "../../redis/sonic-db/database_config.json"}] + [
        {"namespace": f"asic{n}", "include": f"../../redis{n}/sonic-db/database_config.json"}
        for n in (0, 1)
    ]
    index = host.file.with_name("database_global.json")
    index.write_text(json.dumps({"INCLUDES": includes}))
    late.file.unlink()
    for server in (host, first, apart):
        server.start()
    first.load(ports(0) | {COUNTERS: {}})
    apart.load({COUNTERS: ports(0)[COUNTERS]})
    switch = follow(host.file)
    assert counters(switch.collect()["Ethernet0"]) == {"in-octets": "1000"}
    late.start()
    late.load(ports(64))
    late.file.write_text(json.dumps(late.layout))
    switch.until(lambda now: now["Ethernet64"]["statistics"]["in-octets"] == "1064")
    assert set(follow(index).collect()) == {"lo", "Ethernet0", "Ethernet64"}


# pygnmi's reader thread raises when its own channel is closed.
@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_change_with_redis_cli_reaches_lite_and_gnmi(redis, receiver, start_agent):
    redis.load(ports(0, 4))
    port = free_port()
    start_agent(
        *("--source", "sonic", "--sonic-db", redis.file),
        *("--gnmi", f"127.0.0.1:{port}", "--insecure"),
        config=telemetry([udp_receiver(receiver.port)], [subscription()]),
    )
    receiver.collection()
    assert set(receiver.mirror.entries) == {"lo", "Ethernet0", "Ethernet4"}
    assert receiver.mirror.entries["Ethernet4"]["statistics"]["in-octets"] == "1004"
    path = "interfaces/interface[name=Ethernet4]/state/oper-status"
    with gNMIclient(("127.0.0.1", port), insecure=True) as client:
        wanted = [{"path": f"openconfig:/{path}", "mode": "on_change"}]
        stream = client.subscribe2({"subscription": wanted, "mode": "stream", "encoding": "proto"})
        assert stream.get_update(30)["update"]["update"] == [{"path": path, "val": "UP"}]
        redis.cli(APPL, "HSET", "PORT_TABLE:Ethernet4", "oper_status", "down")
        assert stream.get_update(30)["update"]["update"] == [{"path": path, "val": "DOWN"}]
        stream.close()
    assert receiver.until("on-change-update").entries["Ethernet4"]["oper-status"] == "down"
    redis.cli(CONFIG, "DEL", "PORT|Ethernet0")
    redis.cli(APPL, "DEL", "PORT_TABLE:Ethernet0")
    assert receiver.until("on-change-delete").deleted == ["Ethernet0"]

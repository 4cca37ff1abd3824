"""sonic-gnmi's requests, each on a switch with one ASIC and on one with two."""

import json
import os
import re
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest
from pygnmi.spec.v080 import gnmi_pb2

from support import gnmi
from support.agent import Agent
from support.gnmi import refusal
from support.netns import free_port
from support.sonic import APPL, CONFIG, COUNTERS, STATE, SonicRedis
from support.sonic_gnmi import (
    GONE,
    HEADROOM,
    OCTETS,
    WATERMARK,
    content,
    get,
    get_response,
    next_other_than,
    path,
    poll,
    port_counters,
    queue_counters,
    subscribe,
    tables,
    until_sync,
)

UP = {"mtu": "9100", "oper_status": "up"}
DOWN = UP | {"oper_status": "down"}


@pytest.fixture(scope="module", params=["one ASIC", "two ASICs"])
def running(request, tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("switch"), free_port()
    names = ["localhost"] if request.param == "one ASIC" else ["localhost", "asic0", "asic1"]
    with tempfile.TemporaryDirectory() as sockets:
        servers = [SonicRedis(folder / name, Path(sockets, name)) for name in names]
        if names[1:]:
            includes = [{"include": str(server.file)} for server in servers]
            for include, name in zip(includes[1:], names[1:], strict=True):
                include["namespace"] = name
            index = servers[0].file.with_name("database_global.json")
            index.write_text(json.dumps({"INCLUDES": includes}))
        try:
            for server in servers:
                server.start()
            arguments = "--source", "sonic", "--sonic-db", servers[0].file
            arguments += "--sonic-table", "CONFIG_DB/VLAN", "--gnmi", f"127.0.0.1:{port}"
            with Agent(folder, *arguments, "--insecure", config={}) as agent:
                yield agent, port, servers, names[-1]
        finally:
            for server in servers:
                server.stop()


@pytest.fixture
def switch(running):
    """Has Ethernet0 and Ethernet4. `redis`, `asic` and `suffix` are those of the latter."""
    agent, port, servers, asic = running
    for server in servers:
        for database in (APPL, COUNTERS, CONFIG, STATE):
            with server.client(database) as client:
                client.delete("no key", *client.keys())
    servers[len(servers) // 2].load(tables(0))
    servers[-1].load(tables(4))
    suffix = "" if asic == "localhost" else f"/{asic}"
    with gnmi.Client(port) as client:
        yield SimpleNamespace(
            agent=agent, client=client, redis=servers[-1], asic=asic, suffix=suffix
        )


def queues(n, name):
    rows = {f"{name}:{queue}": queue_counters(n, queue) for queue in (0, 3)}
    return rows | {f"{name}:3:periodic": {WATERMARK: "77"}}


VIRTUAL = {
    "COUNTERS/Ethernet4": port_counters(4),
    "COUNTERS/etp4\\/1": port_counters(4),
    f"COUNTERS/Ethernet0/{OCTETS}": "1000",
    "COUNTERS/Ethernet*": {"etp0/1": port_counters(0), "etp4/1": port_counters(4)},
    f"COUNTERS/Ethernet*/{OCTETS}": {"etp0/1": {OCTETS: "1000"}, "etp4/1": {OCTETS: "1004"}},
    "INTERFACE_COUNTERS": {"Ethernet0": port_counters(0), "Ethernet4": port_counters(4)},
    "COUNTERS/Ethernet4/Queues": queues(4, "Ethernet4"),
    "COUNTERS/etp4\\/1/Queues": queues(4, "etp4/1"),
    "COUNTERS/Ethernet*/Queues": queues(0, "etp0/1") | queues(4, "etp4/1"),
    "COUNTERS/Ethernet4/Pfcwd": {"Ethernet4:3": queue_counters(4, 3)},
    "COUNTERS/Ethernet*/Pfcwd": {f"etp{n}/1:3": queue_counters(n, 3) for n in (0, 4)},
    "PERIODIC_WATERMARKS/Ethernet4/PriorityGroups": {"Ethernet4:0": {HEADROOM: "4"}},
    "PERIODIC_WATERMARKS/Ethernet*/PriorityGroups": {
        f"etp{n}/1:0": {HEADROOM: str(n)} for n in (0, 4)
    },
    "RATES/Ethernet*": {"etp0/1": {"RX_BPS": "0.5"}, "etp4/1": {"RX_BPS": "4.5"}},
    "RATES/etp4\\/1/RX_BPS": "4.5",
}


def test_virtual_paths_in_every_mode(switch):
    client, expected = (
        switch.client,
        dict(zip(map(str, map(path, VIRTUAL)), VIRTUAL.values(), strict=True)),
    )

    def by_path(notifications):
        assert {each.prefix.target for each in notifications} == {"COUNTERS_DB"}
        return {str(each.update[0].path): content(each) for each in notifications}

    assert by_path(get_response(client, "COUNTERS_DB", *VIRTUAL).notification) == expected
    for mode in ("ONCE", "POLL", "SAMPLE", "ON_CHANGE"):
        stream = subscribe(client, "COUNTERS_DB", *VIRTUAL, mode=mode)
        assert by_path(list(iter(stream.next, None))) == expected, mode


def test_tables_keys_and_fields(switch):
    client, suffix = switch.client, switch.suffix
    switch.redis.load({STATE: {"VLAN_MEMBER_TABLE|Vlan1|Ethernet4": {"state": '100% "ok"'}}})
    switch.redis.load({APPL: {"ROUTE_TABLE:::/0": {"nexthop": "fc00::1"}}})
    for database, written, expected in (
        ("APPL_DB", "PORT_TABLE/Ethernet4", UP),
        ("APPL_DB", "PORT_TABLE/Ethernet4/mtu", "9100"),
        ("APPL_DB", "PORT_TABLE/Ethernet4*/mtu", {"Ethernet4": {"mtu": "9100"}}),
        ("APPL_DB", "ROUTE_TABLE/::\\/0", {"nexthop": "fc00::1"}),
        ("APPL_DB", "LAG_TABLE", {}),
        ("STATE_DB", "VLAN_MEMBER_TABLE", {"Vlan1|Ethernet4": {"state": '100% "ok"'}}),
        ("STATE_DB", "VLAN_MEMBER_TABLE/Vlan1/Ethernet4", {"state": '100% "ok"'}),
        ("STATE_DB", "VLAN_MEMBER_TABLE/Vlan1/Ethernet4/state", '100% "ok"'),
        ("COUNTERS_DB", "COUNTERS_PORT_NAME_MAP/Ethernet4", "oid:0x14"),
        ("COUNTERS_DB", "COUNTERS/oid:0x14", port_counters(4)),
        ("COUNTERS_DB", f"COUNTERS:oid:0x14/{OCTETS}", "1004"),
    ):
        assert get(client, database + suffix, written) == expected, written
    assert get(client, f"COUNTERS_DB{suffix}", "COUNTERS_PORT_NAME_MAP")["Ethernet4"] == "oid:0x14"
    assert get(client, f"COUNTERS_DB{suffix}", "COUNTERS")["oid:0x243"] == queue_counters(4, 3)
    assert ("Ethernet4" in get(client, "APPL_DB", "PORT_TABLE")) == (not suffix)
    (reply,) = get_response(client, f"APPL_DB{suffix}", "PORT_TABLE/Ethernet4/mtu").notification
    assert reply.update[0].val.WhichOneof("value") == "string_val"
    for missing in ("PORT_TABLE/Ethernet9", "PORT_TABLE/Ethernet4/colour"):
        assert refusal(get, client, f"APPL_DB{suffix}", missing)[0] == "NOT_FOUND"
    assert refusal(get, client, "COUNTERS_DB", "COUNTERS/Ethernet9/Queues")[0] == "NOT_FOUND"


def test_the_origin_sonic_db(switch):
    client, top = switch.client, f"CONFIG_DB/{switch.asic}/VLAN"
    switch.redis.load(
        {CONFIG: {"VLAN|Vlan1": {"members@": "a,b", "mtu": 1}, "VLAN|Vlan2": {"NULL": "NULL"}}}
    )
    rows = {"Vlan1": {"members": ["a", "b"], "mtu": "1"}, "Vlan2": {}}
    assert get(client, "sonic-db", top) == rows
    assert get(client, "sonic-db", f"{top}/Vlan1/members") == ["a", "b"]
    (reply,) = get_response(client, "sonic-db", f"{top}/Vlan1/mtu").notification
    assert reply.update[0].val.json_ietf_val == b'"1"'
    assert reply.update[0].path == path(f"{top}/Vlan1/mtu", "sonic-db")
    stream = subscribe(client, "sonic-db", top)
    assert until_sync(stream) == [rows]
    switch.redis.cli(CONFIG, "DEL", "VLAN|Vlan1")
    assert list(stream.next().delete) == [path(f"{top}/Vlan1", "sonic-db")]


@pytest.mark.parametrize("more", [0, 100], ids=["small", "large"])
def test_on_change_of_a_table(switch, more):
    redis, target = switch.redis, f"STATE_DB{switch.suffix}"
    rows = {f"10.0.0.{n}": {"state": "Idle", "peerType": "e-BGP"} for n in range(2 + more)}
    redis.load({STATE: {f"NEIGH_STATE_TABLE|{key}": row for key, row in rows.items()}})
    stream = subscribe(switch.client, target, "NEIGH_STATE_TABLE")
    assert until_sync(stream) == [rows]
    redis.cli(STATE, "HSET", "NEIGH_STATE_TABLE|10.0.0.0", "state", "Idle")
    redis.cli(STATE, "HSET", "NEIGH_STATE_TABLE|10.0.0.1", "state", "Established")
    assert content(stream.next()) == {"10.0.0.1": {"state": "Established", "peerType": "e-BGP"}}
    redis.cli(STATE, "HDEL", "NEIGH_STATE_TABLE|10.0.0.1", "peerType")
    assert content(stream.next()) == {"10.0.0.1": {"state": "Established"}}
    redis.cli(STATE, "DEL", *(f"NEIGH_STATE_TABLE|{key}" for key in rows))
    gone = []
    while len(gone) < len(rows):
        gone += content(stream.next()).items()
    assert dict(gone) == {key: {} for key in rows}
    redis.cli(STATE, "HSET", "NEIGH_STATE_TABLE|fc00::1", "state", "Active")
    assert content(stream.next()) == {"fc00::1": {"state": "Active"}}


def test_on_change_of_a_key_and_a_field(switch):
    client, redis, target = switch.client, switch.redis, f"APPL_DB{switch.suffix}"
    key = subscribe(client, target, "PORT_TABLE/Ethernet8")
    field = subscribe(client, target, "PORT_TABLE/Ethernet4/oper_status")
    assert (until_sync(key), until_sync(field)) == ([{}], ["up"])
    redis.load({APPL: {"PORT_TABLE:Ethernet4": {"mtu": "1500"}, "PORT_TABLE:Ethernet8": DOWN}})
    assert content(key.next()) == DOWN
    redis.cli(APPL, "HSET", "PORT_TABLE:Ethernet4", "oper_status", "down")
    assert content(field.next()) == "down"
    redis.cli(APPL, "DEL", "PORT_TABLE:Ethernet4", "PORT_TABLE:Ethernet8")
    assert (content(key.next()), content(field.next())) == (GONE, "")


def test_counters_are_followed_in_every_stream(switch):
    client, star = switch.client, f"COUNTERS/Ethernet*/{OCTETS}"
    one = subscribe(client, "COUNTERS_DB", f"COUNTERS/Ethernet4/{OCTETS}")
    changes = subscribe(client, "COUNTERS_DB", star)
    samples = subscribe(client, "COUNTERS_DB", star, mode="SAMPLE")
    news = subscribe(client, "COUNTERS_DB", star, mode="SAMPLE", updates_only=True)
    assert until_sync(one) == ["1004"]
    assert [until_sync(each) for each in (changes, samples, news)] == [[VIRTUAL[star]]] * 3
    assert (content(samples.next()), content(news.next())) == (VIRTUAL[star], {})
    switch.redis.cli(COUNTERS, "HSET", "COUNTERS:oid:0x14", OCTETS, "5")
    moved = {"etp4/1": {OCTETS: "5"}}
    assert (content(one.next()), content(changes.next())) == ("5", moved)
    assert next_other_than(samples, VIRTUAL[star]) == VIRTUAL[star] | moved
    assert next_other_than(news, {}) == moved


def test_polls_follow_names_and_aliases(switch):
    redis = switch.redis
    stream = subscribe(switch.client, "COUNTERS_DB", "COUNTERS/etp8\\/1", mode="POLL")
    star = subscribe(switch.client, "COUNTERS_DB", "RATES/Ethernet*", mode="POLL")
    assert (until_sync(stream), until_sync(star)) == ([], [VIRTUAL["RATES/Ethernet*"]])
    redis.load(tables(8))
    assert poll(stream) == [port_counters(8)]
    redis.cli(COUNTERS, "HSET", "COUNTERS:oid:0x18", OCTETS, "N/A")
    assert poll(stream) == [port_counters(8) | {OCTETS: "N/A"}]
    redis.cli(CONFIG, "DEL", "PORT|Ethernet4")
    redis.cli(COUNTERS, "HDEL", "COUNTERS_PORT_NAME_MAP", "Ethernet8")
    assert (poll(stream), poll(stream)) == ([GONE], [])
    assert poll(star) == [{"etp0/1": {"RX_BPS": "0.5"}, "Ethernet4": {"RX_BPS": "4.5"}}]


def test_others(switch):
    def other(written):
        return get(switch.client, "OTHERS", written)

    total = re.search(r"MemTotal: +(\d+)", Path("/proc/meminfo").read_text())[1]
    assert other("proc/meminfo")["mem_total"] == int(total)
    assert (
        0
        <= float(Path("/proc/uptime").read_text().split()[0]) - other("proc/uptime")["total"] + 30
        < 60
    )
    assert other("proc/loadavg").keys() >= {"last1min", "last15min", "process_total", "last_pid"}
    assert other("proc/stat")["cpu_all"]["id"] == "cpu"
    assert other("osversion/build")["build_version"] == "sonic.NA"
    stream = subscribe(switch.client, "OTHERS", "platform/cpu", mode="SAMPLE")
    for usage in (*until_sync(stream), content(stream.next())):
        assert len(usage["cpus"]) == os.cpu_count()
        assert usage["cpu_all"].pop("id") == "cpu"
        assert list(usage["cpu_all"]) == ["100ms", "1s", "5s", "1min", "5min"]
        assert all(0 <= share <= 100 for share in usage["cpu_all"].values())


def test_refusals_say_why(switch):
    client = switch.client
    for target, written, words in (
        ("EVENTS", "all", "EVENTS is not served"),
        ("SHOW", "interfaces/counters", "SHOW is not served"),
        ("CONFIG_DB", "PORT", "--sonic-table CONFIG_DB/PORT"),
        ("sonic-db", "CONFIG_DB/localhost/TACPLUS/global", "--sonic-table CONFIG_DB/TACPLUS"),
        ("sonic-db", "CONFIG_DB/localhost", "name a table"),
        ("APPL_DB", "PORT_TABEL", "did you mean 'PORT_TABLE'"),
        ("APPL_DB", "ROUTE_TABLE", "only the keys 0.0.0.0/0, ::/0"),
        ("OTHERS", "proc/self", "proc/uptime"),
    ):
        code, reason = refusal(get, client, target, written)
        assert code == "UNIMPLEMENTED" and words in reason, reason
        assert subscribe(client, target, written, mode="SAMPLE").end() == (code, reason)
    assert "no ASIC 'asic7'" in refusal(get, client, "sonic-db", "APPL_DB/asic7/PORT_TABLE")[1]
    assert (
        "shortest is 1 s"
        in subscribe(client, "APPL_DB", "PORT_TABLE", mode="SAMPLE", seconds=0.5).end()[1]
    )
    assert (
        "use SAMPLE or"
        in subscribe(client, "APPL_DB", "PORT_TABLE", mode="TARGET_DEFINED").end()[1]
    )
    assert "use SAMPLE" in subscribe(client, "OTHERS", "proc/stat").end()[1]
    removal = gnmi_pb2.SetRequest(delete=[path("CONFIG_DB/localhost/VLAN", "sonic-db")])
    code, reason = refusal(client.call, "Set", removal)
    assert code == "UNIMPLEMENTED" and "Set is not served" in reason
    switch.agent.wait_for_log("EVENTS is not served")


def test_a_target_with_yang_paths_is_only_echoed(switch):
    written = f"{gnmi.IETF}[name=Ethernet4]/oper-status"
    (reply,) = switch.client.get_response(written, prefix={"target": "COUNTERS_DB"}).notification
    assert (reply.prefix.target, gnmi.values(reply)) == ("COUNTERS_DB", {written: "up"})
    everything = switch.client.get("/", prefix={"target": "APPL_DB"})
    assert everything and not [each for each in everything if each.startswith("/ypbridge-sonic")]

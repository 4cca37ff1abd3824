"""SONiC's tables as YANG data: on the other protocols, under access rules, and through outages."""

import json
import re
import signal
import subprocess

import pytest

from support import gnmi, netconf
from support.agent import subscription, telemetry, udp_receiver, ypbridge
from support.gnmi import refusal
from support.lite import UdpReceiver
from support.netns import free_port
from support.repository import eventually
from support.sonic import APPL, CONFIG, COUNTERS, STATE
from support.sonic_gnmi import (
    OCTETS,
    content,
    get,
    next_other_than,
    poll,
    port_counters,
    subscribe,
    tables,
    until_sync,
)
from ypbridge.auth.state import StateDir
from ypbridge.auth.users import Users

TABLE = "/ypbridge-sonic:sonic/table"
NAMESPACE = "urn:ypbridge:yang:ypbridge-sonic"
UP = {"mtu": "9100", "oper_status": "up"}


@pytest.fixture(params=["redis", "asics"])
def switch(request):
    """The host's server; the one with Ethernet4, and its name. Ethernet0 may be on another."""
    servers = request.getfixturevalue(request.param)
    servers = servers if isinstance(servers, list) else [servers]
    servers[len(servers) // 2].load(tables(0))
    servers[-1].load(tables(4))
    return servers[0], servers[-1], "asic1" if servers[1:] else "localhost"


def fields_in(value):
    """Every field, by name, anywhere in a piece of JSON."""
    if isinstance(value, dict) and "name" in value and value.keys() & {"value", "counter"}:
        return [(value["name"], value.get("value", value.get("counter")))]
    below = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return [field for each in below for field in fields_in(each)]


def calls(server, command):
    found = re.search(rf"cmdstat_{command}:calls=(\d+)", server.cli(APPL, "INFO", "commandstats"))
    return int(found[1]) if found else 0


def test_lite_carries_rows_and_their_changes(switch, serve):
    host, redis, asic = switch
    with UdpReceiver() as counters, UdpReceiver() as states:
        one_field = f"{TABLE}[name='COUNTERS',view='port']/row/field[name='{OCTETS}']"
        config = telemetry(
            [udp_receiver(counters.port), udp_receiver(states.port, "states")],
            [
                subscription("counters", one_field, period=20),
                subscription(
                    "states", f"{TABLE}[database='APPL_DB',name='PORT_TABLE']", to=["states"]
                ),
            ],
        )
        serve(host.file, config=config)
        first = fields_in([part.updates for part in counters.collection()])
        assert sorted(first) == [(OCTETS, "1000"), (OCTETS, "1004")]
        redis.cli(COUNTERS, "HSET", "COUNTERS:oid:0x14", OCTETS, "5")
        counters.until(lambda message: (OCTETS, "5") in fields_in(message.updates))
        assert fields_in([part.updates for part in states.collection()]) == [*UP.items()] * 2
        redis.cli(APPL, "HSET", "PORT_TABLE:Ethernet4", "oper_status", "down")
        change = states.until("on-change-update")
        assert ("oper_status", "down") in fields_in(change.updates)
        assert f"asic='{asic}'" in change.targets[0]
        redis.cli(APPL, "DEL", "PORT_TABLE:Ethernet0", "PORT_TABLE:Ethernet4")
        states.until("on-change-delete")


def test_gnmi_has_them_under_yang_paths(switch, serve):
    host, redis, asic = switch
    _, client = serve(host.file)
    row = f"{TABLE}[asic={asic}][database=COUNTERS_DB][name=COUNTERS][view=port]/row[key=Ethernet4]"
    counter = f"{row}/field[name={OCTETS}]/counter"
    assert client.once(counter) == {counter: 1004}
    whole = client.get(row)
    assert (whole[f"{row}/alias"], whole[counter]) == ("etp4/1", "1004")
    row = f"{TABLE}[asic={asic}][database=APPL_DB][name=PORT_TABLE][view=raw]/row[key=Ethernet4]"
    stream = client.subscribe(row)
    assert stream.sync()[f"{row}/field[name=mtu]/value"] == "9100"
    redis.cli(APPL, "HSET", "PORT_TABLE:Ethernet4", "mtu", "1500")
    assert gnmi.values(stream.next()) == {f"{row}/field[name=mtu]/value": "1500"}
    redis.cli(APPL, "HDEL", "PORT_TABLE:Ethernet4", "mtu")
    assert gnmi.deletes(stream.next()) == [f"{row}/field[name=mtu]"]


def test_access_rules_bind_both_shapes(switch, start_agent, tmp_path, links):
    host, redis, asic = switch
    redis.load({CONFIG: {"TACPLUS|global": {"passkey": "secret", "timeout": "5"}}})
    state = StateDir(tmp_path / "users")
    state.open()
    Users(state).add("viewer", netconf.PASSWORD)

    def rules(*paths):
        denials = [{"name": str(n), "path": path, "action": "deny"} for n, path in enumerate(paths)]
        return {
            "ietf-netconf-acm:nacm": {
                "groups": {"group": [{"name": "viewers", "user-name": ["viewer"]}]},
                "rule-list": [{"name": "viewers", "group": ["viewers"], "rule": denials}],
            }
        }

    hidden, ports = f"{TABLE}/row/field[name='passkey']", (free_port(), free_port())
    agent = start_agent(
        *("--source", "sonic", "--sonic-db", host.file, "--sonic-table", "CONFIG_DB/TACPLUS"),
        *("--gnmi", f"127.0.0.1:{ports[0]}", "--netconf", f"127.0.0.1:{ports[1]}"),
        *("--state-dir", tmp_path / "users"),
        config=rules(hidden),
    )
    trust = (tmp_path / "users" / "tls-cert.pem").read_bytes()
    with gnmi.Client(ports[0], trust) as stranger:
        assert refusal(get, stranger, "COUNTERS_DB", "COUNTERS/Ethernet0")[0] == "UNAUTHENTICATED"
    with gnmi.Client(ports[0], trust, ("viewer", netconf.PASSWORD)) as client:
        assert get(client, f"CONFIG_DB/{asic}", "TACPLUS") == {"global": {"timeout": "5"}}
        assert refusal(get, client, f"CONFIG_DB/{asic}", "TACPLUS/global/passkey")[0] == "NOT_FOUND"
        stream = subscribe(client, "COUNTERS_DB", "COUNTERS/Ethernet*")
        polled = subscribe(client, "COUNTERS_DB", "COUNTERS/Ethernet*", mode="POLL")
        assert until_sync(stream) == until_sync(polled) != []
        agent.reload(rules(hidden, f"{TABLE}[name='COUNTERS']/row[key='Ethernet4']"))
        assert content(stream.next()) == {"etp4/1": {}}
        assert poll(polled) == [{"etp0/1": port_counters(0)}]
        assert refusal(get, client, "COUNTERS_DB", "COUNTERS/etp4\\/1")[0] == "NOT_FOUND"
        agent.reload(rules(hidden, f"{TABLE}/row/field[name='{OCTETS}']"))
        rest = {name: value for name, value in port_counters(0).items() if name != OCTETS}
        assert content(stream.next()) == {"etp0/1": rest, "etp4/1": rest}

    session = netconf.Client(ports[1], "viewer")
    before = calls(redis, "hgetall")
    subtree = f'<sonic xmlns="{NAMESPACE}"><table><name>TACPLUS</name></table></sonic>'
    xpath = {"s": NAMESPACE}, "/s:sonic/s:table[s:name='TACPLUS']/s:row[s:field/s:value='5']"
    for criteria in (("subtree", subtree), ("xpath", xpath)):
        found = session.manager.get(criteria).data_ele
        assert [each.text for each in found.iter(f"{{{NAMESPACE}}}value")] == ["5"]
    assert calls(redis, "hgetall") - before <= 2
    session.close()


def test_a_table_is_read_only_while_it_is_selected(switch, serve):
    host, redis, asic = switch
    redis.load({STATE: {"PSU_INFO|PSU 1": {"status": "true"}, "FAN_INFO|fan1": {"speed": "9"}}})
    _, client = serve(host.file)
    patterns, scans = redis.cli(APPL, "PUBSUB", "NUMPAT"), calls(redis, "scan")
    monitor = ["redis-cli", "-s", redis.socket, "MONITOR"]
    with subprocess.Popen(monitor, stdout=subprocess.PIPE, text=True) as log:
        assert log.stdout.readline() == "OK\n"
        assert get(client, f"STATE_DB/{asic}", "PSU_INFO/PSU 1") == {"status": "true"}
        assert calls(redis, "scan") == scans
        stream = subscribe(client, "COUNTERS_DB", "COUNTERS/Ethernet4", mode="SAMPLE")
        assert until_sync(stream) == [port_counters(4)]
        stream.close()
        eventually(lambda: redis.cli(APPL, "PUBSUB", "NUMPAT") == patterns)
        redis.cli(APPL, "ECHO", "the end")
        lines = "".join(iter(lambda: re.sub(r"(?s).*the end.*", "", log.stdout.readline()), ""))
        log.terminate()
    read = {key for key in re.findall(r'"HGETALL" "([^"]*)"', lines) if not key.startswith("PORT|")}
    assert read == {"PSU_INFO|PSU 1", "COUNTERS_PORT_NAME_MAP", "COUNTERS:oid:0x14"}


def test_malformed_rows_are_left_out_and_logged_once(switch, serve):
    host, redis, asic = switch
    good = {"FAN_INFO|fan1": {"speed": "9"}}
    redis.load({STATE: good | {"FAN_INFO|fan2": {"speed": b"\xff"}, b"FAN_INFO|\0": {"a": "b"}}})
    redis.cli(STATE, "SET", "FAN_INFO|fan3", "no hash")
    redis.load({COUNTERS: {"COUNTERS:oid:0x14": {"note": "\x01"}}})
    agent, client = serve(host.file)
    for _ in range(2):
        assert get(client, f"STATE_DB/{asic}", "FAN_INFO") == {"fan1": {"speed": "9"}}
        assert get(client, "COUNTERS_DB", "INTERFACE_COUNTERS") == {"Ethernet0": port_counters(0)}
    agent.stop()
    named = [
        re.search(r"fan\d|x00|Ethernet4", line)[0] for line in agent.lines if "left out" in line
    ]
    assert sorted(named) == ["Ethernet4", "fan2", "fan3", "x00"]


@pytest.mark.parametrize("outage", ["flush", "restart"])
def test_a_reload_deletes_nothing(switch, serve, outage):
    host, redis, asic = switch
    _, client = serve(host.file)
    states = subscribe(client, f"APPL_DB/{asic}", "PORT_TABLE")
    counters = subscribe(client, "COUNTERS_DB", f"COUNTERS/Ethernet*/{OCTETS}")
    assert until_sync(states) and until_sync(counters)
    if outage == "flush":
        redis.cli(APPL, "FLUSHALL")
    else:
        redis.stop()
    for target, written in (
        (f"APPL_DB/{asic}", "PORT_TABLE"),
        ("COUNTERS_DB", "COUNTERS/Ethernet*"),
    ):
        assert refusal(get, client, target, written)[0] == "UNAVAILABLE"
    assert get(client, "OTHERS", "proc/uptime")
    if outage == "restart":
        redis.start()
    again = tables(0, 4) if redis is host else tables(4)
    again[APPL]["PORT_TABLE:Ethernet4"]["mtu"] = again[COUNTERS]["COUNTERS:oid:0x14"][OCTETS] = "5"
    names = {"COUNTERS_PORT_NAME_MAP": again[COUNTERS]["COUNTERS_PORT_NAME_MAP"]}
    redis.load({COUNTERS: names, CONFIG: again[CONFIG]})
    assert refusal(get, client, f"APPL_DB/{asic}", "PORT_TABLE")[0] == "UNAVAILABLE"
    redis.load(again)
    assert content(states.next()) == {"Ethernet4": UP | {"mtu": "5"}}
    assert content(counters.next()) == {"etp4/1": {OCTETS: "5"}}


def test_a_hung_asic_holds_up_no_other(asics, serve):
    host, first, second = asics
    first.load(tables(0))
    second.load(tables(4))
    agent, client = serve(host.file)
    star = subscribe(client, "COUNTERS_DB", "RATES/Ethernet*", mode="SAMPLE")
    (both,) = until_sync(star)
    second.process.send_signal(signal.SIGSTOP)
    assert get(client, "COUNTERS_DB", "COUNTERS/etp0\\/1") == port_counters(0)
    assert get(client, "APPL_DB/asic0", "PORT_TABLE") == {"Ethernet0": UP}
    assert next_other_than(star, both) == {"etp0/1": {"RX_BPS": "0.5"}}
    assert refusal(get, client, "COUNTERS_DB", "COUNTERS/Ethernet4")[0] == "UNAVAILABLE"
    (health,) = (each for each in agent.status()["sources"] if each["name"] == "sonic-tables")
    assert "redis1" in json.dumps(health["troubles"])
    second.process.send_signal(signal.SIGCONT)
    assert next_other_than(star, {"etp0/1": {"RX_BPS": "0.5"}}) == both


def test_a_large_value_is_split_for_streams_and_refused_for_get(redis, serve):
    rows = {f"fan{n}": {"model": "x" * 50_000} for n in range(100)}
    redis.load({STATE: {f"FAN_INFO|{name}": row for name, row in rows.items()}})
    _, client = serve(redis.file)
    first, second = until_sync(subscribe(client, "STATE_DB", "FAN_INFO", mode="ONCE"))
    assert first | second == rows
    assert refusal(get, client, "STATE_DB", "FAN_INFO")[0] == "RESOURCE_EXHAUSTED"


def test_rows_that_had_no_room_come_when_there_is(redis, serve):
    redis.load({STATE: {f"FAN_INFO|fan{n}": {"speed": "9"} for n in range(600)}})
    _, client = serve(redis.file, "--max-entries", "500")
    stream = subscribe(client, "STATE_DB", "FAN_INFO", mode="SAMPLE")
    assert len(content(stream.next())) < 500
    assert "--max-entries" in refusal(get, client, "STATE_DB", "FAN_INFO")[1]
    redis.cli(STATE, "DEL", *(f"FAN_INFO|fan{n}" for n in range(500)))
    assert len(get(client, "STATE_DB", "FAN_INFO")) == 100


def test_a_bad_entry_for_the_list_stops_the_start(tmp_path):
    done = ypbridge("run", "--state-dir", tmp_path, "--source", "sonic", "--sonic-table", "PORT")
    assert done.returncode and "such as CONFIG_DB/PORT" in done.stderr

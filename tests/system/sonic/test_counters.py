"""The switch's counters, against what portstat, intfstat and SONiC's SNMP agent make of them."""

import pytest

from support.agent import YPBRIDGE
from support.netns import add_veth, ip, send_frames
from support.secure_receivers import poll
from support.sonic import APPL, CONFIG, COUNTERS, GEARBOX, STATE, ports, troubles
from support.sources import assert_valid

ETHERNET, AGGREGATION = "openconfig-if-ethernet:ethernet", "openconfig-if-aggregate:aggregation"
LAG = {
    "LAG_TABLE:PortChannel1": {"admin_status": "up", "oper_status": "up"},
    **{f"LAG_MEMBER_TABLE:PortChannel1:Ethernet{n}": {"status": "enabled"} for n in (0, 4)},
}


def sai(oid, subject="PORT", **values):
    return {f"COUNTERS:oid:{oid}": {f"SAI_{subject}_STAT_{k}": n for k, n in values.items()}}


def routed(name, oid, **values):
    hashes = sai(oid, "ROUTER_INTERFACE", **values)
    return {COUNTERS: {**hashes, "COUNTERS_RIF_NAME_MAP": {name: f"oid:{oid}"}}}


def ietf(switch, name):
    statistics = switch.collect()[name]["statistics"]
    return {leaf: int(n) for leaf, n in statistics.items() if leaf != "discontinuity-time"}


def openconfig(switch, name):
    document = switch.get("/openconfig-interfaces:interfaces/interface")
    entries = document["openconfig-interfaces:interfaces"]["interface"]
    return next(entry for entry in entries if entry["name"] == name)


def wide(switch, name):
    counters = openconfig(switch, name)["state"]["counters"]
    return {leaf: int(n) for leaf, n in counters.items() if leaf != "last-clear"}


def test_a_port_channel_is_the_sum_of_its_members_routed_or_not(redis, follow):
    redis.load(ports(0, 4, 8))
    first, second = sai(0, IF_IN_DISCARDS=6000, IF_IN_ERRORS=1), sai(4, IF_IN_DISCARDS=8000)
    second["COUNTERS:oid:4"]["SAI_PORT_STAT_IF_IN_ERRORS"] = 2
    yet_to_join = {"PORTCHANNEL_MEMBER|PortChannel1|Ethernet8": {"NULL": "NULL"}}
    redis.load({APPL: LAG, COUNTERS: first | second, CONFIG: yet_to_join})
    switch = follow(redis.file)
    total = {"in-octets": 2004, "in-discards": 14000, "in-errors": 3}
    before = switch.collect()["PortChannel1"]
    assert ietf(switch, "PortChannel1") == total
    redis.load(routed("PortChannel1", 9, IN_OCTETS=5, IN_ERROR_PACKETS=0))
    redis.load({COUNTERS: {"COUNTERS_LAG_NAME_MAP": {"PortChannel1": "oid:9"}}})
    assert switch.collect()["PortChannel1"] == before
    assert wide(switch, "PortChannel1") == total
    redis.cli(APPL, "HSET", "LAG_MEMBER_TABLE:PortChannel1:Ethernet8", "status", "enabled")
    after = switch.collect()["PortChannel1"]["statistics"]
    assert after["in-octets"] == "3012"
    assert after["discontinuity-time"] > before["statistics"]["discontinuity-time"]


@pytest.mark.parametrize("name", ["Vlan1000", "Ethernet0.10", "Po1.10"])
def test_a_router_interface_has_the_asics_counters_or_none(redis, follow, name, tmp_path):
    add_veth(name, "eth0")
    ip(f"address add 192.0.2.1/24 dev {name}")
    send_frames("eth0", 3)
    switch = follow(redis.file)
    kernels = switch.collect()[name]
    assert ietf(switch, name) == wide(switch, name) == {}
    redis.load(routed(name, 7, IN_OCTETS=2**40, IN_PACKETS=9, OUT_ERROR_PACKETS=4))
    counted = {"in-octets": 2**40, "in-unicast-pkts": 9, "out-errors": 4}
    assert ietf(switch, name) == counted
    assert wide(switch, name) == counted | {"in-pkts": 9}
    assert switch.collect()[name] | {"statistics": 0} == kernels | {"statistics": 0}
    assert_valid(switch.collect(), tmp_path)
    redis.cli(COUNTERS, "HDEL", "COUNTERS_RIF_NAME_MAP", name)
    assert ietf(switch, name) == {}
    assert ietf(switch, "eth0")["out-octets"] == 300


def test_what_a_gearbox_loses_counts_for_its_port(redis, follow):
    def side(oid, unit):
        names = ("IF_IN_ERRORS", "IF_IN_DISCARDS", "IF_OUT_ERRORS", "IF_OUT_DISCARDS")
        names += ("ETHER_RX_OVERSIZE_PKTS", "ETHER_TX_OVERSIZE_PKTS", "ETHER_STATS_JABBERS")
        return sai(oid, IF_IN_OCTETS=unit, **{name: n * unit for n, name in enumerate(names, 1)})

    redis.load(ports(0))
    redis.load({COUNTERS: side(0, 1)})
    switch = follow(redis.file)
    sides = {"Ethernet0_system": "oid:1", "Ethernet0_line": "oid:2"}
    redis.load({GEARBOX: {**side(1, 10), **side(2, 100), "COUNTERS_PORT_NAME_MAP": sides}})
    lost = {"in-errors": 131, "in-discards": 242, "out-errors": 313, "out-discards": 424}
    assert ietf(switch, "Ethernet0") == wide(switch, "Ethernet0") == {"in-octets": 1, **lost}
    frames = openconfig(switch, "Ethernet0")[ETHERNET]["state"]["counters"]
    assert frames == {"in-oversize-frames": "565", "in-jabber-frames": "707"}


def test_openconfig_has_all_bits_the_totals_and_the_ethernet_counters(redis, follow, caplog):
    redis.load(ports(0))
    values = {"IF_IN_DISCARDS": 2**32 + 5, "IF_IN_UCAST_PKTS": 70, "IF_IN_NON_UCAST_PKTS": 7}
    values |= {"IF_OUT_UCAST_PKTS": 1, "IF_OUT_MULTICAST_PKTS": 2, "IF_OUT_BROADCAST_PKTS": 4}
    values |= {"PAUSE_RX_PKTS": 8, "ETHER_IN_PKTS_65_TO_127_OCTETS": 6, "IF_IN_ERRORS": "many"}
    redis.load({COUNTERS: sai(0, **values, DOT3_STATS_FCS_ERRORS=3)})
    switch = follow(redis.file)
    assert ietf(switch, "Ethernet0")["in-discards"] == 5
    totals = {"in-discards": 2**32 + 5, "in-pkts": 77, "out-pkts": 7, "in-fcs-errors": 3}
    assert wide(switch, "Ethernet0").items() >= totals.items()
    assert "in-errors" not in wide(switch, "Ethernet0")
    assert caplog.text.count("SAI_PORT_STAT_IF_IN_ERRORS") == 1
    redis.load({COUNTERS: sai(0, PAUSE_RX_PKTS=9, ETHER_STATS_FRAGMENTS=2)})
    assert openconfig(switch, "Ethernet0")[ETHERNET]["state"]["counters"] == {
        "in-mac-pause-frames": "9",
        "in-fragment-frames": "2",
        "in-crc-errors": "3",
        "openconfig-if-ethernet-ext:in-distribution": {"in-frames-65-127-octets": "6"},
    }


def test_openconfig_has_aggregation_and_negotiation(redis, follow):
    redis.load(ports(0, 4))
    settings = {"PORTCHANNEL|PortChannel1": {"min_links": "2"}}
    settings["PORT|Ethernet0"] = {"autoneg": "on", "fec": "fc"}
    redis.load({APPL: LAG, CONFIG: settings, STATE: {"PORT_TABLE|Ethernet0": {"speed": "25000"}}})
    switch = follow(redis.file)
    state = openconfig(switch, "PortChannel1")[AGGREGATION]["state"]
    members = ["Ethernet0", "Ethernet4"]
    assert state == {"lag-type": "LACP", "min-links": 2, "lag-speed": 125000, "member": members}
    assert openconfig(switch, "Ethernet0")[ETHERNET]["state"] == {
        "auto-negotiate": True,
        "fec-mode": "openconfig-if-ethernet:FEC_FC",
        "port-speed": "openconfig-if-ethernet:SPEED_25GB",
        "negotiated-port-speed": "openconfig-if-ethernet:SPEED_25GB",
        "openconfig-if-aggregate:aggregate-id": "PortChannel1",
    }
    redis.cli(CONFIG, "HSET", "PORTCHANNEL|PortChannel1", "min_links", "1")
    assert openconfig(switch, "PortChannel1")[AGGREGATION]["state"]["min-links"] == 1
    for lanes, code in (("1,2,3,4", "FEC_RS528"), ("1,2", "FEC_RS544")):
        redis.cli(CONFIG, "HSET", "PORT|Ethernet4", "fec", "rs", "lanes", lanes)
        assert openconfig(switch, "Ethernet4")[ETHERNET]["config"]["fec-mode"].endswith(code)


def test_flaps_too_quick_to_see_are_counted_and_dated(redis, follow):
    key = "PORT_TABLE:Ethernet0"
    redis.load(ports(0))
    redis.cli(APPL, "HSET", key, "flap_count", "1")
    switch = follow(redis.file)
    with redis.client() as client, client.pipeline() as flaps:
        for count in range(2, 22):
            flaps.hset(key, "oper_status", "up" if count % 2 else "down")
            flaps.hset(key, "flap_count", count)
        flaps.execute()
    switch.until(lambda now: now["Ethernet0"]["last-change"])
    assert wide(switch, "Ethernet0")["carrier-transitions"] == 21
    switch.changes.clear()
    for field, value in (("oper_status", "down"), ("flap_count", "22")):
        redis.cli(APPL, "HSET", key, field, value)
        switch.collect()
    assert len(switch.changes) == 1
    assert wide(switch, "Ethernet0")["interface-transitions"] == 22


def test_counters_are_withheld_until_redis_can_be_read(redis, serve, tmp_path):
    add_veth("Ethernet0", "eth0")
    send_frames("eth0", 3)
    redis.load(ports(0))
    password = redis.require_password(file := tmp_path / "password")
    agent, client = serve(redis.file)

    def octets():
        found = client.once("/interfaces/interface/state/counters/in-octets")
        return {path.split("=")[1].split("]")[0]: n for path, n in found.items()}

    assert octets().keys() == {"lo", "eth0"}
    assert f"cannot read Redis's password in {file}" in troubles(agent)
    file.write_text("wrong")
    poll(lambda: "invalid username-password" in troubles(agent))
    file.write_text(f"{password}\n")
    poll(lambda: not troubles(agent))
    assert octets()["Ethernet0"] == 1000
    assert password not in agent.log


def test_counters_that_sonic_does_not_poll_are_warned_of(redis, serve):
    redis.load(ports(0))
    agent, _ = serve(redis.file)
    assert not troubles(agent)
    redis.cli(CONFIG, "HSET", "FLEX_COUNTER_TABLE|PORT", "FLEX_COUNTER_STATUS", "disable")
    agent.wait_for_log("WARNING .*counterpoll port enable")
    assert "counterpoll port enable" in troubles(agent)
    redis.cli(CONFIG, "HSET", "FLEX_COUNTER_TABLE|PORT", "FLEX_COUNTER_STATUS", "enable")
    poll(lambda: not troubles(agent))


def test_an_agent_on_sonic_without_the_source_warns(start_agent):
    as_sonic = 'mount -t tmpfs none /var/run && mkdir -p /var/run/redis/sonic-db && exec "$@"'
    command = ["unshare", "--mount", "sh", "-c", as_sonic, "sh", *YPBRIDGE]
    assert "without --source sonic" in start_agent(config={}, command=command).log

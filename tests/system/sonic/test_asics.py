"""A switch with several ASICs, each with a Redis of its own."""

import json
import signal

import pytest

from support.agent import subscription, telemetry, udp_receiver
from support.netns import add_veth
from support.sonic import APPL, COUNTERS, ports, troubles
from support.sources import assert_valid
from ypbridge.engine.source import SourceUnavailable
from ypbridge_sonic import follower


def test_the_others_go_on_when_one_asics_redis_stops(asics, links, receiver, start_agent):
    host, first, second = asics
    add_veth("Ethernet0", "eth0")
    first.load(ports(0))
    second.load(ports(64))
    agent = start_agent(
        *("--source", "sonic", "--sonic-db", host.file),
        config=telemetry([udp_receiver(receiver.port)], [subscription(period=10, on_change={})]),
    )
    receiver.collection()
    first.stop()
    receiver.until(lambda part: part.kind == "periodic" and not part.complete)
    parts = [receiver.until("periodic") for _ in range(6)]
    assert {name for part in parts for name in part.entries} == {"lo", "eth0", "Ethernet64"}
    assert not any(part.complete for part in parts)
    second.cli(APPL, "HSET", "PORT_TABLE:Ethernet64", "oper_status", "down")
    assert receiver.until("on-change-update").entries["Ethernet64"]["oper-status"] == "down"
    assert f"cannot read the Redis of {first.file}" in agent.log
    assert f"{first.file} is unavailable" in troubles(agent)
    first.start()
    first.load(ports(0))
    assert "Ethernet0" in receiver.until(lambda part: part.complete).entries
    assert not any(message.kind == "on-change-delete" for message in receiver.messages)


def test_a_slow_redis_holds_up_one_collection_and_fails_only_its_own(asics, follow, monkeypatch):
    host, first, second = asics
    first.load(ports(0))
    second.load(ports(64))
    switch = follow(host.file)
    first.process.send_signal(signal.SIGSTOP)
    with monkeypatch.context() as patch, pytest.raises(SourceUnavailable) as raised:
        patch.setattr(follower, "PATIENCE_SECONDS", 1)
        switch.collect()
    assert f"{first.file} does not answer within 1 s" in str(raised.value)
    second.cli(APPL, "HSET", "PORT_TABLE:Ethernet64", "oper_status", "down")
    switch.until(lambda now: now["Ethernet64"]["oper-status"] == "down")
    first.process.send_signal(signal.SIGCONT)
    first.cli(APPL, "HSET", "PORT_TABLE:Ethernet0", "oper_status", "down")
    switch.until(lambda now: now["Ethernet0"]["oper-status"] == "down")
    assert switch.deleted == []


def test_the_index_is_followed_when_it_comes_late_and_when_it_changes(asics, follow):
    host, first, second = asics
    first.load(ports(0))
    second.load(ports(64))
    index = host.file.with_name("database_global.json")
    listed = json.loads(index.read_text())
    index.unlink()
    switch = follow(host.file)
    assert set(switch.collect()) == {"lo"}
    index.write_text(json.dumps(listed))
    switch.until(lambda now: set(now) == {"lo", "Ethernet0", "Ethernet64"})
    index.write_text(json.dumps({"INCLUDES": listed["INCLUDES"][:2]}))
    switch.until(lambda now: set(now) == {"lo", "Ethernet0"})
    second.stop()
    assert set(switch.collect()) == {"lo", "Ethernet0"}
    assert switch.deleted == ["Ethernet64"]


def test_a_sub_interface_that_the_kernel_does_not_show_comes_from_redis(asics, follow, tmp_path):
    host, first, _ = asics
    applied = {
        "INTF_TABLE:Ethernet0.10": {"admin_status": "down", "mtu": "1500"},
        "INTF_TABLE:Ethernet0.10:192.0.2.1/24": {"family": "IPv4"},
    }
    counted = {
        "COUNTERS_RIF_NAME_MAP": {"Ethernet0.10": "oid:6"},
        "COUNTERS:oid:6": {"SAI_ROUTER_INTERFACE_STAT_IN_OCTETS": 77},
    }
    first.load({APPL: applied, COUNTERS: counted})
    switch = follow(host.file)
    entries = switch.collect()
    assert_valid(entries, tmp_path)
    entry = entries["Ethernet0.10"]
    assert (entry["admin-status"], entry["statistics"]["in-octets"]) == ("down", "77")
    assert entry["ietf-ip:ipv4"]["address"][0]["ip"] == "192.0.2.1"
    first.cli(COUNTERS, "DEL", "COUNTERS_RIF_NAME_MAP")
    switch.until(lambda now: "Ethernet0.10" not in now)


def test_a_port_has_all_its_addresses(redis, follow):
    redis.load(ports(0))
    ips = {f"10.0.{n >> 8}.{n & 255}" for n in range(4200)}
    redis.load({APPL: {f"INTF_TABLE:Ethernet0:{ip}/8": {"family": "IPv4"} for ip in ips}})
    addresses = follow(redis.file).collect()["Ethernet0"]["ietf-ip:ipv4"]["address"]
    assert {entry["ip"] for entry in addresses} == ips

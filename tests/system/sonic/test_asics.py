"""A switch with several ASICs, each with a Redis of its own."""

from support.agent import subscription, telemetry, udp_receiver
from support.netns import add_veth
from support.sonic import APPL, ports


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
    first.start()
    first.load(ports(0))
    assert "Ethernet0" in receiver.until(lambda part: part.complete).entries
    assert not any(message.kind == "on-change-delete" for message in receiver.messages)


def test_a_port_has_all_its_addresses(redis, follow):
    redis.load(ports(0))
    ips = {f"10.0.{n >> 8}.{n & 255}" for n in range(4200)}
    redis.load({APPL: {f"INTF_TABLE:Ethernet0:{ip}/8": {"family": "IPv4"} for ip in ips}})
    addresses = follow(redis.file).collect()["Ethernet0"]["ietf-ip:ipv4"]["address"]
    assert {entry["ip"] for entry in addresses} == ips

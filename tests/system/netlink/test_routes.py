"""The routes source against `ip`. `until` sees what events alone leave in the store."""

import itertools
import random
import subprocess
from pathlib import Path

import pytest

from support.forwarding import InstanceEngine, kernel_routes, memberships, routes_in
from support.netns import add_veth, ip, ip_batch
from ypbridge.engine.source import SourceUnavailable
from ypbridge_netlink import RoutesSource
from ypbridge_netlink import kernel as sockets
from ypbridge_netlink.forwarding import follower

ADDRESSES = [
    "address add 192.0.2.1/24 dev va",
    "address add 198.51.100.1/24 dev vb",
    "address add 2001:db8:a::1/64 dev va nodad",
    "address add 2001:db8:b::1/64 dev vb nodad",
]
ROUTES = [
    "nexthop add id 1 via 192.0.2.11 dev va",
    "nexthop add id 2 via 198.51.100.12 dev vb",
    "nexthop add id 3 group 1,3/2,256",
    "nexthop add id 4 blackhole",
    "nexthop add id 6 via 2001:db8:a::16 dev va",
    "route add default via 192.0.2.2 proto dhcp",
    "route add 10.0.0.0/8 via 192.0.2.2 proto bgp metric 20",
    "route add 10.0.0.0/8 via 198.51.100.2 proto ospf metric 4000000000",
    "route add 10.1.0.0/16 nexthop via 192.0.2.2 weight 5 nexthop via 198.51.100.2",
    "route add 10.2.0.1/32 via inet6 2001:db8:a::2 proto bgp",
    "route add 10.3.0.0/16 via 192.0.2.3",
    "route append 10.3.0.0/16 via 198.51.100.3",
    "route add 10.4.0.0/16 via 198.51.100.4 src 192.0.2.1",
    "route add blackhole 10.5.0.0/16 proto static",
    "route add unreachable 10.6.0.0/16",
    "route add throw 10.7.0.0/16",
    "route add 10.8.0.0/16 tos 0x10 via 192.0.2.2",
    "route add 10.9.0.0/16 via 192.0.2.2 table 1000",
    *(f"route add 10.1{n}.0.0/16 nhid {n} proto bgp" for n in (1, 2, 3, 4, 6)),
    "route add ::/0 via 2001:db8:a::2 proto ospf",
    "route add 2001:db8:1::/48 nexthop via 2001:db8:a::2 nexthop via 2001:db8:b::2 weight 2",
    "route add 2001:db8:2::/48 nhid 6 proto isis",
    "route add 2001:db8:3::/48 from 2001:db8:9::/48 via 2001:db8:a::2",
    "route add blackhole 2001:db8:4::/48",
]


def set_sysctl(name, value):
    Path("/proc/sys/net", name).write_text(str(value))


@pytest.fixture
def network(links):
    add_veth("va")
    add_veth("vb")
    ip_batch(ADDRESSES)
    yield
    ip_batch(["nexthop flush", "route flush table main"])
    ip("-6 route flush table main")
    set_sysctl("ipv4/nexthop_compat_mode", 1)
    set_sysctl("ipv6/route/skip_notify_on_dev_down", 0)


@pytest.fixture
def engine(network):
    with InstanceEngine(RoutesSource(), "afts") as running:
        yield running


def agrees(engine):
    engine.until(lambda instance: routes_in(instance) == kernel_routes())


def test_every_kind_of_route_is_read_as_ip_shows_it(engine):
    ip_batch(ROUTES)
    routes = routes_in(engine.read())
    assert routes == kernel_routes()
    assert routes["10.0.0.0/8"] == ("BGP", {("192.0.2.2", "va", 1)})
    assert routes["10.13.0.0/16"] == (
        "BGP",
        {("192.0.2.11", "va", 3), ("198.51.100.12", "vb", 256)},
    )
    assert routes["10.5.0.0/16"] == ("STATIC", {(None, None, 1)})
    assert routes["0.0.0.0/0"][0] is None
    assert not {"10.7.0.0/16", "10.8.0.0/16", "10.9.0.0/16", "2001:db8:3::/48"} & routes.keys()


@pytest.mark.parametrize("quiet", [False, True], ids=["announcing", "quiet kernel"])
@pytest.mark.parametrize(
    "change",
    [
        "link set va down",
        "link del va",
        "link set p-va down",
        "link set va name renamed",
        "address del 192.0.2.1/24 dev va",
        "nexthop del id 1",
        "nexthop del id 3",
        "nexthop replace id 2 via 198.51.100.99 dev vb",
        "nexthop replace id 3 group 2",
        "route del 10.0.0.0/8 metric 20",
        "route del 10.3.0.0/16 via 192.0.2.3",
        "route prepend 10.3.0.0/16 via 192.0.2.9",
        "route replace 10.3.0.0/16 via 192.0.2.9",
        "route add throw 10.0.0.0/8",
        "route del 2001:db8:1::/48 via 2001:db8:a::2",
        "route append 2001:db8:1::/48 via 2001:db8:a::3",
    ],
)
def test_a_change_reaches_the_store_announced_or_not(engine, change, quiet):
    set_sysctl("ipv4/nexthop_compat_mode", int(not quiet))
    set_sysctl("ipv6/route/skip_notify_on_dev_down", int(quiet))
    engine.subscribe()
    ip_batch(ROUTES)
    agrees(engine)
    before = kernel_routes()
    ip(change)
    engine.until(lambda instance: before != routes_in(instance) == kernel_routes())


def test_hops_die_and_revive_with_the_carrier_where_the_kernel_is_told_to_mind_it(engine):
    ip_batch([*ROUTES, "link set p-va down"])
    engine.subscribe()
    set_sysctl("ipv4/conf/va/ignore_routes_with_linkdown", 1)
    engine.until(lambda instance: routes_in(instance)["10.0.0.0/8"][0] == "OSPF")
    agrees(engine)
    ip("link set p-va up")
    engine.until(lambda instance: routes_in(instance)["10.0.0.0/8"][0] == "BGP")
    agrees(engine)


def test_any_history_of_few_prefixes_ends_in_the_kernels_table(engine):
    engine.subscribe()
    chance = random.Random(1)
    gateways = {
        "10.0.0.0/8": ["192.0.2.2", "192.0.2.3", "192.0.2.3 mtu 1400", "198.51.100.2"],
        "2001:db8:1::/48": ["2001:db8:a::2", "2001:db8:a::3", "2001:db8:b::2"],
    }
    choices = [
        f"route {verb} {prefix} via {gateway} metric {metric}"
        for verb in ("add", "append", "prepend", "replace", "del", "del")
        for prefix, each in gateways.items()
        for gateway, metric in itertools.product(each, (1, 2))
    ]
    for _ in range(40):
        commands = "\n".join(chance.choices(choices, k=chance.choice((1, 2, 8))))
        subprocess.run(
            ["ip", "-force", "-batch", "-"], input=commands.encode(), capture_output=True
        )
        agrees(engine)


def test_after_an_overrun_only_the_difference_is_written(engine, monkeypatch):
    monkeypatch.setattr(sockets, "EVENT_BUFFER_BYTES", 4096)
    ip_batch(ROUTES)
    engine.subscribe()
    added = [f"172.16.{n}.0/24" for n in range(200)]
    with engine.stalled():
        ip_batch([*(f"route add {p} via 192.0.2.2" for p in added), "route del 10.5.0.0/16"])
        engine.touched.clear()
    agrees(engine)
    assert {key[1] for key in engine.touched if "/" in key[1]} == {*added, "10.5.0.0/16"}


def test_a_link_that_no_route_uses_costs_no_dump(engine, monkeypatch):
    add_veth("idle")
    engine.subscribe()
    engine.read()
    monkeypatch.setattr(sockets.Questions, "dump", None)
    ip_batch(["link set idle down", "link set va alias x", "route add 10.0.0.0/8 via 192.0.2.2"])
    assert "10.0.0.0/8" in routes_in(engine.read())


def test_a_failed_dump_deletes_nothing_and_is_tried_again(engine, monkeypatch):
    def fail(*_):
        raise OSError(12, "Cannot allocate memory")

    ip_batch(ROUTES)
    engine.subscribe()
    before = kernel_routes()
    with monkeypatch.context() as patch:
        patch.setattr(sockets.Questions, "dump", fail)
        ip("address del 198.51.100.1/24 dev vb")
        with pytest.raises(SourceUnavailable, match="Cannot allocate"):
            engine.read()
        assert "Cannot allocate" in engine.source.troubles()[0]
        engine.until(lambda instance: routes_in(instance)["10.4.0.0/16"] == before["10.4.0.0/16"])
    agrees(engine)
    engine.read()
    assert engine.source.troubles() == []


def test_routes_for_which_there_was_no_room_come_when_there_is(network):
    ip_batch(f"route add 172.16.{n}.0/24 via 192.0.2.2" for n in range(100))
    with InstanceEngine(RoutesSource(), "afts", max_entries=80) as engine:
        with pytest.raises(SourceUnavailable, match="max-entries"):
            engine.read()
        ip_batch(f"route del 172.16.{n}.0/24" for n in range(60))
        assert routes_in(engine.read()) == kernel_routes()


def test_it_listens_and_holds_routes_only_while_they_are_selected(engine, monkeypatch):
    monkeypatch.setattr(follower, "LINGER_SECONDS", 0.02)
    engine.read("protocols")
    assert memberships() == 0
    for _ in range(2):
        close = engine.subscribe(on_change=False)
        engine.pass_time(0.1)
        assert memberships() == 1
        agrees(engine)
        close()
        engine.until(lambda instance: instance.keys() == {"name", "config", "state"})
        assert memberships() == 0

"""What the kernel under test may lack: VRFs, VLANs in bridges, and a dump that skips."""

import socket
import struct
from collections import deque

import pytest

from bench.fuzz_seeds import link_message, route_message, station_message
from support.forwarding import INSTANCES, routes_in, stations_in
from ypbridge.engine.clock import Clock
from ypbridge.engine.store import OPERATIONAL, Store
from ypbridge.model.schema.library import bundled_schema
from ypbridge_netlink.forwarding.fdb import MacMirror
from ypbridge_netlink.forwarding.instances import Instances
from ypbridge_netlink.forwarding.messages import parse_events, parse_routes
from ypbridge_netlink.forwarding.routes import RouteMirror, RoutesSource

OVER_ETH0 = "BGP", {("192.0.2.2", "eth0", 1)}


@pytest.fixture
def store():
    return Store(bundled_schema(RoutesSource.modules), Clock())


def tell(mirror, *messages):
    for event in parse_events(b"".join(messages)):
        list(mirror.take(event))


def dump(mirror, *messages, is_exact=True):
    list(mirror.load([deque(), deque(messages)], is_exact))


def instance(store, name="default"):
    item = store.merged(OPERATIONAL, INSTANCES, (name,))
    return item and item.materialized()


def test_a_vrf_is_an_instance_with_the_routes_of_its_table(store):
    mirror = RouteMirror(Instances(store))
    routes = [route_message(f"10.{n}.0.0/16", table) for n, table in enumerate((254, 1000, 1001))]
    tell(mirror, link_message(1, "eth0"), link_message(2, "red", vrf_table=1000))
    dump(mirror, *routes)
    assert routes_in(instance(store)) == {"10.0.0.0/16": OVER_ETH0}
    assert routes_in(instance(store, "red")) == {"10.1.0.0/16": OVER_ETH0}
    assert instance(store, "red")["state"]["type"].endswith(":L3VRF")

    mirror.needs_dump = False
    tell(mirror, link_message(2, "blue", vrf_table=1000))
    assert mirror.needs_dump
    dump(mirror, *routes)
    assert instance(store, "red") is None
    assert routes_in(instance(store, "blue")) == {"10.1.0.0/16": OVER_ETH0}

    tell(mirror, link_message(2, "blue", kind=17))
    assert instance(store, "blue") is None
    assert routes_in(instance(store)) == {"10.0.0.0/16": OVER_ETH0}


def test_a_route_goes_only_when_two_disturbed_dumps_in_a_row_lack_it(store):
    mirror = RouteMirror(Instances(store))
    first, second = route_message("10.0.0.0/8"), route_message("11.0.0.0/8")
    dump(mirror, first, second)
    for listed, left in ((first, 2), (second, 2), (second, 1)):
        dump(mirror, listed, is_exact=False)
        assert len(routes_in(instance(store))) == left
    assert "11.0.0.0/8" in routes_in(instance(store))


@pytest.mark.parametrize("modules", [(), RoutesSource.modules[:2]], ids=["none", "no summary"])
def test_tables_that_the_schema_lacks_are_left_out(modules):
    store = Store(bundled_schema(modules), Clock())
    mirror = RouteMirror(Instances(store))
    dump(mirror, route_message("10.0.0.0/8"), route_message("11.0.0.0/8"))
    afts = (instance(store) or {}).get("afts", {})
    assert afts.keys() == ({"ipv4-unicast", "next-hop-groups", "next-hops"} if modules else set())
    list(mirror.clear())
    assert store.size == 1


def test_one_address_is_an_entry_in_each_of_its_vlans(store):
    mirror = MacMirror(Instances(store))
    tell(mirror, link_message(1, "eth0"), *(station_message(vlan) for vlan in (0, 1, 4094)))
    tell(mirror, station_message(0, kind=29))
    places = [("02:00:00:00:00:01", vlan) for vlan in (1, 4094)]
    assert stations_in(instance(store)) == dict.fromkeys(places, ("eth0", "DYNAMIC"))


def test_a_mapped_address_is_spelt_as_openconfig_allows():
    ((prefix, _),) = parse_routes(route_message("::ffff:10.0.1.0/120"))
    assert prefix == "::ffff:a00:100/120"
    assert socket.inet_pton(socket.AF_INET6, prefix[:-4])[12:] == struct.pack("4B", 10, 0, 1, 0)

"""The routes source on what a real FRR installs, through nexthop objects."""

from support.forwarding import InstanceEngine, kernel_routes, routes_in
from support.frr import routers
from ypbridge_netlink import RoutesSource

LEARNT = "198.18.2.0/24"


def test_a_learnt_route_comes_and_goes_as_in_the_kernel(tmp_path):
    with routers(tmp_path) as (_, far), InstanceEngine(RoutesSource(), "afts") as engine:

        def agrees(is_there):
            def holds(instance):
                routes = routes_in(instance)
                return routes == kernel_routes() and (LEARNT in routes) == is_there

            engine.until(holds)

        engine.subscribe()
        agrees(True)
        assert routes_in(engine.read())[LEARNT] == ("BGP", {("10.0.1.2", "uplink", 1)})
        for verb in ("no network", "network"):
            far.configure("router bgp 65002", "address-family ipv4 unicast", f"{verb} {LEARNT}")
            agrees(verb == "network")
        far.kill("bgpd")
        agrees(False)

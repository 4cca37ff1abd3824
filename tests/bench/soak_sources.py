"""The soak's part beyond interfaces: routes, MAC addresses, and daemons that restart."""

import itertools
import subprocess
import time
from collections import Counter

from bench.daemons import LINK, LLDPD_SETTINGS, TOPS
from support import forwarding, gnmi, netns
from support.frr import bgp_configuration
from support.observers import GnmiObserver
from support.rehearsal import SETTLE_SECONDS

#: Each turn adds this many routes, and deletes as many that an earlier turn added.
ROUTES = 100
TURNS_KEPT = 10
GATEWAYS = 32
FAR = "10.0.1.2"


class TreeObserver(GnmiObserver):
    """All of `TOPS` on change. A list is a dict by the values of its keys."""

    def __init__(self, connect):
        super().__init__(connect)
        self._request = gnmi.request(*TOPS)

    def at(self, *steps):
        with self._lock:
            tree = self._entries
            for step in steps:
                tree = tree.get(step, {})
            return tree.copy() if isinstance(tree, dict) else tree

    def _apply(self, response):
        for path in response.update.delete:
            parent, last = self._place(path)
            parent.pop(last, None)
        for update in response.update.update:
            parent, last = self._place(update.path)
            parent[last] = gnmi.value(update.val)

    def _place(self, path):
        steps, tree = [], self._entries
        for element in path.elem:
            steps.append(element.name.rpartition(":")[2])
            steps += [" ".join(value for _, value in sorted(element.key.items()))] * bool(
                element.key
            )
        for step in steps[:-1]:
            tree = tree.setdefault(step, {})
        return tree, steps[-1]


class Sources:
    """Make it before the rehearsal starts, and `open` it after."""

    def __init__(self, rehearsal, daemons):
        self.done = Counter()
        self._rehearsal, self._daemons = rehearsal, daemons
        self._turns = itertools.count()
        #: By turn, the prefixes that are still there.
        self._added = {}
        self._tree = TreeObserver(rehearsal.gnmi_client)
        self._lite = {}
        for top, path in TOPS.items():
            name = rehearsal.udp(top.strip("/"))
            self._lite[name] = rehearsal.observers.pop(name)  # It holds no interfaces to compare.
            rehearsal.subscribe(name, target=path, period=500, on_change={})
        # zebra gives the kernel nexthop objects for these routes, and would leave them for minutes.
        daemons.near_frr.configure("zebra nexthop-group keep 1")
        netns.add_veth("port")
        netns.add_veth("core")
        netns.ip_batch(["link add br0 up type bridge", "link set port master br0"])
        netns.ip("address add 198.51.100.1/24 dev core")

    def open(self):
        self._tree.open()

    def close(self):
        for observer in (self._tree, *self._lite.values()):
            observer.close()

    def churn(self, _):
        """No prefix or MAC address comes back, so that whatever is kept for each would pile up."""
        turn = next(self._turns)
        self._added[turn] = _prefixes(turn)
        first, second = (f"nexthop via 198.51.100.{2 + (turn + n) % GATEWAYS}" for n in (0, 1))
        hops = itertools.cycle((first, second, f"{first} {second}"))
        routes = [f"route add {prefix} proto static {next(hops)}" for prefix in self._added[turn]]
        stations = [f"fdb add {_station(turn)} dev port master static"]
        if turn >= TURNS_KEPT:
            routes += [f"route del {prefix}" for prefix in self._added.pop(turn - TURNS_KEPT, ())]
            stations.append(f"fdb del {_station(turn - TURNS_KEPT)} dev port master")
        if turn % 100 == 50:  # The kernel drops the link's routes, and announces none of that.
            routes += ["link set core down", "link set core up"]
            self._added.clear()
        netns.ip_batch(routes)
        subprocess.run(["bridge", "-batch", "-"], input="\n".join(stations), text=True, check=True)
        self.done["routes"] += ROUTES

    def restart(self, _):
        number, daemons = self.done["restarts"], self._daemons
        self.done["restarts"] += 1
        side = number // 2 % 2
        if number % 2:
            lldpd = (daemons.near_lldpd, daemons.far_lldpd)[side]
            lldpd.kill("lldpd")
            time.sleep(1)
            lldpd.start(f"router{number}", *LLDPD_SETTINGS)
        else:
            frr = (daemons.near_frr, daemons.far_frr)[side]
            frr.kill("bgpd")
            time.sleep(1)
            frr.start("bgpd", bgp_configuration(side + 1))

    def refill(self):
        """Leaves as many routes as after every other round."""
        while len(self._added) < TURNS_KEPT:
            self.churn(None)

    def agree(self):
        """Waits until the gNMI client has what `ip`, `bridge`, vtysh and lldpcli show."""
        deadline = time.monotonic() + SETTLE_SECONDS
        while wrong := self._differences():
            log = self._rehearsal.agent.log[-3000:]
            assert time.monotonic() < deadline, f"{str(wrong)[:3000]}\n{log}"
            time.sleep(0.5)

    def failures(self):
        return [
            f"Lite's {name} {fault}"
            for name, observer in self._lite.items()
            for fault, is_so in (
                (f"had gaps: {observer.faults[:3]}", observer.faults),
                ("was interrupted", observer.heard["subscription-started"] != 1),
                ("had no whole collection", not observer.heard["complete"]),
            )
            if is_so
        ]

    def _differences(self):
        assert not (self._tree.faults or self._tree.heard["hang-up"]), self._tree.faults
        at, daemons = self._tree.at, self._daemons
        instance = "network-instances", "network-instance", "default"
        bgp = *instance, "protocols", "protocol", "openconfig-policy-types:BGP BGP", "bgp"
        neighbors = "lldp", "interfaces", "interface", LINK, "neighbors", "neighbor"
        heard = daemons.near_lldpd.show("neighbors")["lldp"][0].get("interface", ())
        said = daemons.far_lldpd.show("chassis")["local-chassis"][0]["chassis"][0]
        pairs = {
            "routes": (
                self._gateways((*instance, "afts")),
                {
                    (p, hop[0])
                    for p, (_, hops) in forwarding.kernel_routes().items()
                    for hop in hops
                },
            ),
            "stations": (
                {key.split()[0] for key in at(*instance, "fdb", "mac-table", "entries", "entry")},
                {address for address, _ in forwarding.kernel_stations()},
            ),
            # The daemons must have found each other again, or there would be little to compare.
            "session": (
                {at(*bgp, "neighbors", "neighbor", FAR, "state", "session-state") or None},
                {daemons.near_frr.neighbor(FAR)["bgpState"].upper(), "ESTABLISHED"},
            ),
            "neighbours": (
                {at(*neighbors, key, "state", "system-name") or None for key in at(*neighbors)},
                {
                    chassis["name"][0]["value"]
                    for chassis in (said, *(e["chassis"][0] for e in heard))
                },
            ),
        }
        return {what: list(ours ^ its)[:5] for what, (ours, its) in pairs.items() if ours != its}

    def _gateways(self, afts):
        """Pairs of a prefix and a gateway."""
        at, found = self._tree.at, set()
        for family in ("ipv4", "ipv6"):
            for prefix, entry in at(*afts, f"{family}-unicast", f"{family}-entry").items():
                group = "next-hop-groups", "next-hop-group", str(entry["state"]["next-hop-group"])
                for index in at(*afts, *group, "next-hops", "next-hop"):
                    gateway = at(*afts, "next-hops", "next-hop", index, "state", "ip-address")
                    found.add((prefix, gateway or None))
        return found


def _prefixes(turn):
    numbers = range(turn * ROUTES, (turn + 1) * ROUTES)
    return [f"100.{n >> 16 & 255}.{n >> 8 & 255}.{n & 255}/32" for n in numbers]


def _station(turn):
    return f"02:00:{turn.to_bytes(4).hex(':')}"

"""One routing table as the forwarding table of a network instance."""

import socket
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache

from ypbridge.model.counters import Counters, Slot
from ypbridge.model.data.tree import Key, Tree
from ypbridge_netlink.forwarding.groups import Groups
from ypbridge_netlink.forwarding.instances import Instances, count_down
from ypbridge_netlink.forwarding.messages import Nexthop, Port, Route

#: So many prefixes are written between two chances to pause.
BATCH = 32

_GROUP = "openconfig-aft-network-instance:next-hop-group"
_FAMILIES: dict[int, str] = {socket.AF_INET: "ipv4", socket.AF_INET6: "ipv6"}
# By RTPROT_ number. `ip` writes 3, and FRR has 196 for its static routes.
_ORIGINS = {2: "DIRECTLY_CONNECTED", 3: "STATIC", 4: "STATIC", 196: "STATIC"}
_ORIGINS |= {186: "BGP", 187: "ISIS", 188: "OSPF"}

#: All routes to one prefix, in the kernel's order.
Routes = tuple[Route, ...]


@dataclass(slots=True, eq=False)
class _Choice:
    """What all prefixes with the same routes have in common."""

    routes: Routes
    #: None if none of the routes forwards or discards, and so the prefix has no entry.
    group: int | None
    origin: str
    #: The entry's state, with its prefix left blank.
    state: Tree
    users: int = 0


class Aft:
    def __init__(
        self,
        instances: Instances,
        instance: str,
        ports: Mapping[int, Port],
        nexthops: Mapping[int, Nexthop],
    ) -> None:
        self.instance = instance
        self.groups = Groups(instances, instance, ports, nexthops)
        #: The links and nexthop objects that any route names, chosen or not.
        self.links, self.nexthops = Counter[int](), Counter[int]()
        self.families = {n: Family(self, instances, name) for n, name in _FAMILIES.items()}

    def choose(self, routes: Routes) -> _Choice:
        for route in routes:
            self.links.update(hop.ifindex for hop, _ in route.hops)
            self.nexthops[route.nexthop] += 1
        # The kernel passes over a route whose hops are all dead.
        usable = (r for r in routes if not r.hops or any(weight for _, weight in r.hops))
        best = min(usable, key=lambda route: (route.metric, route.preference), default=None)
        if best is None or not (best.hops or best.nexthop):
            return _Choice(routes, None, "", {})
        group, origin = self.groups.acquire(best), _origin(best)
        leaves = ({"origin-protocol": origin} if origin else {}) | {_GROUP: str(group)}
        state = _blank("prefix", *leaves).copy()
        for member, content in leaves.items():
            state[member] = content
        return _Choice(routes, group, origin, state)

    def forget(self, choice: _Choice) -> None:
        for route in choice.routes:
            count_down(self.nexthops, route.nexthop)
            for hop, _ in route.hops:
                count_down(self.links, hop.ifindex)
        if choice.group is not None:
            self.groups.release(choice.group)


class Family:
    """The IPv4 or the IPv6 entries, and their summary."""

    def __init__(self, aft: Aft, instances: Instances, name: str) -> None:
        self.prefixes: dict[Key, _Choice] = {}
        #: The prefixes that the last dump lacked, if it may have skipped some.
        self.suspects: set[Key] = set()
        self._aft = aft
        self._layer, self._together = instances.layer, instances.together
        self._table = instances.table(f"afts/{name}-unicast/{name}-entry")
        self._summary = instances.table(
            f"afts/openconfig-aft-summary:aft-summaries/{name}-unicast/protocols/protocol"
        )
        self._choices: dict[Routes, _Choice] = {}
        self._counts: dict[str, int] = {}
        self._samples: dict[str, Counters] = {}

    def routes(self, key: Key) -> Routes:
        return choice.routes if (choice := self.prefixes.get(key)) else ()

    def update(self, news: Iterable[tuple[Key, Routes]]) -> None:
        """Gives some different prefixes their routes, which may be none, as one change."""
        prefixes, choices, counts = self.prefixes, self._choices, self._counts
        rows: dict[Key, Tree] = {}
        replaced: list[tuple[Key, _Choice]] = []
        with self._together():
            for key, routes in news:
                old, new = prefixes.get(key), choices.get(routes)
                if new is None and routes:
                    new = choices[routes] = self._aft.choose(routes)
                if new is old:
                    continue
                if old is not None:
                    replaced.append((key, old))
                if new is None:
                    del prefixes[key]
                    continue
                prefixes[key] = new
                new.users += 1
                counts[new.origin] = counts.get(new.origin, 0) + 1
                if new.group is not None:
                    rows[key] = _entry(key, new)
            self._layer.put_all(self._table, rows)
            for key, old in replaced:
                if key not in rows:
                    self._layer.delete(self._table, key)
                counts[old.origin] -= 1
                old.users -= 1
                if not old.users:
                    self._aft.forget(choices.pop(old.routes))
            if rows or replaced:
                self._sum_up()

    def clear(self) -> Iterator[None]:
        keys = list(self.prefixes)
        while keys:
            self.update((key, ()) for key in keys[-BATCH:])
            del keys[-BATCH:]
            yield

    def rewrite(self) -> Iterator[None]:
        for origin, sample in self._samples.items():
            self._put_summary(origin, sample)
        for key, choice in self.prefixes.items():
            if choice.group is not None:
                self._layer.put(self._table, key, _entry(key, choice))
            yield

    def _sum_up(self) -> None:
        for origin, count in self._counts.items():
            if origin in self._samples and count:
                self._samples[origin].values = (count,)
            elif origin in self._samples:
                del self._samples[origin]
                self._layer.delete(self._summary, (self._aft.instance, origin))
            elif origin and count:
                self._put_summary(origin, self._samples.setdefault(origin, Counters((count,))))

    def _put_summary(self, origin: str, sample: Counters) -> None:
        state = {"origin-protocol": origin, "counters": {"aft-entries": Slot(0, 64)}}
        entry = {"origin-protocol": origin, "state": state}
        self._layer.put(self._summary, (self._aft.instance, origin), entry, sample)


def _entry(key: Key, choice: _Choice) -> Tree:
    entry, state = _ENTRY.copy(), choice.state.copy()
    entry["prefix"] = state["prefix"] = key[1]
    entry["state"] = state
    return entry


@cache
def _blank(*members: str) -> Tree:
    """A dict whose copies share its keys (PEP 412), and so take half the memory."""
    kind = type("Blank", (), {})
    for _ in range(32):  # CPython's first instances have room to spare.
        instance = kind()
        for member in members:
            setattr(instance, member, None)
    blank: Tree = vars(instance)
    return blank


_ENTRY = _blank("prefix", "state")


def _origin(route: Route) -> str:
    """Empty where OpenConfig has no name for it, as for DHCP, RIP and BIRD."""
    name = _ORIGINS.get(route.protocol, "")
    if name == "OSPF" and route.family == socket.AF_INET6:
        name = "OSPF3"
    return name and f"openconfig-policy-types:{name}"

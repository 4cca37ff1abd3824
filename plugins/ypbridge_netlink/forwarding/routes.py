"""The `routes` source: the main routing table and those of the VRFs, as OpenConfig's AFT.

The kernel deletes routes without a message when a link goes down or loses its carrier, and when
an address or a nexthop object goes. Each of these is followed by a dump, if a route depends on it.
"""

import errno
import socket
from collections import deque
from collections.abc import Iterator

from ypbridge.model.data.tree import Key
from ypbridge_netlink import kernel
from ypbridge_netlink.forwarding import messages
from ypbridge_netlink.forwarding.aft import BATCH, Aft, Family, Routes
from ypbridge_netlink.forwarding.follower import Dump, Follower, Mirror, Work
from ypbridge_netlink.forwarding.instances import DEFAULT, Instances
from ypbridge_netlink.forwarding.messages import (
    Event,
    Nexthop,
    NexthopGone,
    Port,
    Route,
    RouteEvent,
    Upheaval,
    parse_events,
    parse_routes,
)

MAIN_TABLE = 254


class RouteMirror(Mirror):
    groups = kernel.LINKS + kernel.ADDRESSES + kernel.ROUTES + kernel.IP_SETTINGS + kernel.NEXTHOPS

    def __init__(self, instances: Instances) -> None:
        super().__init__(instances)
        self._nexthops: dict[int, Nexthop] = {}
        self._tables = {MAIN_TABLE: Aft(instances, DEFAULT, self.ports, self._nexthops)}

    @staticmethod
    def ask(questions: kernel.Questions) -> list[Dump]:
        try:
            nexthops = questions.dump(messages.RTM_GETNEXTHOP, messages.NEXTHOP_HEADER.pack())
        except OSError as error:
            if error.errno != errno.EOPNOTSUPP:  # Linux has had them since 5.3.
                raise
            nexthops = []
        routes: Dump = deque()
        for family in (socket.AF_INET, socket.AF_INET6):
            header = messages.ROUTE_HEADER.pack(family, 0, 0, 0, 0, 0, 0, 0)
            routes += questions.dump(messages.RTM_GETROUTE, header)
        return [deque(nexthops), routes]

    def load(self, dumps: list[Dump], is_exact: bool) -> Work:
        nexthops, routes = dumps
        missing, changed = set(self._nexthops), set[int]()
        for datagram in nexthops:
            for nexthop in parse_events(datagram):
                if isinstance(nexthop, Nexthop):
                    missing.discard(nexthop.id)
                    if self._nexthops.get(nexthop.id) != nexthop:
                        self._nexthops[nexthop.id] = nexthop
                        changed.add(nexthop.id)
                    yield
        for aft in self._tables.values():
            yield from aft.groups.follow_nexthops(changed)
        unseen = {family: family.prefixes.copy() for family in self._families()}
        for family, batch in self._batches(routes):
            if family is not None:
                if keys := unseen[family]:
                    for key in batch:
                        keys.pop(key, None)
                family.update(batch.items())
            yield
        for family, keys in unseen.items():
            suspects, family.suspects = family.suspects, set()
            while keys:
                absent = {keys.popitem()[0] for _ in range(min(BATCH, len(keys)))}
                gone = absent if is_exact else absent & suspects
                family.suspects |= absent - gone
                family.update((key, ()) for key in gone)
                yield
        for number in missing:
            if is_exact or not self._uses_nexthop(number):
                del self._nexthops[number]

    def apply(self, event: Event) -> Work:
        if isinstance(event, RouteEvent):
            self._apply_route(event)
        elif isinstance(event, Upheaval):
            self.needs_dump |= not event.ifindex or self._uses_link(event.ifindex)
        elif isinstance(event, NexthopGone):
            self.needs_dump |= self._uses_nexthop(event.id)
            self._nexthops.pop(event.id, None)
        elif isinstance(event, Nexthop):
            old, self._nexthops[event.id] = self._nexthops.get(event.id), event
            if old != event and (old is not None or self._uses_nexthop(event.id)):
                for aft in self._tables.values():
                    yield from aft.groups.follow_nexthops({event.id})

    def port_changed(self, old: Port, new: Port) -> Work:
        if (old.table, old.name) != (new.table, new.name):
            yield from self._follow_vrf(old, new)
        if new.name and new.name != old.name and self._uses_link(new.ifindex):
            for aft in self._tables.values():
                yield from aft.groups.rewrite(new.ifindex)
        # A dump of the links can have told of this change already, before older routes' events.
        if not new.is_working or (old.flags, old.master) != (new.flags, new.master):
            self.needs_dump = self.needs_dump or self._uses_link(new.ifindex)

    def rewrite(self) -> Work:
        for aft in self._tables.values():
            self.instances.put(aft.instance)
            yield from aft.groups.rewrite()
            for family in aft.families.values():
                yield from family.rewrite()

    def clear(self) -> Work:
        while self._tables:
            yield from self._drop(self._tables.popitem()[1])

    def _families(self) -> list[Family]:
        return [family for aft in self._tables.values() for family in aft.families.values()]

    def _batches(self, dump: Dump) -> Iterator[tuple[Family | None, dict[Key, Routes]]]:
        """A dump has the routes of one prefix together. Other tables' come with no family."""
        family, place, instance = None, (0, 0), ""
        batch: dict[Key, Routes] = {}
        while dump:
            for prefix, route in parse_routes(dump.popleft()):
                if route[:2] != place:
                    yield family, batch
                    place, aft, batch = route[:2], self._tables.get(route.table), {}
                    family = aft.families[route.family] if aft else None
                    instance = aft.instance if aft else ""
                if (key := (instance, prefix)) in batch:
                    batch[key] += (route,)
                    continue
                if len(batch) == BATCH:
                    yield family, batch
                    batch = {}
                batch[key] = (route,)
        yield family, batch

    def _apply_route(self, event: RouteEvent) -> None:
        if (aft := self._tables.get(event.route.table)) is None:
            return
        family, key = aft.families[event.route.family], (aft.instance, event.prefix)
        if (routes := after_event(family.routes(key), event)) is None:
            self.needs_dump = True
        else:
            family.update([(key, routes)])

    def _follow_vrf(self, old: Port, new: Port) -> Work:
        aft = self._tables.get(old.table)
        if aft is not None and aft.instance == old.name != DEFAULT:
            yield from self._drop(self._tables.pop(old.table))
        if new.table and new.table not in self._tables and new.name != DEFAULT:
            self.instances.put(new.name)
            aft = Aft(self.instances, new.name, self.ports, self._nexthops)
            self._tables[new.table], self.needs_dump = aft, True

    def _drop(self, aft: Aft) -> Work:
        for family in aft.families.values():
            yield from family.clear()
        self.instances.delete(aft.instance)

    def _uses_link(self, ifindex: int) -> bool:
        if any(ifindex in aft.links for aft in self._tables.values()):
            return True
        return any(each.hop and each.hop.ifindex == ifindex for each in self._nexthops.values())

    def _uses_nexthop(self, number: int) -> bool:
        return any(number in aft.nexthops for aft in self._tables.values())


class RoutesSource(Follower):
    modules = (
        "openconfig-network-instance",
        "openconfig-aft-network-instance",
        "openconfig-aft-summary",
    )
    mirror_type = RouteMirror
    containers = ("afts",)


def after_event(routes: Routes, event: RouteEvent) -> Routes | None:
    """A prefix's routes after an event, or None if only a dump can tell."""
    route, flags = event.route, event.flags
    peers = [each for each in routes if each.metric == route.metric]
    if event.is_gone:
        if peers and peers.count(route) != 1:  # IPv6 announces one hop of several like this.
            return None
        peers = [each for each in peers if each != route]
    elif not peers or (flags & messages.NLM_F_REPLACE and len(peers) == 1):
        peers = [route]
    elif route in peers:
        # Unless it is known already, it differs in what is not read, such as its source address.
        is_twin = flags & (messages.NLM_F_CREATE | messages.NLM_F_EXCL) == messages.NLM_F_CREATE
        return None if is_twin or flags & messages.NLM_F_REPLACE else routes
    elif flags & (messages.NLM_F_REPLACE | messages.NLM_F_EXCL) or _may_join(route):
        return None
    elif route.family == socket.AF_INET6 or flags & messages.NLM_F_APPEND:
        peers.append(route)
    else:
        peers.insert(0, route)
    others = (each for each in routes if each.metric != route.metric)
    return tuple(sorted((*others, *peers), key=lambda each: each.metric))


def _may_join(route: Route) -> bool:
    """IPv6 makes one multipath route of most that have one metric and a gateway."""
    return route.family == socket.AF_INET6 and any(hop.gateway for hop, _ in route.hops)

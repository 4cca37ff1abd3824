"""The next-hop groups and next hops of one network instance: those that its routes use."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Mapping

from ypbridge.model.data.tree import Tree
from ypbridge_netlink.forwarding.instances import Instances, count_down
from ypbridge_netlink.forwarding.messages import Hop, Nexthop, Port, Route

#: By index, a group's hops with their weights.
_Members = dict[int, tuple[Hop, int]]


class Groups:
    """A nexthop object keeps the kernel's id. Other hops and groups are numbered by content.

    What an entry refers to is written before it and deleted after it.
    """

    def __init__(
        self,
        instances: Instances,
        instance: str,
        ports: Mapping[int, Port],
        nexthops: Mapping[int, Nexthop],
    ) -> None:
        self._layer, self._together = instances.layer, instances.together
        self._group_table = instances.table("afts/next-hop-groups/next-hop-group")
        self._hop_table = instances.table("afts/next-hops/next-hop")
        self._instance = instance
        self._ports = ports
        self._nexthops = nexthops
        self._groups: dict[int, _Members] = {}
        self._group_users = Counter[int]()
        self._hop_users = Counter[int]()

    def acquire(self, route: Route) -> int:
        """The id of the route's group, which stays until it is released."""
        members: _Members = {}
        for hop, weight in route.hops:
            if weight:
                index = _number(hop)
                members[index] = hop, weight + members.get(index, (hop, 0))[1]
        group = route.nexthop or _number(sorted(members.values()))
        if group not in self._groups:
            self._write(group, members or self._members(group))
        self._group_users[group] += 1
        return group

    def release(self, group: int) -> None:
        if count_down(self._group_users, group):
            self._layer.delete(self._group_table, (self._instance, str(group)))
            self._release_hops(self._groups.pop(group))

    def follow_nexthops(self, changed: set[int]) -> Iterator[None]:
        for group, members in list(self._groups.items()):
            if group in self._nexthops and (group in changed or not changed.isdisjoint(members)):
                self._write(group, self._members(group))
                yield

    def rewrite(self, ifindex: int | None = None) -> Iterator[None]:
        """Writes again all groups, or those with a hop on one link."""
        for group, members in list(self._groups.items()):
            if ifindex is None or any(hop.ifindex == ifindex for hop, _ in members.values()):
                self._write(group, members)
            yield

    def _members(self, group: int) -> _Members:
        known = self._nexthops
        listed = (known[group].members or ((group, 1),)) if group in known else ()
        return {n: (hop, weight) for n, weight in listed if n in known and (hop := known[n].hop)}

    def _write(self, group: int, members: _Members) -> None:
        entry: Tree = {"id": str(group), "state": {"id": str(group)}}
        listed = []
        with self._together():
            for number, (hop, weight) in members.items():
                index = str(number)
                self._hop_users[number] += 1
                self._layer.put(self._hop_table, (self._instance, index), self._hop(index, hop))
                listed.append({"index": index, "state": {"index": index, "weight": str(weight)}})
            if listed:
                entry["next-hops"] = {"next-hop": listed}
            self._layer.put(self._group_table, (self._instance, str(group)), entry)
            self._release_hops(self._groups.get(group, {}))
        self._groups[group] = members

    def _release_hops(self, members: _Members) -> None:
        for index in members:
            if count_down(self._hop_users, index):
                self._layer.delete(self._hop_table, (self._instance, str(index)))

    def _hop(self, index: str, hop: Hop) -> Tree:
        entry: Tree = {"index": index, "state": {"index": index}}
        if hop.gateway:
            entry["state"]["ip-address"] = hop.gateway
        if port := self._ports.get(hop.ifindex):
            entry["interface-ref"] = {"state": {"interface": port.name, "subinterface": 0}}
        return entry


def _number(content: object) -> int:
    """The same after a restart, above the kernel's ids, and exact in a collector's floats."""
    digest = hashlib.blake2b(repr(content).encode(), digest_size=8).digest()
    return 1 << 52 | int.from_bytes(digest) >> 12

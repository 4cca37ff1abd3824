"""The `fdb` source: the bridges' MAC tables, as that of the default network instance."""

from collections import Counter, deque
from dataclasses import dataclass, field

from ypbridge.model.counters import Counters, Slot
from ypbridge.model.data.tree import Tree
from ypbridge_netlink import kernel
from ypbridge_netlink.forwarding.follower import Dump, Follower, Mirror, Work
from ypbridge_netlink.forwarding.instances import DEFAULT, Instances, count_down
from ypbridge_netlink.forwarding.messages import AF_BRIDGE, Event, Port, Station, parse_events

#: OpenConfig has no VLAN 0, and this is where a bridge puts untagged frames once it filters.
UNTAGGED = 1

_AGE = Slot(0, 64)

#: An address and its VLAN, as the model has them.
_Place = tuple[str, int]


@dataclass(slots=True)
class _Entry:
    #: By bridge and the kernel's VLAN.
    stations: dict[tuple[int, int], Station] = field(default_factory=dict)
    age: Counters = field(default_factory=Counters)


class MacMirror(Mirror):
    groups = kernel.LINKS + kernel.NEIGHBORS
    samples_by_dump = True

    def __init__(self, instances: Instances) -> None:
        super().__init__(instances)
        self._layer = instances.layer
        self._table = instances.table("fdb/mac-table/entries/entry")
        self._vlan_table = instances.table("vlans/vlan")
        self._entries: dict[_Place, _Entry] = {}
        self._vlans = Counter[int]()
        self._shared: set[_Place] = set()
        self._suspects: set[tuple[str, int, int]] = set()

    @staticmethod
    def ask(questions: kernel.Questions) -> list[Dump]:
        return [deque(questions.neighbors(AF_BRIDGE))]

    def load(self, dumps: list[Dump], is_exact: bool) -> Work:
        (dump,), seen = dumps, set()
        while dump:
            for station in parse_events(dump.popleft()):
                if isinstance(station, Station):
                    seen.add(station[:3])
                    self._set(station)
                    yield
        suspects, self._suspects = self._suspects, set()
        for entry in list(self._entries.values()):
            for station in [each for each in entry.stations.values() if each[:3] not in seen]:
                if is_exact or station[:3] in suspects:
                    self._set(station._replace(is_gone=True))
                else:
                    self._suspects.add(station[:3])
            yield

    def apply(self, event: Event) -> Work:
        if isinstance(event, Station):
            self._set(event)
        yield

    def port_changed(self, old: Port, new: Port) -> Work:
        if old.name and new.name and new.name != old.name:
            yield from self.rewrite()

    def rewrite(self) -> Work:
        self.instances.put(DEFAULT)
        for vlan in self._vlans:
            self._put_vlan(vlan)
            yield
        for place, entry in self._entries.items():
            self._put(place, entry)
            yield

    def clear(self) -> Work:
        return self.load([deque()], is_exact=True)

    def troubles(self) -> list[str]:
        if not self._shared:
            return []
        address, vlan = min(self._shared)
        return [
            f"{len(self._shared):,} addresses, such as {address} in VLAN {vlan}, are in several "
            "bridges: one bridge's entry is shown"
        ]

    def _set(self, station: Station) -> None:
        place = address, vlan = station.address, station.vlan or UNTAGGED
        if (entry := self._entries.get(place)) is None:
            if station.is_gone:
                return
            entry = self._entries[place] = _Entry()
            self._vlans[vlan] += 1
            if self._vlans[vlan] == 1:
                self._put_vlan(vlan)
        if station.is_gone:
            entry.stations.pop((station.bridge, station.vlan), None)
        else:
            entry.stations[station.bridge, station.vlan] = station
        self._shared.discard(place)
        if len({bridge for bridge, _ in entry.stations}) > 1:
            self._shared.add(place)
        if entry.stations:
            self._put(place, entry)
            return
        del self._entries[place]
        self._layer.delete(self._table, (DEFAULT, address, str(vlan)))
        if count_down(self._vlans, vlan):
            self._layer.delete(self._vlan_table, (DEFAULT, str(vlan)))

    def _put(self, place: _Place, entry: _Entry) -> None:
        address, vlan = place
        station = min(entry.stations.values(), key=lambda each: (not each.vlan, each.bridge))
        keys = {"mac-address": address, "vlan": vlan}
        state = keys | {"age": _AGE, "entry-type": "STATIC" if station.is_static else "DYNAMIC"}
        value: Tree = keys | {"config": keys, "state": state}
        if port := self.ports.get(station.port):
            value["interface"] = {"interface-ref": {"state": {"interface": port.name}}}
        entry.age.values = (station.age,)
        self._layer.put(self._table, (DEFAULT, address, str(vlan)), value, entry.age)

    def _put_vlan(self, vlan: int) -> None:
        number = {"vlan-id": vlan}
        value = number | {"config": number, "state": number}
        self._layer.put(self._vlan_table, (DEFAULT, str(vlan)), value)


class FdbSource(Follower):
    modules = ("openconfig-network-instance",)
    mirror_type = MacMirror
    containers = ("fdb", "vlans")

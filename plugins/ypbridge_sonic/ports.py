"""One ASIC's interfaces: from Redis hashes to entries of the store. No I/O."""

import re
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from ypbridge.engine.clock import Clock
from ypbridge.engine.store import Layer
from ypbridge.model.data.tree import Tree, format_time
from ypbridge.model.interfaces import (
    IPV4,
    IPV6,
    clean_name,
    clean_text,
    ip_mtu,
    statistics,
)
from ypbridge.model.schema.nodes import Node
from ypbridge_sonic import details, fields, sai
from ypbridge_sonic.fields import Fields, known
from ypbridge_sonic.keys import PORT_MAP, RIF_MAP, Role, Subject, is_routed
from ypbridge_sonic.layout import APPL_DB, CONFIG_DB, COUNTERS_DB, GB_COUNTERS_DB, STATE_DB
from ypbridge_sonic.sai import Counted, Kind, Origin, Reading
from ypbridge_sonic.tally import Tally

_TYPES = {Role.PORT: "iana-if-type:ethernetCsmacd", Role.LAG: "iana-if-type:ieee8023adLag"}
_OPER_STATUS = {b"up": "up", b"down": "down", b"testing": "testing", b"not present": "not-present"}
_NUMBERED = re.compile(rb"(Ethernet|PortChannel)(\d{1,8})")
# Far above the kernel's indexes, with which these share a list.
_FIRST_INDEX = {b"Ethernet": 1_000_000_000, b"PortChannel": 1_100_000_000}
_OTHER_INDEXES = range(1_200_000_000, 2_000_000_000)


@dataclass
class _Reported:
    """What has to outlast one version of an entry."""

    role: Role
    tally: Tally
    if_index: int | None
    origin: Origin = ()
    oper_status: str | None = None
    #: When we saw the oper status change.
    changed_at: str | None = None
    #: SONiC's count of such changes, and how many of them `changed_at` is known to come after.
    flaps: int | None = None
    flaps_dated: int = 0


class Ports:
    def __init__(self, layers: list[Layer], table: Node, clock: Clock, indexes: set[int]) -> None:
        """A second layer, an overlay, is for routed interfaces that the kernel shows too."""
        #: The interfaces whose entries have to be made again.
        self.changed: dict[bytes, None] = {}
        self.reported: dict[bytes, _Reported] = {}
        self._layer, self._routed_layer = layers[0], layers[-1]
        self._table = table
        self._clock = clock
        self._indexes = indexes
        self._hashes: dict[bytes, dict[tuple[str, Subject], Fields]] = {}
        self._name_maps: dict[tuple[str, bytes], Fields] = {}
        self._device: Fields = {}

    def set(self, database: str, subject: Subject, content: Fields) -> None:
        """Takes the content of one hash, which is empty if the hash is gone."""
        if subject.role is Role.NAME_MAP:
            old = self._name_maps.get((database, subject.name), {})
            self._name_maps[database, subject.name] = content
            names = [name for name, _ in old.items() ^ content.items()]
            if database == GB_COUNTERS_DB:
                names = [name.rpartition(b"_")[0] for name in names]
            self._touch(names)
        elif subject.role is Role.DEVICE:
            if content.get(b"mac") != self._device.get(b"mac"):
                self._touch(self.reported)
            self._device = content
        elif subject.role is not Role.READY:
            names = list(subject[1:] if subject.role is Role.MEMBER else subject[1:2])
            for name in names:
                hashes = self._hashes.setdefault(name, {})
                if content:
                    hashes[database, subject] = content
                else:
                    hashes.pop((database, subject), None)
                if not hashes:
                    del self._hashes[name]
            self._touch(names)

    def origin(self, name: bytes) -> Origin:
        """What has to be read for an interface's counters."""
        if name not in self.changed:
            return self.reported[name].origin
        role, ports = self._role(name), [name]
        if role is Role.LAG:
            ports = self._layers(name)[1]
            # One that is only configured has yet to join.
            ports = [p for p in ports if self._hash(APPL_DB, Role.MEMBER, name, p)] or ports
        origin = tuple(map(self._counted, ports)) if role in _TYPES else ()
        if role is Role.PORT or any(origin):
            return origin if all(origin) else ()
        router_interface = self._id(COUNTERS_DB, RIF_MAP, name) if role else None
        return ((Counted(Kind.ROUTER_INTERFACE, router_interface),),) if router_interface else ()

    def publish(self, name: bytes, readings: Mapping[Counted, Reading]) -> None:
        """Makes the entry of a `changed` interface again from whole readings, or deletes it."""
        role, origin, key = self._role(name), self.origin(name), (clean_name(name),)
        del self.changed[name]
        reported = self.reported.get(name)
        if reported is not None and reported.role is not role:
            self._indexes.discard(self.reported.pop(name).if_index or 0)
            self._layer_of(reported.role).delete(self._table, key)
        if role is None:
            return
        if name not in self.reported:
            if_index = None if self._layer_of(role).overlay else self._new_index(name)
            self.reported[name] = _Reported(role, Tally(self._now), if_index)
        reported = self.reported[name]
        reported.origin = origin
        settings = self._settings(role, name)
        self._follow_status(reported, settings)
        tally, reading = reported.tally, _reading(reported, readings, is_whole=True)
        tally.reshape(reading)
        tally.take(reading, origin, is_whole=True)
        counted = statistics(tally.leaves, tally.discontinuity)
        entry: Tree = {"name": key[0], "statistics": counted}
        if not self._layer_of(role).overlay:
            entry = self._entry(name, reported, settings, counted)
        tally.counters.leaves = self._details(name, reported, settings, entry)
        with self._layer.together():
            self._layer_of(role).put(self._table, key, entry, tally.counters)
            tally.counters.announce()

    def sample(self, name: bytes, readings: Mapping[Counted, Reading], *, is_whole: bool) -> bool:
        """Returns whether the entry has to be made again."""
        reported = self.reported[name]
        reading = _reading(reported, readings, is_whole=is_whole)
        return reported.tally.take(reading, reported.origin, is_whole=is_whole)

    def _layer_of(self, role: Role) -> Layer:
        return self._routed_layer if role is Role.ROUTED else self._layer

    def _touch(self, names: Iterable[bytes]) -> None:
        """Also touches the layers above and below, whose entries depend on these."""
        for name in names:
            self.changed[name] = None
            for _, subject in self._hashes.get(name, ()):
                if subject.role is Role.MEMBER:
                    self.changed[subject.name] = self.changed[subject.detail] = None

    def _now(self) -> str:
        return format_time(self._clock.wall_ns())

    def _new_index(self, name: bytes) -> int:
        numbered = _NUMBERED.fullmatch(name)
        index = _FIRST_INDEX[numbered[1]] + int(numbered[2]) if numbered else None
        if index is None or index in self._indexes:
            index = _OTHER_INDEXES[zlib.crc32(name) % len(_OTHER_INDEXES)]
        while index in self._indexes:
            index += 1
        self._indexes.add(index)
        return index

    def _role(self, name: bytes) -> Role | None:
        """None if there is no such interface. What lingers in STATE_DB does not make one."""
        for role in _TYPES:
            if self._hash(APPL_DB, role, name) or self._hash(CONFIG_DB, role, name):
                return role
        return Role.ROUTED if is_routed(name) and self._id(COUNTERS_DB, RIF_MAP, name) else None

    def _hash(self, database: str, role: Role, name: bytes, detail: bytes = b"") -> Fields:
        return self._hashes.get(name, {}).get((database, Subject(role, name, detail)), {})

    def _settings(self, role: Role, name: bytes) -> Fields:
        """What is applied, and for the rest what is configured."""
        return {
            key: value
            for database in (CONFIG_DB, APPL_DB)
            for key, value in self._hash(database, role, name).items()
            if value not in (b"", b"N/A")
        }

    def _layers(self, name: bytes) -> tuple[list[bytes], list[bytes]]:
        """The port channels that an interface is in, and its members."""
        pairs = {s[1:] for _, s in self._hashes.get(name, ()) if s.role is Role.MEMBER}
        pairs = {p for p in pairs if (self._role(p[0]), self._role(p[1])) == (Role.LAG, Role.PORT)}
        higher = sorted(lag for lag, port in pairs if port == name)
        return higher, sorted(port for lag, port in pairs if lag == name)

    def _id(self, database: str, name_map: bytes, name: bytes) -> bytes | None:
        return self._name_maps.get((database, name_map), {}).get(name)

    def _counted(self, port: bytes) -> tuple[Counted, ...]:
        """A port, if it has counters, and the sides of its gearbox."""
        if not (own := self._id(COUNTERS_DB, PORT_MAP, port)):
            return ()
        line = self._id(GB_COUNTERS_DB, PORT_MAP, port + b"_line")
        system = self._id(GB_COUNTERS_DB, PORT_MAP, port + b"_system")
        sides = {Kind.LINE_SIDE: line, Kind.SYSTEM_SIDE: system}
        return Counted(Kind.PORT, own), *(Counted(kind, oid) for kind, oid in sides.items() if oid)

    def _follow_status(self, reported: _Reported, settings: Fields) -> None:
        """SONiC writes a port's status first, and counts the change a moment later."""
        status = _OPER_STATUS.get(settings.get(b"oper_status", b""), "unknown")
        flaps = fields.number(settings.get(b"flap_count"))
        if reported.oper_status is None or (flaps or 0) < (reported.flaps or 0):
            reported.flaps_dated = flaps or 0
        has_changed = reported.oper_status not in (None, status)
        if has_changed or (flaps or 0) > reported.flaps_dated:
            reported.changed_at = self._now()
            reported.flaps_dated = max(reported.flaps_dated + has_changed, flaps or 0)
        reported.flaps_dated = min(reported.flaps_dated, (flaps or 0) + 1)
        reported.oper_status, reported.flaps = status, flaps

    def _negotiated_megabits(self, port: bytes) -> int:
        if self._hash(APPL_DB, Role.PORT, port).get(b"oper_status") != b"up":
            return 0
        return fields.number(self._hash(STATE_DB, Role.PORT, port).get(b"speed"), 32) or 0

    def _megabits(self, port: bytes) -> int:
        """The negotiated speed of a port that is up, or else the set one, or else 0."""
        as_set = self._settings(Role.PORT, port).get(b"speed")
        return self._negotiated_megabits(port) or fields.number(as_set, 32) or 0

    def _carries_traffic(self, lag: bytes, port: bytes) -> bool:
        return (
            self._hash(APPL_DB, Role.MEMBER, lag, port).get(b"status") == b"enabled"
            and self._hash(APPL_DB, Role.PORT, port).get(b"oper_status") == b"up"
        )

    def _details(self, name: bytes, reported: _Reported, settings: Fields, entry: Tree) -> Tree:
        leaves = reported.tally.wide_leaves
        if reported.role is Role.ROUTED:
            return details.counted(leaves)
        if reported.role is Role.LAG:
            return details.lag(leaves, settings, entry.get("lower-layer-if", []))
        megabits = self._negotiated_megabits(name)
        return details.port(leaves, settings, megabits, entry.get("higher-layer-if", []))

    def _entry(self, name: bytes, reported: _Reported, settings: Fields, counted: Tree) -> Tree:
        role, oper_status = reported.role, reported.oper_status or ""
        up = settings.get(b"admin_status", b"up" if role is Role.ROUTED else b"down") == b"up"
        # SONiC's own time is written a moment after the status, which would be a second change.
        recorded = fields.moment(settings.get(b"last_%s_time" % oper_status.encode()))
        higher, lower = self._layers(name)
        if role is Role.LAG:
            megabits = sum(self._megabits(p) for p in lower if self._carries_traffic(name, p))
        else:
            megabits = self._megabits(name)
        own_mac = self._hash(STATE_DB, role, name).get(b"team_device.ifinfo.dev_addr")
        leaves = {
            "name": clean_name(name),
            "description": clean_text(settings.get(b"description", b"")[: fields.MAX_TEXT_BYTES]),
            "type": _TYPES.get(role, "iana-if-type:l2vlan"),
            "enabled": up,
            "admin-status": "up" if up else "down",
            "oper-status": oper_status,
            "last-change": max(recorded or "", reported.changed_at or ""),
            "if-index": reported.if_index,
            "phys-address": fields.mac_address(own_mac or self._device.get(b"mac")),
            "higher-layer-if": [clean_name(lag) for lag in higher],
            "lower-layer-if": [clean_name(port) for port in lower],
            "speed": str(megabits * 10**6) if megabits else None,
            "statistics": counted,
            **self._ip(name, fields.number(settings.get(b"mtu"), 32) or 0),
        }
        return known(leaves)

    def _ip(self, name: bytes, mtu: int) -> Tree:
        subjects = (subject for _, subject in self._hashes.get(name, ()))
        texts = sorted({each.detail for each in subjects if each.role is Role.ADDRESS})
        parsed = [found for text in texts if (found := fields.address(text))]
        containers = {}
        for family in (IPV4, IPV6):
            by_ip = {entry["ip"]: entry for its_family, entry in parsed if its_family == family}
            addresses = list(by_ip.values())
            containers[family] = ip_mtu(family, mtu) | ({"address": addresses} if addresses else {})
        return containers


def _reading(
    reported: _Reported, readings: Mapping[Counted, Reading], *, is_whole: bool
) -> Reading:
    reading = sai.total(reported.origin, readings)
    if is_whole:
        reading = sai.with_packets(reading)
        if reported.flaps is not None:
            reading |= dict.fromkeys(details.TRANSITIONS, reported.flaps)
    return reading

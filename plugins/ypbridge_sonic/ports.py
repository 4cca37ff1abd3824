"""One ASIC's ports and port channels: from Redis hashes to entries of the store. No I/O."""

import re
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from ypbridge.engine.clock import Clock
from ypbridge.engine.store import Layer
from ypbridge.model.counters import Counters
from ypbridge.model.data.tree import Tree, format_time
from ypbridge.model.interfaces import (
    COUNTER_BITS,
    IPV4,
    IPV6,
    clean_name,
    clean_text,
    ip_mtu,
    statistics,
)
from ypbridge.model.schema.nodes import Node
from ypbridge_sonic import fields, sai
from ypbridge_sonic.fields import Fields
from ypbridge_sonic.keys import LAG_MAP, PORT_MAP, RIF_MAP, Role, Subject
from ypbridge_sonic.layout import APPL_DB, CONFIG_DB, STATE_DB

MAX_DESCRIPTION_BYTES = 1024

_TYPES = {Role.PORT: "iana-if-type:ethernetCsmacd", Role.LAG: "iana-if-type:ieee8023adLag"}
_OPER_STATUS = {b"up": "up", b"down": "down", b"testing": "testing", b"not present": "not-present"}
_NUMBERED = re.compile(rb"(Ethernet|PortChannel)(\d{1,8})")
# Far above the kernel's indexes, with which these share a list.
_FIRST_INDEX = {b"Ethernet": 1_000_000_000, b"PortChannel": 1_100_000_000}
_OTHER_INDEXES = range(1_200_000_000, 2_000_000_000)


@dataclass
class _Reported:
    """What has to outlast one version of an entry."""

    if_index: int
    discontinuity: str
    role: Role
    entry: Tree = field(default_factory=dict)
    #: When we saw the oper status change.
    changed_at: str | None = None
    counters: Counters = field(default_factory=Counters)
    leaves: tuple[str, ...] = ()
    #: The last reading that had any counter, and the ids that it came from.
    reading: sai.Reading = field(default_factory=dict)
    origin: tuple[bytes, ...] = ()


class Ports:
    def __init__(self, layer: Layer, table: Node, clock: Clock, indexes: set[int]) -> None:
        #: The interfaces whose entries have to be made again.
        self.changed: dict[bytes, None] = {}
        self.reported: dict[bytes, _Reported] = {}
        self.layer = layer
        self._table = table
        self._clock = clock
        self._indexes = indexes
        self._hashes: dict[bytes, dict[tuple[str, Subject], Fields]] = {}
        self._name_maps: dict[bytes, Fields] = {PORT_MAP: {}, LAG_MAP: {}, RIF_MAP: {}}
        self._device: Fields = {}

    def set(self, database: str, subject: Subject, content: Fields) -> None:
        """Takes the content of one hash, which is empty if the hash is gone."""
        if subject.role is Role.NAME_MAP:
            old, self._name_maps[subject.name] = self._name_maps[subject.name], content
            self._touch(name for name, _ in old.items() ^ content.items())
        elif subject.role is Role.DEVICE:
            if content.get(b"mac") != self._device.get(b"mac"):
                self._touch(self.reported)
            self._device = content
        elif subject.role is not Role.READY:
            names = subject[1:] if subject.role is Role.MEMBER else subject[1:2]
            for name in names:
                hashes = self._hashes.setdefault(name, {})
                if content:
                    hashes[database, subject] = content
                else:
                    hashes.pop((database, subject), None)
                if not hashes:
                    del self._hashes[name]
            self._touch(names)

    def counter_ids(self, name: bytes) -> dict[bytes, dict[bytes, str]]:
        """The COUNTERS hashes to read for an interface, each with the fields to ask for."""
        own, of_members = self._ids(name)
        its_fields = sai.LAG_FIELDS if self._role(name) is Role.LAG else sai.PORT_FIELDS
        return dict.fromkeys(own, its_fields) | dict.fromkeys(of_members, sai.PORT_FIELDS)

    def publish(self, name: bytes, readings: Mapping[bytes, sai.Reading]) -> None:
        """Makes the entry again, or deletes it."""
        role, reported = self._role(name), self.reported.get(name)
        if role is None:
            if reported is not None:
                self._indexes.discard(self.reported.pop(name).if_index)
                self.layer.delete(self._table, (clean_name(name),))
            return
        if reported is None:
            reported = self.reported[name] = _Reported(self._new_index(name), self._now(), role)
        reported.role = role
        self._take_sample(name, reported, readings)
        entry = reported.entry = self._entry(name, reported)
        self.layer.put(self._table, (entry["name"],), entry, reported.counters)

    def sample(self, name: bytes, readings: Mapping[bytes, sai.Reading]) -> None:
        if self._take_sample(name, self.reported[name], readings):
            self.publish(name, readings)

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
        return None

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

    def _ids(self, name: bytes) -> tuple[list[bytes], list[bytes]]:
        """The ids of an interface's own counters, best first, and those of all its members'."""
        ports = self._name_maps[PORT_MAP]
        if self._role(name) is not Role.LAG:
            return [ports[name]] if name in ports else [], []
        maps = self._name_maps[LAG_MAP], self._name_maps[RIF_MAP]
        members = self._layers(name)[1]
        of_members = [ports[member] for member in members if member in ports]
        own = [ids[name] for ids in maps if name in ids]
        return own, of_members if len(of_members) == len(members) else []

    def _take_sample(
        self, name: bytes, reported: _Reported, readings: Mapping[bytes, sai.Reading]
    ) -> bool:
        """Returns whether the entry round the counters has to change."""
        own, of_members = self._ids(name)
        origin = next(((each,) for each in own if readings.get(each)), tuple(of_members))
        reading = sai.total([readings.get(each, {}) for each in origin])
        before = reported.leaves, reported.discontinuity
        if reading:
            last = reported.reading
            went_back = any(value < last.get(leaf, 0) for leaf, value in reading.items())
            if went_back or (last and origin != reported.origin):
                reported.discontinuity, last = self._now(), {}
            reported.reading, reported.origin = last | reading, origin
        leaves = tuple(leaf for leaf in COUNTER_BITS if leaf in reading)
        values = tuple(reading[leaf] % (1 << COUNTER_BITS[leaf]) for leaf in leaves)
        if leaves != reported.leaves:
            reported.leaves, reported.counters = leaves, Counters(values)
        elif values != reported.counters.values:
            reported.counters.values = values
        return before != (reported.leaves, reported.discontinuity)

    def _megabits(self, port: bytes) -> int:
        """The negotiated speed of a port that is up, or else the set one, or else 0."""
        settings = self._settings(Role.PORT, port)
        state = self._hash(STATE_DB, Role.PORT, port)
        negotiated = state.get(b"speed") if settings.get(b"oper_status") == b"up" else None
        return fields.number(negotiated, 32) or fields.number(settings.get(b"speed"), 32) or 0

    def _carries_traffic(self, lag: bytes, port: bytes) -> bool:
        return (
            self._hash(APPL_DB, Role.MEMBER, lag, port).get(b"status") == b"enabled"
            and self._hash(APPL_DB, Role.PORT, port).get(b"oper_status") == b"up"
        )

    def _entry(self, name: bytes, reported: _Reported) -> Tree:
        role = reported.role
        settings = self._settings(role, name)
        up = settings.get(b"admin_status") == b"up"
        oper_status = _OPER_STATUS.get(settings.get(b"oper_status", b""), "unknown")
        if reported.entry and reported.entry["oper-status"] != oper_status:
            reported.changed_at = self._now()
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
            "description": clean_text(settings.get(b"description", b"")[:MAX_DESCRIPTION_BYTES]),
            "type": _TYPES[role],
            "enabled": up,
            "admin-status": "up" if up else "down",
            "oper-status": oper_status,
            "last-change": max(recorded or "", reported.changed_at or ""),
            "if-index": reported.if_index,
            "phys-address": fields.mac_address(own_mac or self._device.get(b"mac")),
            "higher-layer-if": [clean_name(lag) for lag in higher],
            "lower-layer-if": [clean_name(port) for port in lower],
            "speed": str(megabits * 10**6) if megabits else None,
            "statistics": statistics(reported.leaves, reported.discontinuity),
            **self._ip(name, fields.number(settings.get(b"mtu"), 32) or 0),
        }
        return {leaf: value for leaf, value in leaves.items() if value or value is False}

    def _ip(self, name: bytes, mtu: int) -> Tree:
        texts = sorted({s.detail for _, s in self._hashes[name] if s.role is Role.ADDRESS})
        parsed = [found for text in texts if (found := fields.address(text))]
        containers = {}
        for family in (IPV4, IPV6):
            by_ip = {entry["ip"]: entry for its_family, entry in parsed if its_family == family}
            addresses = list(by_ip.values())
            containers[family] = ip_mtu(family, mtu) | ({"address": addresses} if addresses else {})
        return containers

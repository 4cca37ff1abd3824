"""The switch's interfaces, which are followed all the time, above the kernel's."""

import asyncio
import contextlib
import logging
import re
from collections.abc import Iterable
from functools import partial

from ypbridge.engine.core import Engine
from ypbridge.engine.store import OPERATIONAL, Rank
from ypbridge.model.data.tree import Key, Tree
from ypbridge.model.interfaces import INTERFACE_TABLE, statistics
from ypbridge.model.schema.counterparts import MIRROR
from ypbridge.model.schema.nodes import Node
from ypbridge_sonic import sai
from ypbridge_sonic.fields import Fields
from ypbridge_sonic.follower import QUIET_SECONDS, Follower, Row
from ypbridge_sonic.keys import TABLES, Role, subject_of
from ypbridge_sonic.layout import HOST, Asic
from ypbridge_sonic.ports import Ports
from ypbridge_sonic.sai import Counted, Reading
from ypbridge_sonic.session import Command, Pacer, Session
from ypbridge_sonic.switch import Followers, Switch

log = logging.getLogger(__name__)

#: How long the agent's start waits for the first reading of Redis.
START_SECONDS = 15
#: Stands in for `QUIET_SECONDS` once SONiC has written PortInitDone.
QUIET_WHEN_READY_SECONDS = 3

_OPENCONFIG_TABLE = f"/{MIRROR}/interface"
#: How SONiC names what forwards in the ASIC. Sub-interfaces have the short forms too.
_OF_THE_ASIC = re.compile(r"(Eth|Ethernet|Po|PortChannel|Vlan)[-0-9]")


class _AsicInterfaces(Follower):
    def __init__(self, asic: Asic, engine: Engine, indexes: set[int]) -> None:
        super().__init__(asic, TABLES, engine.clock)
        self.layers = [engine.store.layer(OPERATIONAL, Rank.PLATFORM)]
        # The links of any other ASIC are in a network namespace of its own.
        if asic.name == HOST:
            self.layers.append(engine.store.layer(OPERATIONAL, Rank.PLATFORM, overlay=True))
        self.ports = Ports(self.layers, engine.schema.node(INTERFACE_TABLE), engine.clock, indexes)
        # By group of counters that SONiC does not poll, the warning about it.
        self._frozen: dict[bytes, str] = {}

    @property
    def has_data(self) -> bool:
        return bool(self.ports.reported)

    def follows(self, row: Row) -> bool:
        return subject_of(row) is not None

    def take(self, row: Row, content: Fields) -> None:
        if (subject := subject_of(row)) is None:
            return
        if subject.role is not Role.POLLING:
            self.ports.set(row.database, subject, content)
        elif content.get(b"FLEX_COUNTER_STATUS") != b"disable":
            self._frozen.pop(subject.name, None)
        elif subject.name not in self._frozen:
            group = subject.name.decode().lower()
            self._frozen[subject.name] = warning = (
                f"{self.asic.file}: SONiC does not poll its {group} counters, so they stand "
                f"still; `counterpoll {group} enable` starts them"
            )
            log.warning("%s", warning)

    def troubles(self) -> list[str]:
        return [*super().troubles(), *self._frozen.values()]

    def has_refilled(self, present: list[Row], held: list[Row], quiet_seconds: float) -> bool:
        if quiet_seconds < QUIET_WHEN_READY_SECONDS:
            return False
        roles = {subject.role for row in present if (subject := subject_of(row))}
        return Role.PORT in roles and (Role.READY in roles or quiet_seconds >= QUIET_SECONDS)

    async def publish(self, session: Session, sampled: set[str]) -> None:
        """Writes the changed entries with fresh counters, and samples the others if asked to."""
        ports, pacer = self.ports, Pacer()
        if sampled:
            is_whole = _OPENCONFIG_TABLE in sampled
            names = [name for name in ports.reported if name not in ports.changed]
            readings = await self._count(session, names, is_whole=is_whole)
            for name in names:
                if ports.sample(name, readings, is_whole=is_whole):
                    ports.changed[name] = None
                await pacer.pause()
        readings = await self._count(session, ports.changed, is_whole=True)
        for name in list(ports.changed):
            ports.publish(name, readings)
            await pacer.pause()

    async def _count(
        self, session: Session, names: Iterable[bytes], *, is_whole: bool
    ) -> dict[Counted, Reading]:
        pacer, readings = Pacer(), {}
        by_kind: dict[sai.Kind, dict[Counted, None]] = {}
        for name in names:
            for port in self.ports.origin(name):
                for counted in port:
                    by_kind.setdefault(counted.kind, {})[counted] = None
            await pacer.pause()
        for kind, wanted in by_kind.items():
            asked = sai.fields(kind, is_whole=is_whole)
            prefix = b"COUNTERS" + session.databases[kind.database].separator
            commands: list[Command] = [("HMGET", prefix + c.oid, *asked.values()) for c in wanted]
            replies = await session.pipeline(kind.database, commands)
            for counted, reply in zip(wanted, replies, strict=True):
                readings[counted] = sai.reading(asked, reply, partial(self._malformed, counted))
                await pacer.pause()
        return readings

    def _malformed(self, counted: Counted, field: bytes) -> None:
        text = f"{field.decode()} of {counted.oid[:64]!r} is left out: it is not a counter's value"
        self.complain((counted, field), text)


class Interfaces(Followers[_AsicInterfaces]):
    def __init__(self, switch: Switch, engine: Engine) -> None:
        make = partial(_AsicInterfaces, engine=engine, indexes=set())
        super().__init__(switch, [INTERFACE_TABLE, _OPENCONFIG_TABLE], make)
        self._table = engine.schema.node(INTERFACE_TABLE)
        engine.store.revise_below(OPERATIONAL, Rank.PLATFORM, self._table, self._kernels_part)

    async def start(self) -> None:
        self._watch(is_watched=True)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(START_SECONDS):
                await asyncio.gather(*(follower.refresh() for follower in self.each.values()))
        for asic, follower in self.each.items():
            if not follower.failure:
                log.info("following %d interfaces of %s", len(follower.ports.reported), asic.file)

    def watch(self, tables: tuple[Node, ...]) -> None:
        """A change that went unseen would be missing from `last-change`."""

    def _kernels_part(self, key: Key, entry: Tree) -> Tree | None:
        """The kernel's link for a port has the counters and the speed of the way to the CPU."""
        layers = (layer for follower in self.each.values() for layer in follower.layers)
        if not (_OF_THE_ASIC.match(key[0]) or any(x.rows.get(self._table, key) for x in layers)):
            return None
        entry = {member: content for member, content in entry.items() if member != "speed"}
        if since := entry.pop("statistics", {}).get("discontinuity-time"):
            entry["statistics"] = statistics((), since)
        return entry

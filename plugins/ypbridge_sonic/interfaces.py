"""The switch's interfaces, which are followed all the time, above the kernel's."""

import asyncio
import contextlib
import logging

from ypbridge.engine.core import Engine
from ypbridge.engine.store import OPERATIONAL, Rank
from ypbridge.model.interfaces import INTERFACE_TABLE
from ypbridge.model.schema.nodes import Node
from ypbridge_sonic import sai
from ypbridge_sonic.fields import Fields
from ypbridge_sonic.follower import QUIET_SECONDS, Follower, Row
from ypbridge_sonic.keys import TABLES, Role, subject_of
from ypbridge_sonic.layout import COUNTERS_DB, Asic
from ypbridge_sonic.ports import Ports
from ypbridge_sonic.session import Command, Pacer, Session
from ypbridge_sonic.switch import Followers, Switch

log = logging.getLogger(__name__)

#: How long the agent's start waits for the first reading of Redis.
START_SECONDS = 15
#: Stands in for `QUIET_SECONDS` once SONiC has written PortInitDone.
QUIET_WHEN_READY_SECONDS = 3


class _AsicInterfaces(Follower):
    def __init__(self, asic: Asic, engine: Engine, indexes: set[int]) -> None:
        super().__init__(asic, TABLES, engine.clock)
        self.layers = [engine.store.layer(OPERATIONAL, Rank.PLATFORM)]
        table = engine.schema.node(INTERFACE_TABLE)
        self.ports = Ports(self.layers[0], table, engine.clock, indexes)

    @property
    def has_data(self) -> bool:
        return bool(self.ports.reported)

    def follows(self, row: Row) -> bool:
        return subject_of(row) is not None

    def take(self, row: Row, content: Fields) -> None:
        if subject := subject_of(row):
            self.ports.set(row.database, subject, content)

    def has_refilled(self, present: list[Row], held: list[Row], quiet_seconds: float) -> bool:
        if quiet_seconds < QUIET_WHEN_READY_SECONDS:
            return False
        roles = {subject.role for row in present if (subject := subject_of(row))}
        return Role.PORT in roles and (Role.READY in roles or quiet_seconds >= QUIET_SECONDS)

    async def publish(self, session: Session, sampled: set[str]) -> None:
        """Writes the changed entries with fresh counters, and samples the others if asked to."""
        ports, pacer = self.ports, Pacer()
        changed = list(ports.changed)
        others = [name for name in ports.reported if name not in ports.changed] if sampled else []
        wanted: dict[bytes, dict[bytes, str]] = {}
        for name in (*changed, *others) if COUNTERS_DB in session.databases else ():
            wanted |= ports.counter_ids(name)
            await pacer.pause()
        readings = {}
        if wanted:
            prefix = b"COUNTERS" + session.databases[COUNTERS_DB].separator
            commands: list[Command] = [("HMGET", prefix + oid, *wanted[oid]) for oid in wanted]
            replies = await session.pipeline(COUNTERS_DB, commands)
            for (oid, fields), reply in zip(wanted.items(), replies, strict=True):
                readings[oid] = sai.reading(fields, reply)
                await pacer.pause()
        for name in changed:
            ports.publish(name, readings)
            del ports.changed[name]
            await pacer.pause()
        for name in others:
            ports.sample(name, readings)
            await pacer.pause()


class Interfaces(Followers[_AsicInterfaces]):
    def __init__(self, switch: Switch, engine: Engine) -> None:
        indexes: set[int] = set()
        super().__init__(
            switch, [INTERFACE_TABLE], lambda asic: _AsicInterfaces(asic, engine, indexes)
        )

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

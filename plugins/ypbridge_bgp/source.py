"""The source: polls bgpd, and at once when its log tells of a session's change."""

import time
from collections.abc import Mapping
from pathlib import Path

from ypbridge.engine.slices import sliced
from ypbridge.host.daemon import DaemonSource, Place, Row, Trouble
from ypbridge.model.schema.nodes import Node
from ypbridge_bgp.sessions import INSTANCE, NEIGHBOR, PROTOCOL, Sessions, idle
from ypbridge_bgp.vty import Command, Vty

DEFAULT_FOLDER = "/run/frr"
#: bgpd answers before vtysh has given it its configuration. This is how long that may take, and
#: how long while none of it has come.
CONFIGURING_SECONDS = 15.0
UNCONFIGURED_SECONDS = 60.0
#: Up to this many neighbours that the log has named are read one by one, ahead of all.
MAX_NAMED = 16


class BgpSource(DaemonSource):
    modules = ("openconfig-network-instance", "openconfig-bgp-types")
    daemon = "FRR's bgpd"
    group = "frrvty"
    paths = (INSTANCE, PROTOCOL, NEIGHBOR)
    poll_seconds = 1.0

    def __init__(self, options: Mapping[str, str] | None = None) -> None:
        folder = (options or {}).get("frr-dir", DEFAULT_FOLDER)
        super().__init__(options, Path(folder, "bgpd.vty"))
        self._vty: Vty | None = None
        self._sessions = Sessions()
        self._is_configured = False
        self._named: set[tuple[str, str]] = set()

    def serves(self, datastore: str, table: Node) -> bool:
        # Whoever reads an instance's routes or MAC table must not depend on bgpd.
        return table.path != INSTANCE and super().serves(datastore, table)

    async def read(self) -> dict[Place, Row]:
        if self._vty is not None:
            try:
                return await self._read(self._vty)
            except ConnectionError:  # It may have restarted since.
                self.disconnect()
        self._vty = Vty(self.connect())
        return await self._read(self._vty)

    def disconnect(self) -> None:
        if self._vty is not None:
            self._vty.close()
            self._vty = None

    def meanwhile(self, path: str, row: Row, uptime: float, unseen: float) -> Row | None:
        if uptime > (CONFIGURING_SECONDS if self._is_configured else UNCONFIGURED_SECONDS):
            return None
        return idle(row) if path == NEIGHBOR else row

    def _logged_change(self, named: tuple[str, str] | None) -> None:
        if named and self.is_watched and len(self._named) < MAX_NAMED:
            self._named.add(named)
        self.cue()

    async def _read(self, vty: Vty) -> dict[Place, Row]:
        if self.is_watched and not vty.is_monitoring:
            await vty.monitor(self._logged_change)
        named, self._named = self._named, set()
        for vrf, label in named:
            answer = await vty.ask(Command.NEIGHBOR, vrf, label)
            if answer and (found := self._sessions.row(vrf, label, answer, time.time())):
                self.amend(*found)
        instances = await vty.ask(Command.INSTANCES)
        if (neighbors := await vty.ask(Command.NEIGHBORS)) is None:
            raise Trouble(f"refuses the command {Command.NEIGHBORS.value.decode()!r}")
        rows = await sliced(self._sessions.rows(neighbors, instances, time.time()))
        self._is_configured = bool(rows)
        return rows

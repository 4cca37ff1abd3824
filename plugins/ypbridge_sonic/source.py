"""The source: hands each request to the parts that serve its tables."""

import asyncio
from collections.abc import Mapping
from pathlib import Path

from ypbridge.engine.core import Engine
from ypbridge.engine.source import Source, SourceUnavailable
from ypbridge.engine.store import OPERATIONAL
from ypbridge.model.schema.nodes import Node
from ypbridge_sonic import components, layout, neighbors, peers, transceivers
from ypbridge_sonic.interfaces import Interfaces
from ypbridge_sonic.native.catalog import catalog
from ypbridge_sonic.native.dialect import sonic_path
from ypbridge_sonic.native.source import TablesSource
from ypbridge_sonic.switch import Part, Switch
from ypbridge_sonic.translation import translation


class SonicSource(Source):
    modules = (
        *("openconfig-if-ethernet-ext", "openconfig-network-instance"),
        *("openconfig-lldp", "openconfig-lldp-types"),
        *("openconfig-platform", "openconfig-platform-fan", "openconfig-platform-psu"),
        "openconfig-platform-transceiver",
        "ypbridge-sonic",
    )
    serves_nested = True
    #: For `convert` and `compare`, which find it through the entry point.
    read_path = staticmethod(sonic_path)

    def __init__(self, options: Mapping[str, str] | None = None) -> None:
        super().__init__(options)
        self._switch = Switch(Path(self.options.get("sonic-db", layout.DEFAULT_FILE)))
        self._parts: list[Part] = []
        self._listed = catalog(self.options.get("sonic-table", ""))

    async def start(self, engine: Engine) -> None:
        await self._switch.start()
        interfaces = Interfaces(self._switch, engine)
        self._parts.append(interfaces)
        for paths, tables in (
            (neighbors.PATHS, neighbors.TABLES),
            (peers.PATHS, peers.TABLES),
            ([components.COMPONENT], components.TABLES + transceivers.TABLES),
        ):
            self._parts.append(translation(self._switch, engine, paths, tables))
        await engine.add_source(TablesSource(engine, self._switch, self._listed), "sonic-tables")
        await interfaces.start()

    def serves(self, datastore: str, table: Node) -> bool:
        return datastore == OPERATIONAL and any(part.serves(table) for part in self._parts)

    async def refresh(self, datastore: str, tables: tuple[Node, ...], counters: bool) -> None:
        asked = {part: own for part in self._parts if (own := _served(part, tables))}
        failures: dict[Part, SourceUnavailable] = {}

        async def ask(part: Part) -> None:
            try:
                await part.refresh(asked[part], counters)
            except SourceUnavailable as failure:
                failures[part] = failure

        await asyncio.gather(*map(ask, asked))
        if failures:
            raise SourceUnavailable(
                "; ".join(dict.fromkeys(map(str, failures.values()))),
                tuple(table for part in failures for table in failures[part].tables or asked[part]),
                [layer for failure in failures.values() for layer in failure.layers or ()],
            )

    def watch(self, datastore: str, tables: tuple[Node, ...]) -> None:
        for part in self._parts:
            part.watch(_served(part, tables))

    def troubles(self) -> list[str]:
        troubles = [trouble for part in self._parts for trouble in part.troubles()]
        return list(dict.fromkeys(filter(None, (self._switch.trouble, *troubles))))

    async def stop(self) -> None:
        await self._switch.stop()
        await asyncio.gather(*(part.stop() for part in self._parts))


def _served(part: Part, tables: tuple[Node, ...]) -> tuple[Node, ...]:
    return tuple(filter(part.serves, tables))

"""NACM's counters of denials, where no sysrepo keeps them."""

from ypbridge.auth.policy import AccessPolicy
from ypbridge.engine.core import Engine
from ypbridge.engine.source import Source
from ypbridge.engine.store import OPERATIONAL, Rank
from ypbridge.model.access.rule import NACM
from ypbridge.model.schema.nodes import Node


class DenialCounters(Source):
    def __init__(self, policy: AccessPolicy) -> None:
        super().__init__()
        self._policy = policy

    async def start(self, engine: Engine) -> None:
        self._layer = engine.store.layer(OPERATIONAL, Rank.AGENT)

    def serves(self, datastore: str, table: Node) -> bool:
        return datastore == OPERATIONAL and table.lineage[0].member == NACM and table.sampled

    async def refresh(self, datastore: str, tables: tuple[Node, ...], counters: bool) -> None:
        self._layer.replace_tables(tables, {NACM: self._policy.counters()})

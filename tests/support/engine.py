"""An engine on a manual clock, with a source that tests write to."""

import asyncio
import functools

from support.agent import INTERFACES
from support.clock import ManualClock
from ypbridge.engine.core import Engine
from ypbridge.engine.feed import Trigger
from ypbridge.engine.source import Source, SourceUnavailable
from ypbridge.engine.store import OPERATIONAL, Rank
from ypbridge.model.filters.selection import PathSelection
from ypbridge.model.schema.library import bundled_schema


def in_loop(test):
    """Runs an `async def` test."""

    @functools.wraps(test)
    def run(*arguments, **fixtures):
        return asyncio.run(test(*arguments, **fixtures))

    return run


class Rig(Source):
    @classmethod
    async def make(cls):
        rig = cls()
        await Engine(bundled_schema(), ManualClock()).add_source(rig)
        return rig

    async def start(self, engine):
        self.engine = engine
        self.clock = engine.clock
        self.table = engine.schema.node(INTERFACES)
        self.layer = engine.store.layer(OPERATIONAL, Rank.KERNEL)
        self.reads = []
        self.watched = ()
        self.failure = None

    def serves(self, datastore, table):
        return table is self.table

    async def refresh(self, datastore, tables, counters):
        self.reads.append(counters)
        if self.failure:
            raise SourceUnavailable(self.failure)

    def watch(self, datastore, tables):
        self.watched = tables

    def put(self, name, author=None, **leaves):
        value = {"name": name} | {leaf.replace("_", "-"): v for leaf, v in leaves.items()}
        self.layer.put(self.table, (name,), value, author=author)

    def delete(self, name, author=None):
        self.layer.delete(self.table, (name,), author)

    def open(self, path=INTERFACES, **trigger):
        selection = PathSelection(self.engine.schema, path)
        return self.engine.open(OPERATIONAL, selection, Trigger(**trigger))

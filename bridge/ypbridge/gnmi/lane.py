"""One feed of a Subscribe RPC, followed through changes of access rules and of schema."""

import asyncio
from typing import Any

from ypbridge.engine.changes import Change
from ypbridge.engine.collection import Collection
from ypbridge.engine.core import Engine
from ypbridge.engine.feed import Feed, SchemaChanged
from ypbridge.engine.store import OPERATIONAL
from ypbridge.gnmi.login import Client
from ypbridge.gnmi.output import Output
from ypbridge.gnmi.plan import Plan, without_idle_samples
from ypbridge.gnmi.render import Renderer
from ypbridge.gnmi.reporter import Reporter
from ypbridge.gnmi.slicing import Slicer
from ypbridge.gnmi.withheld import Kept, Withheld
from ypbridge.model.data.tree import Key
from ypbridge.model.filters.selection import Selection
from ypbridge.model.schema.nodes import Node


class Lane:
    def __init__(
        self,
        engine: Engine,
        client: Client,
        plan: Plan,
        renderer: Renderer,
        output: Output,
        target: str,
    ) -> None:
        self._engine = engine
        self._client = client
        self._plan = plan
        self._timing = without_idle_samples(plan.timing, renderer)
        self._rules_changed = False
        prefix = plan.style.prefix(target)
        self._reporter = Reporter(renderer, self._timing, output, prefix, self._must_stop)
        self._feed = self._open()
        self._withheld = Withheld()
        self._waiting: asyncio.Task[Any] | None = None

    @property
    def renderer(self) -> Renderer:
        return self._reporter.renderer

    def close(self) -> None:
        self._feed.close()
        self._reporter.sent.clear()  # It may be large, and this lane is in a cycle.

    def resync(self) -> None:
        self._feed.resync()

    def apply_rules(self) -> None:
        """Makes sure that nothing more is taken from the feed under the old access rules."""
        self._rules_changed = True
        if self._waiting is not None:
            # At once: the edit that changed the rules may have woken the task already.
            self._waiting.cancel()
            self._waiting = None

    async def collect(self, muted: bool = False) -> str | None:
        """Reports up to the end of the next collection, and returns why it lacks data, if it does.

        A `muted` collection is only noted as known to the client.
        """
        while True:
            event = await self._next()
            if isinstance(event, list):
                await self._reporter.changes(event)
            elif await self._reporter.piece(event, muted):
                return event.failure

    def _must_stop(self) -> bool:
        return self._rules_changed

    def _open(self) -> Feed:
        selection = self._client.restrict(self.renderer.selection)
        return self._engine.open(OPERATIONAL, selection, self._timing.trigger)

    async def _next(self) -> Collection | list[Change]:
        while True:
            if self._rules_changed:
                await self._reselect()
                continue
            task = self._waiting = asyncio.current_task()
            try:
                return await self._feed.next()
            except asyncio.CancelledError:
                if self._waiting is not None or task is None or task.uncancel():
                    raise
            except SchemaChanged:
                self._waiting = None
                await self._reopen()
            finally:
                self._waiting = None

    async def _reselect(self) -> None:
        self._rules_changed = False
        renderer = await self._plan.renderer(self._engine.schema)
        if _shapes(renderer.selection) != _shapes(self.renderer.selection):
            await self._reopen()
            return
        self._reporter.renderer = renderer
        selection = self._client.restrict(renderer.selection)
        if selection.identity != self._feed.view.selection.identity:
            self._reporter.readable = selection
            await self._feed.reselect(selection)
            await self._withheld.keep(self._reporter.sent.items(), selection)
        await self._catch_up(selection)

    async def _catch_up(self, selection: Selection) -> None:
        """Reports each entry that the client has an old version of, and may see again."""
        slicer, changes = Slicer(), self._feed.changes
        by_entry: dict[tuple[Node, Key], list[Kept]] = {}
        for kept in self._withheld.entries():
            by_entry.setdefault(changes.entry_of(kept.item.table, kept.item.key), []).append(kept)
            if slicer.tired():
                await slicer.rest()
        for (table, key), rows in by_entry.items():
            if self._rules_changed:
                return
            if due := [kept for kept in rows if self._withheld.release(kept, selection)]:
                current, now_ns = changes.take_entry(table, key), self._engine.clock.wall_ns()
                versions = (
                    {(row.table.path, row.key): row for row in current.rows} if current else {}
                )
                gone: list[bytes] = []
                for kept in due:
                    version = versions.get((kept.item.table.path, kept.item.key))
                    gone += await kept.deletes(self.renderer, selection, version, slicer)
                    if gone and current is None and kept.item.table.path == table.path:
                        break  # The entry's delete stands for all that was in it.
                await self._reporter.entry(Change(table, key, None, current, now_ns), gone)
            if slicer.tired():
                await slicer.rest()

    async def _reopen(self) -> None:
        """Selects again in a new schema. The sync that follows also tells what is gone."""
        self._feed.close()
        self._reporter.renderer = await self._plan.renderer(self._engine.schema)
        self._feed = self._open()
        self._reporter.readable = self._feed.view.selection
        shapes = _shapes(self.renderer.selection)

        def fits(table: Node) -> bool:
            return all(shapes.get(each.path) == (each.kind, each.keys) for each in table.holders)

        self._withheld.retain(fits)
        self._reporter.sent.retain(fits)


def _shapes(selection: Selection) -> dict[str, object]:
    return {
        table.path: (table.kind, table.keys) for table in (*selection.tables, *selection.nested)
    }

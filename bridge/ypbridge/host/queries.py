"""The agent's side of `ypbridge get`, `paths` and `reset`."""

from collections.abc import Generator
from itertools import islice
from typing import Any

from ypbridge.engine.core import Engine
from ypbridge.engine.slices import sliced
from ypbridge.engine.store import OPERATIONAL
from ypbridge.model.data.tree import Tree
from ypbridge.model.errors import YpbridgeError
from ypbridge.model.filters.selection import PathSelection
from ypbridge.model.schema.nodes import suggestion
from ypbridge.push.publisher import RECEIVERS, SUBSCRIPTIONS, Publisher

#: The answer is built whole, in the agent's memory.
MAX_ENTRIES_READ = 100_000


class Queries:
    def __init__(self, engine: Engine, publisher: Publisher) -> None:
        self._engine = engine
        self._publisher = publisher

    async def paths(self) -> Tree:
        """The sources, the modules' prefixes, and each data node after its parent."""

        def outline() -> Generator[None, None, list[Any]]:
            nodes = []
            for node in islice(self._engine.schema.root.walk(), 1, None):
                depth, kind = len(node.lineage), node.kind.value
                nodes.append((depth, kind, node.module, node.name, node.keys, node.sampled))
                yield
            return nodes

        sources = [source["name"] for source in self._engine.health()]
        prefixes = {name: each.prefix for name, each in self._engine.schema.modules.items()}
        nodes = await sliced(outline(), self._engine.clock.monotonic)
        return {"sources": sources, "prefixes": prefixes, "nodes": nodes}

    async def get(self, path: str) -> Tree:
        selection = PathSelection(self._engine.schema, path)
        return await self._engine.read(OPERATIONAL, selection, most=MAX_ENTRIES_READ)

    async def reset(self, request: str) -> None:
        """The request is `subscription NAME` or `receiver NAME`."""
        kind, _, name = request.partition(" ")
        config, is_receiver = self._publisher.config, kind == "receiver"
        if name not in (names := config.receivers if is_receiver else config.subscriptions):
            is_other = not is_receiver and name in config.receivers
            hint = "; for the receiver, give --receiver" if is_other else suggestion(name, names)
            raise YpbridgeError(f"there is no configured {kind} {name!r}{hint}")
        if not is_receiver and (error := config.subscriptions[name].error):
            raise YpbridgeError(f"the subscription {name!r} is invalid: {error}")
        action = self._engine.schema.node(RECEIVERS if is_receiver else SUBSCRIPTIONS)
        self._publisher.reset(action, name)

"""What the operations work on."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from ypbridge.auth.policy import AccessPolicy
from ypbridge.engine.core import Engine
from ypbridge.engine.datastore import Datastore

#: Threads that parse and check requests. Two, so that one large request stops no other.
WORKERS = 2

_Result = TypeVar("_Result")


class Backend:
    def __init__(self, engine: Engine, datastore: Datastore, policy: AccessPolicy) -> None:
        self.engine = engine
        self.datastore = datastore
        self.policy = policy
        self._workers = ThreadPoolExecutor(WORKERS, "netconf")

    async def off_loop(self, work: Callable[[], _Result]) -> _Result:
        return await asyncio.get_running_loop().run_in_executor(self._workers, work)

    def close(self) -> None:
        self._workers.shutdown(wait=False, cancel_futures=True)

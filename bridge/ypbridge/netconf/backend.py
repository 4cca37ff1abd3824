"""What the operations work on."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import TypeVar
from weakref import WeakValueDictionary

from ypbridge.auth.policy import AccessPolicy
from ypbridge.engine.core import Engine
from ypbridge.engine.datastore import Datastore

#: Threads that parse and check requests. One large request stops no other of its user, and one
#: user's requests leave a thread for the other users.
WORKERS = 3
WORKERS_PER_USER = 2

_share: ContextVar[asyncio.Semaphore] = ContextVar("share")
_Result = TypeVar("_Result")


class Backend:
    def __init__(self, engine: Engine, datastore: Datastore, policy: AccessPolicy) -> None:
        self.engine = engine
        self.datastore = datastore
        self.policy = policy
        self._workers = ThreadPoolExecutor(WORKERS, "netconf")
        self._shares: WeakValueDictionary[str, asyncio.Semaphore] = WeakValueDictionary()

    def work_for(self, user: str) -> None:
        """What the current task gives to `off_loop` from here on counts as this user's."""
        _share.set(self._shares.setdefault(user, asyncio.Semaphore(WORKERS_PER_USER)))

    async def off_loop(self, work: Callable[[], _Result]) -> _Result:
        async with _share.get():
            return await asyncio.get_running_loop().run_in_executor(self._workers, work)

    def close(self) -> None:
        self._workers.shutdown(wait=False, cancel_futures=True)

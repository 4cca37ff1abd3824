"""Keeps a gNMI or NETCONF session with one router, making it again whenever it ends."""

import asyncio
import random
from collections.abc import Callable, Coroutine
from typing import Any

from ypbridge.client.decode.message import Address, Message, Problem, Sink
from ypbridge.client.receive.reasons import SessionError

FIRST_PAUSE_SECONDS = 1.0
LONGEST_PAUSE_SECONDS = 30.0
#: A session that was asked for collections is given up after this silence, or this many periods.
SILENCE_SECONDS = 60.0
SILENCE_PERIODS = 3

Receive = Callable[[Sink], Coroutine[Any, Any, None]]


class Session:
    """It is also the sink of its receiver, and so sees whether the router speaks."""

    def __init__(self, protocol: str, address: Address, receive: Receive, sink: Sink) -> None:
        self.protocol = protocol
        self.address = address
        self.is_up = False
        self._receive = receive
        self._sink = sink
        self._heard = 0.0

    async def once(self) -> None:
        try:
            await self._receive(self)
        finally:
            self.is_up = False

    async def keep(self, period: float | None, ended: Callable[[Address], None]) -> None:
        """Runs until cancelled. Errors on this machine's side are raised."""
        loop, pause = asyncio.get_running_loop(), FIRST_PAUSE_SECONDS
        patience = max(SILENCE_SECONDS, SILENCE_PERIODS * period) if period else None
        while True:
            began = self._heard = loop.time()
            reason = await self._until_it_ends(patience)
            ended(self.address)
            if self._heard - began > LONGEST_PAUSE_SECONDS:
                pause = FIRST_PAUSE_SECONDS
            self._sink.problem(Problem.SESSION, f"trying again: {reason}")
            # Sessions that ended together should not all come back together.
            await asyncio.sleep(pause * random.uniform(0.5, 1))
            pause = min(2 * pause, LONGEST_PAUSE_SECONDS)

    async def _until_it_ends(self, patience: float | None) -> str:
        loop = asyncio.get_running_loop()
        session = asyncio.create_task(self.once())
        try:
            while not session.done():
                left = None if patience is None else self._heard + patience - loop.time()
                if left is not None and left <= 0:
                    return f"{self.protocol} at {self.address}: silent for {patience:g} s"
                await asyncio.wait([session], timeout=left)
            session.result()
        except SessionError as error:
            return str(error)
        finally:
            session.cancel()
            await asyncio.wait([session])
        return f"{self.protocol} at {self.address}: the subscription ended"

    def deliver(self, message: Message) -> None:
        self._heard = asyncio.get_running_loop().time()
        self._sink.deliver(message)

    def problem(self, kind: Problem, text: str) -> None:
        self._sink.problem(kind, text)

    def listening(self, what: str) -> None:
        self.is_up = True
        self._sink.listening(what)

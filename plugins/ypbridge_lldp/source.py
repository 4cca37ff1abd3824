"""The source: reads lldpd through a child process, and at once when a neighbour changes."""

import asyncio
import contextlib
import sys
import time
from asyncio.subprocess import DEVNULL, PIPE
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ypbridge.host.daemon import DaemonSource, Place, Row, Trouble
from ypbridge.model.data.answers import Nonsense, member, parse_object
from ypbridge.model.lldp import INTERFACE
from ypbridge_lldp.neighbors import NEIGHBOR, PATHS, Neighbors

DEFAULT_SOCKET = "/run/lldpd.socket"
MAX_ANSWER_BYTES = 32 << 20
#: How long a restarted lldpd may take to find its interfaces.
STARTING_SECONDS = 15.0
_READER = Path(__file__).with_name("reader.py")


class LldpSource(DaemonSource):
    modules = ("openconfig-lldp", "openconfig-lldp-types")
    daemon = "lldpd"
    group = "_lldpd"
    paths = PATHS
    # lldpd announces neighbours only: not its own ports or settings, nor that it hangs.
    poll_seconds = 2.0

    def __init__(self, options: Mapping[str, str] | None = None) -> None:
        super().__init__(options, Path((options or {}).get("lldpd-socket", DEFAULT_SOCKET)))
        self._reader: _Reader | None = None
        self._ending: set[asyncio.Task[None]] = set()
        self._neighbors = Neighbors()

    async def read(self) -> dict[Place, Row]:
        if self._reader is None or self._reader.task.done():
            self.connect().close()  # The library would not say why it cannot.
            self._reader = _Reader(self.address, self.cue)
            self._ending.add(self._reader.task)
            self._reader.task.add_done_callback(self._ending.discard)
        answer = await self._reader.ask()
        state = parse_object(answer) if answer else {"error": "sent what ended its own library"}
        if error := member(str, state, "error"):
            self.connect().close()  # Its death is the likelier cause.
            raise Trouble(error)
        return self._neighbors.rows(state, time.time())

    def disconnect(self) -> None:
        if self._reader is not None:
            self._reader.task.cancel()
            self._reader = None

    def meanwhile(self, path: str, row: Row, uptime: float, unseen: float) -> Row | None:
        # lldpd hears of a neighbour only when that next speaks. Its last word holds for its TTL.
        if path == NEIGHBOR:
            return row if unseen < row.value["state"]["ttl"] else None
        return row if path == INTERFACE and uptime < STARTING_SECONDS else None

    async def stop(self) -> None:
        await super().stop()
        await asyncio.gather(*self._ending, return_exceptions=True)


class _Reader:
    """The child process, which lives as long as `task`."""

    def __init__(self, address: Path, cue: Callable[[], None]) -> None:
        loop = asyncio.get_running_loop()
        self._input: asyncio.Future[asyncio.StreamWriter | None] = loop.create_future()
        self._answer: asyncio.Future[bytes] = loop.create_future()
        self.task = asyncio.create_task(self._run(address, cue))

    async def ask(self) -> bytes:
        """Empty if the process has ended without a word."""
        await self._unless_ended(self._input)
        if self._input.done() and (writer := self._input.result()) and not self.task.done():
            writer.write(b"\n")
        await self._unless_ended(self._answer)
        answer, self._answer = self._answer, asyncio.get_running_loop().create_future()
        if answer.done():
            return answer.result()
        self.task.result()
        return b""

    async def _unless_ended(self, future: "asyncio.Future[Any]") -> None:
        await asyncio.wait([future, self.task], return_when=asyncio.FIRST_COMPLETED)

    async def _run(self, address: Path, cue: Callable[[], None]) -> None:
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-I", "-S", _READER, address),
            stdin=PIPE,
            stdout=PIPE,
            stderr=DEVNULL,
            limit=MAX_ANSWER_BYTES,
            start_new_session=True,
        )
        try:
            self._input.set_result(process.stdin)
            assert process.stdout is not None
            async for line in process.stdout:
                if line == b"\n":
                    cue()
                elif not self._answer.done():
                    self._answer.set_result(line)
        except ValueError:
            raise Nonsense(f"it is longer than {MAX_ANSWER_BYTES >> 20} MiB") from None
        finally:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.communicate()

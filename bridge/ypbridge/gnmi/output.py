"""The sending side of one Subscribe RPC. Nothing queues here: a writer waits its turn."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable

from ypbridge.gnmi import extensions, wire
from ypbridge.gnmi.errors import exhausted

#: A notification is closed once it has this much, so that none is much over twice the size.
NOTIFICATION_BYTES = 256 * 1024
#: A client that takes no response for this long is cut off.
STALL_SECONDS = 60.0


class Output:
    def __init__(
        self, write: Callable[[bytes], Awaitable[None]], check: Callable[[], None], number: int
    ) -> None:
        """`check` may refuse each response. `number` identifies the subscription."""
        self.number = number
        self.numbered = False
        self.notifications = 0
        self.coalesced = 0
        self._responses = 0
        self._write = write
        self._check = check
        self._turn = asyncio.Lock()

    async def send(self, response: bytes) -> None:
        async with self._turn:
            self._check()
            if self.numbered:
                response += extensions.sequence(self.number, self._responses)
            self._responses += 1
            try:
                async with asyncio.timeout(STALL_SECONDS):
                    await self._write(response)
            except TimeoutError:
                reason = f"the client read nothing for {STALL_SECONDS:g} s: subscribe again"
                raise exhausted(reason) from None


class Batch:
    """Updates and deletes with one timestamp, sent in notifications of a bounded size."""

    def __init__(self, output: Output, prefix: bytes, time_ns: int) -> None:
        #: How many samples were skipped. The next update from `add_pieces` will say so.
        self.skipped = 0
        self.size = 0
        self._output = output
        self._prefix = prefix
        self.time_ns = time_ns
        self._parts: list[bytes] = []

    def add(self, parts: Iterable[bytes]) -> None:
        for part in parts:
            self._parts.append(part)
            self.size += len(part)

    def add_pieces(self, pieces: list[bytes]) -> None:
        """Adds the updates of a template."""
        joined = b"".join(pieces)
        if len(joined) > NOTIFICATION_BYTES:
            self.add(b"".join(pieces[n : n + 3]) for n in range(0, len(pieces), 3))
        elif joined:
            if self.skipped:
                joined, self.skipped = wire.with_duplicates(joined, self.skipped), 0
            self._parts.append(joined)
            self.size += len(joined)

    def add_entries(self, templates: list[list[bytes]]) -> None:
        """`add_pieces` for each."""
        joined = list(map(b"".join, templates))
        if self.skipped or not 0 < (size := sum(map(len, joined))) <= NOTIFICATION_BYTES:
            for pieces in templates:
                self.add_pieces(pieces)
        else:
            self._parts += joined
            self.size += size

    async def flush(self) -> None:
        parts, size, self._parts, self.size = self._parts, self.size, [], 0
        for group in (parts,) if size <= 2 * NOTIFICATION_BYTES else _groups(parts):
            if group:
                self._output.notifications += 1
                await self._output.send(wire.notification(self.time_ns, self._prefix, group))


def _groups(parts: list[bytes]) -> Iterable[list[bytes]]:
    start = size = 0
    for end, part in enumerate(parts, 1):
        size += len(part)
        if size >= NOTIFICATION_BYTES or end == len(parts):
            yield parts[start:end]
            start, size = end, 0

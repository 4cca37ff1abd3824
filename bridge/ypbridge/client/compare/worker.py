"""Judges in a process of its own, so that decoding neither delays nor misdates any message."""

import asyncio
import contextlib
import gc
import pickle
import sys
from collections.abc import AsyncIterator
from typing import Any

from ypbridge.client.compare.settings import Settings
from ypbridge.model.errors import YpbridgeError

_LENGTH_BYTES = 8


class Worker:
    """Holds the judges of some routers, each under its number."""

    def __init__(self, process: asyncio.subprocess.Process) -> None:
        self._process = process
        self._turn = asyncio.Lock()

    async def ask(self, *request: object) -> Any:
        # Shielded, as half an exchange would put all later ones out of step.
        answer = await asyncio.shield(self._exchange(request))
        if isinstance(answer, YpbridgeError):
            raise answer
        return answer

    async def _exchange(self, request: object) -> Any:
        to, back = self._process.stdin, self._process.stdout
        assert to is not None and back is not None
        try:
            async with self._turn:
                to.write(_framed(request))
                await to.drain()
                length = int.from_bytes(await back.readexactly(_LENGTH_BYTES))
                return pickle.loads(await back.readexactly(length))
        except (OSError, asyncio.IncompleteReadError):
            return YpbridgeError("the process that judges has ended; it may have run out of memory")


@contextlib.asynccontextmanager
async def running_worker() -> AsyncIterator[Worker]:
    pipe = asyncio.subprocess.PIPE
    # In a session of its own, Ctrl-C does not reach it. It ends with its input.
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-P", "-m", __name__, stdin=pipe, stdout=pipe, start_new_session=True
    )
    try:
        yield Worker(process)
    finally:
        with contextlib.suppress(ProcessLookupError):
            process.kill()
        await process.communicate(b"")


def _framed(content: object) -> bytes:
    data = pickle.dumps(content)
    return len(data).to_bytes(_LENGTH_BYTES) + data


def _serve() -> None:
    from ypbridge.client.compare.judge import Judge
    from ypbridge.model.schema.library import full_schema

    full_schema()
    # The history is large and has no cycles, so searching it for some only takes time.
    gc.set_threshold(200_000, 20, 100)
    judges: dict[int, Judge] = {}
    settings: Settings

    def answer(verb: str, number: int, *arguments: Any) -> object:
        nonlocal settings
        if verb == "settings":
            [settings] = arguments
            if settings.sid_dir:
                from ypbridge.client.decode.cbor import use_sid_files

                use_sid_files(settings.sid_dir)
        elif verb == "begin":
            judges[number] = Judge(settings, settings.routers[number], *arguments)
        elif verb == "take":
            return judges[number].take(*arguments)
        else:
            return judges.pop(number).finish(*arguments)
        return None

    while length := int.from_bytes(sys.stdin.buffer.read(_LENGTH_BYTES)):
        try:
            reply = answer(*pickle.loads(sys.stdin.buffer.read(length)))
        except YpbridgeError as error:
            reply = YpbridgeError(str(error))
        sys.stdout.buffer.write(_framed(reply))
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    with contextlib.suppress(BrokenPipeError, EOFError, pickle.UnpicklingError):
        _serve()

"""The relay, as the agent sees it."""

import asyncio
import contextlib
import logging
import os
import sys
import time
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

import orjson

from ypbridge.model.errors import DataError, YpbridgeError
from ypbridge_sysrepo.connection import Connection
from ypbridge_sysrepo.relay.messages import LENGTH, Plan, framed

log = logging.getLogger(__name__)

#: A relay that died is started again after this long.
RESTART_SECONDS = 1.0
#: Unsubscribing waits for other programs' commits; sysrepo gives up on those after 15 s.
EXIT_SECONDS = 20.0

Answerer = Callable[..., Awaitable[Any]]


class Relay:
    def __init__(
        self,
        connection: Connection,
        plan: Callable[[], Awaitable[Plan]],
        answerers: Mapping[str, Answerer],
    ) -> None:
        self._connection = connection
        self._plan = plan
        self._answerers = answerers
        self._process: asyncio.subprocess.Process | None = None
        self._answering: set[asyncio.Task[None]] = set()

    async def start(self) -> None:
        """Returns when every subscription is in place."""
        plan = await self._plan()
        try:
            self._process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-S", "-P", "-m", __package__),
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
                start_new_session=True,  # Ctrl-Z must not stop it too.
            )
        except OSError as error:
            raise YpbridgeError(f"cannot start the relay to sysrepo: {error}") from None
        _send(self._process, plan)
        outcome = await self._listen(self._process)
        if outcome["kind"] == "failed":
            raise YpbridgeError(f"cannot subscribe in sysrepo: {outcome['reason']}")

    async def run(self) -> None:
        """Answers the relay, and replaces it if it dies."""
        while self._process is not None:
            await self._listen(self._process)
            log.error("the relay to sysrepo has ended; starting another")
            complaint = None
            while True:
                await self.close()
                await asyncio.sleep(RESTART_SECONDS)
                try:
                    await self.start()
                    break
                except YpbridgeError as error:
                    if str(error) != complaint:
                        log.error("%s", complaint := str(error))
            log.info("the relay to sysrepo is back")

    async def close(self) -> None:
        for task in self._answering:
            task.cancel()
        if (process := self._process) is None:
            return
        assert process.stdin is not None
        assert process.stdout is not None
        process.stdin.close()
        try:
            async with asyncio.timeout(EXIT_SECONDS):
                await process.stdout.read()
        except TimeoutError:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
        await process.wait()
        self._process = None

    async def _listen(self, process: asyncio.subprocess.Process) -> Any:
        """Serves until the relay says that it is ready or has failed, or until it ends."""
        assert process.stdout is not None
        while True:
            try:
                (length,) = LENGTH.unpack(await process.stdout.readexactly(LENGTH.size))
                message = orjson.loads(await process.stdout.readexactly(length))
            except asyncio.IncompleteReadError:
                return {"kind": "failed", "reason": "the relay has ended"}
            match message["kind"]:
                case "question":
                    task = asyncio.create_task(self._answer(process, message))
                    self._answering.add(task)
                    task.add_done_callback(self._answering.discard)
                case "connected":
                    self._connection.relay_id = message["id"]
                case "warning":
                    log.warning("%s", message["text"])
                case _:
                    return message

    async def _answer(self, process: asyncio.subprocess.Process, message: Any) -> None:
        answer: dict[str, Any] = {"number": message["number"]}
        try:
            if time.monotonic() > message["until"]:
                answer["expired"] = True  # An operation that was refused must not run after all.
            else:
                answer["result"] = await self._answerers[message["question"]](*message["arguments"])
        except Exception as error:
            answer["refusal"] = _refusal(error)
        _send(process, answer)


def _send(process: asyncio.subprocess.Process, message: Any) -> None:
    """Each of the relay's threads asks one question at a time, which bounds the buffer."""
    if process.stdin is not None and not process.stdin.is_closing():
        process.stdin.write(framed(message))


def _refusal(error: Exception) -> dict[str, Any]:
    if not isinstance(error, YpbridgeError):
        log.error("a request from sysrepo failed", exc_info=error)
        error = YpbridgeError("ypbridge failed; see its log")
    if not isinstance(error, DataError):
        error = DataError(str(error), tag="operation-failed")
    app_tag = getattr(error, "app_tag", None)
    return {"reason": error.reason, "path": error.path, "tag": error.tag, "app-tag": app_tag}

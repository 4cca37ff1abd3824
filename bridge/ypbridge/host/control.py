"""The sockets in the state folder through which `ypbridge status` and the like reach the agent."""

import asyncio
import contextlib
import functools
import logging
import os
import socket
from collections.abc import Awaitable, Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import orjson

from ypbridge.model.errors import YpbridgeError

log = logging.getLogger(__name__)

TIMEOUT_SECONDS = 10.0
MAX_REQUEST_BYTES = 1 << 16

Command = Callable[[], Awaitable[object]]
#: A command that takes a text, and may raise YpbridgeError.
Query = Callable[[str], Awaitable[object]]
_Handler = Callable[[asyncio.StreamReader], Awaitable[object]]


class ControlServer:
    """Each command has a socket: connecting runs it, and the answer is one JSON document.

    A query first reads its request, one line of JSON. The folder's mode decides who can connect.
    """

    def __init__(
        self, folder: Path, commands: Mapping[str, Command], queries: Mapping[str, Query]
    ) -> None:
        self._folder = folder
        self._commands: dict[str, _Handler] = {
            **{name: functools.partial(_run, each) for name, each in commands.items()},
            **{name: functools.partial(_run_query, each) for name, each in queries.items()},
        }
        self._servers: dict[str, asyncio.Server] = {}

    async def start(self) -> None:
        """Telemetry matters more than these commands, so a failure here is only logged."""
        for name, command in self._commands.items():
            try:
                if (listener := self._bind(name)) is None:
                    log.warning("`ypbridge %s` reaches the other agent at %s", name, self._folder)
                    return
                answer = functools.partial(_answer, command)
                # Not by its path, which Python 3.13 would remember when it is no longer valid.
                self._servers[name] = await asyncio.start_unix_server(
                    answer, sock=listener, limit=MAX_REQUEST_BYTES
                )
            except OSError as error:
                log.warning(
                    "`ypbridge %s` will not work: %s: %s", name, self._folder, error.strerror
                )

    async def stop(self) -> None:
        for name, server in self._servers.items():
            server.close()
            with contextlib.suppress(OSError):
                (self._folder / f"{name}.sock").unlink()

    def _bind(self, name: str) -> socket.socket | None:
        """None if another agent listens there."""
        with _short_path(self._folder, name) as path, socket.socket(socket.AF_UNIX) as probe:
            probe.setblocking(False)
            if probe.connect_ex(path) == 0:
                return None
            Path(path).unlink(missing_ok=True)
            listener = socket.socket(socket.AF_UNIX)
            listener.bind(path)
            os.chmod(path, 0o600)
            return listener


async def _run(command: Command, _: asyncio.StreamReader) -> object:
    return await command()


async def _run_query(query: Query, reader: asyncio.StreamReader) -> object:
    try:
        request = orjson.loads(await asyncio.wait_for(reader.readline(), TIMEOUT_SECONDS))
    except (ValueError, OSError):
        request = None
    if not isinstance(request, str):
        return {"error": f"a request is a JSON string of at most {MAX_REQUEST_BYTES} bytes"}
    try:
        return {"result": await query(request)}
    except YpbridgeError as error:
        return {"error": str(error)}


async def _answer(
    handle: _Handler, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> None:
    try:
        writer.write(orjson.dumps(await handle(reader)))
    finally:
        writer.close()
    try:
        await asyncio.wait_for(writer.wait_closed(), TIMEOUT_SECONDS)
    except OSError:
        writer.transport.abort()


def query(folder: Path, command: str, request: str, timeout: float = TIMEOUT_SECONDS) -> Any:
    line = orjson.dumps(request.encode(errors="replace").decode()) + b"\n"
    answer = ask(folder, command, timeout, line)
    if "error" in answer:
        raise YpbridgeError(answer["error"])
    return answer["result"]


def ask(folder: Path, command: str, timeout: float = TIMEOUT_SECONDS, request: bytes = b"") -> Any:
    try:
        with _short_path(folder, command) as path, socket.socket(socket.AF_UNIX) as client:
            client.settimeout(timeout)
            client.connect(path)
            if request:
                client.sendall(request)
            return orjson.loads(b"".join(iter(lambda: client.recv(65536), b"")))
    except (FileNotFoundError, ConnectionRefusedError):
        raise YpbridgeError(
            f"no agent is running with the state folder {folder}; see --state-dir"
        ) from None
    except PermissionError:
        raise YpbridgeError(f"{folder} belongs to another user; try with sudo") from None
    except (OSError, orjson.JSONDecodeError) as error:
        raise YpbridgeError(f"the agent at {folder} did not answer: {error}") from None


@contextlib.contextmanager
def _short_path(folder: Path, command: str) -> Iterator[str]:
    """A name for the socket that fits `sun_path`'s 108 bytes, however deep the folder is."""
    descriptor = os.open(folder, os.O_PATH | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{descriptor}/{command}.sock"
    finally:
        os.close(descriptor)

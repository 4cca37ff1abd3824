"""The socket in the state folder through which `ypbridge status` asks the running agent."""

import asyncio
import contextlib
import logging
import os
import socket
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import orjson

from ypbridge.model.errors import YpbridgeError

log = logging.getLogger(__name__)

SOCKET_NAME = "status.sock"
TIMEOUT_SECONDS = 10.0


class StatusServer:
    """Writes one JSON document to whoever connects. The folder's mode decides who can."""

    def __init__(self, folder: Path, report: Callable[[], object]) -> None:
        self._folder = folder
        self._report = report
        self._server: asyncio.Server | None = None

    async def start(self) -> None:
        """Telemetry matters more than its status, so a failure here is only logged."""
        try:
            with _short_path(self._folder) as path, socket.socket(socket.AF_UNIX) as probe:
                probe.setblocking(False)
                if probe.connect_ex(path) == 0:
                    log.warning(
                        "`ypbridge status` shows the other agent that uses %s", self._folder
                    )
                    return
                Path(path).unlink(missing_ok=True)
                listener = socket.socket(socket.AF_UNIX)
                listener.bind(path)
                os.chmod(path, 0o600)
            # Outside the block, or Python 3.13 would remember a path that is no longer valid.
            self._server = await asyncio.start_unix_server(self._answer, sock=listener)
        except OSError as error:
            log.warning("`ypbridge status` will not work: %s: %s", self._folder, error.strerror)

    async def stop(self) -> None:
        if self._server is not None:
            self._server.close()
            with contextlib.suppress(OSError):
                (self._folder / SOCKET_NAME).unlink()

    async def _answer(self, _: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writer.write(orjson.dumps(self._report()))
        writer.close()
        try:
            await asyncio.wait_for(writer.wait_closed(), TIMEOUT_SECONDS)
        except OSError:
            writer.transport.abort()


def ask_status(folder: Path) -> Any:
    try:
        with _short_path(folder) as path, socket.socket(socket.AF_UNIX) as client:
            client.settimeout(TIMEOUT_SECONDS)
            client.connect(path)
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
def _short_path(folder: Path) -> Iterator[str]:
    """A name for the socket that fits `sun_path`'s 108 bytes, however deep the folder is."""
    descriptor = os.open(folder, os.O_PATH | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{descriptor}/{SOCKET_NAME}"
    finally:
        os.close(descriptor)

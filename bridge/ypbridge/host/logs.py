"""The agent's log. A thread writes it, so that a reader that stops cannot hold up the loop."""

import contextlib
import logging
import os
import threading
from collections.abc import Iterator

from ypbridge.host import systemd

MAX_WAITING_BYTES = 1 << 20
#: How long the lines that still wait may delay the exit.
EXIT_SECONDS = 1.0
_PLUGINS = ("bgp", "hardware", "lldp", "netlink", "sonic", "sysrepo", "system")
_PACKAGES = ("ypbridge", *(f"ypbridge_{name}" for name in _PLUGINS))
_SYSLOG_PRIORITIES = {"CRITICAL": 2, "ERROR": 3, "WARNING": 4, "INFO": 6, "DEBUG": 7}


class _JournalFormatter(logging.Formatter):
    """The journal adds the time, and takes each line's level from its start (sd-daemon(3))."""

    def format(self, record: logging.LogRecord) -> str:
        prefix = f"<{_SYSLOG_PRIORITIES.get(record.levelname, 5)}>"
        # The journal also ends a line at a NUL.
        lines = super().format(record).replace("\0", "\\x00").split("\n")
        return "\n".join(prefix + line for line in lines)


class BackgroundHandler(logging.Handler):
    """Unlike `QueueListener`, it is bounded in bytes and never waits for the reader for good."""

    def __init__(self, descriptor: int) -> None:
        super().__init__()
        plain = logging.Formatter("%(asctime)s %(levelname)s %(message)s")
        self.setFormatter(_JournalFormatter() if systemd.is_journal(descriptor) else plain)
        self._descriptor = descriptor
        self._waiting = bytearray()
        self._dropped = 0
        self._ending = False
        self._news = threading.Condition()
        self._writer = threading.Thread(target=self._write, name="log", daemon=True)
        self._writer.start()

    def emit(self, record: logging.LogRecord) -> None:
        try:
            line = self._line(record)
        except Exception:
            self.handleError(record)
            return
        with self._news:
            if self._dropped or len(self._waiting) + len(line) > MAX_WAITING_BYTES:
                self._dropped += 1
            else:
                self._waiting += line
            self._news.notify()

    def finish(self) -> None:
        with self._news:
            self._ending = True
            self._news.notify()
        self._writer.join(EXIT_SECONDS)

    def _line(self, record: logging.LogRecord) -> bytes:
        return f"{self.format(record)}\n".encode(errors="backslashreplace")

    def _write(self) -> None:
        while lines := self._take():
            # A closed pipe or a full disk loses the lines, and nothing else.
            with contextlib.suppress(OSError):
                while lines:
                    del lines[: os.write(self._descriptor, lines)]

    def _take(self) -> bytearray:
        with self._news:
            self._news.wait_for(lambda: self._waiting or self._dropped or self._ending)
            lines, self._waiting = self._waiting, bytearray()
            dropped, self._dropped = self._dropped, 0
        if dropped:
            text = f"{dropped} log lines were dropped, since standard error did not take them"
            lines += self._line(logging.makeLogRecord({"levelname": "WARNING", "msg": text}))
        return lines


@contextlib.contextmanager
def to_standard_error() -> Iterator[None]:
    """Logs our own information, and the warnings of libraries."""
    handler = BackgroundHandler(2)
    logging.getLogger().addHandler(handler)
    for package in _PACKAGES:
        logging.getLogger(package).setLevel(logging.INFO)
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)
        handler.finish()

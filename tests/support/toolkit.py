"""Runs `collect` and `compare` beside a test, and stands between them and the agent."""

import json
import queue
import re
import socket
import subprocess
import threading

from support.agent import TIMEOUT
from support.paths import YPBRIDGE


class Running:
    """A command whose lines can be waited for."""

    def __init__(self, *arguments, env=None, command=YPBRIDGE):
        self.process = subprocess.Popen(
            [*command, *map(str, arguments)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            env=env,
        )
        self.out, self.err = _Lines(self.process.stdout), _Lines(self.process.stderr)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def says(self, pattern):
        return self.err.until(pattern, self.err)

    def record(self, pattern):
        """The next line of JSON that matches."""
        return json.loads(self.out.until(pattern, self.err))

    def finish(self):
        status = self.process.wait(3 * TIMEOUT)
        self.out.reader.join()
        self.err.reader.join()
        assert "Traceback" not in self.err.text, self.err.text
        return status

    def stop(self):
        self.process.terminate()
        return self.finish()


class _Lines:
    def __init__(self, stream):
        self.text = ""
        self._queue = queue.Queue()
        self.reader = threading.Thread(target=self._read, args=(stream,), daemon=True)
        self.reader.start()

    def until(self, pattern, errors):
        try:
            while (line := self._queue.get(timeout=2 * TIMEOUT)) is not None:
                if re.search(pattern, line):
                    return line
        except queue.Empty:
            pass
        raise AssertionError(f"no {pattern!r} in:\n{self.text[-2000:]}\n{errors.text}")

    def _read(self, stream):
        with stream:
            for line in stream:
                self.text += line
                self._queue.put(line)
        self._queue.put(None)


class Relay:
    """Forwards datagrams on loopback. The first that holds `old` gets `new` there, or is lost."""

    def __init__(self, port, to, old=None, new=None):
        self.tampered = False
        self.seen = b""
        self._closing = False
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", port))
        self._thread = threading.Thread(target=self._forward, args=(to, old, new), daemon=True)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._closing = True
        self._socket.sendto(b"", self._socket.getsockname())
        self._thread.join()
        self._socket.close()

    def _forward(self, to, old, new):
        while (datagram := self._socket.recv(65536)) and not self._closing:
            self.seen += datagram
            if old and not self.tampered and (found := re.search(old, datagram)):
                self.tampered = True
                if new is None:
                    continue
                datagram = datagram[: found.start(1)] + new + datagram[found.end(1) :]
                datagram = datagram[:2] + len(datagram).to_bytes(2) + datagram[4:]
            self._socket.sendto(datagram, ("127.0.0.1", to))

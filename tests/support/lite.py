"""A UDP-notif receiver and a reader of Lite messages that share no code with the product."""

import json
import re
import socket
import struct
import time
from dataclasses import dataclass

SO_RCVBUFFORCE = 33
TIMEOUT = 30
_FIRST_KEY = re.compile(r"[\w:.-]+\[[\w-]+='((?:[^'\\]|\\.)*)'", re.DOTALL)


@dataclass
class Message:
    """One Lite notification, from its JSON form."""

    envelope: dict

    def __post_init__(self):
        ((name, self.body),) = self.envelope["contents"].items()
        self.sequence = self.envelope["sequence-number"]
        #: `periodic`, `on-change-update` and so on for an update; else the notification's name.
        self.kind = self.body.get("snapshot-type", name.removeprefix("ietf-yp-lite:"))
        self.complete = "complete" in self.body
        self.updates = self.body.get("updates", [])
        self.targets = [update["target-path"] for update in self.updates]

    @property
    def entries(self):
        """The list entries that it carries, by name."""
        lists = [found for update in self.updates for found in update.get("data", {}).values()]
        entries = (entry for found in lists if isinstance(found, list) for entry in found)
        return {entry["name"]: entry for entry in entries if "name" in entry}

    @property
    def deleted(self):
        """The first keys of the entries that it deletes."""
        paths = self.targets if self.kind == "on-change-delete" else []
        keys = (_FIRST_KEY.match(path) for path in paths)
        return [re.sub(r"\\(.)", r"\1", key[1]) for key in keys if key]


class Mirror:
    """One list with the key `name`, rebuilt from one subscription's messages."""

    def __init__(self):
        self.entries = {}
        self._collected = set()

    def apply(self, message):
        if message.kind == "subscription-started":
            self._collected = set()
        self.entries |= message.entries
        for name in message.deleted:
            self.entries.pop(name, None)
        if message.kind in ("periodic", "resync"):
            self._collected |= message.entries.keys()
            if message.complete:
                self.entries = {k: v for k, v in self.entries.items() if k in self._collected}
                self._collected = set()


class UdpReceiver:
    def __init__(self, port=0, address="127.0.0.1", buffer=32 << 20):
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        self.socket = socket.socket(family, socket.SOCK_DGRAM)
        if buffer:
            self.socket.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, buffer)
        self.socket.bind((address, port))
        self.port = self.socket.getsockname()[1]
        #: All that `next` has returned.
        self.messages = []
        self.mirror = Mirror()
        self._segments = {}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()

    def payload(self, timeout=TIMEOUT):
        """The media type and the bytes of the next whole message. Raises TimeoutError."""
        self.socket.settimeout(max(timeout, 0.001))
        while True:
            datagram = self.socket.recv(65536)
            first, header, length, publisher, number = struct.unpack_from("!BBHII", datagram)
            assert (first >> 4, length) == (0b0010, len(datagram))
            if header == 12:
                return first & 15, datagram[12:]
            option, size, position = struct.unpack_from("!BBH", datagram, 12)
            assert (header, option, size) == (16, 1, 4)
            parts = self._segments.setdefault((publisher, number), [])
            assert position >> 1 == len(parts), "a segment was lost"
            parts.append(datagram[16:])
            if position & 1:
                return first & 15, b"".join(self._segments.pop((publisher, number)))

    def next(self, timeout=TIMEOUT):
        """The next message, which must be Lite as JSON."""
        media_type, payload = self.payload(timeout)
        assert media_type == 1
        message = Message(json.loads(payload)["ietf-yp-notification:envelope"])
        self.messages.append(message)
        self.mirror.apply(message)
        return message

    def until(self, wanted, timeout=TIMEOUT):
        """Reads up to the first message of this kind, or for which this function is true."""
        deadline = time.monotonic() + timeout
        try:
            while time.monotonic() < deadline:
                message = self.next(deadline - time.monotonic())
                if message.kind == wanted if isinstance(wanted, str) else wanted(message):
                    return message
        except TimeoutError:
            pass
        raise AssertionError(f"{wanted} did not come; the last were {self.messages[-3:]}"[:4000])

    def collection(self):
        """The parts of the next collection."""
        start = len(self.messages)
        self.until(lambda message: message.complete)
        return [part for part in self.messages[start:] if part.kind in ("periodic", "resync")]

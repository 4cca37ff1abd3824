"""Netlink messages that a test kernel cannot be made to send."""

import struct

from ypbridge.engine.clock import Clock


class StillClock(Clock):
    def monotonic(self):
        return 0.0


def attribute(kind, content):
    return struct.pack("=HH", 4 + len(content), kind) + content + bytes(-len(content) % 4)


def message(kind, body):
    return struct.pack("=IHHII", 16 + len(body), kind, 0, 0, 0) + body


def stats_message(ifindex, fields, padding=b""):
    numbers = struct.pack("=25Q", *(fields.get(n, 0) for n in range(25)))
    return message(92, struct.pack("=4xiI", ifindex, 1) + padding + attribute(1, numbers))

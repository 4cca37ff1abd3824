"""Builds UDP-notif datagrams and capture files from their specifications, byte by byte."""

import ipaddress
import json
import struct


class Inbox:
    """A sink that keeps what the client's receivers hand to it."""

    def __init__(self):
        self.messages = []
        self.problems = []

    def deliver(self, message):
        self.messages.append(message)

    def problem(self, kind, text):
        self.problems.append((kind.name, text))

    def listening(self, what):
        pass

    @property
    def payloads(self):
        return [message.payload for message in self.messages]

    @property
    def kinds(self):
        return [kind for kind, _ in self.problems]


def envelope(sequence, kind="update", hostname="router", time="2026-01-01T00:00:00Z", **content):
    """A Lite message. In the names of its leaves, `_` stands for `-`."""
    body = {"id": 1} | {leaf.replace("_", "-"): value for leaf, value in content.items()}
    header = {"event-time": time, "hostname": hostname, "sequence-number": sequence}
    qualified = kind if ":" in kind else f"ietf-yp-lite:{kind}"
    return {"ietf-yp-notification:envelope": header | {"contents": {qualified: body}}}


def notif(payload, number=1, *, segment=None, first=0x21, publisher=7):
    """One datagram. `segment` is the 16 bits of the segmentation option."""
    payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    option = b"" if segment is None else struct.pack("!BBH", 1, 4, segment)
    size = 12 + len(option)
    header = struct.pack("!BBHII", first, size, size + len(payload), publisher, number)
    return header + option + payload


def segments(payload, size, number=1):
    pieces = [payload[at : at + size] for at in range(0, len(payload), size)]
    return [
        notif(piece, number, segment=index << 1 | (index == len(pieces) - 1))
        for index, piece in enumerate(pieces)
    ]


def udp(payload, source_port=4000):
    return struct.pack("!HHHH", source_port, 10003, 8 + len(payload), 0) + payload


def ipv4(payload, *, offset=0, more=False, protocol=17):
    flags = more << 13 | offset // 8
    header = struct.pack("!BBHHHBBH", 0x45, 0, 20 + len(payload), 9, flags, 64, protocol, 0)
    return header + bytes([192, 0, 2, 1, 192, 0, 2, 2]) + payload


def ipv6(payload, *, offset=0, more=False, inside=17):
    """With a hop-by-hop header, and a fragment header where one is needed."""
    is_fragment = offset or more
    fragment = struct.pack("!BxHI", inside, offset | more, 9) if is_fragment else b""
    payload = bytes([44 if is_fragment else 17, 0, 1, 4, 0, 0, 0, 0]) + fragment + payload
    addresses = b"".join(ipaddress.ip_address(f"2001:db8::{n}").packed for n in (1, 2))
    return struct.pack("!IHBB", 6 << 28, len(payload), 0, 64) + addresses + payload


def ethernet(packet, tags=b""):
    return bytes(12) + tags + (b"\x08\x00" if packet[0] >> 4 == 4 else b"\x86\xdd") + packet


def pcap(frames, link_type=1, order="<", nanoseconds=False):
    """Frame n is stamped 1,700,000,000.5 + n seconds."""
    magic, half = (0xA1B23C4D, 5 * 10**8) if nanoseconds else (0xA1B2C3D4, 5 * 10**5)
    records = (
        struct.pack(f"{order}IIII", 1_700_000_000 + n, half, len(frame), len(frame)) + frame
        for n, frame in enumerate(frames)
    )
    return struct.pack(f"{order}IHHiIII", magic, 2, 4, 0, 0, 65535, link_type) + b"".join(records)


def pcapng(frames, order="<"):
    """`frames` are pairs of a link type and bytes. Each gets an interface that counts in ns."""

    def block(kind, body):
        body += bytes(-len(body) % 4)
        size = struct.pack(f"{order}I", len(body) + 12)
        return struct.pack(f"{order}I", kind) + size + body + size

    blocks = [block(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1))]
    for n, (link_type, frame) in enumerate(frames):
        blocks.append(block(1, struct.pack(f"{order}HHIHHB3xI", link_type, 0, 0, 9, 1, 9, 0)))
        blocks.append(block(0x0BAD, b"a block of another kind"))
        high, low = divmod((1_700_000_000 + n) * 10**9 + 5 * 10**8, 2**32)
        header = struct.pack(f"{order}5I", n, high, low, len(frame), len(frame))
        blocks.append(block(6, header + frame))
    return b"".join(blocks)


def capture_of(messages):
    """A pcap with each of these JSON messages in a datagram."""
    return pcap(ethernet(ipv4(udp(notif(body, n)))) for n, body in enumerate(messages))

"""Finds the UDP datagrams in captured frames, putting IP fragments back together."""

import ipaddress
import struct
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from ypbridge.client.decode.message import Address, Problem, Sink
from ypbridge.client.receive.pcap import Frame

MAX_FRAGMENTED_PACKETS = 512
MAX_JOINED_PACKETS = 64
MAX_FRAGMENTS = 256
MAX_FRAGMENTED_BYTES = 2 * 65_535
FRAGMENT_TIMEOUT = 30.0
MAX_TUNNEL_DEPTH = 4
TCP, FRAGMENTS = "of TCP", "of IP fragments"

# Link type: where its EtherType is, and where its payload starts.
_ETHERNET = (12, 14)
_TYPED_LINKS = {1: _ETHERNET, 104: (2, 4), 113: (14, 16), 276: (0, 20)}
# Link type: the length of what stands before the IP header (loopback, raw IP).
_IP_LINKS = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0}
_PPP_LINKS, _JUNIPER_ETHERNET = (9, 50), 178
_JUNIPER_NO_LINK_HEADER, _JUNIPER_EXTENSIONS = 0x02, 0x80
_VLAN_TYPES = (0x8100, 0x88A8, 0x9100)
_IP_TYPES = (0x0800, 0x86DD)
_MPLS_TYPE, _PPPOE_TYPE, _BRIDGED_TYPE, _ERSPAN_TYPE = 0x8847, 0x8864, 0x6558, 0x88BE
_ERSPAN_III_TYPE, _VXLAN_PORT = 0x22EB, 4789
_IP_IN_IP = (4, 41)
_TCP, _UDP, _FRAGMENT_HEADER, _GRE = 6, 17, 44, 47
_CARRIERS = (_UDP, _GRE, *_IP_IN_IP)
_DESTINATION_OPTIONS = 60
_IPV6_OPTION_HEADERS = (0, 43, _DESTINATION_OPTIONS)


class Datagram(NamedTuple):
    time: float
    source: Address
    destination: Address
    payload: bytes


class _Packet(NamedTuple):
    source: bytes
    destination: bytes
    protocol: int
    payload: bytes
    identification: int = 0
    offset: int = 0
    more: bool = False


@dataclass
class _Fragments:
    time: float
    pieces: dict[int, bytes] = field(default_factory=dict)
    length: int | None = None
    #: All of them were also in the last packet with this identification.
    repeated: bool = False

    def join(self) -> bytes | None:
        whole = b""
        for offset, piece in sorted(self.pieces.items()):
            if offset > len(whole):
                return None
            whole += piece[len(whole) - offset :]
        return whole if len(whole) == self.length else None


class Dissector:
    """Takes the frames of one capture, in order."""

    def __init__(self, sink: Sink) -> None:
        self._sink = sink
        #: How many frames there were of each kind, in words.
        self.contents: Counter[str] = Counter()
        self._fragments: dict[tuple[bytes, bytes, int], _Fragments] = {}
        #: The latest whole packets, because a capture on `any` may show each fragment twice.
        self._joined: dict[tuple[bytes, bytes, int], bytes] = {}
        self._unknown_links: set[int] = set()

    def datagram(self, frame: Frame) -> Datagram | None:
        """The UDP datagram that this frame holds or completes."""
        try:
            found = self._dissect(self._network_layer(frame), frame.time)
        except (struct.error, IndexError):
            found = "cut off within the headers (capture with a larger snap length)"
        self.contents[found if isinstance(found, str) else "of other UDP"] += 1
        return None if isinstance(found, str) else found

    def finish(self) -> None:
        for key in list(self._fragments):
            self._abandon(key)

    def _network_layer(self, frame: Frame) -> bytes:
        if frame.link_type in _IP_LINKS:
            return frame.data[_IP_LINKS[frame.link_type] :]
        if frame.link_type in _TYPED_LINKS:
            return _after_link(frame.data, *_TYPED_LINKS[frame.link_type])
        if frame.link_type in _PPP_LINKS:
            # The address and control octets may be left out, and the protocol cut to one octet.
            data = frame.data.removeprefix(b"\xff\x03")
            return data[1 if data[0] & 1 else 2 :]
        if frame.link_type == _JUNIPER_ETHERNET:
            return _after_juniper(frame.data)
        if frame.link_type not in self._unknown_links:
            self._unknown_links.add(frame.link_type)
            self._sink.problem(Problem.CAPTURE, f"skipping frames of link type {frame.link_type}")
        return b""

    def _dissect(self, data: bytes, time: float) -> Datagram | str:
        """A datagram, or else what the frame is."""
        for _ in range(MAX_TUNNEL_DEPTH):
            packet = _ip(data)
            if packet is None:
                return "without IP"
            if packet.protocol not in (*_CARRIERS, _DESTINATION_OPTIONS):
                return _other(packet.protocol)
            whole = self._join(packet, time) if packet.offset or packet.more else packet.payload
            if whole is None:
                return FRAGMENTS
            protocol, whole = _after_options(packet.protocol, whole)
            if protocol not in _CARRIERS:
                return _other(protocol)
            if protocol == _UDP:
                source_port, port, length = struct.unpack_from("!HHH", whole)
                # A VXLAN header starts with 8, which is no media type of UDP-notif.
                if port == _VXLAN_PORT and whole[8:9] == b"\x08":
                    data = _after_link(whole[16:], *_ETHERNET)
                    continue
                return Datagram(
                    time,
                    Address(_text(packet.source), source_port),
                    Address(_text(packet.destination), port),
                    whole[8 : length or None],
                )
            data = _after_gre(whole) if protocol == _GRE else whole
        return f"inside {MAX_TUNNEL_DEPTH} or more tunnels"

    def _join(self, packet: _Packet, time: float) -> bytes | None:
        key = (packet.source, packet.destination, packet.identification)
        held = self._fragments.get(key)
        is_repeat = self._joined.get(key, b"").startswith(packet.payload, packet.offset)
        if held is None and is_repeat:
            held = self._fragments[key] = _Fragments(time, repeated=True)
        elif held and held.repeated:
            held.repeated = is_repeat
        if held and (
            time - held.time > FRAGMENT_TIMEOUT
            or len(held.pieces) >= MAX_FRAGMENTS
            or sum(map(len, held.pieces.values())) > MAX_FRAGMENTED_BYTES
        ):
            self._abandon(key)
        held = self._fragments.setdefault(key, _Fragments(time))
        held.pieces[packet.offset] = packet.payload
        if not packet.more:
            held.length = packet.offset + len(packet.payload)
        whole = held.join() if held.length else None
        if whole is not None:
            del self._fragments[key]
            self._joined[key] = whole
            if len(self._joined) > MAX_JOINED_PACKETS:
                del self._joined[next(iter(self._joined))]
        elif len(self._fragments) > MAX_FRAGMENTED_PACKETS:
            self._abandon(next(iter(self._fragments)))
        return whole

    def _abandon(self, key: tuple[bytes, bytes, int]) -> None:
        if not self._fragments.pop(key).repeated:
            self._sink.problem(
                Problem.INCOMPLETE, f"IP packet {key[2]} from {_text(key[0])} lacks a fragment"
            )


def _other(protocol: int) -> str:
    return TCP if protocol == _TCP else f"of IP protocol {protocol}"


def _text(address: bytes) -> str:
    return str(ipaddress.ip_address(address))


def _after_link(data: bytes, type_at: int, start: int) -> bytes:
    (ether_type,) = struct.unpack_from("!H", data, type_at)
    while ether_type in _VLAN_TYPES:
        (ether_type,) = struct.unpack_from("!H", data, start + 2)
        start += 4
    if ether_type == _MPLS_TYPE:
        while not data[start + 2] & 1:
            start += 4
        return data[start + 4 :]
    if ether_type == _PPPOE_TYPE:
        return data[start + 8 :]
    return data[start:] if ether_type in _IP_TYPES else b""


def _after_juniper(data: bytes) -> bytes:
    flags, start = data[3], 4
    if flags & _JUNIPER_EXTENSIONS:
        start += 2 + int.from_bytes(data[4:6])
    if flags & _JUNIPER_NO_LINK_HEADER:
        return data[start + 4 :]
    return _after_link(data[start:], *_ETHERNET)


def _after_gre(data: bytes) -> bytes:
    flags, ether_type = struct.unpack_from("!HH", data)
    # A checksum, a key and a sequence number take four octets each.
    start = 4 + 4 * (flags & 0xB000).bit_count()
    if ether_type == _ERSPAN_TYPE and flags & 0x1000:
        start += 8
    elif ether_type == _ERSPAN_III_TYPE:
        # The last bit announces a header of the platform's own.
        start += 20 if data[start + 11] & 1 else 12
    if ether_type in (_BRIDGED_TYPE, _ERSPAN_TYPE, _ERSPAN_III_TYPE):
        return _after_link(data[start:], *_ETHERNET)
    return _after_link(data, 2, start)


def _after_options(protocol: int, payload: bytes) -> tuple[int, bytes]:
    while protocol in _IPV6_OPTION_HEADERS:
        protocol, payload = payload[0], payload[(payload[1] + 1) * 8 :]
    return protocol, payload


def _ip(data: bytes) -> _Packet | None:
    version = data[0] >> 4 if data else 0
    if version == 4:
        length, number, flags, protocol, source, target = struct.unpack_from("!2xHHHxB2x4s4s", data)
        # Segmentation offload leaves the length at 0.
        payload = data[(data[0] & 15) * 4 : length or None]
        offset, more = (flags & 0x1FFF) * 8, bool(flags & 0x2000)
        return _Packet(source, target, protocol, payload, number, offset, more)
    if version != 6:
        return None
    length, protocol, source, target = struct.unpack_from("!4xHBx16s16s", data)
    protocol, payload = _after_options(protocol, data[40 : 40 + length if length else None])
    if protocol != _FRAGMENT_HEADER:
        return _Packet(source, target, protocol, payload)
    protocol, flags, number = struct.unpack_from("!BxHI", payload)
    return _Packet(source, target, protocol, payload[8:], number, flags & ~7, bool(flags & 1))

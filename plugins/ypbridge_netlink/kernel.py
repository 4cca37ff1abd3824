"""The two netlink sockets: one for events, one for questions. Neither needs a capability."""

import array
import errno
import fcntl
import os
import socket
import struct

from ypbridge_netlink import messages
from ypbridge_netlink.messages import (
    ALL_LINKS,
    HEADER,
    NETCONFA_IFINDEX,
    NLMSG_DONE,
    NLMSG_ERROR,
    Wire,
)

#: Asked of the kernel for queued events. Without CAP_NET_ADMIN, net.core.rmem_max caps it.
EVENT_BUFFER_BYTES = 4 << 20
#: The kernel fills at most 32 kB of a dump at a time; only a link with many names is larger.
DATAGRAM_BYTES = 1 << 17
ANSWER_SECONDS = 10

# The kernel's RTNLGRP_ numbers.
LINKS, NEIGHBORS, NEXTHOPS = (1,), (3,), (32,)
ADDRESSES, ROUTES, IP_SETTINGS = (5, 9), (7, 11), (24, 25)

_SO_RCVBUFFORCE = 33
_NLM_F_REQUEST, _NLM_F_DUMP = 0x1, 0x300
_SIOCETHTOOL, _ETHTOOL_GSET = 0x8946, 1
# Of ethtool_cmd: the command, the speed's low half, duplex, autoneg and the speed's high half.
_ETHTOOL_COMMAND = struct.Struct("=I8xHB3xB9xH14x")
_DUPLEX = {0: "HALF", 1: "FULL"}
_UNKNOWN_SPEEDS = (0, 0xFFFF, 0xFFFFFFFF)
_STATUS = struct.Struct("=i")


class _Socket:
    def __init__(self, groups: int) -> None:
        self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self._socket.bind((0, groups))
        self._buffer = memoryview(bytearray(DATAGRAM_BYTES))

    def fileno(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        self._socket.close()

    def receive(self) -> bytes:
        """The next datagram from the kernel. Raises OSError with ENOBUFS if some were lost."""
        while True:
            size, (sender, _) = self._socket.recvfrom_into(self._buffer)
            if sender == 0:
                return bytes(self._buffer[:size])


class Events(_Socket):
    """Never blocks: `receive` raises BlockingIOError instead."""

    def __init__(self, groups: tuple[int, ...] = LINKS + NEIGHBORS + ADDRESSES + IP_SETTINGS):
        super().__init__(sum(1 << (group - 1) for group in groups))
        self._socket.setblocking(False)
        try:
            self._socket.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, EVENT_BUFFER_BYTES)
        except PermissionError:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, EVENT_BUFFER_BYTES)


class Questions(_Socket):
    """For one thread, and not the event loop's.

    Even on a non-blocking socket each call waits for the kernel's RTNL lock, which is held for
    seconds while many links are deleted.
    """

    def __init__(self) -> None:
        super().__init__(0)
        timeout = struct.pack("ll", ANSWER_SECONDS, 0)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, timeout)
        self._port = self._socket.getsockname()[0]
        # Unguessable, so that no link's alias can pass for the end of a dump.
        self._sequence = int.from_bytes(os.urandom(4))

    def links(self) -> list[bytes]:
        # With no IFLA_EXT_MASK the kernel would not make room for an unusually large link.
        any_mask = struct.pack("=HHI", 8, 29, 1 << 1)
        return self.dump(messages.RTM_GETLINK, bytes(messages.LINK_HEADER.size) + any_mask)

    def addresses(self) -> list[bytes]:
        return self.dump(messages.RTM_GETADDR, bytes(messages.ADDRESS_HEADER.size))

    def neighbors(self, family: int = socket.AF_UNSPEC) -> list[bytes]:
        return self.dump(messages.RTM_GETNEIGH, messages.NEIGHBOR_HEADER.pack(family, 0, 0, 0))

    def samples(self) -> list[bytes]:
        return self.dump(messages.RTM_GETSTATS, messages.STATS_HEADER.pack(0, 1))

    def link(self, ifindex: int) -> bytes | None:
        """One link's message, or None if there is no such link."""
        self._send(messages.RTM_GETLINK, 0, messages.LINK_HEADER.pack(0, 0, ifindex, 0))
        try:
            return self._answer()
        except OSError as error:
            if error.errno == errno.ENODEV:
                return None
            raise

    def ipv6_settings(self) -> bytes:
        """The message about `conf/all`. Empty if the kernel has no IPv6."""
        body = struct.pack("=B3xHHi", socket.AF_INET6, 8, NETCONFA_IFINDEX, ALL_LINKS)
        self._send(messages.RTM_GETNETCONF, 0, body)
        try:
            return self._answer()
        except OSError as error:
            if error.errno == errno.EOPNOTSUPP:
                return b""
            raise

    def wire(self, name: bytes) -> Wire | None:
        """None if the driver does not say."""
        command = array.array("B", _ETHTOOL_COMMAND.pack(_ETHTOOL_GSET, 0, 0, 0, 0))
        request = struct.pack("16sP", name, command.buffer_info()[0]).ljust(40, b"\0")
        try:
            fcntl.ioctl(self._socket, _SIOCETHTOOL, request)
        except OSError:
            return None
        _, low, duplex, autoneg, high = _ETHTOOL_COMMAND.unpack(command)
        megabits: int = high << 16 | low
        speed = None if megabits in _UNKNOWN_SPEEDS else megabits * 10**6
        return Wire(speed, _DUPLEX.get(duplex), autoneg != 0)

    def _send(self, kind: int, flags: int, body: bytes) -> None:
        self._sequence = (self._sequence + 1) & 0xFFFFFFFF
        length = HEADER.size + len(body)
        self._socket.send(
            HEADER.pack(length, kind, _NLM_F_REQUEST | flags, self._sequence, 0) + body
        )

    def _answer(self) -> bytes:
        while True:
            datagram = self.receive()
            _, kind, _, sequence, _ = HEADER.unpack_from(datagram)
            if sequence == self._sequence:
                if kind == NLMSG_ERROR:
                    _check(datagram, HEADER.size)
                return datagram

    def dump(self, kind: int, body: bytes) -> list[bytes]:
        """The datagrams of a dump, unparsed. The last is the closing message alone."""
        self._send(kind, _NLM_F_DUMP, body)
        datagrams: list[bytes] = []
        closing = HEADER.size + _STATUS.size
        while True:
            datagram = self._answer()
            tail = datagram[-closing:]
            length, last, _, sequence, port = HEADER.unpack_from(tail)
            if (length, last, sequence, port) == (closing, NLMSG_DONE, self._sequence, self._port):
                _check(tail, HEADER.size)
                return [*datagrams, datagram[:-closing], tail]
            datagrams.append(datagram)


def _check(message: bytes, offset: int) -> None:
    if (status := _STATUS.unpack_from(message, offset)[0]) < 0:
        raise OSError(-status, os.strerror(-status))

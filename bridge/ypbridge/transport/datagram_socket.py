"""A connected UDP socket that never fragments, and that reports every ICMP error."""

import array
import fcntl
import os
import socket
import struct
import termios
from collections.abc import Sequence

from ypbridge.transport.settings import LinkSettings
from ypbridge.transport.sockets import Address, create_socket

Buffer = bytes | memoryview

#: What one system call may carry.
MAX_BATCH_BYTES = 65_507
MAX_BATCH_DATAGRAMS = 64

# From Linux's headers, since the socket module lacks them: level, *_MTU_DISCOVER, *_RECVERR, *_MTU.
_IPV4 = (socket.IPPROTO_IP, 10, 11, 14)
_IPV6 = (socket.IPPROTO_IPV6, 23, 25, 24)
_PMTUDISC_DO = 2
_UDP_SEGMENT = 103
_ORIGIN_LOCAL = 1
_EXTENDED_ERROR = struct.Struct("=IB")
_MAX_IP_BYTES = 65_535
_UDP_HEADER_BYTES = 8


class DatagramSocket:
    def __init__(self, settings: LinkSettings, address: Address, port: int = 0) -> None:
        self.socket = create_socket(settings, address, socket.SOCK_DGRAM, port)
        is_ipv6 = address.family == socket.AF_INET6
        self._options = _IPV6 if is_ipv6 else _IPV4
        self._ip_header_bytes = 40 if is_ipv6 else 20
        try:
            for level, discover, receive_errors, _ in {_IPV4, self._options}:
                self.socket.setsockopt(level, discover, _PMTUDISC_DO)
                self.socket.setsockopt(level, receive_errors, 1)
            self.socket.connect(address.sockaddr)
        except OSError:
            self.socket.close()
            raise
        #: Whether the kernel cuts a batch into datagrams (UDP GSO).
        self.batches = self._knows_batches()

    def room(self) -> int:
        """The largest datagram that the path is known to carry."""
        mtu = self.socket.getsockopt(self._options[0], self._options[3])
        return min(mtu, _MAX_IP_BYTES) - self._ip_header_bytes - _UDP_HEADER_BYTES

    def send_batch(self, buffers: Sequence[Buffer], size: int) -> None:
        """Sends the buffers' bytes as datagrams of this size, and a shorter last one."""
        self.socket.sendmsg(buffers, [(socket.SOL_UDP, _UDP_SEGMENT, struct.pack("=H", size))])

    def holds_datagrams(self) -> bool:
        """Whether some have not left yet, as when the next hop does not answer ARP."""
        count = array.array("i", [0])
        fcntl.ioctl(self.socket, termios.TIOCOUTQ, count)
        return count[0] > 0

    def raise_reported_error(self) -> None:
        """Raises what ICMP has said of an earlier datagram, which was therefore lost."""
        while True:
            try:
                _, reports, _, _ = self.socket.recvmsg(0, 256, socket.MSG_ERRQUEUE)
            except BlockingIOError:
                return
            for _, _, report in reports:
                number, origin = _EXTENDED_ERROR.unpack_from(report)
                # A local error was already raised by the call that caused it.
                if origin != _ORIGIN_LOCAL:
                    raise OSError(number, os.strerror(number))

    def _knows_batches(self) -> bool:
        try:
            self.socket.getsockopt(socket.SOL_UDP, _UDP_SEGMENT)
        except OSError:
            return False
        return True

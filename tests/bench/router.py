"""Real veth interfaces in bulk, with traffic and changes."""

import socket
import struct

from support.netns import delete_links, ip_batch, ip_json

FRAME = (b"\x02" * 12 + b"\x88\xb5").ljust(100, b"\0")
RTM_SETLINK, NLM_F_REQUEST, IFLA_IFALIAS = 19, 1, 20
PATH = "/ietf-interfaces:interfaces/interface[name=r'eth.*']"


class Router:
    """`count` interfaces, all up. They are silent but for `move_counters`."""

    def __init__(self, count):
        self.names = [f"eth{number}" for number in range(count)]
        pairs = zip(self.names[::2], self.names[1::2], strict=True)
        ip_batch(f"link add {a} type veth peer name {b}" for a, b in pairs)
        ip_batch(f"link set {name} addrgenmode none" for name in self.names)
        ip_batch(f"link set {name} up" for name in self.names)
        self.indexes = {name: socket.if_nametoindex(name) for name in self.names}
        #: What each interface has sent.
        self.octets = 0
        self._packets = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        self._netlink = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._packets.close()
        self._netlink.close()
        delete_links()

    def move_counters(self):
        for name in self.names:
            self._packets.sendto(FRAME, (name, 0))
        self.octets += len(FRAME)

    def kernel_octets(self):
        links = ip_json("-s link")
        return {x["ifname"]: x["stats64"]["tx"]["bytes"] for x in links if x["ifname"] != "lo"}

    def set_alias(self, name, alias):
        """Without starting `ip`, which would take longer than what is measured."""
        text = alias.encode()
        attribute = struct.pack("HH", 4 + len(text), IFLA_IFALIAS) + text + bytes(-len(text) % 4)
        body = struct.pack("BxHiII", 0, 0, self.indexes[name], 0, 0) + attribute
        header = struct.pack("IHHII", 16 + len(body), RTM_SETLINK, NLM_F_REQUEST, 0, 0)
        self._netlink.send(header + body)

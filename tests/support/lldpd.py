"""Debian's lldpd."""

import json
import socket

from support.debian import FOLDER, Daemons, unpack
from support.secure_receivers import poll

_SOCKET = "/run/lldpd/socket"


class Lldpd(Daemons):
    """`socket` is the agent's --lldpd-socket. It needs the machine's root, not a namespace's."""

    def __init__(self, folder, namespace=None):
        super().__init__("lldpd", "_lldpd", folder, namespace)
        self.socket = self.run / "socket"

    def start(self, hostname, *commands):
        self.spawn("lldpd", "-d", "-u", _SOCKET, "-L", "/bin/true")
        poll(self._listens)
        for command in (f"configure system hostname {hostname}", *commands, "resume"):
            self.lldpcli(*command.split())

    def lldpcli(self, *words):
        return self.output("lldpcli", "-u", _SOCKET, *words)

    def show(self, what):
        return json.loads(self.lldpcli("-f", "json0", "show", *what.split()))

    def _listens(self):
        assert self.processes["lldpd"].poll() is None, (self.folder / "lldpd.log").read_text()
        with socket.socket(socket.AF_UNIX) as probe:
            return probe.connect_ex(str(self.socket)) == 0


def library_folder():
    """Where liblldpctl is, for the agent's LD_LIBRARY_PATH."""
    unpack("lldpd")
    return next(FOLDER.glob("root/usr/lib/*/liblldpctl.so.4")).parent

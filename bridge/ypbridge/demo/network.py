"""A network namespace of our own, with links to play with. It ends with the last process in it."""

import ctypes
import os
import shutil
import socket
import subprocess
from pathlib import Path

from ypbridge.model.errors import YpbridgeError

_CLONE_NEWUSER, _CLONE_NEWNET = 0x10000000, 0x40000000
#: An EtherType for experiments (IEEE 802), between locally administered addresses.
_FRAME = (b"\x02" * 12 + b"\x88\xb5").ljust(1000, b"\0")


class Network:
    """Making one moves this process, which must have no other thread yet, into it."""

    def __init__(self) -> None:
        ip = shutil.which("ip", path=f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin")
        if ip is None:
            raise YpbridgeError("the demo needs the `ip` command: install iproute2")
        self._ip = ip
        _unshare()
        self.ip("link set lo up")

    def ip(self, *commands: str) -> None:
        done = subprocess.run(
            [self._ip, "-batch", "-"], input="\n".join(commands), capture_output=True, text=True
        )
        if done.returncode != 0:
            cause = done.stderr.partition("\n")[0]
            raise YpbridgeError(
                f"`ip {commands[0]}` failed: {cause}. The demo needs the kernel's veth module "
                "(sudo modprobe veth), and may need sudo itself"
            )

    def add_link(self, name: str) -> None:
        """A veth pair with no IPv6 link-local addresses, whose chatter would drown the story."""
        ends = name, f"peer-{name}"
        self.ip(
            f"link add {ends[0]} type veth peer name {ends[1]}",
            *(f"link set {end} addrgenmode none" for end in ends),
            *(f"link set {end} up" for end in reversed(ends)),
        )

    def send_traffic(self, name: str, frames: int) -> None:
        with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as raw:
            for end in (name, f"peer-{name}") * frames:
                raw.sendto(_FRAME, (end, 0))


def _unshare() -> None:
    user, group = os.getuid(), os.getgid()
    try:
        libc = ctypes.CDLL(None, use_errno=True)
        if libc.unshare(_CLONE_NEWNET) == 0:
            return
        if libc.unshare(_CLONE_NEWUSER | _CLONE_NEWNET) != 0:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        Path("/proc/self/setgroups").write_text("deny")
        Path("/proc/self/uid_map").write_text(f"0 {user} 1")
        Path("/proc/self/gid_map").write_text(f"0 {group} 1")
    except AttributeError:
        raise YpbridgeError("the demo needs Linux") from None
    except OSError as error:
        raise YpbridgeError(
            f"cannot make a network namespace ({error.strerror}). Run the demo with sudo, or "
            "allow user namespaces: see the sysctls user.max_user_namespaces, "
            "kernel.unprivileged_userns_clone and kernel.apparmor_restrict_unprivileged_userns"
        ) from None

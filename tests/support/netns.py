"""The private network namespace that each test process lives in, and real links in it."""

import ctypes
import json
import os
import socket
import subprocess

CLONE_NEWNET = 0x40000000
_libc = ctypes.CDLL(None, use_errno=True)
_outer = None


def enter_private_namespace():
    """Moves this thread, and all that it starts later, to a new namespace with `lo` up."""
    global _outer
    if _outer is None:
        _outer = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
    if _libc.unshare(CLONE_NEWNET) != 0:
        cause = os.strerror(ctypes.get_errno())
        raise PermissionError(f"cannot make a network namespace ({cause}): run `make test`")
    ip("link set lo up")


def outside(*command):
    """The command, to be run in the original namespace. Only for installing packages."""
    return ["nsenter", f"--net=/proc/{os.getpid()}/fd/{_outer}", *map(str, command)]


def ip(*arguments):
    """Runs `ip`. A single argument is split at spaces; several are passed as they are."""
    assert _outer is not None, "refusing to touch the machine's own interfaces"
    words = arguments[0].split() if len(arguments) == 1 else arguments
    done = subprocess.run(["ip", *words], capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, f"ip {words}: {done.stderr}"
    return done.stdout


def ip_json(command):
    return json.loads(ip(f"-j {command}"))


def ip_batch(commands):
    assert _outer is not None, "refusing to touch the machine's own interfaces"
    subprocess.run(["ip", "-batch", "-"], input="\n".join(commands) + "\n", text=True, check=True)


def add_veth(name, peer=None, *, up=True):
    """A veth pair that sends nothing by itself, so that its counters hold still."""
    peer = peer or f"p-{name}"
    commands = [f"link add name {name} type veth peer name {peer}"]
    for end in (name, peer):
        commands.append(f"link set dev {end} addrgenmode none")
        if up:
            commands.append(f"link set dev {end} up")
    ip_batch(commands)


def send_frames(name, count, size=100):
    """Moves an interface's counters with frames of an experimental EtherType."""
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as raw:
        raw.bind((name, 0))
        for _ in range(count):
            raw.send((b"\x02" * 12 + b"\x88\xb5").ljust(size, b"\0"))


def delete_links():
    """Undoes what a test did. Deletes as one group, since the kernel takes long over each call."""
    ip("link", "set", "lo", "alias", "")
    indexes = ip("-o link show").splitlines()
    made = [line.split(":")[0] for line in indexes if line[:1].isdigit() and line[:2] != "1:"]
    if made:
        ip_batch([*(f"link set dev if{index} group 77" for index in made), "link del group 77"])


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]

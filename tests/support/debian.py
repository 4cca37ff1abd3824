"""Debian's own daemons, unpacked and not installed, each with a private /run and its accounts."""

import contextlib
import os
import signal
import subprocess
import sys
from functools import cache
from pathlib import Path

from support import netns
from support.paths import ROOT

FOLDER = Path(sys.prefix, "debian")
_IS_REAL_ROOT = Path("/proc/self/uid_map").read_text().split()[2] != "1"
#: Users and groups. A user namespace has only root to offer.
IDS = {name: 901 + n if _IS_REAL_ROOT else 0 for n, name in enumerate(("frr", "frrvty", "_lldpd"))}

# FRR writes to /var/tmp, where the checkout may be too.
_ENTER = """
mount -t tmpfs -o mode=755 run /run
mkdir /run/{frr,lldpd}
mount --bind "$1/run" "/run/$2"
mount --bind "$1/passwd" /etc/passwd
mount --bind "$1/group" /etc/group
mount --bind root/etc/pam.d /etc/pam.d
mount -t tmpfs tmp /var/tmp
mkdir -p "$PWD"
mount --no-canonicalize --bind . "$PWD"
exec "${@:3}"
"""


@cache
def unpack(package):
    if not (FOLDER / "unpacked" / package).exists():
        subprocess.run(netns.outside(ROOT / "packaging/unpack", FOLDER, package), check=True)


class Daemons:
    """The programs of one package. They see `self.run` as /run/PACKAGE.

    They are in the network of `namespace`, a `support.links.Namespace`, or else in the test's.
    """

    def __init__(self, package, owner, folder, namespace=None):
        for each in {package, "frr"}:  # FRR has the PAM file.
            unpack(each)
        self.folder, self.run = folder, folder / "run"
        self.processes = {}
        self.run.mkdir(parents=True)
        os.chown(self.run, IDS[owner], IDS[owner])
        users = "".join(f"{name}:x:{n}:{n}::/:/bin/false\n" for name, n in IDS.items())
        groups = "".join(f"{name}:x:{n}:frr\n" for name, n in IDS.items())
        (folder / "passwd").write_text(f"root:x:0:0::/:/bin/false\n{users}")
        (folder / "group").write_text(f"root:x:0:\n{groups}")
        network = ["nsenter", f"--net=/proc/{namespace.id}/ns/net"] if namespace else []
        self._enter = [*network, "unshare", "--mount", "bash", "-ec", _ENTER, "-", folder, package]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for program in list(self.processes):
            self.kill(program)

    def output(self, program, *arguments):
        command = [*self._enter, FOLDER / "bin" / program, *arguments]
        done = subprocess.run(command, cwd=FOLDER, capture_output=True, timeout=60)
        assert done.returncode == 0, (done.stdout, done.stderr)
        return done.stdout.decode(errors="replace")

    def spawn(self, program, *arguments):
        with open(self.folder / f"{program}.log", "a") as log:
            self.processes[program] = subprocess.Popen(
                [*self._enter, FOLDER / "bin" / program, *arguments],
                cwd=FOLDER,
                stdout=log,
                stderr=log,
                process_group=0,
            )

    def kill(self, program, number=signal.SIGKILL):
        with self.processes.pop(program) as process:
            os.killpg(process.pid, number)

    @contextlib.contextmanager
    def frozen(self, program):
        os.killpg(self.processes[program].pid, signal.SIGSTOP)
        try:
            yield
        finally:
            os.killpg(self.processes[program].pid, signal.SIGCONT)

"""Cisco's gNMI client. It needs an older protobuf than the agent, so it has a venv of its own."""

import fcntl
import subprocess
import sys
from functools import cache
from pathlib import Path

from support import netns
from support.gnmi_router import PASSWORD
from support.paths import ROOT

FOLDER = Path(sys.prefix, "cisco-gnmi")


@cache
def _install():
    making = "make", "-s", "-C", ROOT, f"VENV={sys.prefix}", FOLDER / ".installed"
    with Path(sys.prefix, "pyvenv.cfg").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (FOLDER / ".installed").exists():
            subprocess.run(netns.outside(*making), check=True)


def cisco_gnmi(operation, port, *arguments):
    """What its command prints, as `root`. With no terminal, it reads the login from its input."""
    _install()
    command = FOLDER / "bin/cisco-gnmi", operation, f"127.0.0.1:{port}", "-auto_ssl_target_override"
    done = subprocess.run(
        [*command, *arguments],
        input=f"root\n{PASSWORD}\n",
        capture_output=True,
        text=True,
        timeout=60,
        start_new_session=True,
        env={},
    )
    # It exits with 0 even if the RPC failed.
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    return done.stderr

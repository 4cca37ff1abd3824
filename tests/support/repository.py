"""A private sysrepo repository, reached only through sysrepo's own tools and binding."""

import json
import os
import subprocess
import sys
import time
import uuid
from pathlib import Path

from support.agent import TIMEOUT, ypbridge

#: A program that does, until its input ends, what netopeer2 does for an open NETCONF session.
HOLD_MODULES = """import ctypes, sys
sysrepo, connection = ctypes.CDLL("libsysrepo.so.8"), ctypes.c_void_p()
assert sysrepo.sr_connect(0, ctypes.byref(connection)) == 0
sysrepo.sr_acquire_context(connection)
print(flush=True)
sys.stdin.read()
sysrepo.sr_release_context(connection)
sysrepo.sr_disconnect(connection)"""


def eventually(look, timeout=TIMEOUT):
    """The first true result of `look`, for state that announces no change."""
    deadline = time.monotonic() + timeout
    while not (result := look()):
        assert time.monotonic() < deadline, "the state did not come about"
        time.sleep(0.05)
    return result


class Repository:
    def __init__(self, folder):
        self.folder = folder
        self.prefix = f"t{uuid.uuid4().hex[:8]}"
        #: The environment of every process that is to use this repository.
        self.env = os.environ | {
            "SYSREPO_REPOSITORY_PATH": str(folder / "repository"),
            "SYSREPO_SHM_PREFIX": self.prefix,
        }
        self._daemons = []

    def close(self):
        for daemon in self._daemons:
            daemon.kill()
        for file in Path("/dev/shm").glob(f"{self.prefix}*"):
            file.unlink()

    def run(self, *command, stdin=None, check=True):
        done = subprocess.run(
            list(map(str, command)),
            input=stdin,
            env=self.env,
            capture_output=True,
            text=True,
            timeout=TIMEOUT * 2,
        )
        assert not check or done.returncode == 0, done.stderr
        return done

    def setup(self, *arguments):
        return ypbridge("setup", *arguments, env=self.env)

    def install(self, text, option="--install"):
        """Installs a module from its text, or with `--update` updates it."""
        file = self.folder / f"{text.split()[1]}.yang"
        file.write_text(text)
        self.run("sysrepoctl", option, file)

    def edit(self, document, *, check=True):
        """Merges a dict, or XML text, into running."""
        return self._send("--edit", document, check=check)

    def replace(self, module, document, *, check=True):
        """Makes a dict, or XML text, all that a module has in running."""
        return self._send("--import", document, "--module", module, check=check)

    def rpc(self, document, *, check=True):
        return self._send("--rpc", document, check=check)

    def get(self, xpath, datastore="operational"):
        command = "sysrepocfg", "-X", "-f", "json", "-t", TIMEOUT, "-d", datastore, "-x", xpath
        return json.loads(self.run(*command).stdout or "{}")

    def daemon(self):
        """Another daemon; see support/daemon.py for its methods."""
        self._daemons.append(DaemonProcess(self.env))
        return self._daemons[-1]

    def _send(self, option, document, *more, check):
        is_xml = isinstance(document, str)
        file = self.folder / f"{uuid.uuid4().hex}.{'xml' if is_xml else 'json'}"
        file.write_text(document if is_xml else json.dumps(document))
        return self.run("sysrepocfg", f"{option}={file}", "-t", TIMEOUT, *more, check=check)


class DaemonProcess:
    def __init__(self, env):
        self.process = subprocess.Popen(
            [sys.executable, "-P", Path(__file__).with_name("daemon.py")],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=env,
        )

    def __getattr__(self, method):
        def call(*arguments):
            print(json.dumps([method, *arguments]), file=self.process.stdin, flush=True)
            return json.loads(self.process.stdout.readline())

        return call

    def exit(self):
        """Takes leave of sysrepo properly."""
        self.process.stdin.close()
        assert self.process.wait(TIMEOUT) == 0

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.process.stdin.close()
        self.process.stdout.close()

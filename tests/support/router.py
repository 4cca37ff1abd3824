"""A throwaway Debian system to install packages on, and its service run as the unit says."""

import contextlib
import os
import shlex
import socket
import subprocess
from pathlib import Path

from support.agent import TIMEOUT, Agent
from support.netns import outside
from support.paths import ROOT
from support.repository import HOLD_MODULES

CACHE = Path(os.environ.get("YPBRIDGE_DEB_DIR", "/var/cache/ypbridge-deb"))
DEBIAN_ROOT = ROOT / "packaging/debian-root"
UNIT = "/usr/lib/systemd/system/ypbridge.service"
PATH = "/usr/sbin:/usr/bin:/sbin:/bin"


class Router:
    """`packages` is a folder that shows as /packages."""

    def __init__(self, suite, packages):
        downloads = CACHE / f"{suite}-downloads"
        downloads.mkdir(exist_ok=True)
        binds = "--bind", f"{packages}:/packages", "--bind", f"{downloads}:/var/cache/apt/archives"
        hold = "sh", "-c", "echo; exec cat"
        self._holder = subprocess.Popen(
            outside(DEBIAN_ROOT, "enter", *binds, CACHE / f"{suite}-clean", *hold),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        assert self._holder.stdout.readline()
        pid = self._holder.pid
        while children := Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            pid = children[0]
        self._enter = ["nsenter", f"--target={pid}", "--mount", "--ipc", "--uts"]
        self._root = Path(f"/proc/{pid}/root")

    def close(self):
        self._holder.communicate(timeout=TIMEOUT)

    def file(self, path):
        return self._root / path.lstrip("/")

    def run(self, script, stdin=""):
        """The output of a shell script, run as root where packages can be downloaded."""
        command = *self._enter, "--pid", "--net", "env", f"PATH={PATH}", "sh", "-ec", script
        done = subprocess.run(command, input=stdin, capture_output=True, text=True)
        assert done.returncode == 0, f"{script}\n{done.stdout[-3000:]}{done.stderr[-3000:]}"
        return done.stdout

    def apt(self, arguments):
        return self.run(
            f"DEBIAN_FRONTEND=noninteractive apt-get -qy --no-install-recommends {arguments} 2>&1"
        )

    @contextlib.contextmanager
    def netconf_session(self):
        """Holds sysrepo's modules, as netopeer2 does while a session is open."""
        command = *self._enter, "--pid", "env", f"PATH={PATH}", "python3", "-c", HOLD_MODULES
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
            assert holder.stdout.readline()
            yield

    def reboot(self):
        """What a boot does to sysrepo."""
        self.run("rm -rf /dev/shm/*")

    @contextlib.contextmanager
    def service(self, folder):
        """The agent with the unit's command, user, groups, capabilities and read-only system.

        It is in the test's network namespace. `notified()` gives what it next tells systemd, and
        `exec_reload()` the outcome of `systemctl reload`.
        """
        unit = self._unit()
        assert unit["CapabilityBoundingSet"] == [""]
        for line in unit.get("ExecStartPre", ()):
            assert line.startswith("+"), "only commands that run as root are supported"
            self.run(f"umask {unit['UMask'][-1]}; {line[1:]}")
        (user,) = unit["User"]
        variables = dict(word.split("=", 1) for word in shlex.split(" ".join(unit["Environment"])))
        # Not by a shell, which unlike systemd would expand variables in it.
        options = self.file(unit["EnvironmentFile"][0].lstrip("-")).read_text()
        variables |= dict(word.split("=", 1) for word in shlex.split(options, comments=True))
        groups = self.run(f"id -Gn {user}").split() + unit.get("SupplementaryGroups", [])
        writable = [f"/var/lib/{name}" for name in unit["StateDirectory"]]
        writable += [path.lstrip("-") for path in unit["ReadWritePaths"]]
        script = f"""
            mount -t proc proc /proc
            mount -t sysfs sysfs /sys
            for path in {" ".join(writable)}; do mount --bind $path $path; done
            mount -o remount,bind,ro /
            umask {unit["UMask"][-1]}
            set -f
            exec setpriv --reuid {user} --regid {user} --groups {",".join(groups)} \\
                --bounding-set -all --no-new-privs {unit["ExecStart"][0]}"""
        variables |= {"PATH": PATH, "NOTIFY_SOCKET": "@notify", "WATCHDOG_USEC": "1000000"}
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
            systemd.bind("\0notify")
            systemd.settimeout(TIMEOUT)
            command = *self._enter, "unshare", "--mount", "sh", "-ec", script
            with Agent(folder, command=command, env=variables) as agent:
                agent.notified = lambda: systemd.recv(4096).decode().split()
                reload = f"setpriv --reuid {user} --regid {user} --clear-groups"
                agent.exec_reload = lambda: subprocess.run(
                    [
                        *self._enter,
                        "unshare",
                        "--mount",
                        "sh",
                        "-ec",
                        f"mount -t proc proc /proc; exec {reload} {unit['ExecReload'][0]}",
                    ],
                    env=variables | {"MAINPID": str(agent.process.pid)},
                    capture_output=True,
                    text=True,
                )
                yield agent

    def _unit(self):
        settings = {}
        folders = f"{UNIT}.d", "/etc/systemd/system/ypbridge.service.d"
        # A drop-in in /etc hides the one of its name in /usr.
        drop_ins = {
            f.name: f"{at}/{f.name}" for at in folders for f in self.file(at).glob("*.conf")
        }
        files = UNIT, *(drop_ins[name] for name in sorted(drop_ins))
        for line in self.run(f"cat {' '.join(files)}").splitlines():
            name, equals, value = line.partition("=")
            if equals and not line.startswith("#"):
                settings.setdefault(name, []).append(value)
        return settings

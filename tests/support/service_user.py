"""Runs the agent as the Debian service does: not root, and in the group `sysrepo`."""

import grp
import shutil
import subprocess

from support.agent import Agent
from support.netconf import PASSWORD
from support.paths import ROOT, YPBRIDGE

USER = "nobody"


class ServiceUser:
    def __init__(self, repository):
        self._folder = folder = repository.folder / "service"
        done = repository.setup("--user", USER)
        assert done.returncode == 0, done.stderr
        # The checkout may be in a home folder that this user cannot enter.
        for part in ("bridge", "plugins", "proto"):
            shutil.copytree(ROOT / part, folder / part)
        subprocess.run(["chmod", "-R", "a+rX", folder], check=True)
        for parent in folder.parents[:-2]:
            parent.chmod(0o755)
        (folder / "state").mkdir()
        shutil.chown(folder / "state", USER)
        self._env = repository.env | {"PYTHONPATH": f"{folder}/bridge:{folder}/plugins"}
        group = grp.getgrnam("sysrepo").gr_gid
        self._command = ["setpriv", f"--reuid={USER}", "--regid=nogroup", f"--groups={group}"]
        self._command += ["sh", "-c", 'umask 007 && exec "$@"', "sh", *YPBRIDGE]

    def add_login(self, name):
        command = "user", "add", name, "--password-stdin", "--state-dir", self._folder / "state"
        subprocess.run(
            [*self._command, *command], input=PASSWORD, text=True, env=self._env, check=True
        )

    def start(self, *arguments):
        return Agent(self._folder, "--sysrepo", *arguments, command=self._command, env=self._env)

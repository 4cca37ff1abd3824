"""`ypbridge setup` among boots, removals and other programs."""

import subprocess
import sys
from pathlib import Path

from support.repository import HOLD_MODULES
from ypbridge.model.schema.modules import SHARED_MODULES
from ypbridge_sysrepo.modules import is_ours


def reboot(repository):
    for file in Path("/dev/shm").glob(f"{repository.prefix}*"):
        file.unlink()


def test_setup_works_after_sysrepoctl_removed_the_modules_and_a_boot(repository):
    ours = filter(is_ours, reversed(SHARED_MODULES))
    uninstall = [f"--uninstall={name}" for name in ours]
    # The second time, the modules return in the very order that they had.
    for _ in range(2):
        repository.run("sysrepoctl", *uninstall)
        reboot(repository)
        done = repository.setup("--user", "nobody")
        assert (done.returncode, done.stderr) == (0, "")
    assert repository.setup("--user", "nobody").stdout == "sysrepo is up to date\n"


def test_a_running_daemon_sees_the_modules_return_after_a_removal_and_a_boot(repository):
    repository.setup("--remove")
    repository.setup()
    repository.setup("--remove")
    reboot(repository)
    daemon = repository.daemon()
    daemon.seen()
    assert repository.setup().returncode == 0
    assert daemon.watch("ietf-yp-lite-config", "running") is None


def test_an_open_session_is_named_as_the_cause_and_permissions_are_still_mended(repository):
    repository.setup("--remove")
    repository.run("sysrepoctl", "--change", "ietf-interfaces", "--permissions", "600")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLD_MODULES], env=repository.env, **pipes) as np2:
        assert np2.stdout.readline()
        done = repository.setup()
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "Close the NETCONF sessions" in done.stderr
    assert "opened ietf-interfaces in running" in done.stdout
    assert "installed ietf-yp-lite\n" in repository.setup().stdout

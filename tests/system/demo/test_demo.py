import os
import subprocess

from support.netns import ip_json
from support.paths import YPBRIDGE

# Mapping the user with id 0 into a user namespace takes this one capability; other users need none.
UNPRIVILEGED = ["setpriv", "--bounding-set=-all,+setfcap", "--inh-caps=-all"]


def test_the_demo_shows_both_streams_and_their_agreement_without_privileges():
    done = subprocess.run([*UNPRIVILEGED, *YPBRIDGE, "demo"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    lines = done.stdout.splitlines()
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    links = "192.0.2.1", "oper-status=down", "in-octets=100000"
    for news in (*links, "=STATIC", "100.0/24'] deleted", f"physical={memory}"):
        assert {"Lite", "gNMI"} <= {line.split()[1] for line in lines if news in line}
    assert "gNMI and Lite agree" in lines[-1]
    assert [link["ifname"] for link in ip_json("link")] == ["lo"]


def test_the_demo_says_what_to_do_where_user_namespaces_are_forbidden():
    # The limit belongs to the user namespace that `unshare` makes, not to the machine.
    forbid = 'echo 0 >/proc/sys/user/max_user_namespaces && exec "$@"'
    command = ["unshare", "-r", "sh", "-c", forbid, "sh", *UNPRIVILEGED, *YPBRIDGE, "demo"]
    done = subprocess.run(command, capture_output=True, text=True)
    (line,) = done.stderr.splitlines()
    assert (done.returncode, "with sudo" in line, "user namespaces" in line) == (1, True, True)

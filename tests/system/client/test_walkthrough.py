"""docs/migration.md's commands, as written, between two namespaces.

`ssh` and `scp` enter the router's namespaces, and its `systemctl` starts the unit's command.
"""

import contextlib
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from support.debian import FOLDER, unpack
from support.links import Namespace
from support.netns import add_veth, ip_batch, ip_json, send_frames
from support.paths import ROOT, YPBRIDGE
from support.prometheus import poll
from ypbridge.host.service import with_gnmi

PROGRAMS = {
    "ssh": """
        [ "$1" = root@192.0.2.1 ] && shift
        exec nsenter --net="$ROUTER_NET" unshare --mount sh -ec "
            mount --bind $ROUTER/etc /etc; mount --bind $ROUTER/lib /var/lib; cd /; $*"
    """,
    "scp": """
        to=${*: -1}
        tar -c "${@:1:$#-1}" | ssh "${to%%:*}" tar -xC "${to#*:}"
    """,
    "systemctl": """
        [ "$*" = "restart ypbridge" ]
        eval "$(sed -n 's/^Environment=/export /p' "$UNIT")"
        . /etc/default/ypbridge
        eval "$(sed -n 's|^ExecStart=/usr/bin/||p' "$UNIT") </dev/null &>$ROUTER/log &"
        until grep -qsw ready "$ROUTER/log"; do kill -0 $!; sleep 0.1; done
    """,
}


@pytest.fixture
def shell(links, tmp_path):
    """Runs a command on the station, where the router is installed and has not been touched."""
    unpack("prometheus")
    router, programs = tmp_path / "router", tmp_path / "bin"
    for folder in ("etc/ypbridge", "etc/default", "lib/ypbridge"):
        (router / folder).mkdir(mode=0o700, parents=True)
    for name in ("passwd", "group", "ld.so.cache"):
        shutil.copy(f"/etc/{name}", router / "etc")
    shutil.copy(ROOT / "packaging/debian/options", router / "etc/default/ypbridge")
    programs.mkdir()
    for name, script in (
        PROGRAMS | {"ypbridge": f'exec {" ".join(map(str, YPBRIDGE))} "$@"'}
    ).items():
        (programs / name).write_text(f"#!/bin/bash -e\n{script}")
        (programs / name).chmod(0o755)
    with Namespace() as far, contextlib.ExitStack() as stack:
        ip_batch([f"link add eth0 type veth peer name eth0 netns {far.id}"])
        ip_batch(["addr add 192.0.2.9/24 dev eth0", "link set eth0 up"])
        far.ip("addr add 192.0.2.1/24 dev eth0", "link set eth0 up")
        environment = os.environ | {
            "PATH": f"{programs}:{FOLDER / 'bin'}:{os.environ['PATH']}",
            "GNMI_PASSWORD": "open $esame",
            "ROUTER": str(router),
            "ROUTER_NET": f"/proc/{far.id}/ns/net",
            "UNIT": str(ROOT / "packaging/debian/ypbridge.service"),
            "no_proxy": "127.0.0.1",
        }
        environment.pop("YPBRIDGE_STATE_DIR", None)

        def end(group):
            with contextlib.suppress(ProcessLookupError):
                os.killpg(group, signal.SIGKILL)

        def run(command):
            output = Path(tmp_path, "output")
            output.unlink(missing_ok=True)
            with output.open("w") as file:
                options = {"stdout": file, "stderr": file, "stdin": subprocess.DEVNULL}
                process = subprocess.Popen(
                    ["bash", "-c", command],
                    cwd=tmp_path,
                    env=environment,
                    process_group=0,
                    **options,
                )
            stack.callback(end, process.pid)
            return process.wait(120), output.read_text()

        run.router = far
        yield run


@pytest.mark.timeout(300)
def test_five_commands_compare_securely_and_prometheus_reads_the_stream(shell, tmp_path):
    page = (ROOT / "docs/migration.md").read_text()
    files, scripts = (
        re.findall(rf"```{kind}\n(.*?)```", page, re.DOTALL) for kind in ("yaml", "sh")
    )
    for name, text in zip(("gnmic.yaml", "prometheus.yml"), files, strict=True):
        (tmp_path / name).write_text(text)
    comparing, (*servers, query) = (text.replace("\\\n", "").splitlines() for text in scripts)
    assert len(comparing) <= 5 and not re.search(r"[;|&]|\$\(", "".join(comparing))
    shell.router.call(add_veth, "spare")
    shell.router.call(send_frames, "p-spare", 7)
    for command in comparing:
        status, output = shell(command)
        assert status == 0, f"{command}\n{output}"
    assert output.splitlines()[-1].startswith("gNMI and Lite agree") and "over dtls" in output
    assert "gNMI and Lite agree" in (tmp_path / "report.html").read_text()
    assert shell(f"GNMI_PASSWORD=wrong {comparing[-1]}")[0] == 2
    for command in servers:
        shell(command)
    found = poll(lambda: re.search(r'interface_name="spare".*=> (\d+)', shell(query)[1]))
    [link] = shell.router.call(ip_json, "-s link show spare")
    assert int(found[1]) == link["stats64"]["rx"]["bytes"] == 700


def test_opening_the_gnmi_port_keeps_the_services_other_options():
    before = '#YPBRIDGE_LISTEN="--gnmi a:1"\nYPBRIDGE_LISTEN="--netconf [::]:2 --gnmi=b:3"\nX=1\n'
    after = before.replace("--netconf [::]:2 --gnmi=b:3", "--gnmi c:4 --netconf [::]:2")
    assert with_gnmi(before, "c:4") == with_gnmi(after, "c:4") == after

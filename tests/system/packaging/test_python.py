"""What pip installs works outside the checkout. Needs the package registries."""

import json
import shutil
import subprocess
import sys
import zipfile

import pytest
from pygnmi.client import gNMIclient

from support.agent import INTERFACES, TIMEOUT, Agent, subscription, telemetry, udp_receiver
from support.netns import add_veth, free_port, ip, ip_json, outside, send_frames
from support.paths import ROOT

pytestmark = [
    pytest.mark.timeout(900),
    # pygnmi's reader raises when its own client closes the stream.
    pytest.mark.filterwarnings(r"ignore:Exception in thread .*\(enqueue_updates\)"),
]


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree as a commit, so that what git ignores is missing."""
    folder = tmp_path_factory.mktemp("git")
    for name in ("bridge", "plugins", "proto"):
        shutil.copytree(ROOT / name, folder / name)
    for name in (".gitignore", "README.md", "pyproject.toml"):
        shutil.copy(ROOT / name, folder)
    git = "git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@localhost"
    for words in (["init", "-q"], ["add", "."], ["commit", "-qm", "All", "--no-gpg-sign"]):
        subprocess.run([*git, *words], check=True)
    return folder


@pytest.fixture(scope="module")
def venv(tmp_path_factory, repository):
    folder = tmp_path_factory.mktemp("venv")
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
    pip(folder, f"git+file://{repository}")
    return folder


def pip(venv, *arguments):
    command = sys.executable, "-m", "pip", "--python", venv, "install", "--quiet", "--no-compile"
    subprocess.run(outside(*command, *arguments), check=True)


def follow_a_veth(venv, folder, receiver):
    port = free_port()
    links = subscription(target=f"{INTERFACES}[name=r'eth.*']", period=1000, on_change={})
    config = telemetry([udp_receiver(receiver.port)], [links])
    options = "--gnmi", f"127.0.0.1:{port}", "--insecure"
    request = {"subscription": [{"path": INTERFACES, "mode": "on_change"}], "encoding": "json_ietf"}
    with (
        Agent(folder, *options, config=config, command=[venv / "bin/ypbridge"]),
        gNMIclient(("127.0.0.1", port), insecure=True, gnmi_timeout=TIMEOUT) as client,
    ):
        stream = client.subscribe_stream(subscribe=request)
        stream.get_update(TIMEOUT)
        receiver.collection()

        def both_see(leaf, value):
            receiver.until(lambda m: f'"{leaf}": "{value}"' in json.dumps(m.entries.get("eth0")))
            while not any(
                "[name=eth0]" in each["path"]
                and each["path"].endswith(leaf)
                and each["val"] == value
                for each in stream.get_update(TIMEOUT)["update"].get("update", ())
            ):
                pass

        add_veth("eth0")
        both_see("oper-status", "up")
        send_frames("eth0", 7)
        for status in ("down", "up"):
            ip(f"link set eth0 {status}")
            both_see("oper-status", status)
        ip("address add 192.0.2.1/24 dev eth0")
        both_see("ip", "192.0.2.1")
        sent = ip_json("-s link show eth0")[0]["stats64"]["tx"]["bytes"]
        assert int(receiver.mirror.entries["eth0"]["statistics"]["out-octets"]) == sent >= 700
        ip("link del eth0")
        receiver.until(lambda message: message.deleted == ["eth0"])
        while not any(
            each["path"].endswith("[name=eth0]")
            for each in stream.get_update(TIMEOUT)["update"].get("delete", ())
        ):
            pass
        stream.close()


def test_installed_from_git_it_reports_a_veths_life(venv, tmp_path, receiver, links):
    follow_a_veth(venv, tmp_path, receiver)


def test_the_wheel_built_from_the_sdist_has_the_modules_and_works(venv, tmp_path, receiver, links):
    # With no option, build makes the sdist first and the wheel from that.
    subprocess.run(outside(sys.executable, "-m", "build", "-o", tmp_path, ROOT), check=True)
    (wheel,) = tmp_path.glob("*.whl")
    modules = {f"ypbridge/{file.relative_to(ROOT)}" for file in ROOT.glob("proto/*/*.*")}
    assert modules <= set(zipfile.ZipFile(wheel).namelist())
    pip(venv, "--no-deps", "--force-reinstall", wheel)
    follow_a_veth(venv, tmp_path, receiver)

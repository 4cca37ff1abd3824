"""The port: certificates on both sides, and what is said when it cannot be opened."""

import socket
from pathlib import Path

import pytest
from pygnmi.client import gNMIclient

from support import netns
from support.agent import TIMEOUT, ypbridge
from support.gnmi import IETF, Client, refusal
from support.gnmi_router import PASSWORD, Keys
from support.secure_receivers import make_identity


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    return Keys(tmp_path_factory.mktemp("keys"))


def pem(identity):
    return Path(identity.key).read_bytes(), Path(identity.cert).read_bytes()


def test_with_a_client_ca_the_certificates_name_is_the_user(start_agent, keys):
    port, operator = netns.free_port(), make_identity(keys.folder, "operator", keys.ca, None)
    stranger = make_identity(keys.folder, "root", make_identity(keys.folder, "other"), None)
    from_windows = keys.folder / "windows.crt"
    from_windows.write_text(keys.trust.decode(), encoding="utf-8-sig", newline="\r\n")
    agent = start_agent(
        *("--gnmi", f"127.0.0.1:{port}", "--client-ca", from_windows),
        *("--tls-cert", keys.router.cert, "--tls-key", keys.router.key),
        config={},
    )
    adding = "user", "add", "root", "--password-stdin", "--state-dir", agent.state_dir
    assert ypbridge(*adding, input=PASSWORD).returncode == 0
    files = {"path_root": keys.ca.cert, "path_cert": operator.cert, "path_key": operator.key}
    with gNMIclient(("127.0.0.1", port), gnmi_timeout=TIMEOUT, **files) as pygnmi:
        assert pygnmi.get(path=["/interfaces"])["notification"]
    for login in ((), ("operator",), ("root", PASSWORD)):
        with Client(port, keys.trust, login, pem(operator)) as client:
            client.subscribe(IETF).sync()
            assert agent.status()["gnmi"][-1]["user"] == (*login, "operator")[0]
    with Client(port, keys.trust, ("root",), pem(operator)) as client:
        assert refusal(client.capabilities)[0] == "UNAUTHENTICATED"
    for identity in ((), pem(stranger)):
        with Client(port, keys.trust, ("root", PASSWORD), identity) as client:
            assert refusal(client.capabilities)[0] == "UNAVAILABLE"
    assert len(agent.lines) <= 2, agent.log


def test_a_port_in_use_gets_one_line(tmp_path):
    with socket.create_server(("127.0.0.1", 0), reuse_port=True) as taken:
        place = f"127.0.0.1:{taken.getsockname()[1]}"
        done = ypbridge("run", "--gnmi", place, "--insecure", "--state-dir", tmp_path)
    assert done.returncode != 0
    [line] = [line for line in done.stderr.splitlines() if "--insecure" not in line]
    assert f"gNMI on {place}: Address already in use" in line


@pytest.mark.parametrize(
    ("option", "wrong", "words"),
    [
        ("--tls-key", "ca.key", "not the key of"),
        ("--tls-key", "ca.crt", "must be a private key"),
        ("--tls-cert", "ca.key", "must hold certificates"),
        ("--client-ca", "ca.key", "must hold certificates"),
    ],
)
def test_a_wrong_file_is_named(keys, option, wrong, words):
    files = {
        "--tls-cert": keys.router.cert,
        "--tls-key": keys.router.key,
        option: keys.folder / wrong,
    }
    place = f"127.0.0.1:{netns.free_port()}"
    options = [word for pair in files.items() for word in pair]
    done = ypbridge("run", "--gnmi", place, "--state-dir", keys.state.path, *options)
    assert done.returncode != 0
    [line] = done.stderr.splitlines()
    assert option in line
    assert words in line


def test_sigterm_ends_streams_with_a_status(start_agent):
    port = netns.free_port()
    agent = start_agent("--gnmi", f"127.0.0.1:{port}", "--insecure")
    with Client(port) as client:
        stream = client.subscribe(IETF)
        stream.sync()
        agent.stop()
        assert stream.end() == ("UNAVAILABLE", "the agent is stopping")

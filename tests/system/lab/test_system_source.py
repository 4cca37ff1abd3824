"""The `system` and `hardware` sources beside a router's own daemons."""

import os

from support import gnmi, netns
from support.repository import eventually
from ypbridge.model.schema.library import bundled_file, bundled_folders

SOURCES = "--source=system", "--source=hardware"
COMPONENT = "/ietf-hardware:hardware/component"


def start(start_lab_agent):
    port = netns.free_port()
    start_lab_agent(*SOURCES, f"--gnmi=127.0.0.1:{port}", "--insecure")
    return gnmi.Client(port)


def test_their_modules_are_served_and_never_installed(repository, start_lab_agent):
    with start(start_lab_agent) as client:
        assert list(client.once("/ietf-system:system").values()) == [os.uname().nodename.lower()]
        assert client.once("/openconfig-system:system/memory/state/physical")
        assert client.once(f"{COMPONENT}[name=Chassis]/class")
    installed = repository.run("sysrepoctl", "--list").stdout
    assert "ietf-interfaces" in installed
    assert [n for n in ("openconfig", "ietf-system ", "ietf-hardware") if n in installed] == []


def test_a_daemons_data_is_merged_in(repository, start_lab_agent):
    folders = ":".join(map(str, bundled_folders()))
    for module in ("ietf-system", "iana-hardware", "ietf-hardware"):
        repository.run("sysrepoctl", "--search-dirs", folders, "--install", bundled_file(module))
    repository.edit({"ietf-system:system": {"location": "rack 4"}})
    daemon = repository.daemon()
    daemon.watch("ietf-system", "running")
    daemon.push(
        {
            f"{COMPONENT}[name='Chassis']/serial-num": "S123",
            f"{COMPONENT}[name='slot1']/class": "iana-hardware:module",
        }
    )
    with start(start_lab_agent) as client:
        eventually(lambda: "S123" in client.once(f"{COMPONENT}[name=Chassis]").values())
        classes = set(client.once(f"{COMPONENT}/class").values())
        assert classes >= {f"iana-hardware:{name}" for name in ("chassis", "cpu", "module")}
        system = set(client.once("/ietf-system:system").values())
        assert system >= {"rack 4", os.uname().nodename.lower()}
    assert "hostname" not in str(repository.get("/ietf-system:system", "running"))

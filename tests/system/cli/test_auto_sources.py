"""`--source auto`."""

import pytest

from support.agent import subscription, telemetry, udp_receiver
from ypbridge.host import machine
from ypbridge.host.plugins import source_names

SIX = ["system", "hardware", "bgp", "lldp", "fdb", "routes"]


@pytest.mark.parametrize(
    ("flags", "sources"), [((), []), (("--source=auto", "--source=system"), SIX)]
)
def test_the_sources_that_run(start_agent, receiver, tmp_path, flags, sources):
    daemons = (f"--frr-dir={tmp_path}", f"--lldpd-socket={tmp_path}/none") if flags else ()
    config = telemetry([udp_receiver(receiver.port)], [subscription(target="/", period=6000)])
    agent = start_agent(*flags, *daemons, config=config)
    sent = str([part.body for part in receiver.collection()])
    for word in ("boot-time", "Chassis", "os-release"):
        assert (word in sent) == bool(sources)
    health = {each["name"]: each["state"] for each in agent.status()["sources"]}
    assert list(health) == ["netlink", *sources]
    assert "failing" not in health.values()


def test_on_sonic_it_adds_that_source_and_its_version(monkeypatch, tmp_path):
    monkeypatch.setattr(machine, "SONIC_VERSION_FILE", file := tmp_path / "sonic_version.yml")
    assert source_names(["auto"], {}) == tuple(SIX)
    assert source_names(["auto"], {"sonic-db": "file"}) == (*SIX, "sonic")
    file.write_text("---\nbuild_version: '202405.1-abcdef'\ndebian_version: '12.6'\n")
    assert source_names(["auto"], {}) == (*SIX, "sonic")
    assert source_names(["system"], {}) == ("system",)
    assert machine.software_version() == "202405.1-abcdef"

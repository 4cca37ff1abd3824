"""The example of docs/sources.md, installed with pip and found through its entry point."""

import os
import subprocess
import sys

from support.agent import subscription, telemetry, udp_receiver
from support.netns import outside
from support.paths import ROOT


def test_the_example_source_adds_its_descriptions(tmp_path, receiver, start_agent):
    site, labels = tmp_path / "site", tmp_path / "labels"
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--target", site]
    subprocess.run(outside(*install, ROOT / "examples/labels-source"), check=True)
    labels.mkdir()
    (labels / "lo").write_text("the loopback\n")
    (labels / "absent0").write_text("no such interface\n")
    start_agent(
        *("--source", "labels"),
        config=telemetry([udp_receiver(receiver.port)], [subscription(period=10)]),
        env=os.environ | {"PYTHONPATH": str(site), "YPBRIDGE_LABELS": str(labels)},
    )
    receiver.collection()
    (entry,) = receiver.mirror.entries.values()
    assert (entry["name"], entry["if-index"], entry["description"]) == ("lo", 1, "the loopback")
    assert "in-octets" in entry["statistics"]
    (labels / "lo").unlink()
    receiver.until(lambda message: message.complete and "description" not in message.entries["lo"])

"""The manual's first steps and its secure example, as written."""

import os

from support.manual import blocks, follow
from support.netns import add_veth, ip_batch


def test_getting_started(tmp_path):
    stream, status, paths, mtu = follow(blocks("docs/start.md", "sh"), tmp_path, os.environ)
    started, update = stream.splitlines()
    assert "subscription-started" in started and '"lo"' in update
    assert "links" in status
    assert "/openconfig-system:system/memory" in paths
    assert mtu.endswith("/state/mtu: 65535\n")


def test_securing_a_router(tmp_path, links):
    add_veth("eth0")
    ip_batch(f"address add 192.0.2.{host}/24 dev eth0" for host in (1, 9))
    (tmp_path / "router.yaml").write_text(*blocks("docs/secure.md", "yaml"))
    (tmp_path / "password.txt").write_text("a password\n")
    *_, gnmi, netconf, dtls = follow(blocks("docs/secure.md", "sh"), tmp_path, os.environ)
    assert "[name='eth0']/state/oper-status" in gnmi
    assert '"netconf"' in netconf and '"eth0"' in netconf
    assert '"dtls"' in dtls and '"eth0"' in dtls

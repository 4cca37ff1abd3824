"""The manual's commands for sysrepo, as written."""

from support.manual import blocks, follow


def test_beside_sysrepo(empty_repository, tmp_path):
    *_, interfaces = follow(blocks("docs/netopeer2.md", "sh")[-1:], tmp_path, empty_repository.env)
    assert "<name>lo</name>" in interfaces
    assert "links" in str(empty_repository.get("/ietf-yp-lite-config:*", "running"))

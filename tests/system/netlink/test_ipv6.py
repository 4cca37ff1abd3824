"""IPv6 leaves that do not follow from one setting or flag alone."""

from pathlib import Path

import pytest

from support.netns import add_veth, ip, ip_json
from support.sources import BareEngine
from ypbridge.model.interfaces import IPV6
from ypbridge_netlink import NetlinkSource

CONF = Path("/proc/sys/net/ipv6/conf")


def write(setting, value):
    (CONF / setting).write_text(str(value))


def address(now, text):
    return next((a for a in now["eth0"][IPV6].get("address", ()) if a["ip"] == text), {})


@pytest.fixture
def router(links):
    add_veth("eth0")
    yield
    write("all/forwarding", 0)


def test_forwarding_is_decided_for_all_links_together(router, kernel):
    write("eth0/forwarding", 1)
    ip("link set eth0 alias seen")
    kernel.until(lambda now: now["eth0"]["description"] == "seen")
    assert kernel.entries["eth0"][IPV6]["forwarding"] is False
    write("all/forwarding", 1)
    write("eth0/forwarding", 0)
    ip("link set eth0 alias again")
    kernel.until(lambda now: now["eth0"]["description"] == "again")
    assert kernel.entries["eth0"][IPV6]["forwarding"] is True
    with BareEngine(NetlinkSource()) as late:
        late.until(lambda now: now["eth0"][IPV6]["forwarding"])
    write("all/forwarding", 0)
    kernel.until(lambda now: not now["eth0"][IPV6]["forwarding"])
    if (CONF / "eth0/force_forwarding").exists():  # Linux 6.17
        write("eth0/force_forwarding", 1)
        kernel.until(lambda now: now["eth0"][IPV6]["forwarding"])
        with BareEngine(NetlinkSource()) as late:
            late.until(lambda now: now["eth0"][IPV6]["forwarding"])
            assert not late.entries["p-eth0"][IPV6]["forwarding"]


def test_an_address_is_inaccessible_while_its_link_has_no_carrier(router, kernel):
    ip("address add 2001:db8::1/64 dev eth0 nodad")
    kernel.until(lambda now: address(now, "2001:db8::1")["status"] == "preferred")
    ip("link set p-eth0 down")
    kernel.until(lambda now: now["eth0"]["oper-status"] != "up")
    assert "NO-CARRIER" in ip_json("link show eth0")[0]["flags"]
    assert address(kernel.entries, "2001:db8::1")["status"] == "inaccessible"
    ip("address add 2001:db8::2/64 dev eth0 nodad")
    kernel.until(lambda now: address(now, "2001:db8::2")["status"] == "inaccessible")
    ip("link set p-eth0 up")
    kernel.until(lambda now: {a["status"] for a in now["eth0"][IPV6]["address"]} == {"preferred"})
    assert kernel.entries["lo"][IPV6]["address"][0]["status"] == "preferred"


def test_a_link_local_address_that_was_set_by_hand_is_static(router, kernel):
    ip("address add fe80::1:ff:fe00:1/64 dev eth0 nodad")
    kernel.until(lambda now: address(now, "fe80::1:ff:fe00:1")["origin"])
    assert address(kernel.entries, "fe80::1:ff:fe00:1")["origin"] == "static"

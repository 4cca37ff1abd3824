"""What the netlink source reports of real links, against `ip`, pyroute2 and libyang."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from pyroute2 import IPRoute

from support.netns import add_veth, ip, ip_batch, ip_json, send_frames
from support.paths import ROOT
from support.sources import BareEngine, assert_valid
from ypbridge_netlink import NetlinkSource

IPV4, IPV6 = "ietf-ip:ipv4", "ietf-ip:ipv6"
MAC = "02:00:00:00:00:01"


def sysctl(name, value):
    Path("/proc/sys/net", name).write_text(str(value))


def rows(entry, family, member):
    return {row["ip"]: row for row in entry[family].get(member, [])}


@pytest.fixture
def elsewhere():
    """The id of a process in another network namespace."""
    command = ["unshare", "-n", "sh", "-c", "echo; read _"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        yield process.pid


def test_every_kind_of_link_matches_ip_and_is_valid(kernel, tmp_path):
    add_veth("eth0")
    ip_batch(
        [
            "link set eth0 alias uplink",
            "link add br0 type bridge",
            "link set p-eth0 master br0",
            "link add mv0 link eth0 type macvlan",
            "link add vx0 type vxlan id 7 dstport 4789 dev eth0",
            "tuntap add tun0 mode tun",
            "address add 192.0.2.1/24 dev eth0",
            "address add 2001:db8::1/64 dev eth0 nodad",
            f"neighbor add 192.0.2.2 lladdr {MAC} dev eth0",
            f"neighbor add 2001:db8::2 lladdr {MAC} dev eth0 router nud stale",
        ]
    )
    kernel.until(lambda now: now["eth0"]["oper-status"] == now["p-eth0"]["oper-status"] == "up")
    entries = kernel.collect()
    assert_valid(entries, tmp_path)
    links = ip_json("link")
    assert set(entries) == {link["ifname"] for link in links}
    for link in links:
        entry = entries[link["ifname"]]
        assert entry["if-index"] == link["ifindex"]
        assert entry["enabled"] == ("UP" in link["flags"]) == (entry["admin-status"] == "up")
        assert entry["oper-status"].replace("-", "") == link["operstate"].lower()
        assert entry.get("description") == link.get("ifalias")
        assert entry.get("phys-address") == (
            link["address"] if "broadcast" in link and link["ifname"] != "lo" else None
        )
        assert entry[IPV4]["mtu"] == min(link["mtu"], 65535)
        assert entry[IPV6]["mtu"] == link["mtu"]
    types = {name: entry["type"].removeprefix("iana-if-type:") for name, entry in entries.items()}
    assert types == {
        **dict.fromkeys(("eth0", "p-eth0", "mv0"), "ethernetCsmacd"),
        "lo": "softwareLoopback",
        "br0": "bridge",
        "vx0": "tunnel",
        "tun0": "tunnel",
    }
    assert entries["eth0"]["speed"] == "10000000000"
    assert "speed" not in entries["lo"]
    assert entries["eth0"]["higher-layer-if"] == ["mv0", "vx0"]
    assert "lower-layer-if" not in entries["eth0"]
    assert entries["br0"]["lower-layer-if"] == ["p-eth0"]


def test_counters_equal_those_of_ip_and_pyroute2(kernel):
    add_veth("eth0")
    kernel.until(lambda now: now["eth0"]["oper-status"] == "up")
    before = kernel.collect()
    send_frames("eth0", 7, 321)
    entries = kernel.collect()
    with IPRoute() as route:
        theirs = {link.get("ifname"): link.get("stats64") for link in route.get_links()}
    for name in ("eth0", "p-eth0"):
        stats = ip_json(f"-s link show {name}")[0]["stats64"]
        ours = entries[name]["statistics"]
        assert ours["discontinuity-time"] == before[name]["statistics"]["discontinuity-time"]
        for side, direction in (("rx", "in"), ("tx", "out")):
            assert int(ours[f"{direction}-octets"]) == stats[side]["bytes"]
            assert int(ours[f"{direction}-octets"]) == theirs[name][f"{side}_bytes"]
            assert int(ours[f"{direction}-unicast-pkts"]) == stats[side]["packets"]
            assert ours[f"{direction}-discards"] == stats[side]["dropped"]
            assert ours[f"{direction}-errors"] == stats[side]["errors"]
    assert entries["eth0"]["statistics"]["out-octets"] == str(7 * 321)


def test_counters_ride_along_fresh_and_trigger_nothing(kernel):
    add_veth("eth0")
    kernel.until(lambda now: now["eth0"]["oper-status"] == now["p-eth0"]["oper-status"] == "up")
    kernel.collect()
    kernel.changes.clear()
    send_frames("eth0", 2)
    kernel.collect()
    assert kernel.changes == []
    send_frames("eth0", 3)
    ip("link set eth0 alias changed")
    kernel.until(lambda now: now["eth0"]["description"] == "changed")
    assert [entry["statistics"]["out-octets"] for _, entry in kernel.changes] == ["500"]


def test_a_creation_is_one_change_for_each_link(kernel):
    ip("link add eth0 type veth peer name eth1")
    kernel.collect()
    assert sorted(name for name, _ in kernel.changes) == ["eth0", "eth1"]


def test_last_change_is_only_for_what_was_seen(links):
    add_veth("eth0", up=False)
    with BareEngine(NetlinkSource()) as kernel:
        ip("link set eth0 mtu 1400")
        assert "last-change" not in kernel.collect()["eth0"]
        ip("link set eth0 up")
        entry = kernel.collect()["eth0"]
        assert entry["oper-status"] == "lower-layer-down"
        assert entry["last-change"] > entry["statistics"]["discontinuity-time"]


def test_a_rename_is_a_delete_and_a_creation_and_the_layers_follow(kernel):
    add_veth("eth0", up=False)
    ip_batch(["link add br0 type bridge", "link set eth0 master br0"])
    ip("address add 192.0.2.1/24 dev eth0")
    before = kernel.collect()["eth0"]
    kernel.changes.clear()
    ip("link set eth0 name wan0")
    kernel.until(lambda now: now["br0"]["lower-layer-if"] == ["wan0"])
    kernel.collect()
    assert [entry for name, entry in kernel.changes if name == "wan0"] == [
        before | {"name": "wan0"}
    ]
    ip("link set br0 name lan")
    kernel.until(lambda now: now["wan0"]["higher-layer-if"] == ["lan"])
    ip("link set wan0 nomaster")
    kernel.until(lambda now: "lower-layer-if" not in now["lan"])
    assert "higher-layer-if" not in kernel.collect()["wan0"]
    assert kernel.deleted == ["eth0", "br0"]


def test_a_link_that_leaves_the_namespace_takes_its_relations_along(kernel, elsewhere):
    ip("link add eth0 index 700 type veth peer name eth1")
    ip_batch(["link add mv0 link eth0 type macvlan", "address add 192.0.2.1/24 dev eth0"])
    kernel.until(lambda now: now["mv0"]["lower-layer-if"] == ["eth0"])
    ip(f"link set eth0 netns {elsewhere}")
    ip("link add br0 index 700 type bridge")
    kernel.until(lambda now: "eth0" not in now and "br0" in now)
    for entries in (kernel.entries, kernel.collect()):
        assert "lower-layer-if" not in entries["mv0"]
        assert "higher-layer-if" not in entries["br0"]
        assert "address" not in entries["br0"][IPV4]
    back = ["ip", "link", "set", "eth0", "netns", str(os.getpid())]
    subprocess.run(["nsenter", "-n", "-t", str(elsewhere), *back], check=True)
    kernel.until(lambda now: "eth0" in now)
    assert kernel.collect()["mv0"]["lower-layer-if"] == ["eth0"]


def test_addresses_come_change_and_go(kernel):
    add_veth("eth0")
    ip_batch(
        [
            "address add 192.0.2.1/24 dev eth0",
            "address add 192.0.2.1/25 dev eth0",
            "address add 198.51.100.1 peer 198.51.100.9 dev eth0 valid_lft 900 preferred_lft 900",
            "address add 2001:DB8:0::1/64 dev eth0 nodad",
        ]
    )
    kernel.until(lambda now: rows(now["eth0"], IPV6, "address"))
    assert kernel.entries["eth0"][IPV4]["address"] == [
        {"ip": "192.0.2.1", "prefix-length": 24, "origin": "static"},
        {"ip": "198.51.100.1", "prefix-length": 32},
    ]
    assert kernel.entries["eth0"][IPV6]["address"] == [
        {"ip": "2001:db8::1", "prefix-length": 64, "origin": "static", "status": "preferred"}
    ]
    ip("address del 192.0.2.1/24 dev eth0")
    kernel.until(lambda now: rows(now["eth0"], IPV4, "address")["192.0.2.1"]["prefix-length"] == 25)
    ip("address change 2001:db8::1/64 dev eth0 nodad preferred_lft 0")
    kernel.until(lambda now: now["eth0"][IPV6]["address"][0]["status"] == "deprecated")
    ip("address flush dev eth0")
    kernel.until(lambda now: "address" not in now["eth0"][IPV4] | now["eth0"][IPV6])


def test_a_link_local_address_is_from_the_link_layer(kernel):
    ip_batch(
        [
            f"link add eth0 address {MAC} type veth peer name eth1",
            "link set eth1 up",
            "link set eth0 up",
        ]
    )
    kernel.until(
        lambda now: rows(now["eth0"], IPV6, "address")["fe80::ff:fe00:1"]["origin"] == "link-layer"
    )


def test_neighbors_without_a_link_layer_address_are_left_out(kernel):
    add_veth("eth0")
    ip_batch(
        [
            "neighbor add 192.0.2.3 dev eth0 nud incomplete",
            "neighbor add proxy 192.0.2.4 dev eth0",
            f"neighbor add 192.0.2.2 lladdr {MAC} dev eth0 nud reachable",
            f"neighbor add 2001:db8::2 lladdr {MAC} dev eth0 router nud stale",
        ]
    )
    kernel.until(lambda now: now["eth0"][IPV6]["neighbor"])
    common = {"link-layer-address": MAC, "origin": "dynamic"}
    assert kernel.entries["eth0"][IPV4]["neighbor"] == [{"ip": "192.0.2.2", **common}]
    assert kernel.entries["eth0"][IPV6]["neighbor"] == [
        {"ip": "2001:db8::2", **common, "is-router": [None], "state": "stale"}
    ]
    ip("link set eth0 down")
    kernel.until(lambda now: "neighbor" not in now["eth0"][IPV4] | now["eth0"][IPV6])


def test_a_neighbor_ages(kernel):
    add_veth("eth0")
    kernel.until(lambda now: now["eth0"]["oper-status"] == "up")
    sysctl("ipv6/neigh/eth0/base_reachable_time_ms", 100)
    sysctl("ipv6/neigh/eth0/delay_first_probe_time", 0)
    ip(f"neighbor add 2001:db8::2 lladdr {MAC} dev eth0 nud reachable")
    kernel.until(lambda now: now["eth0"][IPV6]["neighbor"][0]["state"] == "stale")


def test_forwarding_and_mtu_are_followed_by_events(kernel):
    add_veth("eth0", up=False)
    kernel.until(lambda now: not now["eth0"][IPV4]["forwarding"])
    sysctl("ipv4/conf/eth0/forwarding", 1)
    kernel.until(lambda now: now["eth0"][IPV4]["forwarding"])
    ip("link set eth0 mtu 9000")
    kernel.until(lambda now: now["eth0"][IPV4]["mtu"] == now["eth0"][IPV6]["mtu"] == 9000)
    ip("link set eth0 mtu 1000")
    kernel.until(lambda now: IPV6 not in now["eth0"])
    ip("link set eth0 mtu 1300")
    kernel.until(lambda now: now["eth0"][IPV6]["mtu"] == 1300)


def test_changes_without_an_event_show_in_the_next_collection(kernel):
    add_veth("eth0", up=False)
    kernel.collect()
    ip("link set eth0 alias quiet")
    sysctl("ipv6/conf/eth0/mtu", 1333)
    sysctl("ipv6/conf/p-eth0/disable_ipv6", 1)
    entries = kernel.collect()
    assert entries["eth0"]["description"] == "quiet"
    assert entries["eth0"][IPV6]["mtu"] == 1333
    assert entries["p-eth0"][IPV6]["enabled"] is False


def test_any_name_and_alias_becomes_a_valid_string(kernel, tmp_path):
    names = {
        b"a'b\"[<&]>": "a'b\"[<&]>",
        "zürich".encode(): "zürich",
        b"back\\slash": "back\\slash",
        b"c\x01\x1b": r"c\x01\x1b",
        b"d\xff": r"d\xff",
        b"d\xfe": r"d\xfe",
        b"d\\xff": r"d\x5cxff",
    }
    for name in names:
        ip("link", "add", "name", name, "type", "bridge")
    ip("link", "set", "dev", b"d\xff", "alias", b"<a>\t&\x07\xc3\xef\xbf\xbf")
    entries = kernel.collect()
    assert set(entries) == {"lo", *names.values()}
    assert entries[r"d\xff"]["description"] == "<a>\t&" + r"\x07\xc3\xef\xbf\xbf"
    assert_valid(entries, tmp_path)


@pytest.mark.parametrize(
    "confinement",
    [["setpriv", "--bounding-set=-all", "--inh-caps=-all"], ["unshare", "-rn"]],
    ids=["no capability", "user namespace"],
)
def test_it_needs_no_privilege(links, confinement):
    add_veth("eth0")
    script = """
import json, subprocess
from support.sources import BareEngine
from ypbridge_netlink import NetlinkSource
with BareEngine(NetlinkSource()) as kernel:
    if "eth0" not in kernel.entries:
        subprocess.run("ip link add eth0 type veth".split(), check=True)
    print(json.dumps(kernel.collect()["eth0"]))
"""
    command = [*confinement, sys.executable, "-c", script]
    entry = json.loads(subprocess.check_output(command, cwd=ROOT / "tests"))
    assert entry["speed"] == "10000000000"
    assert entry["statistics"]["in-octets"] == "0"

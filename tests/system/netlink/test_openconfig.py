"""Real links as `openconfig-interfaces`, on every front."""

import json
import subprocess

import pytest
from lxml import etree

from support.agent import INTERFACES, subscription, telemetry, udp_receiver
from support.both_fronts import BothFronts
from support.gnmi import Client
from support.lite import UdpReceiver
from support.neighbours import MAC, add_neighbours
from support.netns import add_veth, free_port, ip, ip_batch, ip_json, send_frames
from support.repository import eventually
from ypbridge.model.schema.library import bundled_file, bundled_folders

TOP = "openconfig-interfaces:interfaces"
OC = f"/{TOP}/interface"
ETHERNET = "openconfig-if-ethernet:ethernet"
IPV4 = "openconfig-if-ip:ipv4"


def sysfs(link, *names):
    """A fresh mount shows this namespace's links."""
    script = f"mount -t sysfs none /sys && cd /sys/class/net/{link} && cat {' '.join(names)}"
    return subprocess.check_output(["unshare", "-m", "sh", "-c", script], text=True).split()


def collected(receiver):
    return {name: entry for part in receiver.collection() for name, entry in part.entries.items()}


@pytest.fixture
def lite(links, start_agent):
    with UdpReceiver() as first, UdpReceiver() as second:

        def start(*targets, **trigger):
            receivers = dict(zip("ab", (first, second), strict=False))
            wanted = zip(receivers, targets, strict=False)
            port = free_port()
            config = telemetry(
                [udp_receiver(each.port, name) for name, each in receivers.items()],
                [subscription(name, target, to=[name], **trigger) for name, target in wanted],
            )
            start_agent("--gnmi", f"127.0.0.1:{port}", "--insecure", config=config)
            return first, second, port

        yield start


def test_the_leaves_are_the_kernels_and_valid(lite, tmp_path):
    add_veth("eth0")
    ip_batch(
        [
            "link add br0 type bridge",
            "tuntap add tun0 mode tun",
            "link set p-eth0 down",
            "link set p-eth0 up",
            "address add 192.0.2.1/24 dev eth0",
            "address add 2001:db8::1/64 dev eth0 nodad",
            f"neighbor add 192.0.2.2 lladdr {MAC} dev eth0",
        ]
    )
    eventually(lambda: ip_json("link show eth0")[0]["operstate"] == "UP")
    ip("link set eth0 multicast off")
    send_frames("eth0", 3)
    receiver, _, port = lite(OC)
    found = collected(receiver)
    eth0, (kernel,) = found["eth0"], ip_json("-s -s link show eth0")
    speed, duplex, changes, crc = sysfs(
        "eth0", "speed", "duplex", "carrier_changes", "statistics/rx_crc_errors"
    )
    ethernet, (sub,) = eth0[ETHERNET]["state"], eth0["subinterfaces"]["subinterface"]
    assert ethernet["duplex-mode"] == duplex.upper()
    assert ethernet["negotiated-port-speed"].endswith(f":SPEED_{int(speed) // 1000}GB")
    assert ethernet["mac-address"] == kernel["address"]
    assert ethernet["counters"]["in-crc-errors"] == crc
    for state in (eth0["state"], sub["state"]):
        assert (state["name"], state["ifindex"]) == ("eth0", kernel["ifindex"])
        assert state["enabled"] is True
        assert state["counters"]["carrier-transitions"] == changes != "0"
        assert state["counters"]["in-fcs-errors"] == crc
        assert 3 <= int(state["counters"]["out-pkts"]) <= kernel["stats64"]["tx"]["packets"]
    assert sub[IPV4]["neighbors"]["neighbor"][0]["state"]["link-layer-address"] == MAC
    assert [name for name in ("lo", "br0", "tun0") if ETHERNET in found[name]] == []
    with Client(port) as client:
        transitions = "/interfaces/interface[name=eth0]/state/counters/carrier-transitions"
        assert client.get(transitions) == {transitions: changes}

    file = tmp_path / "interfaces.json"
    file.write_text(json.dumps({TOP: {"interface": list(found.values())}}))
    names = ("interfaces", "if-ethernet", "if-ip", "if-aggregate")
    modules = [bundled_file(f"openconfig-{name}") for name in names]
    command = ["yanglint", "-t", "data", *(f"--path={each}" for each in bundled_folders())]
    done = subprocess.run(
        [*command, bundled_file("iana-if-type"), *modules, file], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def test_both_models_date_a_change_alike(lite):
    add_veth("eth0")
    ietf, openconfig, _ = lite(INTERFACES, OC)
    for receiver in (ietf, openconfig):
        receiver.collection()
    ip("link set eth0 alias uplink")
    first = ietf.until(lambda m: "description" in m.entries.get("eth0", ()))
    second = openconfig.until(lambda m: "description" in m.entries.get("eth0", {}).get("state", ()))
    assert first.body["observation-time"] == second.body["observation-time"]
    ip("link del eth0")
    assert openconfig.until(lambda m: "eth0" in m.deleted).kind == "on-change-delete"


def test_one_neighbour_among_many_is_one_small_record(lite):
    add_veth("eth0")
    add_neighbours("eth0", 300)
    receiver, _, _ = lite(OC)
    receiver.collection()
    ip(f"neighbor add 198.51.100.7 lladdr {MAC} dev eth0")
    message = receiver.until(lambda m: "198.51.100.7" in "".join(m.targets))
    assert len(json.dumps(message.envelope)) < 1500


def test_without_a_first_sync_only_changes_come(lite):
    add_veth("eth0")
    eventually(lambda: ip_json("link show eth0")[0]["operstate"] == "UP")
    receiver, _, _ = lite(OC, on_change={"sync-on-start": False})
    receiver.until("subscription-started")
    aliases = iter(range(10**6))

    def is_heard():
        ip(f"link set eth0 alias {next(aliases)}")
        try:
            return receiver.next(0.2)
        except TimeoutError:
            return None

    eventually(is_heard)
    assert receiver.messages[-1].entries.keys() == {"eth0"}


def test_only_a_selection_that_names_openconfig_gets_it(links, tmp_path):
    fronts = BothFronts(tmp_path)
    with fronts.agent, fronts.clients:
        netconf, gnmi = fronts.netconf("root"), fronts.gnmi("root")
        namespace = "http://openconfig.net/yang/interfaces"

        def has_it(selector):
            reply = etree.tostring(netconf.ask(f"<get>{selector}</get>")).decode()
            assert ">lo<" in reply
            return f'xmlns="{namespace}"' in reply

        assert has_it(f'<filter><interfaces xmlns="{namespace}"/></filter>')
        assert has_it(f'<filter type="xpath" xmlns:o="{namespace}" select="//o:ifindex"/>')
        assert not has_it("")
        assert not has_it('<filter><interfaces xmlns=""/></filter>')
        assert not has_it('<filter type="xpath" select="/*"/>')
        assert {path.split("/")[1] for path in gnmi.once("/")} == {"interfaces"}
        assert not [path for path in gnmi.once("rfc7951:/") if path.startswith(f"rfc7951:/{TOP}")]

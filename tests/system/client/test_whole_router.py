"""What collectors' files commonly ask for, by gNMI and by Lite, from a router with real FRR."""

import contextlib
import json
import os
import socket
from types import SimpleNamespace

import pytest

from support import gnmi, netns
from support.agent import Agent, ypbridge
from support.frr import routers
from support.lite import UdpReceiver
from support.secure_receivers import poll
from support.toolkit import Running

INSTANCE = "/network-instances/network-instance"
ROUTES = f"{INSTANCE}[name=DEFAULT]/afts/ipv4-unicast"
NEIGHBORS = f"{INSTANCE}[name=default]/protocols/protocol[name=BGP]/bgp/neighbors"
#: Each with a leaf that must come.
PATHS = {
    "/interfaces/interface/state/counters": "in-octets",
    "/interfaces/interface/subinterfaces/subinterface/state/counters": "in-octets",
    f"{INSTANCE}/protocols/protocol/bgp": "router-id",
    NEIGHBORS: "received",
    f"{INSTANCE}/protocols/protocol[identifier=BGP]/bgp/neighbors/neighbor/state": "session-state",
    f"{INSTANCE}[name=default]/fdb/mac-table/entries/entry": "entry-type",
    ROUTES: "next-hop-group",
    "/components/component/cpu": "instant",
    "/components/component/state/memory": "utilized",
    "/components/component/state/software-version": "software-version",
    "/system/processes/process/state": "memory-usage",
    "/system/state/boot-time": "boot-time",
    "/system/cpus/cpu/state": "instant",
    "/system/memory/state": "physical",
}


@pytest.fixture(scope="module")
def router(tmp_path_factory):
    folder = tmp_path_factory.mktemp("router")
    ports = SimpleNamespace(gnmi=netns.free_port(), netconf=netns.free_port())
    adding = "user", "add", "viewer", "--password-stdin", "--state-dir", folder / "state"
    assert ypbridge(*adding, input="open sesame").returncode == 0
    with contextlib.ExitStack() as stack:
        stack.callback(netns.delete_links)
        near, far = stack.enter_context(routers(folder))
        netns.add_veth("port")
        netns.ip_batch(["link add br0 type bridge", "link set port master br0", "link set br0 up"])
        options = (
            *("--source=auto", "--gnmi-interop", "--insecure", f"--frr-dir={near.run}"),
            *(f"--gnmi=127.0.0.1:{ports.gnmi}", f"--netconf=127.0.0.1:{ports.netconf}"),
            f"--lldpd-socket={folder / 'absent'}",
        )
        agent = stack.enter_context(Agent(folder, *options, config={}))
        yield SimpleNamespace(agent=agent, near=near, far=far, ports=ports, folder=folder)


def converted(router, port, mode):
    """The Lite configuration for a gnmic file with all the paths."""
    wanted = {"stream-mode": mode, "sample-interval": "1s"}
    listed = {f"s{n}": {"paths": [path]} | wanted for n, path in enumerate(PATHS)}
    file = router.folder / "gnmic.json"
    file.write_text(json.dumps({"subscriptions": listed}))
    done = ypbridge("convert", file, f"--receiver=127.0.0.1:{port}")
    assert done.returncode == 0 and "not converted" not in done.stderr, done.stderr
    return done.stdout


def test_each_path_gives_data_by_gnmi(router):
    with gnmi.Client(router.ports.gnmi) as client:
        for path, leaf in PATHS.items():
            wanted = gnmi.on(path, "TARGET_DEFINED", sample_interval=1)
            stream = client.subscribe(wanted, "eos_native:/Kernel/proc", encoding="JSON")
            stream.sync()
            stream.until(lambda state, end=f"/{leaf}": any(each.endswith(end) for each in state))
            stream.close()


def test_each_path_gives_data_by_lite(router):
    awaited, names = {f"s{n}": leaf for n, leaf in enumerate(PATHS.values())}, {}

    def is_last(message):
        if message.kind == "subscription-started":
            names[message.body["id"]] = message.body["name"]
        elif f'{awaited.get(name := names[message.body["id"]])}":' in json.dumps(message.updates):
            del awaited[name]
        return not awaited

    with UdpReceiver() as receiver:
        router.agent.reload(converted(router, receiver.port, "sample"))
        try:
            receiver.until(is_last)
        finally:
            router.agent.reload({})
            assert awaited == {}


def disturb(router):
    """Resets the session, then withdraws a prefix and announces it again."""

    def has_route():
        return bool(netns.ip_json("route show 198.18.2.0/24"))

    def dropped():
        return router.near.neighbor("10.0.1.2")["connectionsDropped"]

    before = dropped()
    router.far.vtysh("clear bgp *")
    poll(lambda: dropped() > before)
    poll(lambda: router.near.neighbor("10.0.1.2")["bgpState"] == "Established" and has_route())
    for verb, is_there in (("no network", False), ("network", True)):
        family = "router bgp 65002", "address-family ipv4 unicast"
        router.far.configure(*family, f"{verb} 198.18.2.0/24")
        poll(lambda wanted=is_there: has_route() == wanted)


@pytest.mark.timeout(240)
@pytest.mark.parametrize("transport", ["udp", "netconf"])
def test_compare_agrees_through_a_session_reset_and_a_withdrawal(router, transport):
    port = netns.free_port(socket.SOCK_DGRAM)
    lite = [f"--udp=127.0.0.1:{port}", *(f"--path={path}" for path in PATHS)]
    if transport == "udp":
        config = json.loads(converted(router, port, "sample"))
        for each in next(iter(config.values()))["subscriptions"]["subscription"]:
            each["update-trigger"]["on-change"] = {}
        router.agent.reload(config)
    else:
        lite = [f"--netconf=127.0.0.1:{router.ports.netconf}", "--rfc8641", "-u", "viewer"]
        lite += ["--no-verify", f"--path={NEIGHBORS}", f"--path={ROUTES}"]
    common = f"--gnmi=127.0.0.1:{router.ports.gnmi}", "--insecure", "--duration=10", "--json"
    environment = os.environ | {"YPBRIDGE_PASSWORD": "open sesame"}
    with Running("compare", *common, *lite, env=environment) as running:
        poll(lambda: router.agent.status()["gnmi"])
        while router.agent.status()["gnmi"]:
            disturb(router)
        status = running.finish()
    router.agent.reload({})
    assert status in (0, 1), running.err.text
    report = json.loads(running.out.text)
    assert (status, report["findings"]) == (0, []), json.dumps(report["findings"][:9])
    assert report["changes_matched"] > 4
    assert not any("subinterface" in each for each in report["no_equivalent"].get("OpenConfig", ()))

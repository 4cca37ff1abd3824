"""The bgp source against two real FRRs, with vtysh as the witness."""

import pytest

from support import gnmi, netns
from support.agent import subscription, telemetry, udp_receiver
from support.debian import IDS
from support.frr import Frr, bgp_configuration, routers
from support.lite import UdpReceiver
from support.secure_receivers import poll

FAR = "10.0.1.2"
TYPES = "openconfig-bgp-types"
ALL = "/network-instances/network-instance/protocols/protocol/bgp"


def bgp(vrf="default"):
    protocol = "protocol[identifier=openconfig-policy-types:BGP][name=BGP]"
    return f"/network-instances/network-instance[name={vrf}]/protocols/{protocol}/bgp"


def neighbor(address=FAR, vrf="default"):
    return f"{bgp(vrf)}/neighbors/neighbor[neighbor-address={address}]"


SESSION = f"{neighbor()}/state/session-state"


def prefixes(family):
    return f"afi-safis/afi-safi[afi-safi-name={TYPES}:{family}_UNICAST]/state/prefixes"


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    with routers(tmp_path_factory.mktemp("frr")) as both:
        yield both


@pytest.fixture
def near(pair):
    poll(lambda: pair[0].neighbor(FAR)["addressFamilyInfo"]["ipv4Unicast"]["acceptedPrefixCounter"])
    return pair[0]


@pytest.fixture
def far(pair, near):
    return pair[1]


@pytest.fixture(scope="module")
def served(pair, serve, tmp_path_factory):
    folder = tmp_path_factory.mktemp("agent")
    with serve(folder, "bgp", "--frr-dir", pair[0].run, groups=IDS["frrvty"]) as served:
        yield served


@pytest.fixture
def stream(served, near):
    stream = served.client.subscribe(ALL)
    stream.sync()
    yield stream
    stream.close()


def below(values, path):
    return {p.removeprefix(f"{path}/"): v for p, v in values.items() if p.startswith(f"{path}/")}


def deleted(notifications):
    """The list entries among the deletes."""
    return [path for each in notifications for path in gnmi.deletes(each) if path.endswith("]")]


def test_values_are_those_that_vtysh_shows(served, near, far):
    far.configure("router bgp 65002", "address-family ipv4", "network 198.18.20.0/24")
    poll(lambda: near.show("bgp ipv4 unicast")["routes"].get("198.18.20.0/24"))

    def still():
        before, ours = near.neighbor(FAR), served.client.once(ALL)
        after = near.neighbor(FAR)
        parts = "messageStats", "addressFamilyInfo"
        return all(before[part] == after[part] for part in parts) and (ours, after)

    values, its = poll(still)
    assert below(values, f"{bgp()}/global/state") == {"as": 65001, "router-id": "192.0.2.1"}
    ours, counts, families = (
        below(values, neighbor()),
        its["messageStats"],
        its["addressFamilyInfo"],
    )
    expected = {
        "state/session-state": "ESTABLISHED",
        "state/enabled": True,
        "state/peer-as": 65002,
        "state/local-as": 65001,
        "state/peer-type": "EXTERNAL",
        "state/established-transitions": its["connectionsEstablished"],
        "state/messages/sent/UPDATE": counts["updatesSent"],
        "state/messages/received/UPDATE": counts["updatesRecv"],
        "state/messages/received/NOTIFICATION": counts["notificationsRecv"],
        "state/queues/output": counts["depthOutq"],
        "timers/state/connect-retry": 1,
        "timers/state/negotiated-hold-time": its["bgpTimerHoldTimeMsecs"] // 1000,
        "transport/state/local-address": "10.0.1.1",
        "transport/state/local-port": its["portLocal"],
        "transport/state/remote-port": its["portForeign"],
        f"{prefixes('IPV4')}/received": 2,
        f"{prefixes('IPV4')}/sent": families["ipv4Unicast"]["sentPrefixCounter"],
        f"{prefixes('IPV6')}/received": families["ipv6Unicast"]["acceptedPrefixCounter"],
    }
    assert {leaf: ours.get(leaf) for leaf in expected} == expected
    assert abs(ours["state/last-established"] / 1e9 - its["bgpTimerUpEstablishedEpoch"]) <= 2
    assert served.troubles() == ""


def test_every_vrf_and_its_removal(stream, near):
    near.configure("router bgp 65009 vrf red", "neighbor 2001:DB8::5 remote-as 7")
    near.configure("router bgp 65009 vrf red", "neighbor 2001:DB8::5 local-as 77")
    near.configure("router bgp 65010 vrf empty")
    red = neighbor("2001:db8::5", "red")
    stream.until(lambda state: state.get(f"{bgp('empty')}/global/state/as") == 65010)
    stream.until(lambda state: state.get(f"{red}/state/local-as") == 77)
    assert stream.state[f"{bgp('red')}/global/state/as"] == 65009
    near.configure("no router bgp 65009 vrf red", "no router bgp 65010 vrf empty")
    stream.until(lambda state: not any("=red]" in path or "=empty]" in path for path in state))
    assert stream.state[SESSION] == "ESTABLISHED"


def test_an_unnumbered_neighbour(stream, near, far):
    for number, router in enumerate((near, far), 1):
        router.configure(f"router bgp 6500{number}", "neighbor uplink interface remote-as external")
    poll(lambda: near.neighbor("uplink")["bgpState"] == "Established")
    ours = neighbor(near.neighbor("uplink")["bgpNeighborAddr"])
    stream.until(lambda state: state.get(f"{ours}/state/session-state") == "ESTABLISHED")
    assert stream.state[f"{ours}/transport/state/local-address"] == "uplink"
    for number, router in enumerate((near, far), 1):
        router.configure(f"router bgp 6500{number}", "no neighbor uplink interface")
    stream.until(lambda state: not below(state, ours))


def test_a_logged_change_needs_no_poll(pair, near, far, tmp_path, serve):
    patient = "import ypbridge_bgp; ypbridge_bgp.BgpSource.poll_seconds = 3600"
    with serve(tmp_path, "bgp", "--frr-dir", near.run, first=patient) as served:
        stream = served.client.subscribe(f"{neighbor()}/state")
        stream.sync()
        far.configure("router bgp 65002", "neighbor 10.0.1.1 shutdown")
        stream.until(lambda state: state[SESSION] != "ESTABLISHED")
        received = below(stream.state, f"{neighbor()}/state/messages/received")
        assert received["last-notification-error-subcode"].endswith("ADMINISTRATIVE_SHUTDOWN")
        far.configure("router bgp 65002", "no neighbor 10.0.1.1 shutdown")
        stream.until(lambda state: state[SESSION] == "ESTABLISHED")


def test_a_change_that_is_not_logged_arrives_too(stream, near):
    near.configure("router bgp 65001", "no bgp log-neighbor-changes", f"neighbor {FAR} shutdown")
    stream.until(lambda state: state[SESSION] == "IDLE")
    assert stream.state[f"{neighbor()}/state/enabled"] is False
    near.configure("router bgp 65001", f"no neighbor {FAR} shutdown")
    stream.until(lambda state: state[SESSION] == "ESTABLISHED")


def test_counts_trigger_nothing_on_lite_and_frr_is_unchanged(near, far, tmp_path, serve):
    path = "/openconfig-network-instance:network-instances/network-instance/protocols"
    configuration = near.vtysh("show running-config")
    with UdpReceiver() as receiver:
        config = telemetry([udp_receiver(receiver.port)], [subscription("bgp", path)])
        with serve(tmp_path, "bgp", "--frr-dir", near.run, config=config) as served:
            assert "ESTABLISHED" in str(receiver.collection())
            count = f"{neighbor()}/{prefixes('IPV4')}/received"
            before = served.client.once(count)[count]
            far.configure("router bgp 65002", "address-family ipv4", "network 198.18.21.0/24")
            poll(lambda: served.client.once(count)[count] == before + 1)
            assert near.vtysh("show running-config") == configuration
            near.configure("router bgp 65001", f"neighbor {FAR} description marker")
            assert "marker" in str(receiver.next().updates)


def test_a_frozen_bgpd_holds_up_nothing_else(served, stream, near):
    with near.frozen("bgpd"):
        served.wait_for_trouble("does not answer")
        assert "bgpd does not answer" in gnmi.refusal(served.client.get, ALL)[1]
        assert served.client.get("/interfaces/interface[name=lo]/state/oper-status")
    near.configure("router bgp 65001", f"neighbor {FAR} description thawed")
    assert deleted(stream.until(lambda state: "thawed" in state.values())) == []
    assert served.troubles() == ""


def test_routes_go_on_without_bgpd_and_late_subscribers_catch_up(near, tmp_path, serve):
    instances = "/openconfig-network-instance:network-instances"
    with UdpReceiver() as receiver:
        config = telemetry(
            [udp_receiver(receiver.port)], [subscription("all", instances, period=50)]
        )
        sources = "bgp", "--source", "routes", "--frr-dir", near.run
        with serve(tmp_path, *sources, config=config) as served:
            assert "ESTABLISHED" in str(receiver.collection())
            with near.frozen("bgpd"):
                served.wait_for_trouble("does not answer")
                assert served.client.get("/network-instances/network-instance/afts/ipv4-unicast")
                stream = served.client.subscribe("/network-instances")
                stream.until(lambda state: any("198.18.2.0/24" in path for path in state))
                netns.ip("route add 198.18.99.0/24 dev uplink")
                part = receiver.until(lambda message: "198.18.99.0/24" in str(message.updates))
                assert not part.complete
                assert "ESTABLISHED" not in str(part.updates)
            stream.until(lambda state: state.get(SESSION) == "ESTABLISHED")
            receiver.until(lambda message: message.complete)
            assert "ESTABLISHED" in str(receiver.collection())


def test_a_bgpd_that_starts_after_the_agent_is_found(tmp_path_factory, serve):
    folder = tmp_path_factory.mktemp("late")
    with Frr(folder / "frr") as late, serve(folder, "bgp", "--frr-dir", late.run) as served:
        stream = served.client.subscribe(ALL)
        assert stream.sync() == {}
        assert f"nothing listens at {late.run}/bgpd.vty" in served.troubles()
        late.start("bgpd", "router bgp 65007\n", "--no_zebra", "--bgp_port=0")
        stream.until(lambda state: state.get(f"{bgp()}/global/state/as") == 65007)
        assert served.troubles() == ""
        assert "WARNING" not in served.agent.log.partition("ready")[2]


def test_a_killed_bgpd_comes_back_without_its_configuration_at_first(served, stream, near):
    near.kill("bgpd")
    served.wait_for_trouble("is not running")
    assert gnmi.refusal(served.client.get, ALL)[0] == "UNAVAILABLE"
    near.start("bgpd")
    heard = stream.until(lambda state: state[SESSION] == "IDLE")
    near.configure(*bgp_configuration(1).strip().splitlines())
    heard += stream.until(lambda state: state[SESSION] == "ESTABLISHED")
    assert neighbor() not in deleted(heard)
    assert served.troubles() == ""


def test_without_the_group_status_says_how_to_join_it(near, tmp_path, serve):
    with serve(tmp_path, "bgp", "--frr-dir", near.run, groups=12345) as served:
        assert "adduser ypbridge frrvty" in served.troubles()
        assert served.client.once(ALL) == {}
        served.agent.wait_for_log("adduser ypbridge frrvty")

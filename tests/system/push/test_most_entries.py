"""`--max-entries` on real links: nothing is cut short in silence, and all comes back with room."""

from support.agent import INTERFACES, subscription, telemetry, udp_receiver
from support.gnmi import Client, refusal
from support.lite import UdpReceiver
from support.neighbours import add_neighbours
from support.netns import add_veth, free_port, ip

NEIGHBORS = f"{INTERFACES}/ietf-ip:ipv4/neighbor"
FILTERS = "/ietf-yp-lite-config:datastore-telemetry/filters"


def failing(agent):
    sources = agent.status()["sources"]
    return {each["name"]: " ".join(each["troubles"]) for each in sources if each["state"] != "ok"}


def test_past_the_limit_all_is_said_and_with_room_all_arrives(start_agent):
    add_veth("eth0")
    add_veth("eth1")
    add_neighbours("eth0", 300)
    with UdpReceiver() as udp, Client(port := free_port()) as client:
        receivers, wanted = [udp_receiver(udp.port)], subscription(target=NEIGHBORS)
        agent = start_agent(
            *("--gnmi", f"127.0.0.1:{port}", "--insecure", "--max-entries", 1000),
            config=telemetry(receivers, [wanted]),
        )
        udp.collection()
        added = add_neighbours("eth1", 800)
        udp.until("on-change-update")
        assert "at most 1,000 entries (--max-entries)" in refusal(client.get, NEIGHBORS)[1]
        filters = [{"name": "late", "path": INTERFACES}]
        agent.reload(telemetry(receivers, [wanted], filters))
        assert "--max-entries" in refusal(client.get, FILTERS, type="ALL")[1]
        assert failing(agent).keys() == {"netlink", "agent"}
        assert "--max-entries" in failing(agent)["netlink"]
        ip("link del eth0")
        # Nobody collects meanwhile.
        udp.until(lambda message: f"'{added[-1]}'" in str(message.body))
        assert "late" in str(client.get(FILTERS))
        assert added[-1] in str(client.get(NEIGHBORS))
        assert failing(agent) == {}


def test_a_collection_that_lacks_entries_is_not_complete(start_agent):
    add_veth("eth0")
    add_neighbours("eth0", 1200)
    with UdpReceiver() as udp:
        config = telemetry([udp_receiver(udp.port)], [subscription(target=NEIGHBORS, period=50)])
        start_agent("--max-entries", 1000, config=config)
        first = udp.until("periodic").body["observation-time"]
        udp.until(lambda message: message.body.get("observation-time", first) != first)
        assert not any(message.complete for message in udp.messages)
        ip("neighbor flush dev eth0 nud permanent")
        udp.until(lambda message: message.complete)

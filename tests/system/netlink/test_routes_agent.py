"""What receivers of the agent's routes hold, by Lite and by gNMI."""

import re

from support import gnmi
from support.agent import subscription, telemetry, udp_receiver
from support.forwarding import AFTS, GNMI_AFTS, GNMI_INSTANCE, kernel_routes, kernel_stations
from support.netns import add_veth, free_port, ip, ip_batch

_ENTRY = re.compile(r"-entry\[prefix='?([^'\]]+)'?\]")


def fill():
    for number, link in enumerate(("va", "vb")):
        add_veth(link)
        ip(f"address add 192.168.{number}.1/24 dev {link}")
    ip_batch(f"route add 10.{n >> 8}.{n & 255}.0/24 via 192.168.{n % 2}.2" for n in range(600))


def test_after_a_link_goes_down_receivers_have_the_kernels_table(start_agent, receiver):
    fill()
    port = free_port()
    config = telemetry([udp_receiver(receiver.port)], [subscription("routes", AFTS)])
    fronts = "--insecure", "--gnmi", f"127.0.0.1:{port}"
    start_agent("--source", "routes", "--source", "fdb", *fronts, config=config)
    by_lite = set()

    def take(message):
        for record in message.updates:
            if named := _ENTRY.search(record["target-path"]):
                if "data" in record:
                    (instance,) = record["data"]["openconfig-network-instance:network-instance"]
                    (entry,) = instance["afts"]["ipv4-unicast"]["ipv4-entry"]
                    assert entry["prefix"] == entry["state"]["prefix"] == named[1]
                (by_lite.add if "data" in record else by_lite.remove)(named[1])
        return by_lite == table.keys()

    def gateways(state):
        """From each prefix, through its group, to the address of its hop."""
        groups = dict(
            re.findall(r"\[id=(\d+)\]/next-hops/next-hop\[index=(\d+)\]", " ".join(state))
        )
        hop = f"{GNMI_AFTS}/next-hops/next-hop[index=%s]/state/ip-address"
        return {
            _ENTRY.search(path)[1]: state.get(hop % groups.get(str(value)))
            for path, value in state.items()
            if path.endswith("/state/next-hop-group")
        }

    with gnmi.Client(port) as client:
        stream = client.subscribe(GNMI_AFTS)
        stream.sync()
        for change, size in (("link set lo up", 602), ("link set va down", 301)):
            ip(change)
            table = kernel_routes()
            assert len(table) == size
            receiver.until(take)
            expected = {prefix: min(hops)[0] for prefix, (_, hops) in table.items()}
            stream.until(lambda state, expected=expected: gateways(state) == expected)

        ip_batch(["link add br0 type bridge", "link set va master br0"])
        found = client.get(f"{GNMI_INSTANCE}/fdb/mac-table/entries/entry/state/entry-type")
        assert len(found) == len(kernel_stations()) > 0

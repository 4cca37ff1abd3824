"""`ypbridge compare` on a link with thousands of neighbours."""

import contextlib
import re
import time

from support.agent import INTERFACES, subscription, telemetry, udp_receiver
from support.neighbours import MAC, add_neighbours, address
from support.netns import add_veth, free_port, ip, ip_batch
from support.toolkit import Relay
from system.client.test_compare import comparing, udp_ports, verdict

ALTERED = "02:00:00:00:00:77"


def test_it_agrees_under_churn_and_finds_one_wrong_neighbour(start_agent):
    add_veth("eth0")
    add_neighbours("eth0", 2000)
    gnmi, (lite, classic, relayed, behind) = free_port(), udp_ports(4)
    receivers = [
        udp_receiver(lite, "lite", "cbor"),
        udp_receiver(classic, "classic", **{"ypbridge-transport:format": "rfc8641"}),
        udp_receiver(relayed, "relayed", udp={"max-segment-size": 60_000}),
    ]
    path = f"{INTERFACES}[name='eth0']"
    wanted = [subscription(each["name"], path, to=[each["name"]]) for each in receivers]
    start_agent("--gnmi", f"127.0.0.1:{gnmi}", "--insecure", config=telemetry(receivers, wanted))
    with contextlib.ExitStack() as stack:
        running = []
        for port in (lite, classic, behind):
            arguments = "--insecure", "--udp", f"127.0.0.1:{port}", "--path", path, "--period", 60
            if port == classic:  # It sends no counters on change.
                arguments += "--ignore", f"{INTERFACES}/statistics"
            running.append(stack.enter_context(comparing(gnmi, *arguments, duration=6)))
        running[-1].says("Waiting")
        relay = Relay(relayed, behind, f"({re.escape(ALTERED)})".encode(), MAC.encode())
        stack.enter_context(relay)
        running[-1].says("Comparing")
        ip(f"neighbor replace {address(1999)} lladdr {ALTERED} dev eth0")
        for turn in range(900):
            if all(each.process.poll() is not None for each in running):
                break
            ip_batch(
                [
                    f"neighbor del {address(turn)} dev eth0",
                    f"neighbor add {address(5000 + turn)} lladdr {MAC} dev eth0",
                    f"neighbor replace {address(1000 + turn)} lladdr 02:00:00:00:00:02 dev eth0",
                    f"link set eth0 alias turn-{turn}",
                ]
            )
            time.sleep(0.1)
        *honest, (status, tampered) = map(verdict, running)
    for each, report in honest:
        assert (each, report["findings"]) == (0, [])
        assert report["leaves_compared"] > 6000 and report["changes_matched"] > 0
    leaf = f"/interfaces/interface[name='eth0']/ipv4/neighbor[ip='{address(1999)}']"
    assert (status, [each["path"] for each in tampered["findings"]]) == (
        1,
        [f"{leaf}/link-layer-address"],
    )

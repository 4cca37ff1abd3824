"""`collect --prometheus`, scraped by Debian's Prometheus."""

import re
import signal
import socket

import grpc
import pytest
from pygnmi.spec.v080 import gnmi_pb2, gnmi_pb2_grpc

from support.agent import INTERFACES, subscription, telemetry, udp_receiver, ypbridge
from support.captures import capture_of, envelope, notif
from support.netns import add_veth, free_port, ip, ip_json
from support.prometheus import Prometheus, fetch, poll, promtool, samples
from support.toolkit import Running

OPENCONFIG = "/openconfig-interfaces:interfaces/interface"
OCTETS = "interfaces_interface_state_counters_out_octets"


def test_a_query_made_for_gnmic_follows_a_link_and_its_router(start_agent, tmp_path):
    add_veth("eth0")
    ip("link set eth0 down")
    port, page = free_port(socket.SOCK_DGRAM), f"127.0.0.1:{free_port()}"
    options = ("--udp", f"127.0.0.1:{port}", "--prometheus", page, "--strings-as-labels")
    options += ("--expiration", 5, "--source-label", "127.0.0.1=leaf1:57400")
    with Running("collect", *options) as collector, Prometheus(tmp_path / "p", page) as prometheus:
        collector.says("ready: Prometheus")
        wanted = subscription("ports", OPENCONFIG, period=50, on_change={})
        agent = start_agent(config=telemetry([udp_receiver(port)], [wanted]))
        [(labels, value)] = prometheus.query(f'{OCTETS}{{interface_name="eth0"}}')
        assert labels == {
            "__name__": OCTETS,
            "interface_name": "eth0",
            "source": "leaf1:57400",
            "subscription_name": "ports",
        }
        assert value == ip_json("-s link show eth0")[0]["stats64"]["tx"]["bytes"]
        ip("link", "set", "eth0", "alias", text := 'a "b" \\ {c} é')
        [(labels, _)] = prometheus.query('interfaces_interface_state_description{description!=""}')
        assert labels["description"] == text
        promtool("check", "metrics", input=fetch(page))
        ip("link del eth0")
        # A scrape that fails shows nothing either, so each query wants something to be there.
        lo = f'{OCTETS}{{interface_name="lo"}}'
        assert prometheus.query(f'{lo} unless on() count({{interface_name="eth0"}})')
        agent.process.kill()
        assert prometheus.query('ypbridge_collect_series == 0 unless on() count({source!=""})')
        assert (collector.stop(), collector.out.text) == (0, "")


def as_gnmic_names_them(address, origin, *elements):
    """The rules of gnmic's manual, applied to the router's own gNMI."""
    path = gnmi_pb2.Path(origin=origin, elem=[gnmi_pb2.PathElem(name=name) for name in elements])
    once = {"subscription": [{"path": path}], "mode": "ONCE", "encoding": "PROTO"}
    found = set()
    with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
        requests = iter([gnmi_pb2.SubscribeRequest(subscribe=once)])
        for reply in gnmi_pb2_grpc.gNMIStub(channel).Subscribe(requests):
            for update in reply.update.update:
                kind = update.val.WhichOneof("value")
                if kind == "leaflist_val" or (
                    kind == "string_val" and not update.val.string_val.isdigit()
                ):
                    continue
                steps = [*reply.update.prefix.elem, *update.path.elem]
                words = [reply.update.prefix.origin or update.path.origin, *(s.name for s in steps)]
                labels = {
                    re.sub(r"\W+", "_", f"{step.name.split(':')[-1]}_{key}"): value
                    for step in steps
                    for key, value in step.key.items()
                }
                found.add(
                    (re.sub(r"\W+", "_", "/".join(words)).lstrip("_"), *sorted(labels.items()))
                )
    return found


def of_subscription(page, name):
    return {
        (metric, *(pair for pair in labels if pair[0] not in ("source", "subscription_name")))
        for metric, *labels in samples(fetch(page))
        if ("subscription_name", name) in labels
    }


def test_every_protocol_and_encoding_gives_the_series_that_gnmic_makes_of_gnmi(start_agent):
    add_veth("eth0")
    ip("link set eth0 down")
    ip("address add 192.0.2.1/24 dev eth0")
    port = free_port(socket.SOCK_DGRAM)
    page, gnmi = (f"127.0.0.1:{free_port()}" for _ in range(2))
    encodings, targets = ("json", "xml", "cbor"), {"oc": OPENCONFIG, "ietf": INTERFACES}
    subscriptions = [
        subscription(f"{model}-{each}", target, period=100, on_change={}, to=[each])
        for model, target in targets.items()
        for each in encodings
    ]
    config = telemetry([udp_receiver(port, each, each) for each in encodings], subscriptions)
    inputs = ("--udp", f"127.0.0.1:{port}", "--gnmi", gnmi, "--insecure", "--reconnect")
    with Running("collect", *inputs, "--prometheus", page) as collector:
        collector.says("ready: Prometheus")
        start_agent("--gnmi", gnmi, "--insecure", config=config)
        collector.says("ready: gNMI")
        openconfig = as_gnmic_names_them(gnmi, "", "interfaces", "interface")
        ietf = as_gnmic_names_them(gnmi, "ietf-interfaces", "interfaces", "interface")
        assert (OCTETS, ("interface_name", "eth0")) in openconfig
        assert "ietf_interfaces_interfaces_interface_ietf_ip_ipv4_mtu" in {s[0] for s in ietf}
        for name in (*(each["name"] for each in subscriptions), "default"):
            expected = ietf if name.startswith("ietf") else openconfig
            found = poll(lambda: (f := of_subscription(page, name)) >= expected and f)  # noqa: B023
            assert found == expected, name


def test_the_collector_reports_what_it_lost():
    port, page = free_port(socket.SOCK_DGRAM), f"127.0.0.1:{free_port()}"
    options = ("--udp", f"127.0.0.1:{port}", "--prometheus", page, "--max-series", 2)

    def own(name, *labels):
        return samples(fetch(page))[(f"ypbridge_collect_{name}", *labels)]

    with Running("collect", *options) as collector, socket.socket(type=socket.SOCK_DGRAM) as router:
        collector.says("ready: Prometheus")
        router.connect(("127.0.0.1", port))
        five = [{"data": {"example:box": dict.fromkeys("abcde", 1)}}]
        for datagram in (notif(envelope(1, updates=five)), b"?", notif(envelope(5))):
            router.send(datagram)
        poll(lambda: own("messages_total") == 2)
        assert (own("series"), own("refused_values_total"), own("missing_messages")) == (2, 3, 3)
        assert own("warnings_total", ("kind", "stray")) == 1
        collector.process.send_signal(signal.SIGSTOP)
        for _ in range(sent := 2000):
            router.send(bytes(60_000))
        collector.process.send_signal(signal.SIGCONT)
        poll(
            lambda: own("dropped_datagrams_total") + own("warnings_total", ("kind", "stray")) > sent
        )
        dropped = own("dropped_datagrams_total")
        assert dropped + own("warnings_total", ("kind", "stray")) == sent + 1
        assert collector.stop() == 0
    assert f"{dropped:,.0f} dropped datagrams" in collector.err.text
    assert "--max-series" in collector.err.text


def test_a_capture_stays_on_the_page(tmp_path):
    capture = capture_of([envelope(1, updates=[{"data": {"example:box": {"heat": "21.5"}}}])])
    (tmp_path / "box.pcap").write_bytes(capture)
    page = f"127.0.0.1:{free_port()}"
    with Running("collect", "--pcap", tmp_path / "box.pcap", "--prometheus", page) as collector:
        collector.says("ready")
        assert 'example_box_heat{source="router",subscription_name="1"} 21.5' in fetch(page)
        taken = ypbridge("collect", "--pcap", tmp_path / "box.pcap", "--prometheus", page)
    assert (taken.returncode, taken.stderr.count("\n")) == (1, 1)
    assert "Address already in use" in taken.stderr


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (("--strings-as-labels",), "need --prometheus"),
        (("--prometheus", "127.0.0.1:9804", "--source-label", "leaf1"), "ROUTER=LABEL"),
    ],
)
def test_an_option_that_would_do_nothing_is_refused(options, complaint):
    done = ypbridge("collect", "--udp", "127.0.0.1:10003", *options)
    assert done.returncode == 2 and complaint in done.stderr

"""Addresses and neighbours of real links, as entries of their own on every front."""

import contextlib

import pytest

from support.agent import INTERFACES, subscription, telemetry, udp_receiver
from support.gnmi import Client
from support.lite import UdpReceiver
from support.neighbours import MAC, add_neighbours
from support.netns import add_veth, free_port, ip, ip_json
from support.receivers import ClassicReceiver, GnmiReceiver, LiteReceiver, Shape, decode
from support.repository import eventually

SHAPE = Shape(
    keys={"interface": ("name",), "address": ("ip",), "neighbor": ("ip",)},
    presence=("ipv4", "ipv6"),
    containers=("interfaces", "statistics", "autoconf"),
)
ETH0 = (("interfaces", None), ("interface", ("eth0",)))
IPV4 = (*ETH0, ("ipv4", None))


class Front:
    """`read` gives the receiver one message, and returns its size."""

    def __init__(self, receiver, read):
        self.receiver, self._read = receiver, read

    def until(self, holds):
        """Reads until a record satisfies `holds`. Returns the records and the bytes read."""
        records, size = [], 0
        while not any(map(holds, self.receiver.records)):
            records += self.receiver.records
            self.receiver.records = []
            size += self._read(self.receiver)
        records += self.receiver.records
        self.receiver.records = []
        return records, size

    def keys(self, name):
        return {p[-1][1][0] for p in self.receiver.facts() if p[:-1] == IPV4 and p[-1][0] == name}


@pytest.fixture
def subscribe(start_agent):
    """Starts the agent, and gives Lite, RFC 8641 and gNMI, each with the whole state of a path."""

    def from_udp(udp):
        def read(receiver):
            payload = udp.payload()[1]
            receiver.receive(decode(payload, "json"))
            return len(payload)

        return read

    def start(path, gnmi_path):
        lite, classic, port = *(stack.enter_context(UdpReceiver()) for _ in "ab"), free_port()
        old_format = {"ypbridge-transport:format": "rfc8641"}
        config = telemetry(
            [udp_receiver(lite.port, "lite"), udp_receiver(classic.port, "classic", **old_format)],
            [subscription(name, path, to=[name]) for name in ("lite", "classic")],
        )
        start_agent("--gnmi", f"127.0.0.1:{port}", "--insecure", config=config)
        stream = stack.enter_context(Client(port)).subscribe(gnmi_path, encoding="JSON_IETF")

        def read_gnmi(receiver):
            if (notification := stream.next()) is not None:
                receiver.receive(notification)
            return notification.ByteSize() if notification else 0

        receivers = LiteReceiver(SHAPE), ClassicReceiver(SHAPE), GnmiReceiver(SHAPE)
        reads = from_udp(lite), from_udp(classic), read_gnmi
        while not receivers[0].collections:
            reads[0](receivers[0])
        while not len(receivers[1].root):
            reads[1](receivers[1])
        while read_gnmi(receivers[2]):
            pass
        for receiver in receivers:
            receiver.records = []
        return list(map(Front, receivers, reads))

    with contextlib.ExitStack() as stack:
        yield start


@pytest.fixture
def eth0(links):
    add_veth("eth0")
    eventually(lambda: ip_json("link show eth0")[0]["operstate"] == "UP")


def of_eth0(subscribe):
    return subscribe(f"{INTERFACES}[name='eth0']", f"{INTERFACES}[name=eth0]")


def at(path):
    return lambda record: record.path[: len(path)] == path


def test_one_change_beside_a_thousand_neighbours_is_one_small_message(eth0, subscribe):
    added = add_neighbours("eth0", 1000)
    fronts = of_eth0(subscribe)
    neighbour = (*IPV4, ("neighbor", ("192.0.2.1",)))
    for command, path, is_delete in (
        (f"neighbor add 192.0.2.1 lladdr {MAC} dev eth0", neighbour, False),
        ("link set eth0 alias uplink", (*ETH0, ("description", None)), False),
        ("neighbor del 192.0.2.1 dev eth0", neighbour, True),
    ):
        ip(command)
        for front in fronts:
            records, size = front.until(at(path))
            assert all(map(at(path), records)) and size < 1000
            assert {record.verb == "delete" for record in records} == {is_delete}
            assert len(records) == 1 or isinstance(front.receiver, GnmiReceiver)
    assert [front.keys("neighbor") for front in fronts] == [set(added)] * 3
    ip("link del eth0")
    for front in fronts:
        front.until(lambda record: (record.verb, record.path) == ("delete", ETH0))
        assert front.receiver.facts() == {}


def test_twenty_thousand_neighbours_all_arrive(eth0, subscribe):
    added = set(add_neighbours("eth0", 20_000))
    assert [front.keys("neighbor") == added for front in of_eth0(subscribe)] == [True] * 3


def test_removing_the_last_address_deletes_the_address_and_not_the_interface(eth0, subscribe):
    ip("address add 192.0.2.1/24 dev eth0")
    below = "ietf-ip:ipv4/address"
    fronts = subscribe(f"{INTERFACES}/{below}", f"{INTERFACES}/{below}")
    assert [front.keys("address") for front in fronts] == [{"192.0.2.1"}] * 3
    ip("address del 192.0.2.1/24 dev eth0")
    told = [front.until(at(ETH0))[0] for front in fronts]
    address = (*IPV4, ("address", ("192.0.2.1",)))
    assert [[record[:2] for record in records] for records in told] == [
        [("delete", (*IPV4, ("address", None)))],
        [("delete", address)],
        [("delete", address)],
    ]
    assert [front.keys("address") for front in fronts] == [set()] * 3

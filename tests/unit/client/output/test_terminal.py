"""On a terminal, no key is left out and no name or number is cut."""

import json

import pytest
from rich.console import Console

from support.captures import envelope
from ypbridge.client.decode.message import Address, Message
from ypbridge.client.output.lines import Describer
from ypbridge.client.output.watch import InterfaceTable


def pushed(data, second=0):
    time = f"2026-01-01T00:00:0{second}Z"
    body = envelope(second, "ietf-yang-push:push-update", time=time, datastore_contents=data)
    return Message("udp-notif", Address("192.0.2.1", 1), 0, "json", json.dumps(body).encode(), 0)


def shown(width, *messages):
    table, console = InterfaceTable(), Console(width=width, color_system=None)
    for message in messages:
        table.take(message)
    with console.capture() as text:
        console.print(table.render(24, "", width))
    return text.get()


@pytest.mark.parametrize("width", [60, 80, 100, 132])
@pytest.mark.parametrize("octets", [1000, 10**12, 10**18])
def test_watch_cuts_only_descriptions(width, octets):
    names = ("Ethernet120", "HundredGigE0/0/0/124.100")

    def links(count):
        counters = {"in-octets": str(count), "out-octets": str(count + 1), "in-errors": 123456}
        state = {"admin-status": "up", "oper-status": "lower-layer-down", "description": "d" * 200}
        entries = [{"name": name, "statistics": counters} | state for name in names]
        return {"ietf-interfaces:interfaces": {"interface": entries}}

    words = shown(width, pushed(links(octets)), pushed(links(octets + 10**9), 1)).split()
    total = octets + 10**9
    for cell in (*names, "lower-layer-down", f"{total:,}", f"{total + 1:,}", "8,000,000,000"):
        assert cell in words


def vrfs(**ports):
    entries = [
        {"name": vrf, "port": [{"name": name, "oper-status": "up"} for name in names]}
        for vrf, names in ports.items()
    ]
    return pushed({"example:state": {"vrf": entries}})


def test_ports_inside_a_vrf_are_named_with_it():
    line = Describer().line(vrfs(red=["p1", "p2"]))
    assert "red/port[name='p1'] oper-status=up; red/port[name='p2'] oper-status=up" in line
    assert "5 entries: red/port[name='a'], " in Describer().line(vrfs(red="abcde"))
    rows = [line.split() for line in shown(80, vrfs(red=["p1"], blue=["p1"])).splitlines()]
    assert rows[2:4] == [["blue", "p1", "up"], ["red", "p1", "up"]]

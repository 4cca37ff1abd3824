"""Neighbours that are not lldpd."""

import pytest

from support.answers import LLDP_NEIGHBOR, lldp_answer
from ypbridge.host.daemon import Row
from ypbridge.model.counters import materialize
from ypbridge_lldp import LldpSource
from ypbridge_lldp.neighbors import NEIGHBOR, Neighbors


def states(*changes, neighbors=None):
    answer = lldp_answer(*(LLDP_NEIGHBOR | each for each in changes))
    rows = (neighbors or Neighbors()).rows(answer, 1_700_000_100)
    return [materialize(*row)["state"] for (path, _), row in rows.items() if path == NEIGHBOR]


@pytest.mark.parametrize(
    ("subtype", "raw", "kind", "text"),
    [
        (3, "\0\x1b\0\0\0\xff", "MAC_ADDRESS", "00:1b:00:00:00:ff"),
        (4, "\x01\xc0\0\x02\x01", "NETWORK_ADDRESS", "192.0.2.1"),
        (4, "\x02\xfe\x80" + "\0" * 13 + "\x01", "NETWORK_ADDRESS", "fe80::1"),
        (4, "\x01\xc0", "NETWORK_ADDRESS", "01:c0"),
        (6, "\0\x04", "AGENT_CIRCUIT_ID", "00:04"),
        (7, "\xc3\xa9\xff\x01\0", "LOCAL", "é\\xff\\x01"),
        (99, "x", None, "x"),
    ],
)
def test_port_id_is_written_by_its_type(subtype, raw, kind, text):
    (state,) = states({"port-id-type": subtype, "port-id": raw})
    assert (state.get("port-id-type"), state["port-id"]) == (kind, text)


def test_a_neighbour_keeps_its_key_and_age_when_it_is_renamed():
    neighbors = Neighbors()
    (old,) = states({}, neighbors=neighbors)
    (new,) = states({"system-name": "new", "changed": 1_700_000_090}, neighbors=neighbors)
    assert new == old | {"system-name": "new", "age": "100"}


def test_two_ports_of_one_chassis_are_two_neighbours():
    assert len(states({}, {"port-id": "eth8"})) == 2


def test_other_protocols_and_hidden_neighbours_are_left_out():
    assert states({"protocol": 3}, {"hidden": 1}) == []


def test_a_neighbour_outlasts_a_restart_by_its_ttl_and_no_more():
    row = Row({"state": {"ttl": 120}})
    assert LldpSource().meanwhile(NEIGHBOR, row, uptime=100, unseen=119) == row
    assert LldpSource().meanwhile(NEIGHBOR, row, uptime=100, unseen=120) is None

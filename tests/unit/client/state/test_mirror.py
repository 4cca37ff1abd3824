"""The receiver's copy of lists within lists, from messages written by hand."""

import json
import sys

import pytest

from support.captures import envelope
from ypbridge.client.decode.message import Address, Message
from ypbridge.client.decode.paths import format_place
from ypbridge.client.output import watch
from ypbridge.client.output.lines import Describer
from ypbridge.client.state.follower import Follower
from ypbridge.client.state.updates import UpdateReader

TOP = "/ietf-interfaces:interfaces"
ETH0 = "interface[name='eth0']"
NEIGHBOUR = ETH0 + "/ietf-ip:ipv4/neighbor[ip='{}']"
STARTED = envelope(0, "subscription-started")


def message(body):
    return Message("udp-notif", Address("192.0.2.1", 1), 0, "json", json.dumps(body).encode(), 0)


def eth0(*ips, **leaves):
    entry = {"name": "eth0"} | {leaf.replace("_", "-"): value for leaf, value in leaves.items()}
    listed = [{"ip": ip, "origin": "static"} for ip in ips]
    return entry | ({"ietf-ip:ipv4": {"neighbor": listed}} if ips else {})


def record(target, entry=None):
    data = {"data": {"ietf-interfaces:interface": [entry]}} if entry else {}
    return {"target-path": target} | data


def neighbours(*ips):
    return [record(NEIGHBOUR.format(ip), eth0(ip)) for ip in ips]


def lite(kind, *records, **more):
    return envelope(1, path_prefix=TOP, snapshot_type=kind, updates=list(records), **more)


def push_update(*entries, flagged=False):
    contents = {TOP[1:]: {"interface": list(entries)}}
    flag = {"incomplete_update": [None]} if flagged else {}
    return envelope(1, "ietf-yang-push:push-update", datastore_contents=contents, **flag)


def patch(operation, target, value=None):
    edit = {"operation": operation, "target": target} | ({"value": value} if value else {})
    changes = {"yang-patch": {"edit": [edit]}}
    return envelope(1, "ietf-yang-push:push-change-update", datastore_changes=changes)


class Receiver:
    def __init__(self, *bodies):
        self.follower, self.reader, self.removed = Follower(), UpdateReader(), []
        self.take(STARTED, *bodies)

    def take(self, *bodies, lost=False):
        for each in map(message, bodies):
            effect = self.follower.follow(each, self.reader.read(each), lost=lost)
            for stated in (effect.stated, effect.left_out or {}):
                self.removed += [p for of in stated.values() for p, v in of.items() if v is None]
        return self

    @property
    def state(self):
        leaves = self.follower.mirror.leaves().items()
        return {format_place(place[2:]).lstrip("/"): value for place, value in leaves}

    @property
    def ips(self):
        return sorted(value for path, value in self.state.items() if path.endswith("/ip"))


def test_a_record_replaces_exactly_its_target():
    receiver = Receiver(lite("resync", record(ETH0, eth0("a", "b", oper_status="up"))))
    own_leaf = record(f"{ETH0}/oper-status", eth0(oper_status="down"))
    receiver.take(lite("on-change-update", own_leaf, *neighbours("c")))
    receiver.take(lite("on-change-delete", record(NEIGHBOUR.format("a"))))
    assert (receiver.ips, receiver.state["oper-status"]) == (["b", "c"], "down")
    receiver.take(lite("on-change-delete", record(f"{ETH0}/ipv4/neighbor[ip=r'[b]']")))
    assert receiver.ips == ["c"]
    receiver.take(lite("on-change-delete", record(f"{ETH0}/ipv4/neighbor")))
    assert receiver.state == {"name": "eth0", "oper-status": "down"}
    receiver.take(
        lite("on-change-update", *neighbours("d")), lite("on-change-delete", record(ETH0))
    )
    assert (receiver.state, len(receiver.follower.mirror)) == ({}, 0)


def test_keys_on_the_way_last_as_long_as_what_they_lead_to():
    receiver = Receiver(lite("resync", *neighbours("a"), complete=[None]))
    assert receiver.state["name"] == "eth0"
    assert receiver.take(lite("on-change-delete", record(NEIGHBOUR.format("a")))).state == {}


@pytest.mark.parametrize("lost", [False, True])
def test_what_a_complete_collection_lacks_is_gone_at_any_depth(lost):
    receiver = Receiver(lite("resync", record(ETH0, eth0("a", "b", speed="1")), complete=[None]))
    receiver.take(lite("on-change-update", *neighbours("before")))
    receiver.take(lite("periodic", *neighbours("b")), lite("on-change-update", *neighbours("mid")))
    receiver.take(lite("periodic", *neighbours("c"), complete=[None]), lost=lost)
    assert receiver.ips == (["a", "b", "before", "c", "mid"] if lost else ["b", "c", "mid"])
    assert ("speed" in receiver.state, receiver.state["name"]) == (lost, "eth0")


@pytest.mark.parametrize("flagged", [False, True])
def test_a_push_update_that_is_split_inside_an_entry_deletes_only_what_went(flagged):
    def collection(*last):
        parts = eth0("a", oper_status="up"), eth0("b"), eth0(*last)
        return [push_update(part, flagged=flagged) for part in parts]

    receiver = Receiver(*collection("c", "d") * 3)
    assert (receiver.ips, receiver.removed) == (["a", "b", "c", "d"], [])
    assert receiver.take(*collection("c") * 2).ips == ["a", "b", "c"]
    assert {place[3][1] for place in receiver.removed} == {(("ip", "d"),)}


def test_a_whole_push_update_replaces_its_entries_and_a_lone_incomplete_one_nothing():
    receiver = Receiver(push_update(eth0("a", "b")), push_update(eth0("a", "c")))
    assert receiver.ips == ["a", "c"]
    assert receiver.take(*[push_update(eth0("a"), flagged=True)] * 3).ips == ["a", "c"]


def test_an_empty_presence_container_is_no_deletion():
    bodies = [
        lite("on-change-update", record(f"{ETH0}/ipv6", {"name": "eth0", "ietf-ip:ipv6": {}})),
        patch("create", f"{TOP}/interface=eth0/ietf-ip:ipv6", {"ietf-ip:ipv6": {}}),
    ]
    for body in bodies:
        assert Receiver(body).state["ipv6"] == "{}"
        assert Describer().summary(message(body)).endswith("eth0 ipv6={}")


def test_insert_and_move_keep_the_other_entries_of_a_list_that_no_schema_describes():
    rules = {"acme:acl": {"set": [{"name": "s", "rule": [{"id": 1, "do": "drop"}]}]}}
    receiver = Receiver(envelope(1, "ietf-yang-push:push-update", datastore_contents=rules))
    rule = "/acme:acl/set=s/rule={}".format
    receiver.take(patch("insert", rule(2), {"acme:rule": [{"id": 2, "do": "pass"}]}))
    receiver.take(patch("move", rule(1)))
    assert (receiver.state["rule[id='1']/do"], receiver.removed) == ("drop", [])
    assert receiver.take(patch("delete", rule(1))).state == {
        "name": "s",
        "rule[id='2']/id": "2",
        "rule[id='2']/do": "pass",
    }
    assert Describer().summary(message(patch("move", rule(1)))).endswith("'1'] moved")


def test_a_patch_edits_one_item_of_a_leaf_list():
    receiver = Receiver(push_update(eth0(higher_layer_if=["x, y", "z"])))
    item = f"{TOP}/interface=eth0/higher-layer-if={{}}".format
    receiver.take(patch("insert", item("a"), {"ietf-interfaces:higher-layer-if": ["a"]}))
    assert receiver.take(patch("delete", item("x%2C%20y"))).state["higher-layer-if"] == "a, z"
    receiver.take(patch("delete", item("a")), patch("delete", item("z")))
    assert receiver.state == {"name": "eth0"}


def test_a_line_names_the_nested_entry():
    line = Describer().summary(message(lite("on-change-update", *neighbours("10.0.0.2"))))
    assert line.endswith("eth0/ipv4/neighbor[ip='10.0.0.2'] origin=static")


def test_neighbours_do_not_count_against_the_table_of_interfaces(monkeypatch):
    monkeypatch.setattr(watch, "MAX_ENTRIES", 5)
    table = watch.InterfaceTable()
    table.take(message(lite("resync", record(ETH0, eth0(*"abcdefgh", oper_status="up")))))
    assert table.render(None, "").row_count == 1
    table.take(message(lite("on-change-update", *neighbours("i"))))
    table.take(message(lite("on-change-delete", record(ETH0))))
    assert table.render(None, "").row_count == 0


def test_the_work_for_a_message_does_not_depend_on_the_size_of_the_parent():
    changes = [
        lite("on-change-update", *neighbours("new")),
        lite("on-change-update", record(f"{ETH0}/oper-status", eth0(oper_status="down"))),
        lite("on-change-delete", record(NEIGHBOUR.format("new"))),
        patch("delete", f"{TOP}/interface=eth0/ietf-ip:ipv4/neighbor=absent"),
    ]

    def calls(size):
        receiver = Receiver(lite("resync", *neighbours(*map(str, range(size))), complete=[None]))
        receiver.take(*changes)
        made = []
        sys.setprofile(lambda *_: made.append(None))
        try:
            receiver.take(*changes)
        finally:
            sys.setprofile(None)
        return len(made)

    assert calls(2000) <= 1.1 * calls(40)

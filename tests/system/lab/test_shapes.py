"""Nested lists, order and presence in sysrepo, whoever makes the edit."""

import pytest

from support import plant
from support.agent import subscription, telemetry, udp_receiver
from support.gnmi_router import YANG
from support.netconf import telemetry_xml
from support.receivers import EXISTS, LiteReceiver, decode
from system.lab.test_netconf import router, shared_router  # noqa: F401
from system.netconf.test_order_and_presence import *  # noqa: F403
from system.netconf.test_order_and_presence import (
    RULE_LISTS,
    TELEMETRY_PATH,
    Following,
    follow_rule_lists,
    order,
    rule_lists,
)


def test_another_programs_move_and_empty_container_are_reported(router):  # noqa: F811
    lite, classic = follow_rule_lists(router, 30)
    present = Following(router, None, "/cfg:datastore-telemetry")
    router.repository.edit(rule_lists(("b", 'yang:insert="first"')))
    assert classic.until(RULE_LISTS, order("b", "operators", "a")) == ["move"]
    assert lite.until(RULE_LISTS, order("b", "operators", "a")) == ["update"]
    router.repository.edit(telemetry_xml(""))
    assert present.until(TELEMETRY_PATH, EXISTS) == ["create"]


@pytest.mark.parametrize("datastore", ["running", "operational"])
def test_a_nested_entry_of_any_module_is_a_record_of_its_own(
    repository, start_lab_agent, receiver, datastore
):
    ports = {(f"n{number}",): {"name": f"n{number}", "state": "up"} for number in range(40)}
    rack = {"row": "x", "slot": "1", "state": "up", "port": ports}
    hall = {"name": "a", "state": "up", "floor": {"rack": {("x", "1"): rack}}}
    truth = {"plant": {"hall": {("a",): hall}}}
    repository.install((YANG / "plant.yang").read_text())
    repository.replace("plant", plant.as_json(truth))
    # Configuration shows in operational only while some program uses it.
    repository.daemon().watch("plant", "running")
    target = {"path": "/plant:plant", "datastore": f"ietf-datastores:{datastore}"}
    repository.edit(telemetry([udp_receiver(receiver.port)], [subscription(target=target)]))
    start_lab_agent()
    lite = LiteReceiver(plant.SHAPE)

    def told():
        lite.records = []
        while lite.facts() != plant.SHAPE.facts(truth) or not lite.collections:
            lite.receive(decode(receiver.payload()[1], "json"))
        return [(record.verb, record.path[-1]) for record in lite.records]

    told()
    for holder, member, content, expected in (
        (ports[("n7",)], "state", "down", ("update", ("port", ("n7",)))),
        (rack, "lock", {}, ("update", ("lock", None))),
        (hall, "state", "down", ("update", ("state", None))),
        (rack, "port", dict(list(ports.items())[1:]), ("delete", ("port", ("n0",)))),
        (hall, "floor", {}, ("update", ("hall", ("a",)))),
    ):
        holder[member] = content
        repository.replace("plant", plant.as_json(truth))
        assert told() == [expected]

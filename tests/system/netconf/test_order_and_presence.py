"""The order of a user-ordered list, and a presence container that is empty, are data."""

import pytest

from support.netconf import NS, classic_request, lite_request, name_of, on_change, telemetry_xml
from support.receivers import EXISTS, ClassicReceiver, LiteReceiver, Shape

SHAPES = Shape(
    keys={"rule-list": ("name",), "rule": ("name",)},
    presence=("datastore-telemetry",),
    ordered=("rule-list", "rule"),
    leaf_lists=("group",),
    containers=("nacm", "filters", "receivers", "subscriptions"),
)
RULE_LISTS = (("nacm", None), ("rule-list", None))
TELEMETRY_PATH = (("datastore-telemetry", None),)
_YANG = 'xmlns:yang="urn:ietf:params:xml:ns:yang:1"'


class Following:
    """A subscription to running, as NACM's recovery user."""

    def __init__(self, router, ypath, xpath=None, dampening=0):
        self.client = router.connect("root")
        if xpath:
            self.receiver = ClassicReceiver(SHAPES)
            period = f"<yp:dampening-period>{dampening}</yp:dampening-period>"
            self.client.establish(classic_request(on_change(period, True), xpath, "running"))
            self.receiver.receive(self.client.until("push-update"))
        else:
            self.receiver = LiteReceiver(SHAPES)
            target = f"<datastore>ds:running</datastore><path>{ypath}</path>"
            self.client.establish(lite_request(trigger="<on-change/>", target=target))
            while not self.receiver.collections:
                self.receiver.receive(self.client.next())

    def until(self, path, value):
        """The verbs of the records after which a fact has this value."""
        self.receiver.records = []
        while self.receiver.facts().get(path) != value:
            self.receiver.receive(self.client.next())
        return [record.verb for record in self.receiver.records]


def rule_lists(*entries):
    """Each is a name and attributes."""
    listed = "".join(
        f"<rule-list {_YANG} {more}><name>{name}</name><group>{name}</group></rule-list>"
        for name, more in entries
    )
    return f'<nacm xmlns="{NS["nacm"]}">{listed}</nacm>'


def order(*names):
    return [(name,) for name in names]


def follow_rule_lists(router, dampening):
    router.edit(rule_lists(("a", ""), ("b", "")))
    path = "/ietf-netconf-acm:nacm/rule-list"
    return Following(router, path), Following(router, path, "/nacm:nacm/nacm:rule-list", dampening)


@pytest.mark.parametrize("dampening", [0, 30])
def test_a_rule_list_that_moves_to_the_front_is_moved_and_nothing_is_deleted(router, dampening):
    lite, classic = follow_rule_lists(router, dampening)
    router.edit(rule_lists(("b", 'yang:insert="first"')))
    assert classic.until(RULE_LISTS, order("b", "operators", "a")) == ["move"]
    assert lite.until(RULE_LISTS, order("b", "operators", "a")) == ["update"]
    router.edit(rule_lists(("c", 'yang:insert="first"')))
    router.edit(rule_lists(("a", 'yang:insert="first"')))
    told = classic.until(RULE_LISTS, order("a", "c", "b", "operators"))
    assert "insert" in told and "move" in told and not {"create", "delete"} & {*told}
    assert {*lite.until(RULE_LISTS, order("a", "c", "b", "operators"))} == {"update"}


def test_an_empty_presence_container_is_shown_and_reported(router):
    def shown():
        data = lite.client.manager.get_config("running").data_ele
        return [len(top) for top in data if name_of(top) == "datastore-telemetry"]

    path = "/ietf-yp-lite-config:datastore-telemetry"
    lite, classic = Following(router, path), Following(router, path, "/cfg:datastore-telemetry")
    assert shown() == []
    router.edit(telemetry_xml(""))
    assert shown() == [0]
    assert lite.until(TELEMETRY_PATH, EXISTS) == ["update"]
    assert classic.until(TELEMETRY_PATH, EXISTS) == ["create"]
    router.edit('<cfg:datastore-telemetry nc:operation="delete"/>')
    assert shown() == []
    assert lite.until(TELEMETRY_PATH, None) == classic.until(TELEMETRY_PATH, None) == ["delete"]

"""Answers to a user who may write some of the configuration, and read less than all of it."""

import pytest

from support.netconf import (
    FILTERS,
    NS,
    ON_CHANGE,
    classic_request,
    configured_xml,
    filter_xml,
    identity,
    lite_request,
    on_change,
    telemetry_xml,
    text,
    texts,
)

TOP = "/cfg:datastore-telemetry"
PORT = f"{TOP}/cfg:receivers/cfg:receiver/tr:udp-notif-receiver/tr:remote-port"
SUBSCRIPTIONS = f"{TOP}/cfg:subscriptions/cfg:subscription"


def hiding(*paths):
    """`viewer` may do all, except with what is at these paths."""
    rules = [f"<path>{path}</path><action>deny</action>" for path in paths]
    rules.append("<action>permit</action>")
    listed = "".join(f"<rule><name>r{n}</name>{rule}</rule>" for n, rule in enumerate(rules))
    content = f"<name>viewers</name><group>viewers</group>{listed}"
    rule_list = f'<rule-list nc:operation="replace">{content}</rule-list>'
    return f'<nacm xmlns="{NS["nacm"]}">{rule_list}</nacm>'


def receiver_xml(content, operation="merge"):
    entry = f'<receiver nc:operation="{operation}"><name>noc</name>{content}</receiver>'
    return telemetry_xml(f"<receivers>{entry}</receivers>")


def subscription_xml(target, trigger=ON_CHANGE, to="noc"):
    content = f"<target>{target}</target><update-trigger>{trigger}</update-trigger>"
    entry = f"<name>mine</name>{content}<receivers><name>{to}</name></receivers>"
    return telemetry_xml(f"<subscriptions><subscription>{entry}</subscription></subscriptions>")


def refusal(client, content):
    error = client.refusal(client.edit, content)
    return text(error, "error-tag"), " ".join(error.itertext())


def test_a_guess_at_a_hidden_port_gets_one_answer(router, receiver):
    router.edit(configured_xml(receiver.port) + hiding(PORT))
    viewer = router.connect("viewer")
    transport = "<tr:udp-notif-receiver><tr:remote-port>%d</tr:remote-port></tr:udp-notif-receiver>"
    right, wrong = (refusal(viewer, receiver_xml(transport % port)) for port in (receiver.port, 9))
    assert right == wrong and right[0] == "access-denied"
    viewer.edit(receiver_xml("<dscp>1</dscp>"))


def test_a_broken_reference_names_no_hidden_entry(router, receiver):
    router.edit(configured_xml(receiver.port, "hush") + hiding(f"{SUBSCRIPTIONS}[cfg:name='hush']"))
    operator, viewer = router.connect(), router.connect("viewer")
    assert "hush" in refusal(operator, receiver_xml("", "delete"))[1]
    assert "hush" not in refusal(viewer, receiver_xml("", "delete"))[1]


def test_no_hidden_name_is_suggested(router, receiver):
    router.edit(configured_xml(receiver.port))
    router.edit(filter_xml("hush-1"))
    router.edit(hiding(f"{FILTERS}/cfg:filter[cfg:name='hush-1']"))
    viewer = router.connect("viewer")
    _, message = refusal(viewer, subscription_xml("<filter-ref>hush-2</filter-ref>"))
    assert "hush-2" in message and "hush-1" not in message


def test_a_fault_in_readable_data_is_still_explained(router, receiver):
    router.edit(configured_xml(receiver.port))
    router.edit(filter_xml("hush") + hiding(FILTERS))
    hasty = subscription_xml("<path>/</path>", "<periodic><period>0</period></periodic>")
    assert "too short" in refusal(router.connect("viewer"), hasty)[1]


@pytest.mark.parametrize("name", ["hush", "none"])
def test_a_configured_subscription_cannot_be_given_a_hidden_filter(router, receiver, name):
    router.edit(configured_xml(receiver.port))
    router.edit(filter_xml("hush") + hiding(FILTERS))
    _, message = refusal(
        router.connect("viewer"), subscription_xml(f"<filter-ref>{name}</filter-ref>")
    )
    assert "filter-unavailable" in message


def test_the_state_of_a_subscription_does_not_copy_a_hidden_filter(router, receiver):
    router.edit(configured_xml(receiver.port))
    router.edit(filter_xml("hush"))
    router.edit(receiver_xml("<tr:format>rfc8641</tr:format>"))
    router.edit(subscription_xml("<filter-ref>hush</filter-ref>"))
    viewer = router.connect("viewer")
    assert len(texts(viewer.get("/sn:subscriptions"), "datastore-xpath-filter")) == 2
    router.edit(hiding(FILTERS))
    assert len(texts(viewer.get("/sn:subscriptions"), "datastore-xpath-filter")) == 1


def selection_filter_xml(xpath="/if:interfaces"):
    content = f"<yp:datastore-xpath-filter>{xpath}</yp:datastore-xpath-filter>"
    entry = f"<yp:selection-filter><yp:filter-id>hush</yp:filter-id>{content}</yp:selection-filter>"
    return f"<sn:filters>{entry}</sn:filters>"


def references(name):
    """A request of each dialect for the filter with this name."""
    reference = f"<yp:selection-filter-ref>{name}</yp:selection-filter-ref>"
    return {
        "ietf-yp-lite": lite_request(target=f"<cfg:filter-ref>{name}</cfg:filter-ref>"),
        "ietf-subscribed-notifications": classic_request(on_change() + reference, None),
    }


HIDDEN_FILTERS = [
    (FILTERS, "/sn:filters"),
    (f"{FILTERS}/cfg:filter/cfg:path", "/sn:filters/yp:selection-filter/yp:datastore-xpath-filter"),
]


@pytest.mark.parametrize("hidden", HIDDEN_FILTERS)
def test_a_hidden_filter_is_unavailable_whether_or_not_it_exists(router, hidden):
    router.edit(filter_xml("hush") + selection_filter_xml() + hiding(*hidden))
    viewer = router.connect("viewer")
    for name in ("hush", "none"):
        for module, request in references(name).items():
            assert text(viewer.refusal(request), "error-app-tag") == f"{module}:filter-unavailable"
    id = viewer.establish(classic_request(on_change()))
    change = "<yp:datastore>ds:operational</yp:datastore>"
    change += "<yp:selection-filter-ref>hush</yp:selection-filter-ref>"
    error = viewer.refusal(viewer.modify, id, change)
    assert text(error, "error-app-tag") == "ietf-subscribed-notifications:filter-unavailable"


@pytest.mark.parametrize("module", references("hush"))
def test_a_filter_that_becomes_hidden_ends_its_subscription_unshown(router, module):
    router.edit(filter_xml("hush") + selection_filter_xml())
    viewer = router.connect("viewer")
    viewer.establish(references("hush")[module])
    changed = filter_xml("hush", "/ietf-yang-library:yang-library")
    router.edit(changed + selection_filter_xml("/lib:yang-library") + hiding(*HIDDEN_FILTERS[0]))
    assert identity(viewer.until("subscription-terminated")) == f"{module}:filter-unavailable"
    assert not any(texts(each, "datastore-xpath-filter") for each in viewer.received)

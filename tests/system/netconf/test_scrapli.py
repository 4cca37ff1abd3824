"""scrapli-netconf with its defaults, which runs OpenSSH's `ssh -tt` in a terminal."""

import re

import pytest
from lxml import etree
from scrapli_netconf.driver import NetconfDriver

from support.agent import TIMEOUT
from support.netconf import (
    FILTERS,
    NS,
    PASSWORD,
    XMLNS,
    classic_request,
    filter_xml,
    on_change,
    text,
    texts,
)
from support.yang_push import Receiver


@pytest.fixture(params=[None, "1.0"])
def driver(router, request):
    with NetconfDriver(
        host="127.0.0.1",
        port=router.port,
        auth_username="operator",
        auth_password=PASSWORD,
        auth_strict_key=False,
        timeout_ops=TIMEOUT,
        preferred_netconf_version=request.param,
    ) as connected:
        yield connected


def succeeded(response):
    response.raise_for_status()
    return response.xml_result


def test_it_edits_and_reads(driver):
    succeeded(driver.lock(target="running"))
    names = [f"filter {number} é" for number in range(3)]
    for name in names:
        succeeded(driver.edit_config(f"<config {XMLNS}>{filter_xml(name)}</config>", "running"))
    succeeded(driver.unlock(target="running"))
    assert texts(succeeded(driver.get_config()), "filter/name") == names
    links = driver.get(f'<interfaces xmlns="{NS["if"]}"/>')
    assert "lo" in texts(succeeded(links), "interface/name")
    assert texts(succeeded(driver.get("/ietf-yang-library:yang-library", "xpath")), "content-id")
    refused = driver.rpc("<commit/>")
    assert refused.failed and text(refused.xml_result, "error-tag") == "operation-not-supported"


def test_it_subscribes_and_its_channel_carries_the_updates(router, driver):
    """It has no call that takes a notification, so they are read from its channel."""
    request = classic_request(on_change(), FILTERS, "running")
    id = text(succeeded(driver.rpc(request)), "id")
    router.edit(filter_xml("a"))
    received = b""
    while not (found := re.search(rb"<notification.*</notification>", received, re.DOTALL)):
        received += driver.channel.read()
    receiver = Receiver({"filter": ("name",)})
    assert receiver.receive(found[0]) == "push-change-update"
    assert text(etree.fromstring(found[0]), "id") == id
    assert texts(receiver.root, "filter/name") == ["a"]

"""What replies must hold to the letter of RFC 6241 and RFC 8641."""

import re

import pytest

from support import netns
from support.netconf import (
    FILTERS,
    LINKS,
    NS,
    classic_request,
    filter_xml,
    name_of,
    on_change,
    operation,
    text,
    texts,
)
from support.repository import eventually


def test_get_merges_the_datastores_and_then_filters(router):
    netns.add_veth("eth0")
    client = router.connect()
    kind = '<if:type xmlns:t="urn:ietf:params:xml:ns:yang:iana-if-type">t:ethernetCsmacd</if:type>'
    links = "".join(
        f"<if:interface><if:name>{name}</if:name>{kind}"
        "<if:description>uplink</if:description></if:interface>"
        for name in ("eth0", "absent")
    )
    client.edit(f"<if:interfaces>{links}</if:interfaces>")
    eventually(lambda: texts(client.get(f"{LINKS}[if:name='eth0']"), "oper-status") == ["up"])

    def names(condition):
        return set(texts(client.get(f"{LINKS}[{condition}]"), "interface/name")) & {
            "eth0",
            "absent",
        }

    assert names("not(if:oper-status='up')") == {"absent"}
    assert names("if:description and not(if:statistics/if:in-octets >= 0)") == {"absent"}
    assert names("if:description='uplink' and if:oper-status='up'") == {"eth0"}
    assert names("not(if:description)") == set()
    # Only running has the one, and only operational the other.
    assert names("../if:interface[if:name='absent'] and if:oper-status") == {"eth0"}
    netns.send_frames("eth0", 3)
    found = client.get(f"{LINKS}[if:name='eth0']")
    assert (text(found, "description"), text(found, "out-octets")) == ("uplink", "300")


@pytest.mark.parametrize("request_body", ["<n:get><n:filter/></n:get>", "<n:commit/>"])
@pytest.mark.parametrize("default", [NS["nc"], "urn:example:default", ""])
def test_the_attributes_of_a_request_come_back_as_they_were(router, default, request_body):
    client = router.raw()
    declared = {
        None: default,
        "n": NS["nc"],
        "ex": "urn:example",
        "too": "urn:example",
        "u": "urn:u",
    }
    xmlns = " ".join(f'xmlns{":" + p if p else ""}="{uri}"' for p, uri in declared.items())
    attributes = 'message-id="1" ex:user-id="a" too:b="é&#10;&quot;&amp;" xml:lang="en" n:c=""'
    client.send(f"<n:rpc {xmlns} {attributes}>{request_body}</n:rpc>")
    reply = client.read()
    assert reply.tag == f"{{{NS['nc']}}}rpc-reply" and reply.nsmap == declared
    assert {reply.xpath(f"name(@*[{n}])"): value for n, value in enumerate(reply.values(), 1)} == {
        "message-id": "1",
        "ex:user-id": "a",
        "too:b": 'é\n"&',
        "xml:lang": "en",
        "n:c": "",
    }
    assert reply[0].tag == f"{{{NS['nc']}}}{'data' if 'get' in request_body else 'rpc-error'}"


def test_a_filter_is_modified_without_naming_the_datastore(router):
    client = router.connect()
    id = client.establish(classic_request(on_change(), "/nacm:nacm", "running"))
    client.modify(id, f"<yp:datastore-xpath-filter>{FILTERS}</yp:datastore-xpath-filter>")
    modified = client.next()
    assert name_of(modified) == "subscription-modified"
    assert text(modified, "datastore").endswith(":running")
    router.edit(filter_xml("a"))
    assert texts(client.next(), "value/filter/name") == ["a"]


def test_a_change_that_waits_is_sent_after_the_filter_is_widened(router):
    client = router.connect()
    trigger = on_change("<yp:dampening-period>200</yp:dampening-period>")
    id = client.establish(
        classic_request(trigger, f"{FILTERS}/cfg:filter[cfg:name!='c']", "running")
    )
    router.edit(filter_xml("c"))
    router.edit(filter_xml("a"))
    assert text(client.next(), "patch-id") == "0"
    router.edit(filter_xml("b"))
    wider = f"<yp:datastore-xpath-filter>{FILTERS}</yp:datastore-xpath-filter>"
    client.modify(id, f"<yp:datastore>ds:running</yp:datastore>{wider}")
    patch = client.until("push-change-update")
    assert (text(patch, "patch-id"), texts(patch, "value/filter/name")) == ("1", ["b"])


def test_no_list_of_modules_promises_what_the_port_refuses(router):
    client = router.connect()
    mode = '<with-defaults xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-with-defaults">trim'
    client.refusal(operation("nc:get", f"{mode}</with-defaults>"))
    offered = list(client.manager.server_capabilities)
    assert sorted(texts(client.get("/ncm:netconf-state"), "capability")) == sorted(offered)
    library = client.get("/lib:yang-library | /lib:modules-state")
    promised = {
        *re.findall(r"module=([\w-]+)", " ".join(offered)),
        *texts(library, "module-set/module/name"),
        *library.xpath(
            "*/lib:module[lib:conformance-type='implement']/lib:name/text()", namespaces=NS
        ),
    }
    assert promised >= {"ietf-netconf", "ietf-netconf-monitoring", "ietf-yang-types"}
    lacking = {"ietf-netconf-with-defaults", "ietf-netconf-notifications", "ietf-factory-default"}
    assert not promised & lacking

"""Values that sysrepo spells in its own way: identities of the leaf's module, and host names."""

import contextlib
import subprocess

import pytest
from lxml import etree

from support.netconf import NS, Router, text, texts, viewer_rule
from support.repository import Repository
from ypbridge.model.schema.library import bundled_file, bundled_folders

RT = "urn:ietf:params:xml:ns:yang:ietf-routing"
PROTOCOL = "/r:routing/r:control-plane-protocols/r:control-plane-protocol"
HOSTS = """module hosts { yang-version 1.1; namespace "urn:example:hosts"; prefix h;
    import ietf-inet-types { prefix inet; }
    container hosts { list host { key name; leaf name { type inet:host; }
        leaf note { type string; } } } }"""


def protocols(entry):
    inner = f"<control-plane-protocols>{entry}</control-plane-protocols>"
    return f'<routing xmlns="{RT}" xmlns:r="{RT}">{inner}</routing>'


def static(name, how="merge"):
    keys = f"<type>r:static</type><name>{name}</name>"
    attribute = f' xmlns:nc="{NS["nc"]}" nc:operation="{how}"' * (how != "merge")
    return protocols(f"<control-plane-protocol{attribute}>{keys}</control-plane-protocol>")


@pytest.fixture(scope="module")
def shared_router(prepared_repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("router")
    subprocess.run(["cp", "--archive", prepared_repository, folder], check=True)
    with contextlib.closing(Repository(folder)) as repository:
        search = ":".join(map(str, bundled_folders()))
        repository.run("sysrepoctl", "-s", search, "--install", bundled_file("ietf-routing"))
        repository.install(HOSTS)
        with contextlib.closing(Router(folder, repository)) as started:
            yield started


@pytest.fixture
def router(shared_router):
    for name in "xy":
        shared_router.repository.edit(static(name))
    yield shared_router
    shared_router.reset()


def names(client, criteria):
    return texts(client.manager.get_config("running", criteria).data_ele, "name")


def stored_names(router):
    routing = router.repository.get("/ietf-routing:routing", "running")["ietf-routing:routing"]
    return [each["name"] for each in routing["control-plane-protocols"]["control-plane-protocol"]]


def test_filters_and_edits_find_an_entry_whose_key_is_an_identity(router):
    client = router.connect()
    assert names(client, ("subtree", static("x"))) == ["x"]
    for test in ("r:type='r:static'", "r:type='static'", "derived-from-or-self(r:type,'r:static')"):
        assert names(client, ("xpath", ({"r": RT}, f"{PROTOCOL}[{test}]"))) == ["x", "y"]
    assert text(client.refusal(client.edit, static("x", "create")), "error-tag") == "data-exists"
    client.edit(static("x", "remove"))
    assert stored_names(router) == ["y"]


def test_a_rule_guards_an_entry_whose_key_is_an_identity(router):
    path = f"<path xmlns:r=\"{RT}\">{PROTOCOL}[r:type='r:static'][r:name='x']</path>"
    router.edit(viewer_rule(f"{path}<action>deny</action>"))
    router.edit(f'<nacm xmlns="{NS["nacm"]}"><write-default>permit</write-default></nacm>')
    viewer = router.connect("viewer")
    assert names(viewer, ("xpath", ({"r": RT}, PROTOCOL))) == ["y"]
    assert text(viewer.refusal(viewer.edit, static("x", "delete")), "error-tag") == "access-denied"
    assert stored_names(router) == ["x", "y"]


def test_an_edit_finds_a_host_name_and_leaves_its_spelling_alone(router):
    hosts = [{"name": "NOC.example"}, {"name": "Gone.example"}]
    router.repository.edit({"hosts:hosts": {"host": hosts}})
    noted = "<host><name>noc.EXAMPLE</name><note>n</note></host>"
    gone = '<host nc:operation="remove"><name>gone.example</name></host>'
    router.edit(f'<hosts xmlns="urn:example:hosts">{noted}{gone}</hosts>')
    stored = router.repository.get("/hosts:hosts", "running")
    assert stored == {"hosts:hosts": {"host": [{"name": "NOC.example", "note": "n"}]}}


def test_an_xpath_filter_keeps_its_meaning_in_sysrepo(router):
    xpath = "/ietf-interfaces:interfaces/interface/ietf-ip:ipv4[../type='softwareLoopback']/mtu"
    entry = {"name": "f", "xpath": xpath}
    router.repository.edit(
        {"ietf-yp-lite-config:datastore-telemetry": {"filters": {"filter": [entry]}}}
    )
    client = router.connect()
    for _ in range(2):
        config = client.manager.get_config("running", ("xpath", (NS, "//cfg:filters"))).data_ele
        leaf = config.find(".//{*}xpath")
        declared = {prefix: uri for prefix, uri in leaf.nsmap.items() if prefix}
        assert texts(client.manager.get(("xpath", (declared, leaf.text))).data_ele, "name") == [
            "lo"
        ]
        client.edit(etree.tostring(config[0], encoding="unicode"))

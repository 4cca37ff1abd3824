"""NETCONF's base operations, with ncclient. The lab runs these too."""

import paramiko
import pytest
from lxml import etree
from ncclient.transport import AuthenticationError

from support import netns
from support.agent import ypbridge
from support.netconf import (
    FILTERS,
    LINKS,
    NS,
    PASSWORD,
    XMLNS,
    classic_request,
    filter_xml,
    name_of,
    operation,
    periodic,
    text,
    texts,
    viewer_rule,
)
from support.paths import ROOT
from support.repository import eventually
from ypbridge.auth.state import StateDir
from ypbridge.auth.users import Users


def stored_filters(client, source="running"):
    return texts(client.manager.get_config(source).data_ele, "filter/name")


def test_the_hello_and_the_library_advertise_what_works(router):
    client = router.connect()
    offered = list(client.manager.server_capabilities)
    prefix = "urn:ietf:params:netconf:capability:"
    names = {each.removeprefix(prefix).split(":")[0] for each in offered if each.startswith(prefix)}
    assert names == {"writable-running", "rollback-on-error", "startup", "xpath", "yang-library"}
    library = client.get("/lib:yang-library")
    assert any(each.endswith(f"&content-id={text(library, 'content-id')}") for each in offered)
    modules = {each.findtext("{*}name"): each for each in library.iterfind(".//{*}module")}
    features = texts(modules["ietf-netconf"], "feature")
    assert set(features) == names - {"yang-library"}
    assert "dynamic" in texts(modules["ietf-yp-lite"], "feature")
    deviations = texts(modules["ietf-subscribed-notifications"], "deviation")
    assert deviations == ["ypbridge-netconf-deviations"]
    assert any("module=ietf-netconf-monitoring&revision=2010-10-04" in each for each in offered)


def test_every_listed_schema_can_be_fetched(router):
    client, raw = router.connect(), router.raw()
    expected = (ROOT / "proto/yang/ietf-yang-push-revision.yang").read_text()
    assert client.manager.get_schema("ietf-yang-push-revision").data == expected
    listed = client.get("/ncm:netconf-state/ncm:schemas").findall(".//{*}schema")
    assert len(listed) > 30
    for schema in listed:
        name, version = text(schema, "identifier"), text(schema, "version") or ""
        asked = f"<ncm:identifier>{name}</ncm:identifier><ncm:version>{version}</ncm:version>"
        assert f"module {name}" in text(raw.ask(operation("ncm:get-schema", asked)), "data")
    error = client.refusal(client.manager.get_schema, "../ietf-interfaces")
    assert text(error, "error-tag") == "invalid-value"


def test_a_login_needs_the_right_password_or_key(router, tmp_path):
    for name in ("known", "other"):
        key = paramiko.ECDSAKey.generate()
        key.write_private_key_file(tmp_path / name)
        (tmp_path / f"{name}.pub").write_text(f"{key.get_name()} {key.get_base64()}\n")
    state = "--state-dir", router.agent.state_dir
    added = ypbridge("user", "add", "robot", "--ssh-key", tmp_path / "known.pub", *state)
    assert added.returncode == 0, added.stderr
    client = router.connect("robot", key_filename=str(tmp_path / "known"))
    assert "robot" in texts(client.get("/ncm:netconf-state/ncm:sessions"), "username")
    for user, login in (
        ("robot", {"key_filename": str(tmp_path / "other")}),
        ("viewer", {"key_filename": str(tmp_path / "known")}),
        ("robot", {"password": "guess"}),
    ):
        with pytest.raises(AuthenticationError):
            router.connect(user, **login)


def test_a_session_ends_when_its_password_or_key_is_revoked(router, tmp_path):
    def logged_in():
        return set(texts(router.get("/ncm:netconf-state/ncm:sessions"), "username"))

    key, other = (paramiko.ECDSAKey.generate() for _ in range(2))
    key.write_private_key_file(tmp_path / "key")
    line, other_line = (f"{each.get_name()} {each.get_base64()}" for each in (key, other))
    users = Users(StateDir(router.agent.state_dir))
    for name in ("removed", "new-password"):
        users.add(name, PASSWORD)
    asking = router.raw("removed")
    router.connect("new-password").establish(classic_request(periodic(10)))
    for name in ("new-key", "second-key"):
        users.add(name, ssh_keys=(line,))
        client = router.connect(name, key_filename=str(tmp_path / "key"))
        client.establish(classic_request(periodic(10)))
    users.add("second-key", ssh_keys=(other_line, line))
    users.remove("removed")
    users.add("new-password", "another")
    users.add("new-key", ssh_keys=(other_line,))
    assert asking.ask("<get/>") is None
    eventually(lambda: logged_in() == {"root", "second-key"})


def test_get_takes_subtree_and_xpath_filters(router):
    netns.add_veth("eth0")
    client = router.connect()
    eventually(lambda: texts(client.get(f"{LINKS}[if:name='eth0']"), "oper-status") == ["up"])
    netns.send_frames("eth0", 3)
    entry = "<interface><name>eth0</name></interface>"
    subtree = "subtree", f'<interfaces xmlns="{NS["if"]}">{entry}</interfaces>'
    (found,) = client.manager.get(subtree).data_ele.findall(".//{*}interface")
    (kernel,) = netns.ip_json("-s link show eth0")
    assert text(found, "phys-address") == kernel["address"]
    assert int(text(found, "out-octets")) == kernel["stats64"]["tx"]["bytes"] == 300
    index = client.get(f"{LINKS}[if:name='eth0']/if:if-index")
    assert [name_of(leaf) for leaf in index[0][0]] == ["name", "if-index"]
    assert len(client.manager.get(("subtree", '<top xmlns="urn:example"/>')).data_ele) == 0
    tops = {name_of(top) for top in client.manager.get().data_ele}
    assert tops >= {"interfaces", "nacm", "netconf-state", "yang-library", "system-capabilities"}


def test_get_data_reads_each_datastore(router):
    client = router.connect()
    client.edit(filter_xml("a"))

    def tops(datastore, more=""):
        asked = f"<ncds:datastore>ds:{datastore}</ncds:datastore>{more}"
        reply = client.rpc(operation("ncds:get-data", asked))
        return {name_of(top): top for top in reply.find("ncds:data", NS)}

    assert texts(tops("running")["datastore-telemetry"], "filter/name") == ["a"]
    assert "netconf-state" not in tops("running")
    links = "<ncds:subtree-filter><if:interfaces/></ncds:subtree-filter>"
    assert list(tops("operational", links)) == ["interfaces"]
    for config, present, absent in (("true", "type", "if-index"), ("false", "if-index", "type")):
        chosen = f"{links}<ncds:config-filter>{config}</ncds:config-filter>"
        leaves = {name_of(leaf) for leaf in tops("operational", chosen)["interfaces"][0]}
        assert {"name", present} <= leaves and absent not in leaves
    assert text(client.refusal(tops, "candidate"), "error-tag") == "invalid-value"


def test_an_edit_is_all_or_nothing(router):
    client = router.connect()
    client.edit(filter_xml("a"))
    for content, tag in (
        (filter_xml("a", operation="create"), "data-exists"),
        (filter_xml("z", operation="delete"), "data-missing"),
        (filter_xml("b", "/ietf-interfaces:interfacez"), "invalid-value"),
        (filter_xml("b").replace("path>", "paht>"), "unknown-element"),
    ):
        good = "<filter><name>good</name><path>/ietf-interfaces:interfaces</path></filter>"
        error = client.refusal(client.edit, content.replace("<filters>", f"<filters>{good}"))
        assert text(error, "error-tag") == tag, etree.tostring(error)
    assert text(error, "bad-element") == "paht"
    for content, info in (
        (
            filter_xml("b", operation="shred"),
            {"bad-attribute": "operation", "bad-element": "filter"},
        ),
        ('<top xmlns="urn:example"/>', {"bad-element": "top", "bad-namespace": "urn:example"}),
    ):
        leaves = client.refusal(client.edit, content).find("nc:error-info", NS)
        assert {name_of(leaf): leaf.text for leaf in leaves} == info
    assert stored_filters(client) == ["a"]
    config = f"<ncds:config>{filter_xml('a', operation='delete')}</ncds:config>"
    client.rpc(operation("ncds:edit-data", f"<ncds:datastore>ds:running</ncds:datastore>{config}"))
    assert stored_filters(client) == []


def test_an_error_path_is_an_xpath_to_the_node(router):
    client = router.connect()
    client.edit(filter_xml("it's"))
    error = client.refusal(client.edit, filter_xml("it's", operation="create"))
    path = error.find("nc:error-path", NS)
    prefixes = {prefix: uri for prefix, uri in path.nsmap.items() if prefix}
    running = etree.fromstring(etree.tostring(client.get(FILTERS)[0]))
    (found,) = running.xpath(path.text, namespaces=prefixes)
    assert text(found, "name") == "it's"


def test_copy_config_saves_and_restores(router):
    client = router.connect()
    client.edit(filter_xml("saved"))
    client.manager.copy_config("running", "startup")
    client.edit(filter_xml("later"))
    assert stored_filters(client, "startup") == ["saved"]
    client.manager.copy_config("startup", "running")
    assert stored_filters(client) == ["saved"]
    source = f"<nc:source {XMLNS}><nc:config>{filter_xml('only')}</nc:config></nc:source>"
    router.connect("root").manager.copy_config(source, "running")
    assert stored_filters(client) == ["only"]
    error = client.refusal(client.manager.copy_config, "running", "running")
    assert text(error, "error-tag") == "invalid-value"


@pytest.mark.parametrize("ending", ["unlock", "close-session", "kill-session", "hang-up"])
def test_a_lock_keeps_others_out_and_ends_with_its_session(router, ending):
    holder, other = router.connect(), router.connect()
    holder.manager.lock("running")
    error = other.refusal(other.manager.lock, "running")
    assert text(error, "error-tag") == "lock-denied"
    assert text(error, "session-id") == holder.manager.session_id
    assert text(other.refusal(other.edit, filter_xml("a")), "error-tag") == "in-use"
    assert text(other.refusal(other.manager.unlock, "running"), "error-tag") == "operation-failed"
    holder.edit(filter_xml("mine"))
    locks = "/ncm:netconf-state/ncm:datastores"
    assert text(other.get(locks), "locked-by-session") == holder.manager.session_id
    if ending == "unlock":
        holder.manager.unlock("running")
    elif ending == "close-session":
        holder.manager.close_session()
    elif ending == "kill-session":
        other.manager.kill_session(holder.manager.session_id)
    else:
        holder.close()
        eventually(lambda: not texts(other.get(locks), "locked-by-session"))
    other.manager.lock("running")
    other.edit(filter_xml("a"))


def test_access_rules_decide_reads_writes_and_operations(router):
    netns.add_veth("eth0")
    viewer, operator = router.connect("viewer"), router.connect()
    operator.edit(viewer_rule(f"<path>{LINKS}[if:name='eth0']</path><action>deny</action>"))
    eventually(lambda: {"eth0", "p-eth0"} <= set(texts(operator.get(LINKS), "interface/name")))
    assert set(texts(viewer.get(LINKS), "interface/name")) == {"lo", "p-eth0"}
    assert len(viewer.get(f"{LINKS}[../if:interface/if:name='eth0']")) == 0
    assert texts(viewer.manager.get_config("running").data_ele, "rule") == []
    assert len(texts(operator.manager.get_config("running").data_ele, "rule")) == 2
    for call, argument in (
        (viewer.edit, filter_xml("a")),
        (viewer.manager.kill_session, operator.manager.session_id),
    ):
        assert text(viewer.refusal(call, argument), "error-tag") == "access-denied"
    assert stored_filters(operator) == []

"""What edits on the agent's ports do in sysrepo, and what they leave alone."""

import contextlib
import subprocess

import pytest

from support import sensors
from support.netconf import NS, Router, filter_xml, operation, text, texts, viewer_rule
from support.repository import Repository, eventually

NACM = "ietf-netconf-acm:nacm"
# libyang nests deeper than Python does, so the agent leaves this module out.
EXOTIC = f"""module exotic {{ yang-version 1.1; namespace "urn:example:exotic"; prefix e;
    import sensors {{ prefix s; }} {"container c { presence p;" * 495 + "}" * 495}
    leaf own {{ type string; }}
    augment "/s:sensors" {{ leaf beside {{ type string; }} }}
    augment "/s:sensors/s:sensor" {{ leaf odd {{ type string; }} }} }}"""
SENSORS = '<sensors xmlns="urn:example:sensors" nc:operation="{}">{}</sensors>'


@pytest.fixture(scope="module")
def shared_router(prepared_repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("router")
    subprocess.run(["cp", "--archive", prepared_repository, folder], check=True)
    with contextlib.closing(Repository(folder)) as repository:
        repository.install(sensors.module())
        repository.install(EXOTIC)
        with contextlib.closing(Router(folder, repository)) as started:
            started.agent.wait_for_log("module exotic cannot be subscribed to")
            yield started


@pytest.fixture
def router(shared_router):
    yield shared_router
    shared_router.reset()
    for module in ("sensors", "exotic"):
        shared_router.repository.replace(module, {})


def augmented(place="roof", odd="1"):
    sensor = {"name": "a", "place": place, "exotic:odd": odd}
    return {"sensors:sensors": {"sensor": [sensor], "exotic:beside": "2"}}


def stored(router, datastore="running"):
    return router.repository.get("/sensors:*", datastore)


def test_a_copy_from_startup_keeps_what_a_left_out_module_added(router):
    client = router.connect()
    router.repository.edit(augmented())
    client.manager.copy_config("running", "startup")
    assert stored(router, "startup") == augmented()
    router.repository.edit(augmented("yard"))
    client.manager.copy_config("startup", "running")
    assert stored(router) == augmented()


@pytest.mark.parametrize("edit", [augmented("yard", "changed"), {"exotic:own": "new"}])
def test_a_copy_that_cannot_be_whole_is_refused(router, edit):
    client = router.connect()
    router.repository.edit(augmented())
    client.manager.copy_config("running", "startup")
    router.repository.edit(edit)
    before = stored(router)
    error = client.refusal(client.manager.copy_config, "startup", "running")
    assert "cannot read (exotic:" in text(error, "error-message")
    assert stored(router) == before


def test_an_edit_keeps_it_or_is_refused(router):
    client = router.connect()
    router.repository.edit(augmented())
    client.edit(SENSORS.format("replace", "<sensor><name>a</name><place>yard</place></sensor>"))
    assert stored(router) == augmented("yard")
    for removal in (
        SENSORS.format("delete", ""),
        SENSORS.format("merge", '<sensor nc:operation="delete"><name>a</name></sensor>'),
    ):
        assert "exotic:odd" in text(client.refusal(client.edit, removal), "error-message")
    assert stored(router) == augmented("yard")


def test_sysrepo_names_the_user_who_logged_in(router):
    daemon, operator = router.repository.daemon(), router.connect("operator")
    daemon.audit()
    operator.edit(filter_xml("first"))
    with operator.manager.locked("running"):
        operator.edit(filter_xml("second"))
    operator.manager.copy_config("running", "startup")
    eventually(lambda: len(daemon.audited()) == 3)
    assert daemon.audited() == [["operator", name] for name in ("running", "running", "startup")]
    daemon.exit()


def test_a_rule_is_in_force_when_its_editor_returns(router):
    viewer, daemon = router.raw("viewer"), router.repository.daemon()
    router.edit(viewer_rule("<module-name>ietf-netconf-acm</module-name><action>permit</action>"))
    action = f"/{NACM}/rule-list[name='viewers']/rule[name='r']/action"
    request = operation("nc:get-config", "<nc:source><nc:running/></nc:source>")
    for verdict, users in [("deny", []), ("permit", ["operator", "viewer"])] * 10:
        daemon.configure(action, verdict)
        assert texts(viewer.ask(request), "user-name") == users
    daemon.exit()


def test_the_agents_operational_datastore_has_the_access_rules(router):
    source = "<ncds:datastore>ds:operational</ncds:datastore>"
    selection = f'<ncds:subtree-filter><nacm xmlns="{NS["nacm"]}"/></ncds:subtree-filter>'
    reply = router.ask(operation("ncds:get-data", source + selection))
    assert texts(reply, "group/user-name") == ["operator", "viewer"]
    assert text(reply, "read-default") == "permit"


def test_a_key_with_both_kinds_of_quote_is_refused_only_where_sysrepo_would_abort(router):
    def sensor(name, place):
        content = f"<sensor><name>{name}</name><place>{place}</place></sensor>"
        return SENSORS.format("merge", content)

    client, daemon, rack = router.connect(), router.repository.daemon(), "Bob's 19\" rack"
    save = client.manager.copy_config
    client.edit(sensor(rack, "roof"))
    daemon.audit()
    client.edit(sensor("plain", "roof"))
    for call in (client.edit, sensor(rack, "yard")), (save, "running", "startup"):
        assert "in its key" in text(client.refusal(*call), "error-message")
    daemon.exit()
    client.edit(sensor(rack, "yard"))
    assert stored(router) == sensors.sensors(**{rack: "yard", "plain": "roof"})

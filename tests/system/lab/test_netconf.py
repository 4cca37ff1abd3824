"""The agent's NETCONF port on sysrepo: the embedded mode's scenarios, and what is new here."""

import contextlib
import subprocess

import pytest
from lxml import etree

from support import netns
from support.netconf import (
    FILTERS,
    NS,
    Router,
    classic_request,
    configured_xml,
    filter_xml,
    identity,
    lite_request,
    name_of,
    on_change,
    operation,
    periodic,
    pin,
    text,
    texts,
    versions,
)
from support.repository import Repository, eventually
from system.netconf.test_classic import *  # noqa: F403
from system.netconf.test_extensions import *  # noqa: F403
from system.netconf.test_extensions import EXCLUDE, LITE_EXCLUDE, LITE_FILTERS
from system.netconf.test_hidden_data import (  # noqa: F401
    test_a_broken_reference_names_no_hidden_entry,
    test_a_configured_subscription_cannot_be_given_a_hidden_filter,
    test_a_fault_in_readable_data_is_still_explained,
    test_a_guess_at_a_hidden_port_gets_one_answer,
    test_no_hidden_name_is_suggested,
)
from system.netconf.test_lite import *  # noqa: F403
from system.netconf.test_operations import *  # noqa: F403
from system.netconf.test_replies import *  # noqa: F403
from ypbridge.model.schema.library import bundled_file, bundled_folders, proto_folder
from ypbridge.model.schema.modules import PRIVATE_MODULES, SHARED_MODULES

LAMP = """module lamp { yang-version 1.1; namespace "urn:example:lamp"; prefix l;
    import ietf-yang-semver { prefix ys; }
    revision %s { ys:version %s; }
    container lamp { leaf colour { type string; } } }"""


@pytest.fixture(scope="module")
def shared_router(prepared_repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("router")
    subprocess.run(["cp", "--archive", prepared_repository, folder], check=True)
    with (
        contextlib.closing(Repository(folder)) as repository,
        contextlib.closing(Router(folder, repository)) as started,
    ):
        yield started


@pytest.fixture
def router(shared_router):
    yield shared_router
    shared_router.reset()


def through_sysrepo(router, name):
    entry = {"name": name, "path": "/ietf-interfaces:interfaces"}
    document = {"ietf-yp-lite-config:datastore-telemetry": {"filters": {"filter": [entry]}}}
    return router.repository.edit(document, check=False)


def test_edits_through_sysrepo_are_never_the_subscribers_own(router):
    classic, lite = router.connect("root"), router.connect("root")
    classic.establish(classic_request(on_change(EXCLUDE), FILTERS, "running"))
    classic.edit(filter_xml("classic"))
    through_sysrepo(router, "first")
    assert texts(classic.next(), "value/filter/name") == ["first"]
    lite.establish(lite_request("quiet", LITE_EXCLUDE, LITE_FILTERS))
    lite.edit(filter_xml("lite"))
    through_sysrepo(router, "second")
    assert texts(lite.until("update"), "filter/name") == ["second"]
    assert len(texts(router.get(FILTERS), "filter")) == 4


def test_a_lock_keeps_sysrepos_other_users_out(router):
    client = router.connect()
    client.manager.lock("running")
    assert through_sysrepo(router, "a").returncode != 0
    client.manager.close_session()
    assert through_sysrepo(router, "a").returncode == 0


def test_sysrepo_lists_and_kills_a_dynamic_subscription_but_establishes_none(router):
    client, repository = router.connect(), router.repository
    id = client.establish(lite_request(more=pin("ext", "ietf-interfaces")))
    top = "ietf-yp-lite-config:datastore-telemetry"
    (entry,) = repository.get(f"/{top}")[top]["subscriptions"]["subscription"]
    assert (entry["name"], entry["id"]) == ("links", int(id))
    refused = repository.rpc(lite_request("other"), check=False)
    assert f"port {router.port}" in refused.stderr
    repository.rpc({"ietf-yp-lite:kill-subscription": {"name": "links"}})
    assert identity(client.until("subscription-terminated")) == "ypbridge-lite:killed"


def test_the_private_modules_configuration_is_refused(router):
    client = router.connect()
    named = "<yp:selection-filter><yp:filter-id>f</yp:filter-id></yp:selection-filter>"
    pinned = configured_xml(9).replace("<target>", pin("ext", "ietf-interfaces") + "<target>")
    for content in (f"<sn:filters>{named}</sn:filters>{filter_xml('a')}", pinned):
        error = client.refusal(client.edit, content)
        assert text(error, "error-tag") == "operation-not-supported"
        assert "sysrepo cannot store" in text(error, "error-message")
    assert len(client.get("/cfg:datastore-telemetry")) == 0


def test_a_module_upgrade_ends_the_subscriptions_whose_pins_it_breaks(repository, tmp_path):
    def install(revision, version, option="--update"):
        (tmp_path / "lamp.yang").write_text(LAMP % (revision, version))
        folder = proto_folder() / "yang"
        repository.run("sysrepoctl", option, tmp_path / "lamp.yang", "--search-dirs", folder)

    install("2026-01-01", "1.0.0", "--install")
    with contextlib.closing(Router(tmp_path, repository)) as router:
        exact, compatible, lite = (router.connect() for _ in range(3))
        for client, leaves in (
            (exact, {"revision": "2026-01-01"}),
            (compatible, {"version": "1.0.0"}),
        ):
            trigger = on_change() + pin("ypr", "lamp", **leaves)
            client.establish(classic_request(trigger, "/lamp:lamp", "running"))
        lite.establish(lite_request(more=pin("ext", "lamp", version="1.0.0")))
        started = lite.next()
        assert versions(started)["lamp"] == ("2026-01-01", "1.0.0")

        install("2026-02-01", "1.1.0")
        assert identity(exact.next()) == "ypbridge-lite-extensions:revision-unsupported"
        modified = compatible.next()
        assert versions(modified) == {"lamp": ("2026-02-01", "1.1.0")}
        content_ids = (text(each, "yang-library-content-id") for each in (started, modified))
        assert len(set(content_ids)) == 2
        repository.edit({"lamp:lamp": {"colour": "red"}})
        assert text(compatible.next(), "colour") == "red"
        netns.ip("link set lo alias still-here")
        lite.until(lambda update: texts(update, "description") == ["still-here"])
        netns.ip("link", "set", "lo", "alias", "")

        install("2026-03-01", "2.0.0")
        for client in (compatible, lite):
            ended = client.until("subscription-terminated")
            assert identity(ended) == "ypbridge-lite-extensions:version-unsupported"
        eventually(lambda: not texts(router.get("/sn:subscriptions"), "id"))


def test_yanglint_accepts_every_kind_of_notification_and_the_state(router, receiver, tmp_path):
    def objection(kind, elements, *more):
        (tmp_path / "it.xml").write_bytes(b"".join(map(etree.tostring, elements)))
        modules = SHARED_MODULES | PRIVATE_MODULES
        del modules["ietf-datastores"], modules["ietf-yang-library"]
        command = ["yanglint", "--type", kind, "-D", "-y", *more]
        command += [f"--path={each}" for each in bundled_folders()]
        command += [f"--features={name}:{','.join(on)}" for name, on in modules.items()]
        command += [*map(bundled_file, modules), tmp_path / "it.xml"]
        done = subprocess.run(command, capture_output=True, text=True)
        return done.stderr if done.returncode else ""

    client = router.connect()
    library = client.get("/lib:yang-library | /lib:modules-state")
    (tmp_path / "library.xml").write_bytes(b"".join(map(etree.tostring, library)))
    config = configured_xml(receiver.port, "configured").replace("ypl:json", "ypl:xml")
    client.edit(config.replace("</receiver>", "<tr:format>rfc8641</tr:format></receiver>"))
    messages = [etree.fromstring(receiver.payload()[1])[-1]]
    id = client.establish(classic_request(on_change(sync=True) + pin("ypr", "ietf-ip")))
    client.establish(lite_request(more=pin("ext", "ietf-ip")))
    messages += [client.until("push-update"), client.until("subscription-started")]
    netns.add_veth("eth0")
    messages.append(client.until("push-change-update"))
    client.modify(id, periodic(100_000))
    messages += [client.until("subscription-modified"), client.until("push-update")]
    state = "/sn:subscriptions | /ncm:netconf-state | /cfg:datastore-telemetry"
    capabilities = "/sysc:system-capabilities/ietf-notification-capabilities:*"
    tops = client.get(f"{state} | {capabilities}")
    assert len(tops) == 4 and objection("get", tops) == ""
    client.rpc(operation("sn:kill-subscription", f"<sn:id>{id}</sn:id>"))
    messages.append(client.until("subscription-terminated"))
    for message in messages:
        assert objection("notif", [message], "-O", tmp_path / "library.xml") == "", name_of(message)
    assert objection("get", messages[-2].find("yp:datastore-contents", NS)) == ""
    messages[-1][-1].text += "x"
    assert objection("notif", messages[-1:]) != ""


def test_the_port_describes_itself_where_netopeer2s_modules_are_installed(repository, tmp_path):
    folders = ":".join(map(str, bundled_folders()))
    for module, features in (
        ("ietf-netconf-monitoring", ()),
        ("ietf-subscribed-notifications", ("replay", "subtree", "xpath", "encode-xml")),
        ("ietf-yang-push", ("on-change",)),
    ):
        enabled = [f"--enable-feature={feature}" for feature in features]
        repository.run("sysrepoctl", "-i", bundled_file(module), *enabled, "-s", folders)
    repository.run("sysrepoctl", "--change", "ietf-netconf", "--enable-feature", "candidate")
    with contextlib.closing(Router(tmp_path, repository)) as router:
        client = router.connect()
        assert not {"candidate", "replay"} & set(texts(client.get("/lib:yang-library"), "feature"))
        id = client.establish(classic_request(periodic(100_000)))
        assert texts(client.next(), "interface/name") == ["lo"]
        assert texts(client.get("/sn:subscriptions"), "subscription/id") == [id]

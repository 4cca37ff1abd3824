"""What each front gives a user, beside what sysrepo's own NACM gives that user.

libyang reads every answer, so a value may have any spelling that is valid.
"""

import contextlib
import json
import ssl
import subprocess
from types import SimpleNamespace

import grpc
import pytest
from lxml import etree

from support import gnmi, netconf, netns
from support.agent import Agent, subscription, telemetry, udp_receiver
from support.ietf_router import (
    CONFIGURATION,
    HASH,
    INTERFACES,
    RULES,
    STATE,
    TOPS,
    USERS,
    install_all,
)
from support.netconf import PASSWORD, classic_request, lite_request, on_change, operation
from support.repository import Repository
from support.witness import ask
from ypbridge.auth.state import StateDir
from ypbridge.auth.users import Users

XPATH = " | ".join(f"/{top}" for top in TOPS)
MODULES = {top.partition(":")[0] for top in TOPS}
DECLARED = {module: f"urn:ietf:params:xml:ns:yang:{module}" for module in MODULES}


@pytest.fixture(scope="module")
def lab(prepared_repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("ietf")
    subprocess.run(["cp", "--archive", prepared_repository, folder], check=True)
    with contextlib.closing(Repository(folder)) as repository:
        installed = install_all(repository)
        repository.edit(CONFIGURATION | INTERFACES | RULES)
        daemon = repository.daemon()
        for module in MODULES:
            daemon.watch(module, "running")
        daemon.push(STATE)
        state = StateDir(folder / "state")
        state.open()
        for user in USERS:
            Users(state).add(user, PASSWORD)
        ports = {"netconf": netns.free_port(), "gnmi": netns.free_port()}
        flags = [f"--{front}=127.0.0.1:{port}" for front, port in ports.items()]
        with Agent(folder, "--sysrepo", *flags, env=repository.env) as agent:
            yield SimpleNamespace(
                repository=repository,
                agent=agent,
                installed=installed,
                expected=ask(repository, "readable", USERS, XPATH),
                trust=ssl.get_server_certificate(("127.0.0.1", ports["gnmi"])).encode(),
                **ports,
            )


def facts(value, place=""):
    """Each leaf's path and value."""
    if isinstance(value, dict):
        return {fact for name in value for fact in facts(value[name], f"{place}/{name}")}
    if isinstance(value, list):
        return {fact for entry in value for fact in facts(entry, place + keys(place, entry))}
    return {f"{place} = {value}"}


def keys(place, entry):
    names = ["name", "index", "key-id", "site-id", "destination-prefix"]
    names += ["type"] * place.endswith("-protocol")
    return str([entry[n] for n in names if n in entry]) if isinstance(entry, dict) else ""


def read_by_libyang(lab, answers):
    """The facts in each answer, which is a list of documents."""
    documents = iter(ask(lab.repository, "reread", [d for parts in answers for d in parts]))
    return [set().union(*(facts(next(documents)) for _ in parts)) for parts in answers]


def check(lab, user, answers):
    for (front, datastore), found in zip(
        answers, read_by_libyang(lab, answers.values()), strict=True
    ):
        expected = facts(lab.expected[user][datastore])
        assert found == expected, f"{front} of {datastore}"


def content(element):
    return [etree.tostring(child).decode() for child in element]


def classic(client, datastore):
    client.establish(classic_request(on_change(sync=True), XPATH, datastore))
    return content(client.until("push-update").find("{*}datastore-contents"))


def lite(client, datastore):
    target = f"<datastore>ds:{datastore}</datastore><xpath>{XPATH}</xpath>"
    client.establish(lite_request(datastore, "<on-change/>", target))
    documents = []
    while True:
        update = client.until("update")
        prefix = update.findtext("{*}path-prefix") or ""
        for data in update.iterfind("{*}updates/{*}data"):
            documents += [rooted(prefix, part) for part in content(data)]
        if update.find("{*}complete") is not None:
            return documents


def rooted(prefix, xml):
    for step in reversed([step for step in prefix.split("/") if step]):
        module, _, name = step.rpartition(":")
        declared = f' xmlns="{DECLARED[module]}"' if module else ""
        xml = f"<{name}{declared}>{xml}</{name}>"
    return xml


def as_documents(notifications):
    """Each update of gNMI as a document of its own."""
    documents = []
    for notification in notifications:
        for update in notification.update:
            value = gnmi.value(update.val)
            for step in reversed([*notification.prefix.elem, *update.path.elem]):
                value = {step.name: [dict(step.key) | value] if step.key else value}
            documents.append(json.dumps(value))
    return documents


def test_the_samples_tell_the_users_apart(lab):
    seen = {user: facts(lab.expected[user]["operational"]) for user in USERS}
    secrets = {user: sum("= secret-" in fact for fact in seen[user]) for user in USERS}
    assert secrets == {"operator": 6, "viewer": 1, "auditor": 3, "guest": 0}
    assert all(seen[user] < seen["operator"] for user in USERS[1:])


def test_every_module_is_served(lab):
    with gnmi.Client(lab.gnmi, lab.trust, ("guest", PASSWORD)) as client:
        served = {model.name for model in client.capabilities().supported_models}
    assert len(lab.installed) > 40
    assert set(lab.installed) - served == set()


@pytest.mark.parametrize("user", USERS)
def test_netconf_gives_what_sysrepo_gives(lab, user):
    with contextlib.closing(netconf.Client(lab.netconf, user)) as client:
        selected = "xpath", (DECLARED, XPATH)
        answers = {
            ("get", "operational"): content(client.manager.get(selected).data_ele),
            ("get-config", "running"): content(
                client.manager.get_config("running", selected).data_ele
            ),
        }
        for datastore in ("running", "operational"):
            arguments = f"<ncds:datastore>ds:{datastore}</ncds:datastore>"
            arguments += f"<ncds:xpath-filter>{XPATH}</ncds:xpath-filter>"
            reply = client.rpc(operation("ncds:get-data", arguments))
            answers["get-data", datastore] = content(reply[0])
            answers["RFC 8641", datastore] = classic(client, datastore)
            answers["Lite", datastore] = lite(client, datastore)
    check(lab, user, answers)


@pytest.mark.parametrize("user", USERS)
def test_gnmi_gives_what_sysrepo_gives(lab, user):
    paths = [f"/{top}" for top in TOPS]
    with gnmi.Client(lab.gnmi, lab.trust, (user, PASSWORD)) as client:
        got = []
        for path in paths:
            try:
                got += client.get_response(path).notification
            except grpc.RpcError as error:
                assert error.code().name == "NOT_FOUND"
        stream = client.subscribe(*paths, encoding="JSON_IETF")
        stream.sync()
        answers = {
            ("Get", "operational"): as_documents(got),
            ("Subscribe", "operational"): as_documents(r.update for r in stream.responses),
        }
    check(lab, user, answers)


def test_a_set_does_not_confirm_a_guessed_community(lab):
    path = "/ietf-snmp:snmp/community[index=text]/text-name"
    with gnmi.Client(lab.gnmi, lab.trust, ("guest", PASSWORD)) as client:
        right, wrong = (
            gnmi.refusal(client.set, update_={path: guess}) for guess in ("secret-community", "x")
        )
    assert right == wrong and right[0] == "PERMISSION_DENIED"


def test_a_refusal_does_not_quote_a_hidden_module_that_refers_to_the_edit(lab):
    messages = {}
    for user in ("operator", "auditor"):
        with gnmi.Client(lab.gnmi, lab.trust, (user, PASSWORD)) as client:
            _, messages[user] = gnmi.refusal(client.set, delete=[f"{gnmi.IETF}[name=uplink]"])
    assert "attachment-points" in messages["operator"]
    assert "attachment-points" not in messages["auditor"]


def test_a_configured_subscription_gets_no_secret_and_no_hash(lab, receiver):
    target = {"datastore": "ietf-datastores:running", "xpath": XPATH}
    lab.repository.edit(telemetry([udp_receiver(receiver.port)], [subscription("all", target)]))
    receiver.until(lambda message: message.complete)
    sent = json.dumps([message.updates for message in receiver.messages])
    assert '"viewer"' in sent and '"spare"' in sent
    assert HASH not in sent and "secret" not in sent


def test_insecure_gnmi_gets_no_secret_and_no_hash(repository, start_lab_agent):
    install_all(repository)
    repository.edit(CONFIGURATION | INTERFACES)
    port = netns.free_port()
    start_lab_agent("--gnmi", f"127.0.0.1:{port}", "--insecure")
    with gnmi.Client(port) as client:
        sent = json.dumps(client.get("/ietf-snmp:snmp", "/ietf-system:system"))
    assert "viewer" in sent and "spare" in sent
    assert HASH not in sent and "secret" not in sent

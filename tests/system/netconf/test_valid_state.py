"""yanglint and pyang as judges of the modules that the agent serves, and of its own state."""

import subprocess
import sys
from pathlib import Path

import pytest
from lxml import etree

from support.lite import UdpReceiver
from support.netconf import (
    NS,
    classic_request,
    configured_xml,
    filter_xml,
    lite_request,
    on_change,
    periodic,
    text,
    texts,
)

RECEIVERS = "/cfg:datastore-telemetry/cfg:receivers"


def download(client, folder):
    """The arguments with which either tool loads just what the agent says that it implements."""
    library = client.get("/lib:modules-state")
    arguments, files = ["-p", folder], []
    for module in library.iterfind("lib:modules-state/lib:module", NS):
        name = module.findtext("lib:name", namespaces=NS)
        file = folder / f"{name}.yang"
        file.write_text(client.manager.get_schema(name).data)
        if text(module, "conformance-type") == "implement":
            arguments += ["-F", f"{name}:{','.join(texts(module, 'feature'))}"]
            files.append(file)
    return [*arguments, *files]


def complaints(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    return done.stderr if done.returncode else ""


@pytest.mark.parametrize("tool", [["yanglint", "-D"], [Path(sys.executable).with_name("pyang")]])
def test_the_modules_load(router, tmp_path, tool):
    arguments = download(router.connect(), tmp_path)
    assert tmp_path / "ypbridge-netconf-deviations.yang" in arguments
    assert complaints(*tool, *arguments) == ""


def test_all_operational_data_is_valid(router, tmp_path):
    client = router.connect()
    arguments = download(client, tmp_path)
    with UdpReceiver() as receiver:
        client.edit(filter_xml("f"))
        client.edit(configured_xml(receiver.port, "configured"))
        client.establish(lite_request("by-path"))
        client.establish(lite_request("by-name", target="<cfg:filter-ref>f</cfg:filter-ref>"))
        client.establish(classic_request(on_change()))
        client.establish(classic_request(periodic(1000)))
        state = client.rpc(
            f'<get-data xmlns="{NS["ncds"]}" xmlns:ds="{NS["ds"]}">'
            "<datastore>ds:operational</datastore></get-data>"
        )[0]
    assert len(texts(state, "subscriptions/subscription/id")) == 5
    file = tmp_path / "state.xml"
    file.write_bytes(b"".join(etree.tostring(top) for top in state))
    assert complaints("yanglint", "-D", "-t", "data", *arguments, file) == ""


def test_a_session_is_a_receiver_while_it_has_a_subscription(router):
    client = router.connect()
    client.establish(lite_request("one"))
    session = f"netconf-session-{client.manager.session_id}"
    assert texts(router.get(RECEIVERS), "name") == [session]
    client.rpc(f'<delete-subscription xmlns="{NS["ypl"]}"><name>one</name></delete-subscription>')
    assert texts(router.get(RECEIVERS), "name") == []

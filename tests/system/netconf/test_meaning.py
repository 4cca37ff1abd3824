"""What a client writes means the same afterwards, and `ok` means that it was done."""

import json
import select

import pytest

from support import netns
from support.agent import INTERFACES, Agent, subscription, telemetry, udp_receiver, ypbridge
from support.lite import UdpReceiver
from support.netconf import LINKS, NS, operation, telemetry_xml, text, texts

IANA = "urn:ietf:params:xml:ns:yang:iana-if-type"
IP = "urn:ietf:params:xml:ns:yang:ietf-ip"
LOOPBACK = f'<if:type xmlns:t="{IANA}">t:softwareLoopback</if:type>'


def interface(content):
    return f"<if:interfaces><if:interface>{content}</if:interface></if:interfaces>"


def copy(client, source, target):
    ends = f"<nc:target><nc:{target}/></nc:target><nc:source><nc:{source}/></nc:source>"
    client.rpc(operation("nc:copy-config", ends))


@pytest.fixture
def with_file(router):
    """Reloads the agent with a file's content, and gives the outcome and a session."""
    client = router.connect("root")
    yield lambda content: (router.agent.reload(content), client)
    router.agent.reload({})


@pytest.mark.parametrize(
    ("test", "names"),
    [
        ("derived-from-or-self(if:type,'t:softwareLoopback')", ["lo"]),
        ("if:type='t:softwareLoopback'", ["lo"]),
        ("if:name='lo' and if:description='t:softwareLoopback'", ["lo"]),
        ("if:description='iana-if-type:softwareLoopback'", []),
    ],
)
def test_a_declared_prefix_counts_in_an_identity_and_not_in_text(router, test, names):
    client = router.connect()
    description = "<if:description>t:softwareLoopback</if:description>"
    client.edit(interface(f"<if:name>lo</if:name>{LOOPBACK}{description}"))
    found = client.manager.get(("xpath", (NS | {"t": IANA}, f"{LINKS}[{test}]/if:name")))
    assert texts(found.data_ele, "interface/name") == names


def test_a_filter_finds_an_address_in_any_spelling(router):
    netns.add_veth("eth0")
    netns.ip("address", "add", "2001:db8::a/64", "dev", "eth0", "nodad")
    client = router.connect()
    wanted = interface(f'<ipv6 xmlns="{IP}"><address><ip>2001:DB8::A</ip></address></ipv6>')
    reply = client.rpc(operation("nc:get", f"<nc:filter>{wanted}</nc:filter>"))
    assert texts(reply, "address/ip") == ["2001:db8::a"]


def test_a_filter_that_climbs_out_of_an_augment_is_saved_as_xml(router, with_file):
    xpath = f"{INTERFACES}/ietf-ip:ipv4[../name='eth0']/mtu"
    entry = f"<filters><filter><name>f</name><xpath>{xpath}</xpath></filter></filters>"
    _, client = with_file(telemetry_xml(entry))
    copy(client, "running", "startup")
    assert "[../ietf-interfaces:name='eth0']/ietf-ip:mtu" in router.agent.config_file.read_text()
    assert ypbridge("check", router.agent.config_file).returncode == 0


@pytest.mark.parametrize(
    "setting",
    [
        "<if:enabled>false</if:enabled>",
        "<if:link-up-down-trap-enable>enabled</if:link-up-down-trap-enable>",
        f'<ipv4 xmlns="{IP}"/>',
        f'<ipv6 xmlns="{IP}"><mtu>1280</mtu></ipv6>',
    ],
)
def test_a_setting_that_would_have_no_effect_is_refused(router, setting):
    client = router.connect()
    error = client.refusal(client.edit, interface(f"<if:name>lo</if:name>{LOOPBACK}{setting}"))
    assert text(error, "error-tag") == "operation-not-supported"
    assert "does not configure the router" in text(error, "error-message")


def test_a_stored_setting_loads_with_a_warning_and_blocks_no_edit(router, with_file):
    addresses = [
        {"ip": ip, "prefix-length": n} for ip, n in (("2001:DB8::A", 64), ("2001:db8::a", 48))
    ]
    entry = {"name": "lo", "type": "other", "enabled": False, "ipv6": {"address": addresses}}
    since = len(router.agent.lines)
    outcome, client = with_file({"ietf-interfaces:interfaces": {"interface": [entry]}})
    assert "not reloaded" not in outcome
    assert "/enabled and 5 more have no effect" in router.agent.wait_for_log("no effect", since)
    checked = ypbridge("check", router.agent.config_file)
    assert (checked.returncode, "no effect" in checked.stderr) == (0, True)
    copy(client, "startup", "running")
    client.edit(interface("<if:name>lo</if:name><if:description>d</if:description>"))
    client.edit(interface('<if:name>lo</if:name><if:enabled nc:operation="delete"/>'))
    running = client.manager.get_config("running").data_ele
    assert (texts(running, "enabled"), texts(running, "prefix-length")) == ([], ["48", "64"])


def test_insert_is_refused_where_there_is_no_order(router):
    client = router.connect()
    first = 'xmlns:y="urn:ietf:params:xml:ns:yang:1" y:insert="first"'
    content = f"<if:name>lo</if:name>{LOOPBACK}<if:description {first}>d</if:description>"
    assert text(client.refusal(client.edit, interface(content)), "error-tag") == "unknown-attribute"


@pytest.mark.parametrize("address", ["127.0.0.010", "127.0.8", "0x7f.8", "2130706440"])
def test_a_receiver_whose_address_can_be_misread_is_refused(router, address):
    client = router.connect()
    where = f"<tr:remote-address>{address}</tr:remote-address><tr:remote-port>9</tr:remote-port>"
    entry = "<name>r</name><encoding>ypl:json</encoding>"
    entry += f"<tr:udp-notif-receiver>{where}</tr:udp-notif-receiver>"
    edit = telemetry_xml(f"<receivers><receiver>{entry}</receiver></receivers>")
    assert "no leading zeros" in text(client.refusal(client.edit, edit), "error-message")


def test_such_a_receiver_in_a_stored_file_loads_and_gets_no_data(tmp_path, receiver):
    with UdpReceiver(address="127.0.0.8") as misread:
        receivers = [udp_receiver(misread.port, "bad", address="127.0.0.010")]
        receivers.append(udp_receiver(receiver.port))
        subscriptions = [subscription("alone", period=10, to=["bad"])]
        subscriptions.append(subscription(period=10, to=["bad", "noc"]))
        with Agent(tmp_path, config=telemetry(receivers, subscriptions)) as agent:
            for _ in range(3):
                receiver.until("periodic")
            assert "no leading zeros" in json.dumps(agent.status())
        assert select.select([misread.socket], [], [], 0)[0] == []
    checked = ypbridge("check", agent.config_file)
    assert (checked.returncode, "no leading zeros" in checked.stderr) == (1, True)

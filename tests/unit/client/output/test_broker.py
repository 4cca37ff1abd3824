"""The IETF's key and topic for each kind of notification."""

import json

import pytest

from support.captures import envelope
from ypbridge.client.decode.message import Address, Message
from ypbridge.client.output.broker import BrokerFormat

IF = "/ietf-interfaces:interfaces/interface"
LINKS = [{"name": name, "ietf-ip:ipv4": {"mtu": 1500}} for name in ("eth1", "Bob's")]
BOTH = f"""{IF}[name="Bob's"]{{0}} | {IF}[name='eth1']{{0}}"""
PREFIX = {"path_prefix": "/ietf-interfaces:interfaces"}
LITE = envelope(1, **PREFIX, updates=[{"target-path": "interface", "data": {"interface": LINKS}}])
DELETE = envelope(1, **PREFIX, updates=[{"target-path": "interface[name='eth1']"}])
PUSH = envelope(1, "push-update", datastore_contents={IF[1:-10]: {"interface": LINKS}})
EDIT = {"operation": "replace", "target": f"{IF}=a%2F1/enabled", "value": {"enabled": True}}
PATCH = envelope(1, "push-change-update", datastore_changes={"yang-patch": {"edit": [EDIT]}})
MTU, TOPIC = "/ietf-ip:ipv4/mtu", "if-interfaces-interface"


def last_of(path, body, prefix=""):
    started = [envelope(0, "subscription-started", target={"path": path})] if path else []
    broker = BrokerFormat(prefix, "other", print)
    for each in (*started, body):
        message = Message("udp-notif", Address("::1", 1), 0, "json", json.dumps(each).encode(), 0)
        records = list(broker.records(message))
    return [(record.topic, record.key) for record in records]


@pytest.mark.parametrize(
    ("path", "body", "topic", "instances"),
    [
        (IF, LITE, TOPIC, BOTH.format("")),
        (None, LITE, TOPIC, BOTH.format("")),
        ("/interfaces/interface", PUSH, TOPIC, BOTH.format("")),
        (None, PUSH, TOPIC, BOTH.format("")),
        (f"{IF}[name=r'[a|b].*']{MTU}", LITE, f"{TOPIC}-ip-ipv4-mtu", BOTH.format(MTU)),
        (
            "/if:interfaces/if:interface/ip:ipv4/ip:mtu",
            PUSH,
            f"{TOPIC}-ip-ipv4-mtu",
            BOTH.format(MTU),
        ),
        (IF + MTU, DELETE, f"{TOPIC}-ip-ipv4-mtu", f"{IF}[name='eth1']{MTU}"),
        (IF, PATCH, TOPIC, f"{IF}[name='a/1']"),
        (IF, envelope(1, "subscription-terminated"), TOPIC, IF),
        (None, envelope(1, "subscription-terminated"), "other", ""),
    ],
)
def test_the_topic_is_the_schema_path_and_the_key_its_instances(path, body, topic, instances):
    assert last_of(path, body) == [(topic, f"router\n1\n{instances}")]


def test_an_overlong_topic_is_cut_at_a_hyphen_and_hashed():
    paths = (f"/ex:top{'/container' * 30}/{leaf}" for leaf in "ab")
    one, other = (last_of(path, envelope(1), "noc")[0][0] for path in paths)
    assert one != other and len(one) <= 249
    assert one.startswith("noc-ex-top-") and one[:-8].endswith("-container-")

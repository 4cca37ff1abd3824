"""The routers, logins and subscriptions that are read from a collector's file."""

import pytest

from ypbridge.client.plan.targets import read_targets
from ypbridge.model.errors import YpbridgeError

GNMIC = """
username: operator
password: ${SECRET}
port: 6030
tls-ca: ca.pem
encoding: JSON_IETF
targets:
  192.0.2.1:
  "[2001:db8::1]:57400": {insecure: true, subscriptions: [links]}
  leaf: {address: "192.0.2.3:1,192.0.2.4:1", password: pa$$word, skip-verify: true}
subscriptions:
  counters: {paths: [/a], stream-mode: sample, sample-interval: 2s}
  links: {prefix: "openconfig:/b", paths: [c], stream-mode: on-change}
"""
TELEGRAF = """
[[inputs.gnmi]]
  addresses = ["192.0.2.1:6030", "192.0.2.2:6030"]
  username = "${LOGIN:-viewer}"
  password = "$SECRET"
  tls_ca = "ca.pem"
  [[inputs.gnmi.subscription]]
    path = "/a"
    subscription_mode = "on_change"
[[inputs.gnmi]]
  addresses = ["192.0.2.2:6030", "192.0.2.3:6030"]
  [[inputs.gnmi.subscription]]
    path = "/b"
    subscription_mode = "sample"
"""


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setenv("SECRET", "sesame")
    (tmp_path / "ca.pem").touch()

    def read(text, **options):
        (tmp_path / "file").write_text(text)
        return read_targets(tmp_path / "file", **options)

    return read


def summary(target):
    login, paths = target.security, " ".join(str(each.written) for each in target.wanted)
    tls = "none" if login.insecure else login.ca.name if login.verify else "unchecked"
    return target.name, str(target.address), login.username, login.password, tls, paths


def test_a_gnmic_target_inherits_what_it_does_not_state(read):
    six = "[2001:db8::1]:57400"
    assert list(map(summary, read(GNMIC))) == [
        ("192.0.2.1", "192.0.2.1:6030", "operator", "sesame", "ca.pem", "/a openconfig:/b/c"),
        (six, six, "operator", "sesame", "none", "openconfig:/b/c"),
        ("leaf", "192.0.2.3:1", "operator", "pa$$word", "unchecked", "/a openconfig:/b/c"),
    ]
    assert read(GNMIC)[0].encoding == "json_ietf"


def test_a_router_in_two_telegraf_inputs_is_one_target(read):
    assert [summary(target)[1:] for target in read(TELEGRAF)] == [
        ("192.0.2.1:6030", "viewer", "sesame", "ca.pem", "/a"),
        ("192.0.2.2:6030", "viewer", "sesame", "ca.pem", "/a /b"),
        ("192.0.2.3:6030", None, None, "none", "/b"),
    ]


def test_targets_may_come_from_gnmics_file_loader(read, tmp_path):
    (tmp_path / "more.yaml").write_text("192.0.2.8:\n")
    text = "loader: {type: file, path: more.yaml}\nsubscriptions: {a: {paths: [/a]}}"
    assert [str(target.address) for target in read(text)] == ["192.0.2.8:57400"]


@pytest.mark.parametrize(
    ("old", "new", "given", "cause"),
    [
        ("SECRET", "UNSET", "password", r"target 192.0.2.1: password needs \$UNSET"),
        ("ca.pem", "absent.pem", "ca", "tls-ca names absent.pem, which is not a file"),
    ],
)
def test_what_is_missing_is_named_unless_an_option_gives_it(read, old, new, given, cause):
    with pytest.raises(YpbridgeError, match=cause):
        read(GNMIC.replace(old, new))
    assert len(read(GNMIC.replace(old, new), given=[given])) == 3

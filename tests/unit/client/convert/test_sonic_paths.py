"""`convert` on collectors' files for SONiC's own gNMI server."""

import json

import pytest
import yaml
from click.testing import CliRunner

from ypbridge.cli.convert import command

TABLE = "/ypbridge-sonic:sonic/table"
PORTS = f"{TABLE}[database='COUNTERS_DB',name='COUNTERS',view='port']"
QUEUES = "[database='COUNTERS_DB',name='{}',view='queue']/row[key=r'Ethernet4:.*']"
STATES = f"{TABLE}[database='APPL_DB',name='PORT_TABLE',view='raw',asic='localhost']"


def convert(file, content):
    file.write_text(content)
    done = CliRunner().invoke(command, [str(file), "--receiver", "192.0.2.9:10003"])
    config = json.loads(done.stdout or "{}").get("ietf-yp-lite-config:datastore-telemetry", {})
    made = config.get("subscriptions", {}).get("subscription", [])
    return {each["target"]["path"]: each["update-trigger"] for each in made}, done.stderr


def gnmic(tmp_path, target, path, mode="sample"):
    wanted = {"target": target, "paths": [path], "mode": "stream", "stream-mode": mode}
    return convert(tmp_path / "gnmic.yaml", yaml.dump({"subscriptions": {"a": wanted}}))


@pytest.mark.parametrize(
    ("target", "path", "expected", "note"),
    [
        ("COUNTERS_DB", "COUNTERS/Ethernet*", [PORTS], "--source sonic"),
        ("COUNTERS_DB", "COUNTERS/Ethernet4", [f"{PORTS}/row[key='Ethernet4']"], ""),
        ("COUNTERS_DB", "COUNTERS/Ethernet4\\/1", [PORTS], "cannot select by alias"),
        (
            "COUNTERS_DB",
            "COUNTERS/Ethernet*/SAI_X",
            [f"{PORTS}/row/field[name='SAI_X']", f"{PORTS}/row/alias"],
            "the alias in a leaf",
        ),
        (
            "COUNTERS_DB",
            "COUNTERS/Ethernet4/Queues",
            [TABLE + QUEUES.format(name) for name in ("COUNTERS", "PERIODIC_WATERMARKS")],
            "",
        ),
        (
            "APPL_DB",
            "PORT_TABLE/Ethernet0/oper_status",
            [f"{STATES}/row[key='Ethernet0']/field[name='oper_status']"],
            "taken for a field",
        ),
        (
            "STATE_DB/asic1",
            "LAG_MEMBER_TABLE/PortChannel1/Ethernet0",
            [
                f"{TABLE}[database='STATE_DB',name='LAG_MEMBER_TABLE',view='raw',asic='asic1']"
                "/row[key='PortChannel1|Ethernet0']"
            ],
            "part of the key",
        ),
        (
            "router1",
            "sonic-db:/CONFIG_DB/localhost/PORT",
            [f"{TABLE}[database='CONFIG_DB',name='PORT',view='raw',asic='localhost']"],
            "--sonic-table CONFIG_DB/PORT",
        ),
        (
            "OTHERS",
            "platform/cpu",
            [
                f"{TABLE}[database='OTHERS',name='platform',view='raw',asic='localhost']/row[key='cpu']"
            ],
            "",
        ),
        ("EVENTS", "all", [], "EVENTS is not served"),
    ],
)
def test_paths(tmp_path, target, path, expected, note):
    made, notes = gnmic(tmp_path, target, path)
    assert made == {each: {"periodic": {"period": 100}} for each in expected}
    assert note in notes


def test_a_database_is_only_a_label_for_yang_paths(tmp_path):
    made, _ = gnmic(tmp_path, "APPL_DB", "/interfaces/interface/state/oper-status")
    assert list(made) == ["/ietf-interfaces:interfaces/interface/oper-status"]


def test_on_change_becomes_a_period_for_counters_alone(tmp_path):
    assert gnmic(tmp_path, "APPL_DB", "PORT_TABLE", "on-change")[0] == {STATES: {"on-change": {}}}
    made, notes = gnmic(tmp_path, "COUNTERS_DB", "COUNTERS/Ethernet*", "on-change")
    assert made == {PORTS: {"periodic": {"period": 100}}} and "trigger no change" in notes


def test_telegraf(tmp_path):
    content = """[[inputs.gnmi]]
        target = "COUNTERS_DB"
        [[inputs.gnmi.subscription]]
        path = "/COUNTERS/Ethernet*"
        subscription_mode = "sample"
        sample_interval = "30s"
    """
    assert convert(tmp_path / "telegraf.conf", content)[0] == {
        PORTS: {"periodic": {"period": 3000}}
    }

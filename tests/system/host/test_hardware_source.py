"""The `hardware` source, on a made-up sysfs tree."""

import base64
import contextlib
import json
import os
import struct
import subprocess

import pytest

from support.agent import subscription
from support.engine import in_loop
from support.machine import CHIPS, COMPONENTS, SYSTEM, Machine, Sysfs
from ypbridge.engine.core import Engine
from ypbridge.model.filters.selection import PathSelection
from ypbridge.model.schema.library import bundled_file, bundled_folders, bundled_schema
from ypbridge_hardware import HardwareSource

IETF = "/ietf-hardware:hardware/component"
TYPES = "openconfig-platform-types"
SUPPLY = "dps460-10-0058"


class Hardware:
    def __init__(self, folder, chips=CHIPS):
        self.sysfs = Sysfs(folder, chips)
        self.source = HardwareSource({"sysfs": str(folder)})
        self.engine = None

    async def document(self, path):
        if self.engine is None:
            self.engine = Engine(bundled_schema(HardwareSource.modules))
            await self.engine.add_source(self.source)
        return await self.engine.read("operational", PathSelection(self.engine.schema, path))

    async def read(self, path=COMPONENTS):
        (top,) = (await self.document(path)).values()
        return {entry["name"]: entry for entry in top["component"]}


@pytest.fixture
def hardware(tmp_path):
    return Hardware(tmp_path)


@in_loop
async def test_sensors_in_openconfig(hardware):
    found = await hardware.read()
    placed = {
        name: (entry["state"]["type"].removeprefix(f"{TYPES}:"), entry["state"].get("parent"))
        for name, entry in found.items()
    }
    assert placed == {
        "Chassis": ("CHASSIS", None),
        "OS": ("OPERATING_SYSTEM", "Chassis"),
        "CPU": ("CPU", "Chassis"),
        "coretemp.0:Package": ("SENSOR", "Chassis"),
        "coretemp.0:temp2": ("SENSOR", "Chassis"),
        "nct6775.656:fan1": ("FAN", "Chassis"),
        "nct6775.656:fan2": ("FAN", "Chassis"),
        SUPPLY: ("POWER_SUPPLY", "Chassis"),
        f"{SUPPLY}:fan1": ("FAN", SUPPLY),
        f"{SUPPLY}:temp1": ("SENSOR", SUPPLY),
    }
    inside = [each["name"] for each in found[SUPPLY]["subcomponents"]["subcomponent"]]
    assert inside == [f"{SUPPLY}:fan1", f"{SUPPLY}:temp1"]
    chassis = found["Chassis"]["state"]
    assert (chassis["mfg-name"], chassis["model-name"]) == ("Example", "R1000")
    assert found["coretemp.0:temp2"]["state"]["temperature"] == {"instant": "-5.5"}
    assert found["nct6775.656:fan1"]["fan"] == {"state": {"openconfig-platform-fan:speed": 4200}}
    broken = found["nct6775.656:fan2"]
    assert ("fan" in broken, broken["state"]["oper-status"]) == (False, f"{TYPES}:INACTIVE")
    assert found[SUPPLY]["state"]["used-power"] == 1268
    assert {
        leaf.partition(":")[2]: struct.unpack(">f", base64.b64decode(value))[0]
        for leaf, value in found[SUPPLY]["power-supply"]["state"].items()
    } == {
        "input-voltage": 230.5,
        "input-current": 5.5,
        "output-voltage": 12,
        "output-current": 100.25,
        "output-power": 1203,
        "capacity": 1600,
    }


@in_loop
async def test_sensors_in_ietf_hardware(hardware, tmp_path):
    found = await hardware.read(IETF)

    def measured(name):
        data = found[name]["sensor-data"]
        scale = {"units": 1, "milli": 1000}[data["value-scale"]] * 10 ** data["value-precision"]
        return data["value"] / scale, data["value-type"], found[name]["parent"]

    assert measured("coretemp.0:Package") == (45.25, "celsius", "Chassis")
    assert measured("nct6775.656:VIN1") == (1.104, "volts-DC", "Chassis")
    assert measured("nct6775.656:fan1:speed") == (4200, "rpm", "nct6775.656:fan1")
    assert measured(f"{SUPPLY}:iout1") == (100.25, "amperes", SUPPLY)
    assert measured(f"{SUPPLY}:pin") == (1267.75, "watts", SUPPLY)
    assert found["nct6775.656:fan2:speed"]["sensor-data"]["oper-status"] == "nonoperational"
    assert found[SUPPLY]["class"] == "iana-hardware:power-supply"

    for path, modules in ((IETF, slice(4, None)), (COMPONENTS, slice(4))):
        (file := tmp_path / "data.json").write_text(json.dumps(await hardware.document(path)))
        names = HardwareSource.modules[modules] + (TYPES,) * (path == COMPONENTS)
        folders = (f"--path={folder}" for folder in bundled_folders())
        command = ["yanglint", "--type=data", *folders, *map(bundled_file, names), file]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ("temp1_input=79960 temp1_max=80000 temp1_crit=95000", ("80.0", False, 80, None)),
        ("temp1_input=80000 temp1_max=80000 temp1_crit=95000", ("80.0", True, 80, "WARNING")),
        ("temp1_input=96000 temp1_max=80000 temp1_crit=95000", ("96.0", True, 95, "CRITICAL")),
        ("temp1_input=78000 temp1_max=80000 temp1_max_alarm=1", ("78.0", True, 80, "WARNING")),
        ("temp1_input=-20 temp1_max=0", ("0.0", None, None, None)),
        ("temp1_input=127000 temp1_max=80000 temp1_fault=1", (None, None, None, None)),
        ("temp1_input=N/A temp1_max=80000", (None, None, None, None)),
        ("temp1_input=" + "9" * 30, (None, None, None, None)),
    ],
)
@in_loop
async def test_temperatures_and_their_alarms(tmp_path, files, expected):
    found = await Hardware(tmp_path, {"3-0048": ("lm75", files)}).read()
    leaves = found["lm75-3-0048:temp1"]["state"].get("temperature", {})
    severity = leaves.get("alarm-severity", "").partition(":")[2] or None
    names = "instant", "alarm-status", "alarm-threshold"
    assert (*map(leaves.get, names), severity) == expected


@in_loop
async def test_names_are_unique_and_outlast_hwmons_numbering(tmp_path):
    same = "lm75", "temp1_input=1 temp1_label=Board temp2_input=2 temp2_label=Board"
    chips = {"3-0048": same, "3-0049": ("lm75", "temp1_input=3000")}
    first = await Hardware(tmp_path / "a", chips).read(IETF)
    second = await Hardware(tmp_path / "b", dict(reversed(chips.items()))).read(IETF)
    for found in (first, second):
        assert {n: e["sensor-data"]["value"] for n, e in found.items() if "lm75" in n} == {
            "lm75-3-0048:temp1": 1,
            "lm75-3-0048:temp2": 2,
            "lm75-3-0049:temp1": 3000,
        }


@in_loop
async def test_a_machine_without_hwmon_has_its_chassis(tmp_path):
    hardware = Hardware(tmp_path, {})
    (tmp_path / "class/hwmon").rmdir()
    assert set(await hardware.read()) == {"Chassis", "OS", "CPU"}
    assert hardware.source.troubles() == []


@in_loop
async def test_hung_sensors_lose_their_values_and_nothing_else(hardware):
    hardware.sysfs.write("coretemp.0", "temp1_crit_alarm=1")
    before = await hardware.read()
    with hardware.sysfs.hung("coretemp.0", "temp1_input", "temp2_input"):
        found = await hardware.read()
        assert found.keys() == before.keys()
        temperature = found["coretemp.0:Package"]["state"]["temperature"]
        assert ("instant" in temperature, temperature["alarm-status"]) == (False, True)
        assert found[SUPPLY] == before[SUPPLY]
        ietf = await hardware.read(IETF)
        assert ietf["coretemp.0:temp2"]["sensor-data"]["oper-status"] == "unavailable"
        assert "the sensor coretemp.0:temp2 does not answer" in hardware.source.troubles()
    while hardware.source.troubles() or "temperature" not in found["coretemp.0:temp2"]["state"]:
        found = await hardware.read()
    assert found["coretemp.0:temp2"] == before["coretemp.0:temp2"]


@in_loop
async def test_a_search_that_hangs_keeps_the_sensors_that_are_known(hardware):
    await hardware.read()
    with hardware.sysfs.hung("coretemp.0", "name"):
        hardware.sysfs.write("coretemp.0", "temp2_input=7000")
        assert (await hardware.read())["coretemp.0:temp2"]["state"]["temperature"][
            "instant"
        ] == "7.0"
        assert "class/hwmon does not answer" in hardware.source.troubles()[0]


def test_the_agent_serves_components_and_tells_of_their_changes(tmp_path):
    with contextlib.closing(Machine(tmp_path, "hardware", "system")) as machine:
        found = machine.read("/openconfig-platform:components")
        version = machine.read(f"{SYSTEM}/state")["software-version"]
        assert found["OS state software-version"] == version
        installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        assert 0 < found["Chassis state memory utilized"] < installed
        assert found["Chassis state memory available"] == installed
        assert 0 <= found["CPU cpu utilization state instant"] <= 100
        assert found["coretemp.0:temp2 state temperature instant"] == -5.5

        with machine.subscribed(subscription("oc", COMPONENTS), subscription("ietf", IETF)) as lite:
            sysfs = machine.sysfs
            sysfs.write("nct6775.656", "fan1_input=4300")
            sysfs.write("10-0058", "temp1_input=33000 in2_input=12100 power1_input=5000000")
            sysfs.write("coretemp.0", "temp1_input=90000")
            ((name, entry),) = lite.next().entries.items()
            assert (name, entry["state"]["temperature"]["instant"]) == (
                "coretemp.0:Package",
                "90.0",
            )
            assert entry["state"]["temperature"]["alarm-status"] is True

            sysfs.write("10-0058", "in1_lcrit_alarm=1")
            ((name, entry),) = lite.next().entries.items()
            assert (name, entry["state"]["oper-status"]) == (SUPPLY, f"{TYPES}:INACTIVE")

            sysfs.unplug(1)
            lite.until(lambda message: "nct6775.656:fan1" in message.deleted)
            sysfs.plug(7, "3-0048", "lm75", "temp1_input=20000")
            lite.until(lambda message: "lm75-3-0048:temp1" in message.entries)

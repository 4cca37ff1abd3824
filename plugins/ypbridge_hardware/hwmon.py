"""The kernel's sensors, as its Documentation/hwmon/sysfs-interface.rst lays them out."""

import os
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from ypbridge.engine.blocking import BlockingReads
from ypbridge.model.interfaces import clean_text

#: A sensor that takes longer is reported without a value.
PATIENCE_SECONDS = 1.0

_INPUT = re.compile(r"(temp|fan|in|curr|power)(\d{1,9})_(?:input|average)")
#: What is read beside the value. Each reading may be a transfer on a slow bus.
_ATTRIBUTES = {
    "temp": ("max", "crit", "alarm", "max_alarm", "crit_alarm"),
    "in": ("lcrit_alarm",),
    "power": ("rated_max",),
}
#: PMBus's labels, for a supply's input and its first output.
_RAIL = re.compile(r"(?:^|[\W_])([vip])_?(in|out)1?$")
_RAIL_KINDS = {"v": "in", "i": "curr", "p": "power"}


@dataclass(frozen=True)
class Sensor:
    name: str
    #: The name of its chip.
    chip: str
    #: hwmon's prefix: temp (m°C), fan (rpm), in (mV), curr (mA) or power (µW).
    kind: str
    label: str | None
    #: By attribute. The measurement is `input`.
    files: Mapping[str, Path]
    #: Whether its chip is a power supply's.
    in_supply: bool = False

    @property
    def rail(self) -> str | None:
        """What it measures of a power supply: vin, iin, pin, vout, iout or pout."""
        return _rail(self.kind, self.label) if self.in_supply else None


@dataclass(frozen=True)
class Reading:
    sensor: Sensor
    #: By attribute, those that could be read.
    numbers: Mapping[str, int] = field(default_factory=dict)
    #: If so, `numbers` are the last known, and `value` is None.
    is_late: bool = False

    @property
    def is_disabled(self) -> bool:
        return self.numbers.get("enable") == 0

    @property
    def works(self) -> bool:
        return "input" in self.numbers and not self.numbers.get("fault") and not self.is_disabled

    @property
    def value(self) -> int | None:
        return self.numbers["input"] if self.works and not self.is_late else None


class Hwmon:
    def __init__(self, folder: Path) -> None:
        self.troubles: list[str] = []
        self._folder = folder
        self._searches = BlockingReads[list[Sensor]](PATIENCE_SECONDS)
        self._reads = BlockingReads[dict[str, int]](PATIENCE_SECONDS)
        self._sensors: list[Sensor] = []
        self._numbers: dict[str, dict[str, int]] = {}

    async def read(self) -> list[Reading]:
        found = await self._searches.run({"all": partial(find_sensors, self._folder)})
        sensors = self._sensors = found.get("all", self._sensors)
        fresh = await self._reads.run({s.name: partial(read_numbers, s) for s in sensors})
        known = self._numbers | fresh
        self._numbers = {sensor.name: known.get(sensor.name, {}) for sensor in sensors}
        late = [sensor.name for sensor in sensors if sensor.name not in fresh]
        self.troubles = [f"the sensor {name} does not answer" for name in late]
        if not found:
            self.troubles.append(f"{self._folder} does not answer")
        return [Reading(s, self._numbers[s.name], s.name not in fresh) for s in sensors]


def find_sensors(folder: Path) -> list[Sensor]:
    """Names come from the device, since hwmon's own numbers can differ from boot to boot."""
    sensors, seen = [], Counter[str]()
    for entry in sorted(_listing(folder), key=lambda name: (len(name), name)):
        home, device = folder / entry, folder / entry / "device"
        if "name" not in _listing(home):
            home = device  # Where old drivers keep their files.
        driver = read_text(home / "name") or "hwmon"
        address = clean_text(os.fsencode(device.resolve().name)) if device.exists() else driver
        chip = address if address.startswith(driver) else f"{driver}-{address}"
        seen[chip] += 1
        sensors += _sensors_of(chip if seen[chip] == 1 else f"{chip}#{seen[chip]}", home)
    return sensors


def read_text(file: Path) -> str | None:
    """A short text from sysfs, or None if there is none."""
    try:
        with file.open("rb", buffering=0) as opened:
            return clean_text(opened.read(256).strip(b"\0 \t\n")) or None
    except OSError:
        return None


def _listing(folder: Path) -> list[str]:
    try:
        return os.listdir(folder)
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        return []


def _sensors_of(chip: str, home: Path) -> list[Sensor]:
    present = set(_listing(home))
    inputs = {(found[1], found[2]) for name in present if (found := _INPUT.fullmatch(name))}
    channels = {kind + n: kind for kind, n in sorted(inputs, key=lambda i: (i[0], int(i[1])))}
    labels = {channel: read_text(home / f"{channel}_label") for channel in channels}
    # A voltage proves nothing: boards' own monitors have labels such as VIN1.
    is_supply = bool(re.search("psu|pmbus", chip.lower())) or any(
        kind != "in" and _rail(kind, labels[channel]) for channel, kind in channels.items()
    )
    uses = Counter([*labels.values(), *channels])
    sensors = []
    for channel, kind in channels.items():
        wanted = ("input", "enable", "fault", *_ATTRIBUTES.get(kind, ()))
        files = {a: home / f"{channel}_{a}" for a in wanted if f"{channel}_{a}" in present}
        files.setdefault("input", home / f"{channel}_average")
        label = labels[channel]
        # A colon parts the names of a component and its children.
        name = f"{chip}:{label if label and uses[label] == 1 and ':' not in label else channel}"
        sensors.append(Sensor(name, chip, kind, label, files, is_supply))
    return sensors


def _rail(kind: str, label: str | None) -> str | None:
    found = _RAIL.search((label or "").lower())
    return found[1] + found[2] if found and _RAIL_KINDS[found[1]] == kind else None


def read_numbers(sensor: Sensor) -> dict[str, int]:
    texts = {attribute: read_text(file) or "" for attribute, file in sensor.files.items()}
    return {name: int(text) for name, text in texts.items() if re.fullmatch("-?[0-9]{1,15}", text)}

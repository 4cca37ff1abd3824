"""The routers that a collector's file names: where each is, its login, and what is asked of it."""

import os
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ypbridge.client.decode.message import Address
from ypbridge.client.plan.documents import about, read_document
from ypbridge.client.plan.gnmic import read_gnmic
from ypbridge.client.plan.telegraf import gnmi_inputs, read_input
from ypbridge.client.plan.wanted import Plan, Section, Wanted
from ypbridge.client.receive.security import Security
from ypbridge.model.errors import YpbridgeError

MAX_TARGETS = 1000
_GNMIC_PORT = "57400"
_VARIABLE = re.compile(r"\$\{(\w+)(?::?-([^}]*))?\}|\$([A-Za-z_]\w*)")
_ADDRESS = re.compile(r"\[([^\]]+)\](?::(\d{1,5}))?|([^:\s/]+)(?::(\d{1,5}))?|([0-9a-fA-F:]+)")
_FILES = {"ca": "tls-ca", "cert": "tls-cert", "key": "tls-key"}
_TEXTS = {"username": "username", "password": "password", "server_name": "tls-server-name"}
_ENCODINGS = ("proto", "json_ietf", "json")


@dataclass(frozen=True)
class Target:
    name: str
    address: Address
    security: Security
    #: None if the file names none, or one that has no values to compare, such as ASCII.
    encoding: str | None
    wanted: tuple[Wanted, ...]


def read_targets(
    path: Path, given: Collection[str] = (), instead: Address | None = None
) -> list[Target]:
    """`given`: the fields of Security that come from elsewhere. `instead`: for a file with none."""
    document, is_telegraf = read_document(path)
    with about(path):
        reader = _Reader(path.parent, given)
        found = reader.telegraf(document) if is_telegraf else reader.gnmic(document, instead)
        targets = list(found)
        if not targets:
            raise YpbridgeError("it names no target: give --gnmi")
        if len(targets) > MAX_TARGETS:
            raise YpbridgeError(f"it has more than {MAX_TARGETS:,} targets")
    return targets


class _Reader:
    def __init__(self, folder: Path, given: Collection[str]) -> None:
        self._folder = folder
        self._given = given

    def gnmic(self, document: dict[str, Any], instead: Address | None) -> Iterator[Target]:
        top = Section("top level", document)
        tables = self._gnmic_targets(top) or ({str(instead): None} if instead else {})
        environment = {
            name: os.environ.get(f"GNMIC_{name.upper()}") for name in ("username", "password")
        }
        shared = {str(k).lower(): v for k, v in document.items() if k not in ("name", "address")}
        shared |= {name: value for name, value in environment.items() if value}
        plans: dict[tuple[str, ...], Plan] = {}
        for name, table in tables.items():
            own = Section(f"target {name}", table)
            chosen = tuple(own.texts("subscriptions"))
            if chosen not in plans:
                plans[chosen] = read_gnmic(document | {"targets": {name: table}}, name)
            stated = {str(k).lower(): v for k, v in (table or {}).items() if v is not None}
            section = Section(own.place, shared | stated)
            written = _expanded(section, "address") or _filled(section, "address", name)
            port = _expanded(section, "port") or _GNMIC_PORT
            yield Target(
                _expanded(section, "name") or name,
                _address(section, written.partition(",")[0], port),
                self._security(section, "-", bool(section.flag("insecure")), "skip-verify"),
                _encoding(section),
                tuple(plans[chosen].wanted),
            )

    def _gnmic_targets(self, top: Section) -> dict[str, Any]:
        listed = top.take("targets")
        loader = Section("loader", top.take("loader"))
        file = loader.text("path") if loader.text("type") == "file" else top.text("targets-file")
        if not listed and file:
            listed = read_document(self._file(file))[0]
        if isinstance(listed, dict) and listed:
            return {str(name): table for name, table in listed.items()}
        names = top.texts("targets") or top.texts("address")
        return dict.fromkeys(name for each in names for name in re.split(r"[,\s]+", each) if name)

    def telegraf(self, document: dict[str, Any]) -> Iterator[Target]:
        """Several inputs may name one router. It is one target, with the first one's login."""
        targets: dict[Address, Target] = {}
        for section in gnmi_inputs(Section("inputs", document.get("inputs"))):
            plan = Plan()
            read_input(section, plan)
            switches = [section.flag(name) for name in ("tls_enable", "enable_tls")]
            hints = ("tls_ca", "tls_cert", "tls_server_name")
            implied = any(map(section.text, hints)) or bool(section.flag("insecure_skip_verify"))
            has_tls = next((each for each in switches if each is not None), implied)
            security = self._security(section, "_", not has_tls, "insecure_skip_verify")
            for written in section.texts("addresses"):
                address = _address(section, _filled(section, "addresses", written), "")
                first = targets.get(address) or Target(
                    str(address), address, security, _encoding(section), ()
                )
                wanted = (*first.wanted, *plan.wanted)
                targets[address] = Target(
                    first.name, address, first.security, first.encoding, wanted
                )
        yield from targets.values()

    def _security(self, section: Section, dash: str, insecure: bool, unverified: str) -> Security:
        fields: dict[str, Any] = {}
        for field, name in (_TEXTS if insecure else _TEXTS | _FILES).items():
            name = name.replace("-", dash)
            if field not in self._given and (value := _expanded(section, name)):
                fields[field] = self._file(value) if field in _FILES else value
                if field in _FILES and not fields[field].is_file():
                    raise section.error(name, f"names {value}, which is not a file")
        return Security(**fields, insecure=insecure, verify=not section.flag(unverified))

    def _file(self, name: str) -> Path:
        """As the collector finds it, from the current folder; failing that, beside its file."""
        path = Path(os.path.expanduser(name))
        return path if path.exists() else self._folder / path


def _expanded(section: Section, name: str) -> str:
    text = section.text(name)
    if name != "password":
        return _filled(section, name, text)
    if text.startswith("@{"):
        raise section.error(name, "is in a secret store: give --password-file")
    # A `$` in the middle of a password is part of it.
    whole = _VARIABLE.fullmatch(text)
    is_variable = whole and (whole[1] or whole[3] in os.environ)
    return _filled(section, name, text) if is_variable else text


def _filled(section: Section, name: str, text: str) -> str:
    def value(match: re.Match[str]) -> str:
        variable = match[1] or match[3]
        found = os.environ.get(variable) or match[2]
        if found is None:
            raise section.error(name, f"needs ${variable}, which is not set")
        return found

    return _VARIABLE.sub(value, text)


def _address(section: Section, text: str, default_port: str) -> Address:
    match = _ADDRESS.fullmatch(text.strip())
    port = (match[2] or match[4] or default_port) if match else ""
    if not match or not (port.isdecimal() and len(port) < 6 and 0 < int(port) < 2**16):
        raise section.error("address", f"{text!r} is not ADDR:PORT")
    return Address(match[1] or match[3] or match[5], int(port))


def _encoding(section: Section) -> str | None:
    name = section.text("encoding").lower().replace("-", "_")
    return name if name in _ENCODINGS else None

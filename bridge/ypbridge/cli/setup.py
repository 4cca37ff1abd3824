"""`ypbridge setup`."""

import contextlib
import importlib
import shutil
from collections.abc import Iterator
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType

import click

from ypbridge.cli.options import LISTENING_ADDRESS
from ypbridge.embedded.inert import inert_warning
from ypbridge.embedded.startup import StartupFile
from ypbridge.engine.datastore import AGENT_MODULES
from ypbridge.host.service import serve_gnmi
from ypbridge.model.access.rights import check_rules
from ypbridge.model.data.tree import Tree
from ypbridge.model.data.validate import validate_config
from ypbridge.model.errors import TolerableError, YpbridgeError
from ypbridge.model.schema.library import bundled_schema
from ypbridge.push.config import TELEMETRY, parse_config, read_config

_FILE = click.Path(path_type=Path, dir_okay=False, readable=False)


@click.command("setup")
@click.option(
    "--remove",
    is_flag=True,
    help="Take ypbridge's modules out again, with their configuration.",
)
@click.option("--user", metavar="NAME", help="The user that the agent runs as, if not root.")
@click.option(
    "--import",
    "source",
    type=_FILE,
    help="Then add this configuration to running and startup, unless they contradict it.",
)
@click.option(
    "--export",
    "target",
    type=_FILE,
    help="Only write the subscriptions and access rules in running to this configuration file.",
)
@click.option(
    "--gnmi",
    type=LISTENING_ADDRESS,
    help="Only make the packaged service serve gNMI here, and restart it.",
)
def command(
    remove: bool,
    user: str | None,
    source: Path | None,
    target: Path | None,
    gnmi: tuple[str, int] | None,
) -> None:
    """Install or update the YANG modules in sysrepo, or set the service up. Safe to repeat."""
    if remove + bool(source) + bool(target) + bool(gnmi) > 1:
        raise click.UsageError("give only one of --remove, --import, --export and --gnmi")
    if gnmi:
        host, port = gnmi
        serve_gnmi(address := f"[{host}]:{port}" if ":" in host else f"{host}:{port}")
        click.echo(f"The service has restarted, and serves gNMI on {address}")
        return
    if remove:
        lines, otherwise = _plugin("setup").remove(), "nothing to remove"
    elif target is not None:
        lines, otherwise = (
            _export(_plugin("transfer").carry_out(), target),
            f"{target} is up to date",
        )
    else:
        lines, otherwise = _install(user, source), "sysrepo is up to date"
    changed = False
    for line in lines:
        click.echo(line)
        changed = True
    if not changed:
        click.echo(otherwise)


def _plugin(part: str) -> ModuleType:
    package = entry_points(group="ypbridge.datastores")["sysrepo"].module
    return importlib.import_module(f"{package}.{part}")


def _install(user: str | None, source: Path | None) -> Iterator[str]:
    yield from _plugin("setup").install(user)
    if source is None:
        return
    file = StartupFile(source)
    document = file.read(bundled_schema())
    with file.named_in_errors():
        check_rules(bundled_schema(), document)
    try:
        if warning := inert_warning(bundled_schema(), document):
            raise YpbridgeError(f"in sysrepo, other daemons could act on this: {warning}")
        yield from _plugin("transfer").carry_in(document)
    except YpbridgeError as error:
        raise YpbridgeError(f"nothing of {source} was imported: {error}") from error


def _export(running: Tree, target: Path) -> Iterator[str]:
    schema, file = bundled_schema(), StartupFile(target)
    before = None
    with contextlib.suppress(YpbridgeError):
        before = file.read(schema)
    others = {t: v for t, v in (before or {}).items() if t.partition(":")[0] not in AGENT_MODULES}
    yield from _drop_what_needs_sysrepo(running)
    with file.named_in_errors():
        document = validate_config(schema, others | running)
        data, loaded = file.draft(schema, document)
        with contextlib.suppress(TolerableError):
            parse_config(schema, loaded)
    if document == before:
        return
    if target.exists():
        backup = target.with_name(f"{target.name}.old")
        try:
            backup.touch(0o600)
            shutil.copy(target, backup)
        except OSError as error:
            raise YpbridgeError(f"cannot copy {target} to {backup}: {error.strerror}") from None
        yield f"kept the old file as {backup}"
    if copy := file.write(data):
        yield f"kept its comments in {copy}"
    yield f"wrote {target}"


def _drop_what_needs_sysrepo(running: Tree) -> Iterator[str]:
    """One subscription to a module that only sysrepo has would make the whole file invalid."""
    schema, telemetry = bundled_schema(), running.get(TELEMETRY, {})
    subscriptions = read_config(schema, running).subscriptions

    def error_of(kind: str, entry: Tree) -> object:
        if kind == "subscription":
            return subscriptions[entry["name"]].error
        alone = {TELEMETRY: {"filters": {"filter": [entry]}}}
        return next(iter(read_config(schema, alone).errors), None)

    for kind in ("filter", "subscription"):
        entries = telemetry.get(f"{kind}s", {}).get(kind, [])
        for entry in list(entries):
            if error := error_of(kind, entry):
                entries.remove(entry)
                yield f"left out the {kind} {entry['name']!r}, which stays in sysrepo: {error}"

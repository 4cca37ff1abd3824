"""`ypbridge check`."""

import asyncio
from pathlib import Path

import click

from ypbridge.embedded.datastore import of_modules
from ypbridge.embedded.inert import inert_warning
from ypbridge.embedded.startup import StartupFile
from ypbridge.engine.datastore import EMBEDDED_AGENT_MODULES
from ypbridge.host.plugins import load_datastore
from ypbridge.model.access.rights import check_rules
from ypbridge.model.data.tree import leaves
from ypbridge.model.errors import DataError
from ypbridge.model.schema.library import all_source_modules, full_schema
from ypbridge.model.schema.nodes import Schema
from ypbridge.push.config import parse_config


@click.command("check")
@click.argument("file", type=click.Path(path_type=Path, readable=False))
@click.option("--sysrepo", is_flag=True, help="Check against the modules installed in sysrepo.")
def command(file: Path, sysrepo: bool) -> None:
    """Validate a configuration, in JSON or XML.

    Exits with 0 if the agent would accept FILE, and with 1 and the reason if not.
    A FILE of - is standard input.
    """
    schema = asyncio.run(_sysrepo_schema()) if sysrepo else full_schema()
    startup = StartupFile(Path("/dev/stdin") if str(file) == "-" else file)
    document = startup.read(schema)
    running = of_modules(document, EMBEDDED_AGENT_MODULES)
    with startup.named_in_errors():
        for node, _, _ in leaves(schema.root, document):
            if schema.modules[node.module].private:
                raise DataError(f"sysrepo does not have the module {node.module}", node.path)
        if not sysrepo:
            check_rules(schema, running)
        config = parse_config(schema, running)
    if not sysrepo and (warning := inert_warning(schema, document)):
        click.echo(f"ypbridge: warning: {warning}", err=True)
    counts = (
        f"{len(entries)} {name}{'' if len(entries) == 1 else 's'}"
        for name, entries in (
            ("subscription", config.subscriptions),
            ("receiver", config.receivers),
            ("filter", config.filters),
        )
    )
    click.echo(f"{click.format_filename(file)} is valid: {', '.join(counts)}")


async def _sysrepo_schema() -> Schema:
    datastore = load_datastore("sysrepo")
    datastore.sourced = all_source_modules()
    try:
        return await datastore.load_schema()
    finally:
        await datastore.stop()

"""`ypbridge check`."""

import asyncio
import os
from collections.abc import Iterator
from pathlib import Path

import click

from ypbridge.embedded.datastore import of_modules
from ypbridge.embedded.inert import inert_warning
from ypbridge.embedded.startup import StartupFile
from ypbridge.engine.datastore import EMBEDDED_AGENT_MODULES
from ypbridge.engine.store import RUNNING
from ypbridge.host.plugins import load_datastore
from ypbridge.model.access.rights import check_rules
from ypbridge.model.data.tree import leaves
from ypbridge.model.errors import DataError
from ypbridge.model.filters.coverage import selected_nodes, source_for, why_empty
from ypbridge.model.schema.library import all_source_modules, full_schema
from ypbridge.model.schema.nodes import Schema
from ypbridge.push.config import Configuration, parse_config


@click.command("check")
@click.argument("file", type=click.Path(path_type=Path, readable=False))
@click.option("--sysrepo", is_flag=True, help="Check against the modules installed in sysrepo.")
def command(file: Path, sysrepo: bool) -> None:
    """Validate a configuration, in JSON, XML or YAML.

    Exits with 0 if the agent would accept FILE, and with 1 and the reason if not.
    It warns of files that are missing, and of subscriptions that can give no data.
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
    for remark in (*_missing_files(config), *_about_subscriptions(schema, config, sysrepo)):
        click.echo(f"ypbridge: {remark}", err=True)
    counts = (
        f"{len(entries)} {name}{'' if len(entries) == 1 else 's'}"
        for name, entries in (
            ("subscription", config.subscriptions),
            ("receiver", config.receivers),
            ("filter", config.filters),
        )
    )
    click.echo(f"{click.format_filename(file)} is valid: {', '.join(counts)}")


def _missing_files(config: Configuration) -> Iterator[str]:
    """Only a warning: they may be on the router, or come later, and the agent tries again."""
    for name, receiver in config.receivers.items():
        if (tls := receiver.settings.tls) is None:
            continue
        files = {"ca-file": tls.ca_file, "cert-file": tls.cert_file, "key-file": tls.key_file}
        for leaf, file in files.items():
            if file is not None and not (os.path.isfile(file) and os.access(file, os.R_OK)):
                fault = "cannot be read" if os.path.exists(file) else "is not found"
                yield (
                    f"warning: receiver {name!r}: the {leaf} {file!r} {fault} here; "
                    "without it the agent sends nothing to this receiver"
                )


def _about_subscriptions(schema: Schema, config: Configuration, sysrepo: bool) -> Iterator[str]:
    for name, configured in config.subscriptions.items():
        assert configured.terms is not None
        selection = configured.terms.select(schema)
        nodes, trigger = selected_nodes(selection), configured.terms.trigger
        sources = {source_for(node) for node in nodes}
        reason = why_empty(schema, selection, is_alone=not sysrepo)
        if configured.terms.datastore == RUNNING and not reason:
            holders = (n for n in nodes if sysrepo or not any(t.is_sourced for t in n.lineage))
            if selection.only_counters or not any(n.config or not n.parent for n in holders):
                reason = "running holds configuration only; choose the operational datastore"
        if reason:
            yield f"warning: subscription {name!r} will give no data: {reason}"
        elif selection.only_counters and trigger.period_ns is None:
            yield f"warning: subscription {name!r} needs a period: counters trigger no change"
        elif None not in sources and not sysrepo:
            flags = " or ".join(sorted(f"--source {source}" for source in sources))
            yield f"note: subscription {name!r} needs {flags}"


async def _sysrepo_schema() -> Schema:
    datastore = load_datastore("sysrepo")
    datastore.sourced = all_source_modules()
    try:
        return await datastore.load_schema()
    finally:
        await datastore.stop()

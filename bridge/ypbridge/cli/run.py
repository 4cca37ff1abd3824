"""`ypbridge run`."""

import asyncio
from pathlib import Path
from typing import Any

import click

from ypbridge.cli.options import LISTENING_ADDRESS, state_dir_option
from ypbridge.host import footprint, logs

_FILE = click.Path(path_type=Path, readable=False)
#: The options that are handed to a source, and its name.
_SOURCE_FLAGS = {
    "sonic-db": "sonic",
    "sonic-table": "sonic",
    "frr-dir": "bgp",
    "lldpd-socket": "lldp",
}


@click.command("run")
@click.option("--config", type=_FILE, metavar="FILE", help="JSON, XML or YAML; SIGHUP rereads it.")
@click.option("--sysrepo", is_flag=True, help="Take configuration and more data from sysrepo.")
@click.option(
    "--prefer-daemons",
    is_flag=True,
    help="Where a daemon in sysrepo and the kernel differ on an interface, report the daemon's.",
)
@click.option(
    "--source",
    "sources",
    multiple=True,
    metavar="NAME",
    help="system, hardware, bgp, lldp, fdb, routes, sonic, or one that you installed. auto is the "
    "first six, and sonic on SONiC. netlink always runs.",
)
@click.option("--sonic-db", metavar="FILE", help="SONiC's database_config.json.")
@click.option(
    "--sonic-table",
    multiple=True,
    callback=lambda _context, _option, tables: "\n".join(tables),
    metavar="DB/TABLE",
    help="One more of SONiC's tables to serve, such as CONFIG_DB/PORT.",
)
@click.option("--frr-dir", metavar="DIR", help="Where FRR's sockets are.  [default: /run/frr]")
@click.option("--lldpd-socket", metavar="FILE", help="lldpd's.  [default: /run/lldpd.socket]")
@click.option("--gnmi", type=LISTENING_ADDRESS, help="Serve gNMI here.")
@click.option(
    "--gnmi-interop",
    is_flag=True,
    help="Answer gNMI as gnmic and Telegraf expect: skip paths that are not served, and more.",
)
@click.option("--netconf", type=LISTENING_ADDRESS, help="Serve NETCONF over SSH here.")
@click.option("--insecure", is_flag=True, help="gNMI with no TLS and no login, read-only.")
@click.option("--tls-cert", type=_FILE, metavar="FILE", help="gNMI's certificate chain, as PEM.")
@click.option("--tls-key", type=_FILE, metavar="FILE", help="Its private key, as PEM.")
@click.option("--client-ca", type=_FILE, metavar="FILE", help="Log gNMI clients in by certificate.")
@click.option("--sid-dir", type=_FILE, metavar="DIR", help="More .sid files, for CBOR with SIDs.")
@click.option(
    "--max-entries",
    type=click.IntRange(min=1),
    default=2_000_000,
    show_default=True,
    metavar="N",
    help="The most list entries that all sources together may hold.",
)
@state_dir_option
def command(**arguments: Any) -> None:
    """Run the agent. It listens only where told."""
    footprint.shrink()
    from ypbridge.agent import Agent, Options
    from ypbridge.host.plugins import source_names

    given = {flag: arguments.pop(flag.replace("-", "_")) for flag in _SOURCE_FLAGS}
    given = {flag: value for flag, value in given.items() if value}
    sources = source_names(arguments.pop("sources"), given)
    options = Options(**arguments, sources=sources, source_options=given)
    for flag in options.source_options:
        if _SOURCE_FLAGS[flag] not in sources:
            raise click.UsageError(f"--{flag} needs --source {_SOURCE_FLAGS[flag]}")
    has_tls = options.tls_cert or options.tls_key or options.client_ca
    for wrong, message in (
        (options.config and options.sysrepo, "give --config or --sysrepo, not both"),
        (options.prefer_daemons and not options.sysrepo, "--prefer-daemons needs --sysrepo"),
        (bool(options.tls_cert) != bool(options.tls_key), "--tls-cert and --tls-key go together"),
        (has_tls and options.insecure, "--insecure means no TLS; leave out the certificates"),
        (has_tls and not options.gnmi, "the certificates are for --gnmi, which is not given"),
    ):
        if wrong:
            raise click.UsageError(message)
    with logs.to_standard_error():
        asyncio.run(Agent(options).run())

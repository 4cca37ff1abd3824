"""`ypbridge collect`."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from ypbridge.cli.connection import (
    FILE,
    GNMI_ENCODINGS,
    PathType,
    Seconds,
    security_options,
    sid_dir_option,
)
from ypbridge.cli.options import ADDRESS, LISTENING_ADDRESS
from ypbridge.client.collect.run import Inputs, Kafka, Outputs, collect
from ypbridge.client.decode.message import Address
from ypbridge.client.decode.paths import WrittenPath, parse_path
from ypbridge.client.output.series import MAX_SERIES, SeriesOptions
from ypbridge.client.receive.request import Request
from ypbridge.client.receive.security import Security

DEFAULT_PATH = "/interfaces/interface"
DEFAULT_PERIOD = 10.0
_Command = Callable[..., None]


def _addresses(
    _context: click.Context, _option: click.Parameter, given: tuple[tuple[str, int], ...]
) -> list[Address]:
    return [Address(*each) for each in dict.fromkeys(given)]


def _address_option(name: str, text: str, listens: bool = False) -> Callable[[_Command], _Command]:
    kind = LISTENING_ADDRESS if listens else ADDRESS
    return click.option(name, type=kind, multiple=True, callback=_addresses, help=text)


def _sources(
    _context: click.Context, _option: click.Parameter, given: tuple[str, ...]
) -> dict[str, str]:
    labels: dict[str, str] = {}
    for each in given:
        router, _, label = each.partition("=")
        if not (router and label):
            raise click.BadParameter(f"{each!r} is not ROUTER=LABEL, such as leaf1=leaf1:57400")
        if labels.setdefault(router, label) != label:
            raise click.BadParameter(f"{router!r} is given two labels")
    return labels


def _topic(_context: click.Context, _option: click.Parameter, name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{0,100}", name):
        raise click.BadParameter("use at most 100 letters, digits, dots, hyphens and underscores")
    return name


@click.command("collect")
@_address_option("--udp", "Listen for UDP-notif.", listens=True)
@click.option("--dtls", is_flag=True, help="Expect DTLS on every --udp. Needs --cert.")
@_address_option("--https", "Listen for HTTPS-notif. Needs --cert.", listens=True)
@_address_option("--netconf", "Establish a dynamic subscription on this router.")
@_address_option("--gnmi", "Subscribe to this router by gNMI.")
@click.option(
    "--pcap", metavar="FILE", multiple=True, help="Read a pcap or pcapng file; - is standard input."
)
@click.option("--reconnect", is_flag=True, help="Keep trying --gnmi and --netconf routers.")
@click.option(
    "--path",
    "paths",
    type=PathType(),
    multiple=True,
    help=f"What to subscribe to. Repeatable.  [default: {DEFAULT_PATH}]",
)
@click.option("--period", type=Seconds(0.01), help="Ask for a collection this often.")
@click.option(
    "--on-change",
    is_flag=True,
    help=f"Ask for changes.  [default, without --period: changes, and every {DEFAULT_PERIOD:g} s]",
)
@click.option("--rfc8641", is_flag=True, help="Subscribe on --netconf by RFC 8641, not Lite.")
@click.option("--gnmi-encoding", type=GNMI_ENCODINGS, help="[default: the first that is offered]")
@click.option("--json", "as_json", is_flag=True, help="JSON lines, even on a terminal.")
@click.option("--watch", is_flag=True, help="Show a live table of the interfaces.")
@click.option("--kafka", metavar="BROKERS", help="Write to Kafka, at HOST:PORT[,HOST:PORT...].")
@click.option("--kafka-topic", default="ypbridge", show_default=True, metavar="TOPIC")
@click.option("--kafka-config", type=FILE, help="librdkafka properties, as name=value lines.")
@click.option(
    "--kafka-format",
    type=click.Choice(["ypbridge", "ietf"]),
    help="ietf: the IETF's message and key, and a topic for each path.  [default: ypbridge]",
)
@click.option(
    "--kafka-topic-prefix",
    default="",
    callback=_topic,
    metavar="NAME",
    help="What the topics of --kafka-format ietf begin with.",
)
@click.option(
    "--prometheus", type=LISTENING_ADDRESS, help="Serve /metrics, with gnmic's names and labels."
)
@click.option("--metric-prefix", default="", metavar="TEXT", help="What metrics' names begin with.")
@click.option("--append-subscription-name", is_flag=True, help="Put it in metrics' names.")
@click.option("--strings-as-labels", is_flag=True, help="Make series of text leaves too.")
@click.option(
    "--expiration",
    type=Seconds(0.01),
    help="How long a series outlasts silence.  [default: 60, or 3 periods if that is longer]",
)
@click.option(
    "--max-series",
    type=click.IntRange(1),
    default=MAX_SERIES,
    show_default=True,
    metavar="N",
    help="Further series are left out, and counted.",
)
@click.option(
    "--source-label",
    "sources",
    multiple=True,
    callback=_sources,
    metavar="ROUTER=LABEL",
    help="The label `source` for this host name or address. Repeatable.",
)
@click.option("--count", type=click.IntRange(1), metavar="N", help="Stop after N messages.")
@click.option("--duration", type=Seconds(0.01), help="Stop after this long.")
@sid_dir_option
@security_options
def command(
    udp: list[Address],
    dtls: bool,
    https: list[Address],
    netconf: list[Address],
    gnmi: list[Address],
    pcap: tuple[str, ...],
    reconnect: bool,
    paths: tuple[WrittenPath, ...],
    period: float | None,
    on_change: bool,
    rfc8641: bool,
    gnmi_encoding: str | None,
    as_json: bool,
    watch: bool,
    kafka: str | None,
    kafka_topic: str,
    kafka_config: Path | None,
    kafka_format: str | None,
    kafka_topic_prefix: str,
    prometheus: tuple[str, int] | None,
    count: int | None,
    duration: float | None,
    security: Security,
    **for_series: Any,
) -> None:
    """Receive telemetry from any router, or read it from a capture. Every input is repeatable.

    In a pipe, each message is one line of JSON, with the decoded message under "message".
    On a terminal, it is one readable line. Warnings and a summary go to standard error.
    """
    addresses = (udp, https, netconf, gnmi)
    series, is_ietf = SeriesOptions(**for_series), kafka_format == "ietf"
    mistakes = {
        "give one of --udp, --https, --netconf, --gnmi and --pcap": not (any(addresses) or pcap),
        "--pcap cannot be combined with a live input": pcap and any(addresses),
        "--dtls needs --udp": dtls and not udp,
        "--dtls and --https need --cert and --key": (dtls or https) and not security.cert,
        "--cert has no effect on --udp without --dtls": (
            security.cert and udp and not (dtls or https or gnmi)
        ),
        "--rfc8641 needs --netconf": rfc8641 and not netconf,
        "--path, --period and --on-change need --netconf or --gnmi": (
            (paths or period or on_change) and not (netconf or gnmi)
        ),
        "--reconnect needs --netconf or --gnmi": reconnect and not (netconf or gnmi),
        "--kafka-config needs --kafka": kafka_config and not kafka,
        "--kafka-format needs --kafka": kafka_format and not kafka,
        "--kafka-topic-prefix needs --kafka-format ietf": kafka_topic_prefix and not is_ietf,
        "--kafka-format ietf cannot carry --gnmi: the IETF's message is for YANG-Push": (
            is_ietf and gnmi
        ),
        "the options for metrics, labels and series need --prometheus": (
            series != SeriesOptions() and not prometheus
        ),
        "--json and --watch cannot be combined": as_json and watch,
    }
    for mistake, made in mistakes.items():
        if made:
            raise click.UsageError(mistake)
    if not (period or on_change):
        period, on_change = DEFAULT_PERIOD, True
    request = Request(paths or (parse_path(DEFAULT_PATH),), period, on_change, gnmi_encoding)
    broker = Kafka(kafka, kafka_topic, kafka_config, is_ietf, kafka_topic_prefix) if kafka else None
    collect(
        Inputs(udp, https, netconf, gnmi, pcap, dtls, rfc8641, reconnect, request, security),
        Outputs(as_json, watch, broker, Address(*prometheus) if prometheus else None, series),
        count,
        duration,
    )

"""`ypbridge collect`."""

from pathlib import Path

import click

from ypbridge.cli.connection import (
    FILE,
    GNMI_ENCODINGS,
    PathType,
    Seconds,
    security_options,
    sid_dir_option,
)
from ypbridge.cli.options import ADDRESS
from ypbridge.client.collect.run import Inputs, Outputs, collect
from ypbridge.client.decode.message import Address
from ypbridge.client.decode.paths import WrittenPath, parse_path
from ypbridge.client.receive.request import Request
from ypbridge.client.receive.security import Security

DEFAULT_PATH = "/interfaces/interface"
DEFAULT_PERIOD = 10.0


@click.command("collect")
@click.option("--udp", type=ADDRESS, help="Listen for UDP-notif.")
@click.option("--dtls", is_flag=True, help="Expect DTLS on --udp. Needs --cert.")
@click.option("--https", type=ADDRESS, help="Listen for HTTPS-notif. Needs --cert.")
@click.option("--netconf", type=ADDRESS, help="Establish a dynamic subscription on this router.")
@click.option("--gnmi", type=ADDRESS, help="Subscribe to this router by gNMI.")
@click.option("--pcap", metavar="FILE", help="Read a pcap or pcapng file, or - for standard input.")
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
@click.option("--count", type=click.IntRange(1), metavar="N", help="Stop after N messages.")
@click.option("--duration", type=Seconds(0.01), help="Stop after this long.")
@sid_dir_option
@security_options
def command(
    udp: tuple[str, int] | None,
    dtls: bool,
    https: tuple[str, int] | None,
    netconf: tuple[str, int] | None,
    gnmi: tuple[str, int] | None,
    pcap: str | None,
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
    count: int | None,
    duration: float | None,
    security: Security,
) -> None:
    """Receive telemetry from any router, or read it from a capture.

    In a pipe, each message is one line of JSON, with the decoded message under "message".
    On a terminal, it is one readable line. Warnings and a summary go to standard error.
    """
    addresses = [Address(*given) if given else None for given in (udp, https, netconf, gnmi)]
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
        "--kafka-config needs --kafka": kafka_config and not kafka,
        "--json and --watch cannot be combined": as_json and watch,
    }
    for mistake, made in mistakes.items():
        if made:
            raise click.UsageError(mistake)
    if not (period or on_change):
        period, on_change = DEFAULT_PERIOD, True
    request = Request(paths or (parse_path(DEFAULT_PATH),), period, on_change, gnmi_encoding)
    collect(
        Inputs(
            addresses[0],
            addresses[1],
            addresses[2],
            addresses[3],
            pcap,
            dtls,
            rfc8641,
            request,
            security,
        ),
        Outputs(as_json, watch, kafka, kafka_topic, kafka_config),
        count,
        duration,
    )

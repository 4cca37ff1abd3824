"""What `collect` spends on a message, beside a loop that only receives and parses it.

The messages are the agent's own, sent again in the names of many routers.
"""

import itertools
import json
import re
import socket
import subprocess
import sys
import time
from pathlib import Path

import orjson
from confluent_kafka import Producer

from bench.measures import running
from bench.process import cpu_seconds, resident_megabytes
from bench.router import PATH, Router
from support.agent import subscription
from support.captures import notif, segments
from support.netns import free_port
from support.paths import YPBRIDGE
from support.prometheus import fetch

PORTS = 48
ROUTERS = 100
SEGMENT_PAYLOAD = 1472 - 16
#: The sender pauses while the receiver has this much to read, so nothing need be lost.
BACKLOG_BYTES = 8 << 20
ENVELOPE = "ietf-yp-notification:envelope"


def real_messages():
    """The start of a subscription, a collection of `PORTS` interfaces, and one change."""
    wanted = [subscription(target=PATH, on_change={})]
    with Router(PORTS) as router:
        router.move_counters()
        with running(wanted) as (_, receiver):
            started, collection = (json.loads(receiver.payload()[1]) for _ in range(2))
            router.set_alias("eth0", "uplink")
            change = json.loads(receiver.payload()[1])
    update = collection[ENVELOPE]["contents"]["ietf-yp-lite:update"]
    assert "complete" in update and orjson.dumps(update).count(b'"in-octets"') == PORTS
    return started, collection, change


def round_of(message, number):
    """For each router, the datagrams of its message with this number."""
    for router in range(ROUTERS):
        message[ENVELOPE] |= {"hostname": f"leaf{router}", "sequence-number": number}
        payload, message_id = orjson.dumps(message), number * ROUTERS + router
        is_short = len(payload) <= SEGMENT_PAYLOAD
        yield (
            [notif(payload, message_id)]
            if is_short
            else segments(payload, SEGMENT_PAYLOAD, message_id)
        )


def backlog(port):
    line = re.search(rf": \w+:{port:04X} \w+:0000 07 \w+:(\w+)", Path("/proc/net/udp").read_text())
    return int(line[1], 16)


def cost(command, port, started, message, rounds, page=None):
    """CPU seconds for one message, and with a page, megabytes for one series."""
    process = subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    )
    with process, socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.connect(("127.0.0.1", port))

        def send(all_rounds):
            for each in all_rounds:
                for datagram in itertools.chain(*each):
                    sender.send(datagram)
                while backlog(port) > (0 if page else BACKLOG_BYTES):
                    time.sleep(0.002)
                if page:
                    fetch(page)
            while backlog(port):
                time.sleep(0.002)

        try:
            for _ in range(2 if page else 1):
                assert (line := process.stderr.readline()).startswith("ready"), line
            empty = resident_megabytes(process.pid)
            send([round_of(started, 0), round_of(message, 1)])
            prepared = [list(round_of(message, 2 + number)) for number in range(rounds)]
            before = cpu_seconds(process.pid)
            send(prepared)
            seconds = (cpu_seconds(process.pid) - before) / (rounds * ROUTERS)
            grown = resident_megabytes(process.pid) - empty
            series = page and float(re.search(r"(?m)^ypbridge_collect_series (.*)", fetch(page))[1])
            if "collect" in command:
                process.terminate()
            else:
                sender.send(b"")
            # Any loss would be in the summary.
            assert (said := process.stderr.read()) == f"{(rounds + 2) * ROUTERS:,} messages\n", said
        finally:
            process.kill()
    return seconds, series and grown / series


def measure(report):
    started, collection, change = real_messages()
    port, page = free_port(socket.SOCK_DGRAM), f"127.0.0.1:{free_port()}"
    bare = [sys.executable, Path(__file__).with_name("bare_collector.py"), str(port)]
    collect = [*YPBRIDGE, "collect", "--udp", f"127.0.0.1:{port}"]

    def row(name, seconds, loop, most=None):
        target = (f"{most} x", seconds <= most * loop) if most else ()
        report(name, f"{1 / seconds:,.0f}/s", f"{seconds / loop:.2f} x the loop's CPU", *target)

    def of(command, message=collection, rounds=15):
        return cost(command, port, started, message, rounds)[0]

    size = len(orjson.dumps(collection)) / 1000
    loop = of([*bare, "orjson"])
    report(f"Bare orjson loop: messages of {PORTS} interfaces, {size:.0f} kB", f"{1 / loop:,.0f}/s")
    row("  collect", seconds := of(collect), loop, 2)
    row("  the same, beside a loop with Python's own json", seconds, of([*bare, "json"]), 2)
    cluster = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    [broker] = cluster.list_topics(timeout=30).brokers.values()
    kafka = [*collect, "--kafka", f"{broker.host}:{broker.port}"]
    row("  collect --kafka", of(kafka, rounds=5), loop)
    row("  collect --kafka-format ietf", of([*kafka, "--kafka-format", "ietf"], rounds=5), loop)
    seconds, megabytes = cost([*collect, "--prometheus", page], port, started, collection, 1, page)
    row("  collect --prometheus, each value scraped once", seconds, loop)
    report("  its memory for each series", f"{megabytes * 1e6:,.0f} B")
    loop = of([*bare, "orjson"], change, 100)
    report("Bare orjson loop: messages of one change", f"{1 / loop:,.0f}/s")
    row("  collect", of(collect, change, 100), loop)
